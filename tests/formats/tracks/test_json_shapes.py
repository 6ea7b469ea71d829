"""Fixes in JSON, wherever they stand."""

import json

import pytest

from stream_app.formats import json_stream, text
from stream_app.formats.chosen_columns import parse_columns
from stream_app.formats.sender import Sender
from tests.support.files import NOON_S, iso, track_in
from tests.support.track_files import collection, feature

FIXES = [(NOON_S + 61 * step, 40.75 + step / 64, -73.5, 0.0) for step in range(12)]
POINTS = [{"time": time_s, "lat": lat, "lon": lon} for time_s, lat, lon, _ in FIXES]
PLACE = {"name": "Kiln", "latitude": 1.5, "longitude": 2.5, "created_at": iso(NOON_S)}

SHAPES = {
    "any key": {"count": 12, "whatever": POINTS},
    "deep": {"response": {"body": [{"day": 1, "items": POINTS[:5]}, {"day": 2, "items": POINTS[5:]}]}},
    "among other lists": {"places": [PLACE] * 3, "tags": ["a"], "history": POINTS, "last": POINTS[-1]},
    "under a summary": {**POINTS[0], "samples": POINTS},
    "OwnTracks": {"data": [{"_type": "location", "tst": t, "lat": lat, "lon": lon} for t, lat, lon, _ in FIXES]},
    "features": {"result": json.loads(collection(*(feature("Point", [x, y], seenAt=iso(t)) for t, y, x, _ in FIXES)))},
    "keyed": {"log": {f"-N{index}": point for index, point in enumerate(POINTS)}},
    "columns": {name: [point[name] for point in POINTS] for name in POINTS[0]},
    "keyed columns": {name: {str(at): point[name] for at, point in enumerate(POINTS)} for name in POINTS[0]},
    "nested": [{"at": {"$date": iso(t)}, "coords": {"latitude": y, "longitude": x}} for t, y, x, _ in FIXES],
    "a geometry": [{"ts": t, "loc": {"type": "Point", "coordinates": [x, y]}} for t, y, x, _ in FIXES],
    "with towers": [{**point, "towers": [{"time": NOON_S, "lat": 1.5, "lon": 2.5}]} for point in POINTS],
}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("shape", SHAPES)
def test_fixes_are_found_wherever_they_stand(tmp_path, shape, indent):
    track = track_in(tmp_path, json.dumps(SHAPES[shape], indent=indent))
    assert (track.fixes, track.rejects) == (FIXES, [])


def test_the_records_around_a_list_name_its_sender_and_a_bad_item_costs_only_itself(tmp_path):
    record = {"trip": {"log": [POINTS[0], {"lat": 1}, 5, POINTS[1]]}, "username": "ana", "device": "blue"}
    track = track_in(tmp_path, json.dumps(record))
    assert (track.fixes, set(track.senders), len(track.rejects)) == (FIXES[:2], {Sender("ana", "blue")}, 2)


@pytest.mark.parametrize("shape", ["any key", "among other lists", "keyed"])
def test_a_record_too_large_to_hold_is_read_in_parts(tmp_path, monkeypatch, shape):
    for name, value in (("MAX_VALUE_CHARACTERS", 200), ("_PART_ITEMS", 5)):
        monkeypatch.setattr(json_stream, name, value)
    monkeypatch.setattr(text, "BLOCK_BYTES", 50)
    track = track_in(tmp_path, json.dumps({"user_id": "ana", "reply": SHAPES[shape]}, indent=1))
    assert (track.fixes, set(track.senders), track.rejects) == (FIXES, {Sender("ana")}, [])


@pytest.mark.parametrize(
    ("option", "content"),
    [
        ("time=1,lat=2,lon=3", json.dumps({"rows": [fix[:3] for fix in FIXES]})),
        ("time=a.b,lon=c.1,lat=c.2", json.dumps([{"a": {"b": t}, "c": [x, y]} for t, y, x, _ in FIXES])),
        ("time=properties.a", collection(*(feature("Point", [x, y], a=t, time=0) for t, y, x, _ in FIXES))),
        ("time=a", collection(feature("LineString", [[x, y] for _, y, x, _ in FIXES], a=[fix[0] for fix in FIXES]))),
    ],
    ids=["lists", "paths", "points", "a line"],
)
def test_chosen_columns(tmp_path, option, content):
    assert track_in(tmp_path, content, columns=parse_columns(option)).fixes == FIXES


def test_nan_as_python_writes_it_does_not_spoil_a_file_of_one_line(tmp_path):
    assert track_in(tmp_path, json.dumps({"data": [{**it, "speed": float("nan")} for it in POINTS]})).fixes == FIXES
