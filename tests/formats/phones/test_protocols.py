import json
from functools import partial
from urllib.parse import parse_qsl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.formats.phones import osmand, overland, owntracks, points, traccar
from stream_app.formats.sender import Sender
from stream_app.records.errors import RecordError
from stream_app.records.fixes import MAX_BATCH_FIXES, Flush, Upload

TIME_S = 1_781_000_000
ISO = "2026-06-09T10:13:20Z"
FIX = (TIME_S, 48.25, -3.5, 9.0)
NOBODY = Sender()
LOCATION = {"_type": "location", "tst": TIME_S, "lat": 48.25, "lon": -3.5, "acc": 9}


def body(value):
    return json.dumps(value).encode()


def feature(coordinates=(-3.5, 48.25), **properties):
    defaults = {"timestamp": ISO, "horizontal_accuracy": 9, "device_id": "phone"}
    return {"geometry": {"type": "Point", "coordinates": coordinates}, "properties": defaults | properties}


def from_query(query, form=b""):
    return osmand.read_request(dict(parse_qsl(query)), form, NOBODY, now_s=TIME_S + 5)


def reasons(delivery):
    return [rejected.reason for rejected in delivery.rejected]


@pytest.mark.parametrize(
    ("in_url", "headers", "topic", "sender"),
    [
        (("url", "urls"), ("head", "heads"), "owntracks/top/tops", ("url", "urls")),
        (("", ""), ("head", "heads"), "owntracks/top/tops", ("head", "heads")),
        (("", ""), ("", ""), "owntracks/top/tops", ("top", "tops")),
        (("", ""), ("user", "device"), "owntracks/top/tops", ("top", "tops")),  # iOS, with neither set
        (("", ""), ("", "heads"), None, ("heads", "heads")),
    ],
)
def test_owntracks_sender(in_url, headers, topic, sender):
    delivery = owntracks.read_request(body(LOCATION | {"topic": topic, "tid": "xy"}), Sender(*in_url), Sender(*headers))
    user_id, device_id = sender
    assert delivery.records == [Upload(user_id, [FIX], device_id)]


@pytest.mark.parametrize("kind", ["waypoint", "transition", "lwt", "status", "not invented yet", None])
def test_owntracks_takes_only_a_location_for_a_fix(kind):
    assert owntracks.read_fix(LOCATION | {"_type": kind}) is None


@pytest.mark.parametrize(
    ("trigger", "built_after_s", "counts_after_s"), [("p", 900, 900), ("u", 900, 0), ("p", -5, 0), ("p", 10**6, 10**6)]
)
def test_only_a_ping_counts_at_its_own_time(trigger, built_after_s, counts_after_s):
    time_s, *_ = owntracks.read_fix(LOCATION | {"t": trigger, "created_at": TIME_S + built_after_s})
    assert time_s == TIME_S + counts_after_s


def test_an_encrypted_message_says_what_to_change():
    (rejected,) = owntracks.read_request(body({"_type": "encrypted", "data": "AAAA"}), Sender("ana"), NOBODY).rejected
    assert (rejected.user_id, "encryption key" in rejected.detail) == ("ana", True)


def test_a_fix_that_names_nobody_is_kept_with_advice():
    (rejected,) = owntracks.read_request(body(LOCATION), NOBODY, NOBODY).rejected
    assert "?u=" in rejected.detail
    assert json.loads(rejected.input) == LOCATION


@pytest.mark.parametrize("time", [ISO, "2026-06-09T07:13:20-0300", "2026-06-09T07:13:20.000-03:00"])
def test_overland_is_longitude_first_in_every_spelling_of_time(time):
    assert overland.read_fix(feature(timestamp=time)) == FIX


def test_overland_takes_only_the_batch_s_own_fixes():
    others = [feature(action="visit"), feature(type="trip"), {"properties": {"action": "will_terminate"}}]
    locations = [*others, {"properties": {"timestamp": ISO}}, feature(horizontal_accuracy=-1), feature([1]), 7]
    delivery = overland.read_request(body({"locations": locations, "current": feature([9, 9])}), Sender("ana"))
    assert delivery.records == [Upload("ana", [(*FIX[:3], 0.0)], "phone")]
    assert reasons(delivery) == ["bad_position", "bad_record"]


def test_overland_s_owntracks_mode():
    assert overland.read_request(body(LOCATION), Sender("ana")).records == [Upload("ana", [FIX])]


@pytest.mark.parametrize(
    "time",
    [
        TIME_S,
        TIME_S * 1000,
        ISO,
        "2026-06-09 10:13:20",
        "2026-06-09+10:13:20.000",
        "2026-06-09T12:13:20+02:00",
        "2026-06-09T12:13:20%2B0200",
    ],
)
def test_osmand_spellings_of_time(time):
    assert from_query(f"id=7&lat=48.25&lon=-3.5&accuracy=9&timestamp={time}").records == [Upload("7", [FIX], "7")]


def test_the_three_generations_of_traccar_client_agree():
    fields = f"id=7&lat=48.25&lon=-3.5&timestamp={TIME_S}&accuracy=9.0&speed=1.6"
    coords = {"latitude": 48.25, "longitude": -3.5, "accuracy": 9, "speed": -1}
    as_json = body({"device_id": "7", "location": {"timestamp": ISO, "coords": coords, "_": "&id=8&lat=1&lon=1"}})
    for delivery in (from_query(fields), from_query("token=x", as_json), from_query("token=x", fields.encode())):
        assert delivery.records == [Upload("7", [FIX], "7")]


def test_osmand_s_other_spellings():
    (upload,) = from_query("deviceid=7&location=4.0E-4,-3.5&hdop=2&accuracy=&valid=1").records
    assert upload == Upload("7", [(TIME_S + 5, 0.0004, -3.5, 0.0)], "7")


@pytest.mark.parametrize(
    "form", [f"id=7&timestamp={TIME_S}".encode(), body({"device_id": 7, "location": {"timestamp": ISO}})]
)
def test_a_heartbeat_is_neither_a_fix_nor_a_reject(form):
    delivery = from_query("", form)
    assert (delivery.records, delivery.rejected) == ([], [])


@pytest.mark.parametrize("fields", ["lat=1&lon=2&valid=false", "lat=1", "lat=%LAT&lon=%LON", "location=1"])
def test_an_unusable_osmand_fix_is_kept_without_the_token(fields):
    delivery = from_query(f"id=7&token=sj_secret&{fields}")
    assert reasons(delivery) == ["bad_position"]
    assert b"secret" not in delivery.rejected[0].encode()


@pytest.mark.parametrize(("flags", "fixes"), [({}, [FIX]), ({"outdated": True}, []), ({"valid": False}, [])])
def test_a_traccar_server_s_forwarding(flags, fixes):
    position = {"deviceId": 3, "fixTime": "2026-06-09T10:13:20.000+00:00", "latitude": 48.25, "longitude": -3.5}
    record = {"position": position | {"accuracy": 9.0} | flags, "device": {"id": 3, "uniqueId": "van"}}
    assert traccar.read_forwarded(record) == Upload("van", fixes, "van")
    assert from_query("", body(record)).fix_count == len(fixes)


def point(user_id, later_s=0):
    return {"user_id": user_id, "time": TIME_S + later_s, "lat": 48.25, "lon": -3.5, "accuracy": 9}


@pytest.mark.parametrize(
    "save",
    [
        body,
        lambda records: json.dumps(records, indent=2).encode(),
        lambda records: b"\n".join(map(body, records)),
        lambda records: b"\xef\xbb\xbf" + b"\r\n\r\n".join(map(body, records)) + b"\r\n",
    ],
)
def test_a_user_s_points_are_joined_but_never_across_a_flush(save):
    records = [point("ana"), point("ben"), point("ana", 1), {"user_id": "ana", "type": "flush"}, point("ana", 2)]
    later = [(TIME_S + seconds, *FIX[1:]) for seconds in range(3)]
    expected = [Upload("ana", later[:2]), Upload("ben", [FIX]), Flush("ana"), Upload("ana", later[2:])]
    assert points.read_request(save(records)).records == expected


def test_a_bad_line_spares_the_others():
    delivery = points.read_request(b"{oops\n" + body(point("ana")) + b"\n" + body({"user_id": "ben", "lat": 1}))
    assert delivery.records == [Upload("ana", [FIX])]
    assert [(entry.reason, entry.user_id) for entry in delivery.rejected] == [("bad_json", None), ("bad_record", "ben")]


def test_joined_points_stay_within_the_batch_limit():
    delivery = points.read_request(body([point("ana", later_s) for later_s in range(MAX_BATCH_FIXES + 1)]))
    assert [len(upload.fixes) for upload in delivery.records] == [MAX_BATCH_FIXES, 1]


KEYS = "_type tst t created_at lat lon acc topic locations location geometry coordinates properties timestamp coords"
KEYS += " latitude longitude accuracy device_id position device uniqueId fixTime user_id points time type timezone"
SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=4)
ANYTHING = st.recursive(
    SCALARS | st.sampled_from(["location", "p", ISO, TIME_S, "x" * 300]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=6),
    max_leaves=8,
)


@given(st.sampled_from([LOCATION, feature(), point("ana"), {}]), st.sampled_from(KEYS.split()), ANYTHING)
def test_no_message_fails_in_any_way_but_a_reject(good, key, value):
    message = good | {key: value}
    readers = [
        lambda raw: owntracks.read_request(raw, NOBODY, Sender("ana")),
        lambda raw: overland.read_request(raw, NOBODY),
        lambda raw: from_query("id=7", raw),
        points.read_request,
    ]
    for raw in map(body, (message, value, {"locations": [message]}, {"location": message}, {"position": message})):
        for read in readers:
            try:
                delivery = read(raw)
            except RecordError as error:
                assert error.detail
            else:
                assert all(record.encode() for record in (*delivery.records, *delivery.rejected))


@pytest.mark.parametrize("read_request", [overland.read_request, partial(owntracks.read_request, headers=Sender())])
@pytest.mark.parametrize("tst", [1_773_480_600, 1_773_480_600 - 978_307_200])
def test_overland_as_owntracks_may_count_its_time_from_2001(read_request, tst):
    body = json.dumps({"_type": "location", "lat": 12.5, "lon": -45.5, "tst": tst}).encode()
    (upload,) = read_request(body, Sender("ana")).records
    assert upload.fixes[0][0] == 1_773_480_600
