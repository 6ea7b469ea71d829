import json

import pytest

from stream_app.formats.labels import read_labels
from stream_app.records.errors import InputError
from stream_app.records.feedback import Label
from stream_app.records.places import Place
from tests.support.files import NOON_S, Heard, write
from tests.support.track_files import as_google_signals, google_place_visit


def label(user_id, hour, place_id):
    return Label(user_id=user_id, start=NOON_S + hour * 3600, end=NOON_S + hour * 3600 + 1800, place_id=place_id)


def test_a_diary_as_people_keep_it(tmp_path):
    content = "Date;From;To;Place\n14.03.2026;15:00;15:30;p2\n14.03.2026;13:00;13:30;p1\n14.03.2026;18:00;17:00;p3\n"
    heard = Heard()
    user_labels = read_labels(write(tmp_path / "ana.csv", content), heard.reading(times_in="Europe/Paris"))["ana"]
    assert (user_labels.labels, user_labels.complete) == (
        [label("ana", 0, "p1"), label("ana", 2, "p2")],
        False,
    )  # a row was bad
    assert heard.rejected_lines == [(4, "bad_record")]


def test_only_what_the_user_confirmed_in_google_is_a_label(tmp_path):
    marks = [
        {"placeConfidence": "USER_CONFIRMED"},
        {"placeConfidence": "HIGH_CONFIDENCE", "editConfirmationStatus": "NOT_CONFIRMED"},
        {"editConfirmationStatus": "CONFIRMED"},
    ]
    starts = [NOON_S + hour * 3600 for hour in range(3)]
    visits = [google_place_visit(s, s + 1800, 40.75, -73.5, **mark) for s, mark in zip(starts, marks, strict=True)]
    month = tmp_path / "mira/Takeout/Location History/Semantic Location History/2026/2026_MARCH.json"
    write(month, json.dumps({"timelineObjects": visits}))
    user_labels = read_labels(tmp_path / "mira")["mira"]
    assert user_labels.labels == [label("mira", 0, "g1"), label("mira", 2, "g1")]
    assert (user_labels.places, user_labels.complete) == ([Place(id="g1", name="Kiln", lat=40.75, lon=-73.5)], False)


@pytest.mark.parametrize(
    "content",
    [
        as_google_signals([(NOON_S, 40.75, -73.5, 5)]),
        json.dumps({"timelineObjects": [google_place_visit(NOON_S, NOON_S + 600, 40.75, -73.5)]}),
    ],
    ids=["android", "unconfirmed"],
)
def test_an_export_of_guesses_is_refused_as_labels(tmp_path, content):
    with pytest.raises(InputError, match="that the user confirmed"):
        read_labels(write(tmp_path / "Timeline.json", content))
