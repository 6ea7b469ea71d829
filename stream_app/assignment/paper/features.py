"""The features of the paper's section 4.4, learnt from the visits that the user vouched for."""

from dataclasses import dataclass

import numpy as np

from stream_app.assignment.history import Past
from stream_app.assignment.options import Options
from stream_app.assignment.stays import StayColumns
from stream_app.places.sphere import Floats, Ints, distances_m
from stream_app.records.times import MINUTE_S

GAMMA = 0.1
LAMBDA_PER_MINUTE = 1 / 30
ALPHA = 0.9
BETA = 0.01
# The paper leaves these open.
GAMMA_UNIT_M = 10.0
LEAST_LOG_VARIANCE = 0.25
LEAST_COUNT_VARIANCE = 1.0


@dataclass(frozen=True)
class Features:
    stay: Floats
    """Stay x 2: nearness to an earlier visit, and length."""
    place: Floats
    """Option x 3: the place's share, its category's share, and the likelihood of this length in that category."""
    category: Ints
    """For each option. All categories that the user never visited share the last number."""
    pair: Floats
    """Category x category x 2: the transition probability, and the Jaccard coefficient."""
    length: Floats
    """For 0, 1, 2... visits."""


def features(stays: StayColumns, options: Options, past: Past, all_categories: int) -> Features:
    told_category, category, count = _numbered(past.told_categories, options.category)
    category[~options.is_place] = count
    told_place, place, places = _numbered(past.told_keys, options.key)
    window = (stays.timing.hour // 6).astype(int)[options.stay]
    minutes = stays.timing.length_s / MINUTE_S
    by_option = [
        _share(past, told_place, places)[place, window],
        _share(past, told_category, count)[category, window],
        _length_likelihood(past, told_category, count, category, minutes[options.stay]),
    ]
    _, session = np.unique(past.timing.day[past.told], return_inverse=True)
    pairs = [_transitions(told_category, session, count, all_categories), _jaccard(told_category, session, count)]
    return Features(
        stay=np.column_stack([_nearness(stays, past), 1 - np.exp(-LAMBDA_PER_MINUTE * minutes)]),
        place=np.column_stack(by_option),
        category=category,
        pair=np.dstack(pairs),
        length=_count_likelihood(session, len(stays)),
    )


def _numbered(told: Ints, offered: Ints) -> tuple[Ints, Ints, int]:
    """Number the told keys in order of first sight. Keys never told get the number after the last."""
    numbers = {key: number for number, key in enumerate(dict.fromkeys(told.tolist()))}
    told_numbers, offered_numbers = (
        np.array([numbers.get(key, len(numbers)) for key in keys.tolist()], np.int64) for keys in (told, offered)
    )
    return told_numbers, offered_numbers, len(numbers)


def _nearness(stays: StayColumns, past: Past) -> Floats:
    nearest_m = distances_m(stays.points, past.points[past.told]).min(axis=1, initial=np.inf)
    nearness: Floats = np.exp(-GAMMA * (nearest_m / GAMMA_UNIT_M) ** 2)
    return nearness


def _share(past: Past, told: Ints, count: int) -> Floats:
    """Number x six-hour window: its share of the visits that began in that window, smoothed by its share of all."""
    visits = np.zeros((count + 1, 4))
    np.add.at(visits, (told, (past.timing.hour[past.told] // 6).astype(int)), 1)
    in_window = visits / np.maximum(1, visits.sum(axis=0))
    share: Floats = ALPHA * in_window + (1 - ALPHA) * visits.sum(axis=1, keepdims=True) / max(1, len(told))
    return share


def _length_likelihood(past: Past, told: Ints, count: int, category: Ints, minutes: Floats) -> Floats:
    logs = np.log(past.timing.length_s[past.told] / MINUTE_S)
    visits = np.bincount(told, minlength=count + 1)
    nu = np.bincount(told, logs, count + 1) / np.maximum(1, visits)
    tau = np.maximum(np.bincount(told, (logs - nu[told]) ** 2, count + 1) / np.maximum(1, visits), LEAST_LOG_VARIANCE)
    return np.where(visits[category] > 0, _normal(np.log(minutes), nu[category], tau[category]) / minutes, 0.0)


def _transitions(told: Ints, session: Ints, count: int, all_categories: int) -> Floats:
    followed = np.zeros((count + 1, count + 1))
    same_day = session[1:] == session[:-1]
    np.add.at(followed, (told[:-1][same_day], told[1:][same_day]), 1)
    return (followed + BETA) / (np.bincount(told, minlength=count + 1)[:, None] + BETA * max(all_categories, count + 1))


def _jaccard(told: Ints, session: Ints, count: int) -> Floats:
    """As the paper prints it: over the sum of the two sets' sizes, not over their union."""
    present = np.zeros((count + 1, session.max(initial=0) + 1))
    present[told, session] = 1
    sessions = present.sum(axis=1)
    jaccard: Floats = present @ present.T / np.maximum(1, sessions[:, None] + sessions)
    return jaccard


def _count_likelihood(session: Ints, most: int) -> Floats:
    if not len(session):
        return np.zeros(most + 1)
    counts = np.bincount(session)
    return _normal(np.arange(most + 1.0), counts.mean(), max(counts.var(), LEAST_COUNT_VARIANCE))


def _normal(x: Floats, mean: Floats | float, variance: Floats | float) -> Floats:
    density: Floats = np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    return density
