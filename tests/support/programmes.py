"""Random days, and two slow ways to solve them that share no code with the solver."""

from itertools import combinations, product

import highspy
import numpy as np

from stream_app.assignment.programme.problem import Programme


def random_programme(seed, stays, places, categories, overlaps=True, negative=False, pairs=True, chain=False):
    random = np.random.default_rng(seed)
    start_s = np.cumsum(random.integers(0 if overlaps else 1, 4, stays)).astype(float)
    stay = np.repeat(np.arange(stays), random.integers(1, places + 1, stays))
    coarse = random.random() < 0.3  # which makes ties

    def scores(low, high, size):
        values = random.uniform(low, high, size)
        return np.round(2 * values) / 2 if coarse else values

    strength = random.choice([0.1, 0.5, 1.5])
    return Programme(
        start_s=start_s,
        end_s=start_s + (random.integers(1, 6, stays) if overlaps else 1),
        keep=scores(-2, 1, stays),
        stay=stay,
        place=scores(-0.5, 1, len(stay)),
        category=random.integers(0, categories, len(stay)),
        pair=scores(-strength if negative else 0, strength, (categories, categories)) if pairs else None,
        length=scores(0, 1.5, stays + 1) if random.random() < 0.8 else None,
        chain=chain,
    )


def overlapping(programme, i, j):
    return programme.start_s[i] < programme.end_s[j] and programme.start_s[j] < programme.end_s[i]


def paired(programme, i, j):
    return programme.pair is not None and (j == i + 1 or not programme.chain)


def score_of(programme, choice):
    """None if two visits overlap."""
    kept = [(stay, option) for stay, option in enumerate(choice) if option >= 0]
    assert all(programme.stay[option] == stay for stay, option in kept)
    total = sum(programme.keep[stay] + programme.place[option] for stay, option in kept)
    for (i, first), (j, second) in combinations(kept, 2):
        if overlapping(programme, i, j):
            return None
        if paired(programme, i, j):
            total += programme.pair[programme.category[first], programme.category[second]]
    return total + (0 if programme.length is None else programme.length[len(kept)])


def brute_force(programme):
    choices = ([-1, *np.flatnonzero(programme.stay == stay)] for stay in range(len(programme.keep)))
    return max(score for choice in product(*choices) if (score := score_of(programme, choice)) is not None)


def literal(programme):
    """The paper's equations as printed, every variable binary, loaded into HiGHS. Its t <= v needs pair scores >= 0."""
    scores, rows = [], []

    def binaries(values):
        scores.extend(values)
        return list(range(len(scores) - len(values), len(scores)))

    count = len(programme.keep)
    s, s_bar, v = binaries(programme.keep), binaries([0] * count), binaries(programme.place)
    y = binaries([0] * (count + 1) if programme.length is None else programme.length)
    options = [np.flatnonzero(programme.stay == stay) for stay in range(count)]
    for i in range(count):
        rows.append((1, 1, {s[i]: 1, s_bar[i]: 1}))
        rows.append((0, 0, {s[i]: -1} | {v[k]: 1 for k in options[i]}))
    for i, j in combinations(range(count), 2):
        if overlapping(programme, i, j):
            rows.append((0, 1, {s[i]: 1, s[j]: 1}))
        if paired(programme, i, j):
            both = list(product(options[i], options[j]))
            t = binaries([programme.pair[programme.category[k], programme.category[m]] for k, m in both])
            rows.append((0, 1, dict.fromkeys(t, 1)))
            rows.extend((-1, 0, {column: 1, v[k]: -1}) for column, pair in zip(t, both, strict=True) for k in pair)
    rows.append((1, 1, dict.fromkeys(y, 1)))
    rows.append((0, 0, {y[m]: m for m in range(1, count + 1)} | dict.fromkeys(s, -1)))

    highs, size = highspy.Highs(), len(scores)
    for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-9}.items():
        highs.setOptionValue(option, value)
    columns = np.arange(size, dtype=np.int32)
    highs.addVars(size, np.zeros(size), np.ones(size))
    highs.changeColsCost(size, columns, -np.array(scores, float))
    highs.changeColsIntegrality(size, columns, np.ones(size, np.uint8))
    lower, upper, terms = zip(*rows, strict=True)
    starts = np.cumsum([0, *map(len, terms)], dtype=np.int32)
    indices = np.array([column for row in terms for column in row], np.int32)
    values = np.array([value for row in terms for value in row.values()], float)
    highs.addRows(len(rows), np.array(lower, float), np.array(upper, float), len(values), starts[:-1], indices, values)
    return highs


def optimum(highs):
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return -highs.getInfo().objective_function_value
