"""The paper's model: its constants and weights, its features, and the programme that they make for a day.

Each stay is one candidate. The features are counted from the visits that the user has labelled.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import ClassVar, NamedTuple

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.history import History
from stream_app.assignment.models.interface import Candidate, ModelContext, Prediction, ScoredDay, prediction_of
from stream_app.assignment.place_options import PlaceOptions
from stream_app.assignment.programme.problem import Programme
from stream_app.places.sphere import Floats, Ints, distances_m
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S

GAMMA = 0.1
LAMBDA_PER_MINUTE = 1 / 30
ALPHA = 0.9
BETA = 0.01
# The paper leaves these open.
GAMMA_UNIT_M = 10.0
LEAST_LOG_VARIANCE = 0.25
LEAST_COUNT_VARIANCE = 1.0
RADIUS_M = 100.0
MOST_PLACES = 130  # the worst rank of a true place in the paper's data
_TIE_BREAK_PER_M = 1e-6  # no feature tells apart two places that the user has never visited
_NEVER = -1e3
_DECISIVE_SCORE = 1e6
_TEMPERATURE = 0.1  # the scores are no log-odds, so their softmax only ranks


class PaperWeights(NamedTuple):
    """The weight of each feature. The paper searches each over {0.1, 1}."""

    keep_near: float = 1.0
    keep_long: float = 1.0
    drop_far: float = 0.1
    drop_short: float = 1.0
    place: float = 1.0
    category: float = 1.0
    stay_length: float = 1.0
    transition: float = 0.1
    jaccard: float = 0.1
    visit_count: float = 1.0


def _weights_from(first: str, last: str) -> slice:
    return slice(PaperWeights._fields.index(first), PaperWeights._fields.index(last) + 1)


# Where the weights of each group of features lie in an array of PaperWeights.
KEEP_WEIGHTS = _weights_from("keep_near", "keep_long")
DROP_WEIGHTS = _weights_from("drop_far", "drop_short")
PLACE_WEIGHTS = _weights_from("place", "stay_length")
PAIR_WEIGHTS = _weights_from("transition", "jaccard")
VISIT_COUNT_WEIGHT = PaperWeights._fields.index("visit_count")


@dataclass(frozen=True)
class Features:
    """The paper's features of one day, before they are weighted."""

    stay: Floats
    """Stay x 2: nearness to an earlier visit, and length."""
    place: Floats
    """Option x 3: the place's share, its category's share, and the likelihood of this length in that category."""
    category: Ints
    """For each option. All categories that the user never visited share the last number."""
    pair: Floats
    """Category x category x 2: the transition probability, and the Jaccard coefficient."""
    length: Floats
    """The likelihood of a day with 0, 1, 2... visits."""


def features(stays: StayColumns, options: PlaceOptions, history: History, all_categories: int) -> Features:
    """Compute a day's features from the labelled history. `all_categories` is how many categories exist."""
    labelled_category, category, count = _numbered(history.labelled_categories, options.category)
    category[~options.is_place] = count
    labelled_place, place, places = _numbered(history.labelled_keys, options.key)
    window = (stays.timing.hour // 6).astype(int)[options.stay]
    minutes = stays.timing.length_s / MINUTE_S
    by_option = [
        _share(history, labelled_place, places)[place, window],
        _share(history, labelled_category, count)[category, window],
        _length_likelihood(history, labelled_category, count, category, minutes[options.stay]),
    ]
    _, session = np.unique(history.timing.day[history.labelled], return_inverse=True)
    pairs = [
        _transitions(labelled_category, session, count, all_categories),
        _jaccard(labelled_category, session, count),
    ]
    return Features(
        stay=np.column_stack([_nearness(stays, history), 1 - np.exp(-LAMBDA_PER_MINUTE * minutes)]),
        place=np.column_stack(by_option),
        category=category,
        pair=np.dstack(pairs),
        length=_count_likelihood(session, len(stays)),
    )


def _numbered(labelled: Ints, offered: Ints) -> tuple[Ints, Ints, int]:
    """Number the labelled keys in order of first sight. Keys never labelled get the number after the last."""
    numbers = {key: number for number, key in enumerate(dict.fromkeys(labelled.tolist()))}
    labelled_numbers, offered_numbers = (
        np.array([numbers.get(key, len(numbers)) for key in keys.tolist()], np.int64) for keys in (labelled, offered)
    )
    return labelled_numbers, offered_numbers, len(numbers)


def _nearness(stays: StayColumns, history: History) -> Floats:
    nearest_m = distances_m(stays.points, history.points[history.labelled]).min(axis=1, initial=np.inf)
    nearness: Floats = np.exp(-GAMMA * (nearest_m / GAMMA_UNIT_M) ** 2)
    return nearness


def _share(history: History, labelled: Ints, count: int) -> Floats:
    """Number x six-hour window: its share of the visits that began in that window, smoothed by its share of all."""
    visits = np.zeros((count + 1, 4))
    np.add.at(visits, (labelled, (history.timing.hour[history.labelled] // 6).astype(int)), 1)
    in_window = visits / np.maximum(1, visits.sum(axis=0))
    share: Floats = ALPHA * in_window + (1 - ALPHA) * visits.sum(axis=1, keepdims=True) / max(1, len(labelled))
    return share


def _length_likelihood(history: History, labelled: Ints, count: int, category: Ints, minutes: Floats) -> Floats:
    logs = np.log(history.timing.length_s[history.labelled] / MINUTE_S)
    visits = np.bincount(labelled, minlength=count + 1)
    nu = np.bincount(labelled, logs, count + 1) / np.maximum(1, visits)
    tau = np.maximum(
        np.bincount(labelled, (logs - nu[labelled]) ** 2, count + 1) / np.maximum(1, visits), LEAST_LOG_VARIANCE
    )
    return np.where(visits[category] > 0, _normal(np.log(minutes), nu[category], tau[category]) / minutes, 0.0)


def _transitions(labelled: Ints, session: Ints, count: int, all_categories: int) -> Floats:
    followed = np.zeros((count + 1, count + 1))
    same_day = session[1:] == session[:-1]
    np.add.at(followed, (labelled[:-1][same_day], labelled[1:][same_day]), 1)
    return (followed + BETA) / (
        np.bincount(labelled, minlength=count + 1)[:, None] + BETA * max(all_categories, count + 1)
    )


def _jaccard(labelled: Ints, session: Ints, count: int) -> Floats:
    """As the paper prints it: over the sum of the two sets' sizes, not over their union."""
    present = np.zeros((count + 1, session.max(initial=0) + 1))
    present[labelled, session] = 1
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


@dataclass(frozen=True)
class PaperDay:
    """A day with its features worked out, so that a weight search need not repeat them."""

    stays: StayColumns
    options: PlaceOptions
    features: Features

    @classmethod
    def of(cls, stays: list[Stay], context: ModelContext) -> "PaperDay":
        """Find the places near each stay, and compute the day's features."""
        columns = StayColumns(stays)
        options = PlaceOptions(context.index, columns.points, MOST_PLACES, RADIUS_M, context.personal)
        categories = len(context.index.categories) - 1 + len({place.category for place in context.personal})
        return cls(columns, options, features(columns, options, context.history, categories))

    def unary_scores(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the score of keeping each stay, and the score of each option.

        `weights` is in the order of PaperWeights. Several rows of weights give a row of scores for each.
        """
        found, options = self.features, self.options
        place = weights[..., PLACE_WEIGHTS] @ found.place.T - _TIE_BREAK_PER_M * options.distance_m
        # The paper has no visit without a place. Here one is possible where no place is in reach.
        place[..., options.firsts] = np.where(np.diff(options.firsts, append=len(options)) > 1, _NEVER, 0.0)
        return weights[..., KEEP_WEIGHTS] @ found.stay.T - weights[..., DROP_WEIGHTS] @ (1 - found.stay.T), place

    def programme(self, weights: PaperWeights, first_order: bool = False) -> Programme:
        """Weight the features into the day's programme. With `first_order`, only neighbouring stays are paired."""
        found, options, vector = self.features, self.options, np.array(weights)
        keep, place = self.unary_scores(vector)
        return Programme(
            start_s=self.stays.start_s,
            end_s=self.stays.end_s,
            keep=keep,
            stay=options.stay,
            place=place,
            category=found.category,
            pair=found.pair @ vector[PAIR_WEIGHTS],
            length=found.length * vector[VISIT_COUNT_WEIGHT],
            chain=first_order,
        )


@dataclass(frozen=True)
class PaperModel:
    """The paper's method, as a Model."""

    weights: PaperWeights = PaperWeights()  # noqa: RUF009
    min_visit_s: float | None = None
    own_place_reach_m: ClassVar[float] = np.inf  # the number of categories is in every day's scores

    def score_day(self, runs: list[list[Stay]], context: ModelContext) -> ScoredDay | None:
        """Score each stay as a candidate of its own, or return None if there are no stays."""
        stays = list(chain.from_iterable(runs))
        return self._score_stays(stays, context) if stays else None

    def continues(self, stay: Stay, following: Stay) -> bool:
        """Return False: the paper never joins stays."""
        return False

    def is_linked(self, stay: Stay, following: Stay) -> bool:
        """Return False: a stay is solved with the day in which it ends."""
        return False

    def likeliest_span(self, stay: Stay) -> Stay:
        """Return the stay as it is."""
        return stay

    def merges(self, visit: Stay, following: Stay) -> bool:
        """Return False: the paper never merges visits."""
        return False

    def predict_stays(self, stays: Sequence[tuple[Stay, bool]], context: ModelContext) -> list[Prediction]:
        """Return the place that scores highest for each stay as it is so far."""
        scored = (self._score_stays([stay], context) for stay, _ in stays)
        return [prediction_of(it.options, it.chance, int(it.chance.argmax())) for it in scored]

    def discover_places(self, context: ModelContext) -> list[Place]:
        """Return no places: the paper knows only those that it is given."""
        return []

    def _score_stays(self, stays: list[Stay], context: ModelContext) -> ScoredDay:
        day = PaperDay.of(stays, context)
        programme = day.programme(self.weights)
        if self.min_visit_s is not None:
            is_long = day.stays.timing.length_s >= self.min_visit_s
            programme = replace(programme, keep=np.where(is_long, _DECISIVE_SCORE, -_DECISIVE_SCORE))
        chance, _ = day.options.shares(programme.place / _TEMPERATURE)
        return ScoredDay([Candidate(stay, at) for at, stay in enumerate(stays)], day.options, programme, chance)
