import pytest

from stream_app.formats.chosen_columns import parse_columns
from stream_app.formats.telemetry import TelemetryReader
from stream_app.records.errors import RecordError

NOON_S = 1_773_489_600.0  # 2026-03-14 in UTC
FIX = NOON_S, 47.2, 2.4, 0.0


def read(message, columns="", key="key", timezone=None):
    return TelemetryReader(parse_columns(columns) if columns else {}, timezone).read(message, key)


@pytest.mark.parametrize(
    ("message", "columns", "user_id"),
    [
        (
            {"van": 7, "gps": {"ts": NOON_S * 1000, "at": [2.4, 47.2]}},
            "user=van,time=gps.ts,lat=gps.at.2,lon=gps.at.1",
            "7",
        ),
        ({"Timestamp": "2026-03-14T12:00:00Z", "latitude": "47.2", "lng": 2.4}, "", "key"),
        (["ana", NOON_S, 47.2, 2.4], "user_id=1,time=2,lat=3,lon=4", "ana"),
        ({"time": "2026-03-14 13:00:00", "lat": 47.2, "lon": 2.4, "user": "ana"}, "", "ana"),
        ({"date": "2026-03-14", "time": "13:00", "lat": 47.2, "lon": 2.4, "acc": "high"}, "accuracy=", "key"),
    ],
)
def test_a_fix_is_found_by_the_columns_or_by_its_usual_names(message, columns, user_id):
    (upload,) = read(message, columns, timezone="Europe/Paris").records

    assert (upload.user_id, upload.fixes) == (user_id, [FIX])


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ({"ts": "2026-03-14 13:00:00", "lat": 1, "lon": 2}, "bad_time"),
        ({"time": NOON_S, "lat": 1, "lon": 2}, "bad_record"),  # the column that was named is missing
        ({"ts": NOON_S, "lat": {}, "lon": 2}, "bad_position"),
        ({"ts": NOON_S, "lat": 1, "lon": 2, "user_id": "x" * 999}, "bad_record"),
        ({"ts": NOON_S, "lat": 1, "lon": 2, "timezone": "Mars"}, "bad_timezone"),
        ([{}] * 10_001, "too_large"),
        *((junk, "bad_record") for junk in (None, 7, "text", [], {"points": 3})),
    ],
)
def test_an_unusable_message_is_refused_with_its_reason(message, reason):
    with pytest.raises(RecordError) as refusal:
        read(message, "time=ts")

    assert refusal.value.reason == reason


def test_a_batch_is_split_by_sender_and_a_bad_entry_spares_the_others():
    point = {"t": NOON_S, "lat": 47.2, "lon": 2.4}
    points = [point, "junk", {**point, "van": "ben"}, point]

    delivery = read({"van": "ana", "points": points}, "user_id=van,time=t")

    assert [(it.user_id, len(it.fixes)) for it in delivery.records] == [("ana", 2), ("ben", 1)]
    assert [(it.user_id, it.reason) for it in delivery.rejected] == [("ana", "bad_record")]
