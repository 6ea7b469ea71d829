"""The point-wise methods. Each takes every one of Kang's stays for a visit, and names its place on its own."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from stream_app.assignment.models.default.label_features import LabelFeatures, NearbyLabels
from stream_app.assignment.place_options import PlaceOptions
from stream_app.evaluation.cases import Case, Method, Predictor
from stream_app.places.sphere import Floats, distances_m
from stream_app.training.labelled_days import VisitSpan
from stream_app.training.logistic import choice_loss, minimise_loss

NEAREST_WITHIN_M = 500


def _best(case: Case, options: PlaceOptions, scores: Floats) -> list[VisitSpan]:
    scores = np.where(options.is_place, scores, -np.inf)
    visits = []
    for at, stay in enumerate(case.day().stays):
        among = options.of(at)
        place = options.place(among.start + int(scores[among].argmax()))
        visits.append(VisitSpan(*stay.span, place.id if place else None))
    return visits


def nearest(training_cases: Sequence[Case]) -> Predictor:
    """Return a predictor that gives each stay the nearest place."""

    def predict(case: Case) -> list[VisitSpan]:
        options = PlaceOptions(
            case.index, case.paper_day.stays.points, 1, NEAREST_WITHIN_M, case.subject.person.personal
        )
        return _best(case, options, -options.distance_m)

    return predict


def most_popular(training_cases: Sequence[Case]) -> Predictor:
    """Return a predictor that gives each stay the most popular place in reach, and the nearest among equals."""

    def predict(case: Case) -> list[VisitSpan]:
        options = case.paper_day.options
        return _best(case, options, options.popularity - 1e-6 * options.distance_m)

    return predict


def lian_features(case: Case) -> Floats:
    """Return each option's features after Lian: distance, popularity, and the user's visits at that time of day."""
    day = case.paper_day
    place_share, category_share, _ = day.features.place.T
    nearness = -np.log1p(day.options.distance_m / 10)
    return np.column_stack([nearness, np.log1p(day.options.popularity), place_share**0.5, category_share**0.5])


@lru_cache(maxsize=256)
def shaw_features(case: Case) -> Floats:
    """Return each option's features after Shaw: distance to the pin and to earlier stays, popularity, hour, history."""
    day, history = case.paper_day, case.context().history
    options = day.options
    known, count, centre, hour = columns = np.zeros((4, len(options)))
    if len(history.labelled):
        labels = LabelFeatures(day.stays, options, NearbyLabels(history, distances_m(day.stays.points, history.points)))
        found = {**labels.of_position(np.zeros(len(labels.known))), **labels.of_time()}
        names = "labelled", "labelled_count", "labelled_centre", "labelled_hour"
        for column, name in zip(columns, names, strict=True):
            column[labels.known] = found[name]
    return np.column_stack(
        [-((options.distance_m / 50) ** 2), centre, np.log1p(options.popularity), hour, known, count]
    )


def ranker(features_of: Callable[[Case], Floats]) -> Method:
    """Return a method that learns a linear ranking of each stay's places from the given features.

    The loss is listwise: the likelihood of the true place among those of its stay.
    """

    def learn(training_cases: Sequence[Case]) -> Predictor:
        lists, answers = [], []
        for case in training_cases:
            options, features = case.paper_day.options, features_of(case)
            for at, stay in enumerate(case.day().stays):
                among, visit = options.of(at), case.day().true_visit(stay)
                places = slice(among.start + 1, among.stop)  # all but `nowhere`
                if visit and (right := options.key[places] == hash(visit.place_id)).any():
                    lists.append(features[places])
                    answers.append(right.argmax())
        if not lists:
            return nearest(training_cases)
        table, sizes = np.concatenate(lists), np.array([len(rows) for rows in lists])
        firsts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(lists)), sizes)

        def loss(weights: Floats) -> tuple[float, Floats]:
            value, slope = choice_loss(table @ weights, firsts, owner, firsts + answers)
            return value, slope @ table

        count = table.shape[1]
        weights = minimise_loss(loss, np.zeros(count), 0.3, np.ones(count), [(None, None)] * count)
        return lambda case: _best(case, case.paper_day.options, features_of(case) @ weights)

    return learn
