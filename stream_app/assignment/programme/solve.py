"""Solves a day's programme: reduces it exactly, and formulates what is still undecided for HiGHS.

A local search gives HiGHS its starting point, and is the answer for a day too large to solve exactly.
"""

import numpy as np

from stream_app.assignment.programme.bounds import upper_bounds
from stream_app.assignment.programme.highs import LinearProgramme
from stream_app.assignment.programme.intervals import best_intervals
from stream_app.assignment.programme.problem import NO_VISIT, Programme, Solution
from stream_app.assignment.programme.reduction import Remaining, reduce_options, without_dead_ends
from stream_app.places.sphere import Flags, Ints

MOST_PAIRED_OPTIONS = 400  # pair variables grow with its square; beyond it HiGHS would only use up its time
_MOST_SWEEPS = 5
_WORTH_BOUNDING_OPTIONS = 24  # HiGHS is as quick for fewer
_ROUNDING = 1e-9


def local_optimum(programme: Programme, remaining: Remaining, start: Ints | None = None) -> Ints:
    """Return a feasible choice, found by giving each stay in turn its best option while the others are fixed."""
    choice = np.full(len(programme.keep), NO_VISIT) if start is None else start.copy()
    stays, gains = programme.stay[remaining.options], programme.gains(remaining.options)
    order = list(dict.fromkeys(stays[np.argsort(-gains, kind="stable")].tolist()))
    for _ in range(_MOST_SWEEPS):
        before = choice.copy()
        for stay in order:
            choice[stay] = NO_VISIT
            kept = choice != NO_VISIT
            if (programme.overlaps[stay] & kept).any():
                continue
            options = remaining.options[stays == stay]
            gain = gains[stays == stay] + programme.pair_scores(options, choice[kept]).sum(axis=1)
            if programme.length is not None:
                gain += programme.length[kept.sum() + 1] - programme.length[kept.sum()]
            if gain.max() > 0 or not remaining.may_drop[stay]:
                choice[stay] = options[gain.argmax()]
        if (choice == before).all():
            break
    return choice


def solve(programme: Programme) -> Solution:
    """Return the best choice for a programme. If a limit of size, nodes or time is reached, it is not `optimal`."""
    if programme.pair is None and programme.length is None and (choice := best_intervals(programme)) is not None:
        return Solution(choice, optimal=True)
    remaining = reduce_options(programme)
    while programme.pair is not None and (fewer := _within_bounds(programme, remaining)):
        remaining = fewer
    undecided = remaining.undecided(programme)
    fixed, options = remaining.options[~undecided], remaining.options[undecided]

    def choice_of(chosen: Ints) -> Ints:
        choice = np.full(len(programme.keep), NO_VISIT)
        choice[programme.stay[fixed]], choice[programme.stay[chosen]] = fixed, chosen
        return choice

    if not len(options):
        return Solution(choice_of(options), optimal=True)
    if programme.pair is not None and len(options) > MOST_PAIRED_OPTIONS:
        return Solution(local_optimum(programme, remaining), optimal=False)
    linear, columns = _formulate(programme, options, fixed, remaining.may_drop)
    if (values := linear.solve_relaxation()) is not None:
        return Solution(choice_of(options[values[columns] > 0.5]), optimal=True)
    start = local_optimum(programme, remaining)
    values, optimal = linear.solve_integer((columns, np.isin(options, start).astype(float)))
    found = start if values is None else choice_of(options[values[columns] > 0.5])
    return Solution(max(found, start, key=programme.value), optimal)


def _within_bounds(programme: Programme, remaining: Remaining) -> Remaining | None:
    """Return the options whose bound reaches the score of a good choice, or None if that rules nothing out."""
    undecided = np.count_nonzero(remaining.undecided(programme))
    if not _WORTH_BOUNDING_OPTIONS <= undecided <= MOST_PAIRED_OPTIONS or programme.overlaps.any():
        return None
    of_options, of_no_visit = upper_bounds(programme, remaining)
    start, highest = np.full(len(programme.keep), NO_VISIT), np.where(remaining.may_drop, of_no_visit, -np.inf)
    for option, bound in zip(remaining.options.tolist(), of_options.tolist(), strict=True):
        if bound > highest[stay := programme.stay[option]]:
            start[stay], highest[stay] = option, bound
    reached = programme.value(local_optimum(programme, remaining, start))
    least = reached - _ROUNDING * max(1, abs(reached))
    fewer = Remaining(remaining.options[of_options >= least], remaining.may_drop & (of_no_visit >= least))
    is_same = len(fewer.options) == len(remaining.options) and (fewer.may_drop == remaining.may_drop).all()
    return None if is_same else without_dead_ends(programme, fewer)


def _formulate(programme: Programme, options: Ints, fixed: Ints, may_drop: Flags) -> tuple[LinearProgramme, Ints]:
    linear = LinearProgramme()
    stays, own = np.unique(programme.stay[options], return_inverse=True)
    scores = programme.gains(options) + programme.pair_scores(options, fixed).sum(axis=1)
    visit = linear.variables(scores, binary=True)
    droppable = np.flatnonzero(may_drop[stays])
    no_visit = linear.variables(np.zeros(len(droppable)), binary=False)
    columns, owners = np.concatenate([visit, no_visit]), np.concatenate([own, droppable])
    linear.put(linear.constraints(len(stays), 1, 1)[owners], columns)

    # Stays that all cover one's start exclude each other. These cliques imply the paper's pairs, and are tighter.
    covering = np.tril(programme.overlaps[np.ix_(stays, stays)])
    later = np.flatnonzero(covering.any(axis=1))
    covering[later, later] = True
    clique, member = covering[later][:, own].nonzero()
    linear.put(linear.constraints(len(later), 0, 1)[clique], visit[member])

    if programme.length is not None:
        counts = linear.variables(programme.length[len(fixed) : len(fixed) + len(stays) + 1], binary=True)
        linear.put(linear.constraints(1, 1, 1), counts)
        total = linear.constraints(1, 0, 0)
        linear.put(total, counts[1:], np.arange(1, len(counts)))
        linear.put(total, visit, -1)
    if programme.pair is not None:
        _add_pairs(linear, programme, options, columns, owners)
    return linear, visit


def _add_pairs(linear: LinearProgramme, programme: Programme, options: Ints, columns: Ints, owners: Ints) -> None:
    """Pair variables are continuous. For each other stay, those of an option sum to that option's own variable."""
    count = owners.max() + 1
    scores = np.zeros((len(columns), len(columns)))  # NO_VISIT is one more option, which pairs at 0
    scores[: len(options), : len(options)] = programme.pair_scores(options, options)
    linked = np.zeros((count, count), bool)
    linked[*(owners[side] for side in scores.nonzero())] = True
    first, second = (linked[np.ix_(owners, owners)] & (owners[:, None] < owners)).nonzero()
    both = linear.variables(scores[first, second], binary=False)
    option, other_stay = linked[owners].nonzero()
    marginal = np.zeros((len(columns), count), np.int64)
    marginal[option, other_stay] = linear.constraints(len(option), 0, 0)
    linear.put(marginal[option, other_stay], columns[option], -1)
    linear.put(marginal[first, owners[second]], both)
    linear.put(marginal[second, owners[first]], both)
