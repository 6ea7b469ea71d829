import json
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.records.base import load_json
from stream_app.records.day_sessions import decode_solver_input
from stream_app.records.errors import RecordError
from stream_app.records.feedback import parse_feedback
from stream_app.records.fixes import Flush, Upload, parse_track_record
from stream_app.records.rejected import MAX_INPUT_BYTES, Rejected
from stream_app.records.schemas import schema_files, topic_schema
from stream_app.records.times import epoch_seconds
from stream_app.runtimes.in_memory import track_feed
from stream_app.tracking.tracker import Tracker
from tests.support.walks import HOUR, NOW_S, Walk, place

SCHEMAS = Path(__file__).parents[2] / "schemas"
FIX = {"user_id": "ana", "time": 1773480600, "lat": 40.7, "lon": -73.9}


def decoded(record):
    return parse_track_record(load_json(record if isinstance(record, bytes) else json.dumps(record).encode()))


def test_the_schemas_are_current():
    assert {name: (SCHEMAS / name).read_text() for name in schema_files()} == schema_files(), "run: make schemas"


def test_what_the_steps_write_fits_the_schemas_and_reads_back():
    walk = Walk().stay(HOUR).go(700, 0)
    messages = [it for out in track_feed("ana", [Upload("ana", walk.fixes)], Tracker(), NOW_S) for it in out.messages]
    assert [decode_solver_input(message.encode()) for message in messages] == messages
    written = {
        "track-points": [Upload("ana", walk.fixes, "phone", "UTC"), Flush("ana")],
        "day-sessions": messages,
        "visits": walk.visits([place("kiln", 0, 0), place("wren", 30, 0)]),
    }
    for topic, records in written.items():
        assert records
        for record in records:
            jsonschema.validate(json.loads(record.encode()), topic_schema(topic))


@pytest.mark.parametrize(
    "time",
    [
        "2026-03-14T09:30:00Z",
        "2026-03-14t09:30:00.000z",
        "2026-03-14 06:30:00-0300",
        1773480600,
        1773480600000,
        "1773480600",
    ],
)
def test_every_spelling_of_a_time_is_the_same_time(time):
    assert epoch_seconds(time) == 1773480600
    assert decoded({**FIX, "time": time}).fixes == [(1773480600, 40.7, -73.9, 0)]


@pytest.mark.parametrize(
    ("raw", "reason"),
    [
        (b"", "bad_json"),
        (b"\xff\xfe{", "bad_json"),
        (b"[" * 5000 + b"]" * 5000, "too_deep"),
        (b" " * 1_000_001, "too_large"),
        (b"[]", "bad_record"),
        (b'{"user_id":"ana","type":"tick","time":1773480600}', "bad_record"),
        ({**FIX, "user_id": ""}, "bad_record"),
        ({**FIX, "time": "2026-03-14T09:30:00"}, "bad_time"),
        ({**FIX, "time": True}, "bad_time"),
        ({**FIX, "time": 1773480600000000}, "bad_time"),
        ({**FIX, "lat": None}, "bad_position"),
        ({**FIX, "timezone": "../../etc"}, "bad_timezone"),
        ({"user_id": "ana", "points": [0] * 10_001}, "too_large"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_unusable_record_has_a_reason(raw, reason):
    with pytest.raises(RecordError) as caught:
        decoded(raw)
    assert Rejected.of(caught.value, raw).reason == reason


def test_a_bad_entry_spares_its_batch():
    upload = decoded({"user_id": 7, "points": [FIX, {"lat": 1}, "x", {**FIX, "lat": "40.8", "accuracy": None}]})
    assert (upload.user_id, [fix[1] for fix in upload.fixes]) == ("7", [40.7, 40.8])
    assert [rejected.input for rejected in upload.unreadable] == ['{"lat":1}', '"x"']


def test_a_reject_keeps_any_bytes_within_its_limit():
    error = RecordError("bad_json", "not JSON")
    binary = Rejected.of(error, b"\xff\x00")
    assert (binary.input, binary.input_encoding) == ("/wA=", "base64")
    huge = Rejected.of(error, b"\x01" * (MAX_INPUT_BYTES + 1))
    assert huge.truncated
    assert len(huge.encode()) < 1_000_000


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(list(FIX)), inner),
    max_leaves=5,
)
FIELDS = [*FIX, "accuracy", "points", "type", "timezone", "device_id", "start", "end", "place_id", "place", "action"]


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(FIELDS), values, max_size=3))
def test_any_json_is_read_or_refused_with_a_reason(changes):
    label = {"user_id": "ana", "action": "label", "start": 1773480600, "end": 1773480900, "place_id": "p"}
    for read, record in ((decoded, FIX), (parse_feedback, label)):
        try:
            assert read({**record, **changes}).user_id
        except RecordError as error:
            assert Rejected.of(error, changes).detail


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(["time", "lat", "lon", "accuracy"]), values, max_size=2))
def test_a_fix_reads_the_same_alone_and_in_a_batch(changes):
    batch = decoded({"user_id": "ana", "points": [{**FIX, **changes}]})
    try:
        assert repr(decoded({**FIX, **changes}).fixes) == repr(batch.fixes)
    except RecordError as error:
        assert (batch.fixes, [it.reason for it in batch.unreadable]) == ([], [error.reason])


@pytest.mark.parametrize(
    ("record", "detail"), [({}, "action is missing"), ({"action": "x"}, "action must be one of 'confirm'")]
)
def test_an_unknown_action_is_explained(record, detail):
    with pytest.raises(RecordError, match=detail):
        parse_feedback(record)
