import asyncio
import json
import sys
from pathlib import Path

import pytest

from stream_app.records.times import DAY_S
from stream_app.web import event_stream
from tests.support import street
from tests.support.serving import bearer, embedded, eventually


async def test_an_arrival_is_heard_while_the_day_is_open(server):
    async with server.stream() as stream:
        await server.send("ana", street.morning()[:18])
        _, kind, arrival = await stream.next()
    assert (kind, arrival["event"], arrival["place"]["id"], arrival["end"]) == ("presence", "arrived", "bakery", None)
    assert await server.visits("ana") == []


async def test_a_stream_resumes_after_any_event_even_across_a_restart(tmp_path):
    async with embedded(tmp_path) as server:
        await server.send("ana", street.morning(), flush=True)
        await server.settle()
        events = await server.history("ana")
    assert {kind for _, kind, _ in events} == {"presence", "visit"}
    async with embedded(tmp_path) as server:
        for seen, (event_id, _, _) in enumerate(events[:-1], 1):
            async with server.stream(event_id) as stream:
                assert await stream.until(events[-1][0]) == events[seen:]


async def test_reconnecting_after_each_event_under_load_misses_nothing(server):
    async def send():
        for start in range(0, 180, 10):
            await server.send("ana", street.morning()[start : start + 10], flush=True)
        await server.feedback("ana", "label", start=street.at("05:00"), end=street.at("06:00"), place_id="cafe")

    async with server.stream() as stream:
        heard = [(stream.first_id, "", {})]
    sending = asyncio.create_task(send())
    while heard[-1][2].get("source") != "user":
        async with server.stream(heard[-1][0]) as stream:
            heard.append(await stream.next())
    await sending
    assert heard[1:] == (await server.history("ana"))[: len(heard) - 1]


async def test_the_visits_query_tells_where_the_stream_goes_on(diary):
    async with diary.http.get("/v1/users/ana/visits") as response:
        visit_id, event_id = (await response.json())["visits"][1]["visit_id"], response.headers["Last-Event-ID"]
    await diary.feedback("ana", "reject", visit_id=visit_id)
    async with diary.stream(params={"last_event_id": event_id}) as stream:
        _, kind, visit = await stream.next()
    assert (kind, visit["visit_id"], visit["status"]) == ("visit", visit_id, "retracted")


@pytest.mark.parametrize("foreign_id", ["7", "nonsense", str(2**62), "9" * 5000], ids=lambda text: text[:8])
async def test_another_store_s_id_starts_from_the_oldest_event(diary, foreign_id):
    async with diary.stream(foreign_id) as stream:
        assert await stream.next() == (await diary.history("ana"))[0]


async def test_a_consumer_away_for_months_still_gets_every_newest_revision(diary):
    first, second, _ = await diary.visits("ana")
    await diary.feedback("ana", "correct", visit_id=first["visit_id"], place_id="cafe")
    await diary.feedback("ana", "reject", visit_id=second["visit_id"])
    diary.clock.now_s += 90 * DAY_S
    await diary.settle()
    visits = [record for _, kind, record in await diary.history("ana") if kind == "visit"]
    assert [it["visit_id"] for it in visits if it["status"] == "retracted"] == [second["visit_id"]]
    assert sorted((it for it in visits if it["status"] == "final"), key=lambda it: it["start"]) == await diary.visits(
        "ana"
    )
    assert len(visits) == 3


async def test_a_user_hears_only_their_own_events_and_none_once_revoked(server):
    (token, ana), (_, operator) = server.tokens.add("ana"), server.tokens.add(None)
    async with server.stream(headers=bearer(ana)) as stream:
        for user_id in ("ben", "ana"):
            await server.send(user_id, street.morning()[:18], headers=bearer(operator))
        assert (await stream.next())[2]["user_id"] == "ana"
        server.tokens.revoke(token.id)
        await server.send("ana", street.morning()[18:], headers=bearer(operator))
        assert await stream.block() == {}


async def test_streams_are_limited_and_a_closed_one_frees_its_place(server, monkeypatch):
    async def open_streams():
        return server.runtime.listeners.count(None)

    monkeypatch.setattr(event_stream, "MAX_STREAMS_PER_USER", 1)
    async with server.stream():
        assert (await server.call("GET", "/v1/events"))[0] == 503
    await asyncio.wait_for(eventually(open_streams, lambda count: count == 0), event_stream.KEEP_ALIVE_S / 2)


async def test_the_consumer_example_follows_revisions_through_a_restart(tmp_path):
    async def next_diary():
        return json.loads(await asyncio.wait_for(consumer.stdout.readline(), 30))

    async def until_diary(places):
        await eventually(next_diary, lambda diary: diary == {"ana": places})

    example = Path(__file__).parents[2] / "docs/examples/follow_visits.py"
    consumer = None
    try:
        async with embedded(tmp_path) as server:
            await server.send("ana", street.morning(), flush=True)
            consumer = await asyncio.create_subprocess_exec(
                sys.executable, example, server.url, stdout=asyncio.subprocess.PIPE
            )
            await until_diary(["Heron Bakery", "Slate Gym", "Wren Library"])
            bakery, gym, _ = await server.visits("ana")
        async with embedded(tmp_path, port=int(server.url.rpartition(":")[2])) as server:
            await server.feedback("ana", "correct", visit_id=bakery["visit_id"], place_id="cafe")
            await server.feedback("ana", "reject", visit_id=gym["visit_id"])
            await until_diary(["Kiln Café", "Wren Library"])
    finally:
        if consumer:
            consumer.kill()
            await consumer.communicate()
