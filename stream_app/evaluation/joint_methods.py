"""The joint methods: the paper's, its first-order chain, and the default model."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from stream_app.assignment.choose_visits import choose_visits
from stream_app.assignment.models.default.model import DefaultModel
from stream_app.assignment.models.paper import PAIR_WEIGHTS, VISIT_COUNT_WEIGHT, PaperWeights
from stream_app.assignment.programme.problem import NO_VISIT
from stream_app.assignment.programme.solve import solve
from stream_app.evaluation.cases import Case, Method, Predictor
from stream_app.places.sphere import Floats, Ints
from stream_app.training.labelled_days import VisitSpan, matching_visit

GRID = np.array(list(product((1.0, 0.1), repeat=len(PaperWeights._fields))))
_SWEEPS = 3


def default_model(training_cases: Sequence[Case]) -> Predictor:
    """Return a predictor that uses the default model. It needs no training cases: each case brings fitted weights."""

    def predict(case: Case) -> list[VisitSpan]:
        visits, _ = choose_visits([case.day("default").stays], case.context("default"), DefaultModel(case.weights))
        return [
            VisitSpan(*candidate.stay.span, prediction.place.id if prediction.place else None)
            for candidate, prediction in visits
        ]

    return predict


def paper(first_order: bool) -> Method:
    """Return the paper's method, with its weights searched on the training cases. `first_order` makes it the CRF."""

    def learn(training_cases: Sequence[Case]) -> Predictor:
        weights = searched_weights(training_cases, first_order)

        def predict(case: Case) -> list[VisitSpan]:
            choice = solve(case.paper_day.programme(weights, first_order)).choice
            kept = ((stay, option) for stay, option in zip(case.day().stays, choice, strict=True) if option != NO_VISIT)
            places = ((stay, case.paper_day.options.place(option)) for stay, option in kept)
            return [VisitSpan(*stay.span, place.id if place else None) for stay, place in places]

        return predict

    return learn


def searched_weights(training_cases: Sequence[Case], first_order: bool) -> PaperWeights:
    """Return the point of the grid with the highest strict F1 on the training cases."""
    if not training_cases:
        return PaperWeights()
    right, total = np.sum([_grid_counts(case, first_order) for case in training_cases], axis=0)
    return PaperWeights(*GRID[(right / np.maximum(1, total)).argmax()].tolist())


@lru_cache(maxsize=256)
def _grid_counts(case: Case, first_order: bool) -> Floats:
    """For each point of the grid: the visits that are right, and those predicted plus those true."""
    day, choices = case.day(), grid_choices(case, first_order)
    claimed = np.zeros((len(GRID), len(day.truth)), bool)
    for at, stay in enumerate(day.stays):
        if (visit := matching_visit(day.truth, *stay.span)) is not None:
            right = case.paper_day.options.key[choices[:, at]] == hash(day.truth[visit].place_id)
            claimed[:, visit] |= right & (choices[:, at] != NO_VISIT)
    return np.array([claimed.sum(axis=1), (choices != NO_VISIT).sum(axis=1) + len(day.truth)], float)


def grid_choices(case: Case, first_order: bool) -> Ints:
    """Return a good choice for each point of the grid (rows) and each stay (columns), by local search.

    A thousand exact solves a day would take hours, so the search improves all points at once, stay by stay. The day
    that is scored is solved exactly.
    """
    day = case.paper_day
    found, options, count = day.features, day.options, len(day.stays)
    keep, place = day.unary_scores(GRID)
    pair_weights, count_weight = GRID[:, PAIR_WEIGHTS], GRID[:, VISIT_COUNT_WEIGHT]
    pairs = found.pair.astype(np.float32)
    points = np.arange(len(GRID))
    choices = np.full((len(GRID), count), NO_VISIT)
    chosen = np.zeros((count, len(GRID), len(pairs)), np.float32)  # each stay's category, one-hot
    steps = np.diff(found.length)
    for _ in range(_SWEEPS):
        for at in range(count):
            choices[:, at], chosen[at] = NO_VISIT, 0
            among = options.of(at)
            categories, inverse = np.unique(found.category[among], return_inverse=True)
            before = chosen[max(0, at - 1) if first_order else 0 : at].sum(axis=0)
            after = chosen[at + 1 : at + 2 if first_order else count].sum(axis=0)
            paired = sum(
                pair_weights[:, [kind]] * (before @ pairs[:, categories, kind] + after @ pairs[categories, :, kind].T)
                for kind in range(2)
            )
            gain = place[:, among] + np.asarray(paired)[:, inverse]
            best = gain.argmax(axis=1)
            kept = gain[points, best] + keep[:, at] + count_weight * steps[(choices != NO_VISIT).sum(axis=1)] > 0
            choices[kept, at] = among.start + best[kept]
            chosen[at, points[kept], found.category[choices[kept, at]]] = 1
    return choices
