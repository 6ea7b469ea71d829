import gzip
import json
from datetime import UTC, datetime
from io import BytesIO

import pytest

from stream_app.records.fixes import MAX_BATCH_FIXES
from stream_app.runtimes.server.embedded import inbox
from stream_app.web.requests import MAX_BODY_BYTES
from tests.support import street

POINT = {"user_id": "ana", "time": street.at("08:00"), "lat": 47.2, "lon": 2.4}
ROUTES = ["/v1/points", "/v1/owntracks", "/v1/overland", "/v1/osmand", "/v1/feedback"]
REPLIES = {"/v1/owntracks": [], "/v1/overland": {"result": "ok"}, "/v1/osmand": ""}


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def owntracks(time_s, lat, lon, metres):
    message = {"_type": "location", "tst": int(time_s), "lat": lat, "lon": lon, "acc": metres}
    return "POST", "/v1/owntracks", {"json": message, "headers": {"X-Limit-U": "ana", "X-Limit-D": "phone"}}


def overland(time_s, lat, lon, metres):
    properties = {"timestamp": iso(time_s), "horizontal_accuracy": metres, "device_id": "phone"}
    feature = {"geometry": {"type": "Point", "coordinates": [lon, lat]}, "properties": properties}
    return "POST", "/v1/overland", {"json": {"locations": [feature]}, "params": {"u": "ana"}}


def fields(time_s, lat, lon, metres):
    return {"id": "ana", "timestamp": int(time_s), "lat": lat, "lon": lon, "accuracy": metres}


def osmand_app(time_s, *rest):
    return "GET", "/v1/osmand", {"params": fields(time_s * 1000, *rest)}


def traccar_7(*fix):
    return "POST", "/v1/osmand", {"params": fields(*fix)}


def traccar_9(time_s, lat, lon, metres):
    location = {"timestamp": iso(time_s), "coords": {"latitude": lat, "longitude": lon, "accuracy": metres}}
    return "POST", "/v1/osmand", {"json": {"device_id": "ana", "location": location}}


def traccar_10(*fix):
    return "POST", "/v1/osmand", {"data": fields(*fix) | {"id": "40417"}, "params": {"u": "ana"}}


@pytest.mark.parametrize("app", [owntracks, overland, osmand_app, traccar_7, traccar_9, traccar_10])
async def test_each_app_gets_the_reply_it_needs_and_the_same_visits(server, app):
    for fix in street.morning():
        method, path, options = app(*fix)
        assert await server.call(method, path, **options) == (200, REPLIES[path])
    await server.send("ana", [], flush=True)
    await server.send("ben", street.morning(), flush=True)
    await server.settle()
    ours, theirs = [
        [(v["start"], v["end"], v["lat"], v["place"]) for v in await server.visits(user)] for user in ("ben", "ana")
    ]
    assert theirs == ours
    assert len(ours) == 3


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/owntracks", {"_type": "waypoint", "lat": 47.2, "lon": 2.4, "tst": int(POINT["time"])}),
        ("/v1/owntracks", {"_type": "dump"}),
        ("/v1/owntracks", None),
        ("/v1/overland", {"locations": [{"properties": {"timestamp": iso(POINT["time"])}}]}),
    ],
)
async def test_what_is_no_fix_is_acknowledged_and_not_taken_for_one(server, path, body):
    assert await server.call("POST", path, params={"u": "ana"}, json=body) == (200, REPLIES[path])
    await server.settle()
    assert (server.runtime.totals["fixes"], await server.rejected()) == (0, [])


@pytest.mark.parametrize("path", REPLIES)
@pytest.mark.parametrize(
    ("body", "reason"), [('{"cut off', "bad_json"), ("[" * 5000 + "]" * 5000, "too_deep")], ids=["cut", "deep"]
)
async def test_what_can_never_be_accepted_is_acknowledged_and_kept(server, path, body, reason):
    assert await server.call("POST", path, params={"u": "ana"}, data=body) == (200, REPLIES[path])
    await server.settle()
    (kept,) = await server.rejected()
    assert (kept["user_id"], kept["reason"], kept["source"], kept["input"]) == ("ana", reason, path, body)


@pytest.mark.parametrize(
    ("lat", "lon", "reason"),
    [("NaN", 2, "bad_position"), ("Infinity", 2, "bad_position"), (91, 2, "bad_position"), (0, 0, "null_island")],
)
async def test_a_bad_position_is_acknowledged_kept_and_counted(server, lat, lon, reason):
    async def counted():
        lines = (await server.ok("GET", "/metrics")).splitlines()
        return next(
            float(line.split()[1]) for line in lines if line.startswith(f'sojourn_rejected_total{{reason="{reason}"}}')
        )

    before = await counted()
    assert await server.call("GET", "/v1/osmand", params=fields(POINT["time"], lat, lon, 5)) == (200, "")
    await server.settle()
    assert [(kept["reason"], kept["source"]) for kept in await server.rejected()] == [(reason, "/v1/osmand")]
    assert await counted() == before + 1


async def test_the_receipt_names_what_could_not_be_read(server):
    receipt = await server.ok("POST", "/v1/points", json={"user_id": "ana", "points": [POINT, {"lat": 1, "lon": 2}]})
    assert receipt == {
        "stored": 1,
        "unreadable": 1,
        "errors": [{"reason": "bad_record", "detail": "the fix has no time"}],
    }


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("", "bad_json"),
        ('{\n "user_id": "ana",\n}', "bad_json"),
        ("[" * 100_000, "too_deep"),
        (json.dumps({"type": "tick", "time": 2e9}), "bad_record"),
        (json.dumps({"user_id": "ana", "type": "tick", "time": 2e9}), "bad_record"),
        (json.dumps({"user_id": "ana", "action": "forget"}), "bad_record"),
        (json.dumps(POINT | {"timezone": "Mars/Olympus"}), "bad_timezone"),
    ],
    ids=lambda value: value[:30],
)
async def test_points_with_nothing_usable_are_refused_and_kept(server, body, reason):
    status, reply = await server.call("POST", "/v1/points", data=body)
    await server.settle()
    assert (status, reply["reason"]) == (400, reason)
    assert [kept["reason"] for kept in await server.rejected()] == [reason]


@pytest.mark.parametrize("path", ROUTES)
async def test_a_body_over_the_limit_is_refused_however_it_comes(server, path):
    async def in_chunks():
        yield body

    body = b" " * (MAX_BODY_BYTES + 10)
    gzipped = {"data": gzip.compress(body, 1), "headers": {"Content-Encoding": "gzip"}}
    for options in ({"data": BytesIO(body)}, {"data": in_chunks()}, gzipped):
        status, reply = await server.call("POST", path, **options)
        assert (status, reply["reason"]) == (413, "too_large")


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/points", json.dumps({"user_id": "ana", "points": [0] * (MAX_BATCH_FIXES + 1)})),
        ("/v1/points", '{"user_id":"a","type":"flush"}\n' * 50_001),
        ("/v1/overland", json.dumps({"locations": [0] * (MAX_BATCH_FIXES + 1)})),
    ],
    ids=["batch", "lines", "overland"],
)
async def test_a_batch_over_the_limit_is_refused_whole(server, path, body):
    status, _ = await server.call("POST", path, data=BytesIO(body.encode()))
    await server.settle()
    assert (status, await server.rejected()) == (413, [])


async def test_a_gzipped_body_is_read(server):
    body = gzip.compress(json.dumps(POINT).encode())
    assert (await server.ok("POST", "/v1/points", data=body, headers={"Content-Encoding": "gzip"}))["stored"] == 1


async def test_a_backlog_means_try_later(server, monkeypatch):
    monkeypatch.setattr(inbox, "MAX_WAITING_BYTES", -1)
    method, path, options = owntracks(*street.morning()[0])
    async with server.http.request(method, path, **options) as response:
        assert (response.status, response.headers["Retry-After"]) == (503, "5")
    assert (await server.call("GET", "/readyz"))[0] == 503
    assert (await server.call("GET", "/healthz"))[0] == 200


async def test_feedback_that_cannot_apply_says_why(diary):
    visit_id = (await diary.visits("ana"))[0]["visit_id"]
    for fields, expected in [
        ({"action": "praise"}, (400, "bad_record")),
        ({"action": "correct", "visit_id": visit_id}, (400, "bad_record")),
        ({"action": "confirm", "visit_id": "none"}, (422, "unknown_visit")),
        ({"action": "correct", "visit_id": visit_id, "place_id": "none"}, (422, "unknown_place")),
    ]:
        status, reply = await diary.feedback("ana", **fields)
        assert (status, reply["reason"]) == expected


async def test_the_wrong_method_gets_an_error_like_any_other(server):
    async with server.http.get("/v1/points") as reply:
        assert (reply.status, reply.headers["Allow"], (await reply.json())["reason"]) == (405, "POST", "bad_method")
