"""Days that close by the clock. The broker's clock is the real one, so the fixes are dated around now."""

import asyncio
import time
from datetime import UTC, datetime

import pytest

from stream_app.records.fixes import Flush, Upload
from stream_app.records.times import DAY_S, HOUR_S
from stream_app.records.visits import Visit
from stream_app.runtimes.in_memory import current_visits, find_user_visits
from stream_app.tracking.tracker import Tracker
from tests.support.trial import Trial

pytestmark = pytest.mark.kafka


def zone_where_it_is_noon():
    return f"Etc/GMT{datetime.now(UTC).hour - 12:+}"


def sitting(start_s, minutes, lat=40.52):
    return [(float(int(start_s) + 60 * minute), lat, -75.92, 10.0) for minute in range(minutes)]


async def days(site):
    return [message for message in await site.read(site.topics.day_sessions) if message["type"] == "day"]


async def ticks(site):
    return [record for record in await site.read(site.topics.track_points) if record.get("type") == "tick"]


async def test_a_quiet_phones_day_closes_by_tick_after_midnight_and_grace_even_across_a_restart(site):
    rig = site.set_clock_ahead(0)
    site.launch("solver")
    tracker = await site.start("tracker", rig=rig)
    upload = Upload("ana", sitting(time.time() - 2 * HOUR_S, 60), timezone=zone_where_it_is_noon())
    await site.send(site.topics.track_points, [("ana", upload.encode())])
    await site.drained()
    assert await ticks(site) == []

    site.set_clock_ahead(10 * HOUR_S)  # late evening
    await site.until(lambda: ticks(site), "the tick that finds the phone quiet")
    await site.drained()
    assert await days(site) == []
    tracker.kill()

    site.set_clock_ahead(13 * HOUR_S)
    site.launch("tracker", rig=rig)
    (visit,) = await site.until(lambda: site.read(site.topics.visits), "the day's visit")
    await site.drained()
    assert [day["closed_by"] for day in await days(site)] == ["tick"]
    assert (visit["status"], datetime.fromisoformat(visit["end"]).timestamp()) == ("ongoing", upload.fixes[-1][0])
    assert len(await ticks(site)) == 2


async def test_lag_and_a_backfill_close_no_day_early(site):
    rig, zone, start_s = site.set_clock_ahead(0), zone_where_it_is_noon(), time.time() - 3 * HOUR_S
    live = [Upload("ana", [fix], timezone=zone) for fix in sitting(start_s, 120)]
    old = [Upload("ben", sitting(start_s - 30 * DAY_S + hour * HOUR_S, 60), timezone=zone) for hour in range(3)]
    tracker = await site.start("tracker", rig=rig)
    await site.send(site.topics.track_points, [("ana", live[0].encode())])
    for upload in old:  # the backfilled day's midnight is long ago, and the tracker has time to tick
        await site.send(site.topics.track_points, [("ben", upload.encode())])
        await asyncio.sleep(0.4)
    await site.drained(["tracker"])
    assert await days(site) == []

    tracker.kill()
    await site.send(site.topics.track_points, [("ana", upload.encode()) for upload in live[1:]])
    site.set_clock_ahead(13 * HOUR_S)  # the tracker comes back after midnight, with ana's day still in its queue
    site.launch("tracker", rig=rig)

    async def both_closed():
        return {day["user_id"] for day in await days(site)} == {"ana", "ben"}

    await site.until(both_closed, "both days")
    await site.drained(["tracker"])
    ends = [(day["user_id"], datetime.fromisoformat(day["stays"][-1]["end"]).timestamp()) for day in await days(site)]
    assert sorted(ends) == [("ana", live[-1].fixes[0][0]), ("ben", old[-1].fixes[-1][0])]


async def test_a_phone_back_from_two_days_offline_gets_complete_revised_visits(site):
    trial, rig = Trial(site, people=1, days=3), site.set_clock_ahead(0)
    fixes, expected = trial.scenario.town.fixes["ana"], trial.scenario.visits_of("ana")
    cut_s = (expected[2].start + (expected[2].end - expected[2].start) / 2).timestamp()
    before, after = [fix for fix in fixes if fix[0] < cut_s], [fix for fix in fixes if fix[0] >= cut_s]
    await trial.ready(trial.launch("tracker", rig=rig), trial.launch("solver"))
    await site.send(site.topics.track_points, [("ana", Upload("ana", before).encode())])
    site.set_clock_ahead(2 * DAY_S)
    await site.until(lambda: site.read(site.topics.visits), "the visits so far")
    await site.drained()
    assert {day["closed_by"] for day in await days(site)} == {"tick"}

    site.set_clock_ahead(0)
    backlog = [Upload("ana", after[start : start + 1000]) for start in range(0, len(after), 1000)]
    await site.send(site.topics.track_points, [("ana", message.encode()) for message in (*backlog, Flush("ana"))])
    await site.drained()

    visits = current_visits(map(Visit.model_validate, await site.read(site.topics.visits)))
    never_offline = find_user_visits("ana", [Upload("ana", fixes)], Tracker(), trial.scenario.assigner).visits
    assert [visit.model_dump(exclude={"revision"}) for visit in visits] == [
        visit.model_dump(exclude={"revision"}) for visit in never_offline
    ]
    assert visits[2].revision > 0
    assert await site.read(site.topics.rejected) == []
