"""Each feature against a value worked out from the paper's formula, on two labelled days."""

from math import exp, log, pi, sqrt

import pytest

from stream_app.assignment.history import History, HistoryEntry
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.models.paper import PaperDay, PaperWeights
from stream_app.places.index import PlaceIndex
from stream_app.records.geo import moved_by
from stream_app.records.stays import Stay
from tests.support.walks import ORIGIN, place, seconds

INDEX = PlaceIndex(
    [
        place("kiln", 0, 0),
        place("wren", 30, 0),
        place("gym", 60, 0, "Gym"),
        place("bar", 0, 40, "Bar"),
        place("bank", 0, 60, "Bank"),
    ]
)
LABELS = [
    ("2026-03-09T08:00", 10, "kiln"),
    ("2026-03-09T10:00", 60, "gym"),
    ("2026-03-09T14:00", 40, "wren"),
    ("2026-03-09T19:00", 90, "bar"),
    ("2026-03-09T22:00", 20, "wren"),
    ("2026-03-10T09:00", 80, "kiln"),
    ("2026-03-10T11:00", 60, "gym"),
]


def stay(start, length_min, lat, lon):
    start_s = int(seconds(start + "+01:00"))
    return Stay(start_s, start_s + 60 * length_min, lat, lon, timezone="Europe/Berlin")


def paper_day(labels=LABELS):
    places = {place_id: INDEX.get(place_id) for _, _, place_id in labels}
    entries = [
        HistoryEntry.of(stay(start, length, places[it].lat, places[it].lon), "labelled", places[it])
        for start, length, it in labels
    ]
    today = [stay("2026-03-11T07:30", 15, *moved_by(*ORIGIN, -20, 0)), stay("2026-03-11T13:00", 45, *ORIGIN)]
    return PaperDay.of(today, ModelContext("ana", INDEX, [], History(entries)))


DAY = paper_day()
FOUND = DAY.features
NEARNESS, LENGTH = range(2)
PLACE_SHARE, CATEGORY_SHARE, STAY_TIME = range(3)
TRANSITION, JACCARD = range(2)


def option(place_id, stay=0):
    among = DAY.options.of(stay)
    return next(at for at in range(among.start + 1, among.stop) if DAY.options.place(at).id == place_id)


def pair(first, second):
    return FOUND.pair[FOUND.category[option(first)], FOUND.category[option(second, 1)]]


def test_nearness_is_a_gaussian_of_the_distance_in_tens_of_metres():
    assert FOUND.stay[:, NEARNESS] == pytest.approx([exp(-0.1 * 2**2), 1], rel=1e-4)


def test_length_is_the_exponential_distribution_in_minutes():
    assert FOUND.stay[:, LENGTH] == pytest.approx([1 - exp(-15 / 30), 1 - exp(-45 / 30)])


def test_a_places_share_is_by_six_hour_window_smoothed_by_the_whole():
    assert FOUND.place[option("kiln"), PLACE_SHARE] == pytest.approx(0.9 * 2 / 4 + 0.1 * 2 / 7)
    assert FOUND.place[option("wren"), PLACE_SHARE] == pytest.approx(0.1 * 2 / 7)
    assert FOUND.place[option("wren", 1), PLACE_SHARE] == pytest.approx(0.9 * 1 / 1 + 0.1 * 2 / 7)


def test_a_categorys_share_is_reckoned_the_same_way():
    assert FOUND.place[option("wren"), CATEGORY_SHARE] == pytest.approx(0.9 * 2 / 4 + 0.1 * 4 / 7)


def test_stay_time_is_log_normal_by_category():
    nu = (log(10) + log(40) + log(20) + log(80)) / 4
    tau = sum((log(minutes) - nu) ** 2 for minutes in (10, 40, 20, 80)) / 4
    assert FOUND.place[option("kiln"), STAY_TIME] == pytest.approx(
        exp(-((log(15) - nu) ** 2) / (2 * tau)) / (15 * sqrt(2 * pi * tau))
    )


def test_a_category_with_no_variance_gets_the_floor():
    expected = exp(-((log(45) - log(60)) ** 2) / 0.5) / (45 * sqrt(2 * pi * 0.25))
    assert FOUND.place[option("gym", 1), STAY_TIME] == pytest.approx(expected)


def test_a_place_of_a_category_never_visited_scores_nothing():
    assert FOUND.place[option("bank")].tolist() == [0, 0, 0]


def test_transitions_count_within_a_day_and_are_smoothed_over_all_categories():
    assert pair("kiln", "gym")[TRANSITION] == pytest.approx((2 + 0.01) / (4 + 0.01 * 4))
    assert pair("kiln", "wren")[TRANSITION] == pytest.approx(0.01 / (4 + 0.01 * 4))  # only across midnight
    assert pair("bank", "gym")[TRANSITION] == pytest.approx(1 / 4)


def test_jaccard_divides_by_the_sum_of_the_sets_as_printed():
    assert pair("kiln", "gym")[JACCARD] == pytest.approx(2 / (2 + 2))
    assert pair("bar", "gym")[JACCARD] == pytest.approx(1 / (1 + 2))


def test_the_number_of_visits_is_gaussian():
    assert FOUND.length == pytest.approx([exp(-((m - 3.5) ** 2) / 4.5) / sqrt(2 * pi * 2.25) for m in range(3)])


def test_dropping_a_stay_scores_one_minus_its_features():
    near, long = FOUND.stay[0]
    programme = DAY.programme(PaperWeights(1, 0.1, 0.1, 1))
    assert programme.keep[0] == pytest.approx(near + 0.1 * long - 0.1 * (1 - near) - (1 - long))


def test_with_no_labels_the_nearest_place_wins():
    day = paper_day([])
    scores = day.programme(PaperWeights()).place[day.options.of(0)]
    assert day.options.place(int(scores.argmax())).id == "kiln"
