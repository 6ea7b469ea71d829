"""Feeds that arrive out of order give, in every runtime, what the two steps make of the same fixes in order."""

from random import Random

import pytest

from stream_app.records.fixes import Flush, Upload
from stream_app.records.visits import Visit
from tests.runtimes.contract.world import SLEEPY, SPARSE, as_records, assigner
from tests.support.arrivals import disordered, two_devices
from tests.support.scenario import SOAK
from tests.support.steps import Steps, but_revisions
from tests.support.walks import DAY, HOUR, MINUTE, Walk, minutes

pytestmark = pytest.mark.asyncio(loop_scope="module")


def errands(start):
    return Walk(start, every_s=60).stay(2 * HOUR).go(900, 0).stay(90 * MINUTE).go(900, 900).stay(2 * HOUR).fixes


TODAY, LAST_WEEK, LONG_AGO = (errands(f"{day}T09:00+01:00") for day in ("2025-11-10", "2025-11-03", "2025-04-24"))
AHEAD = [(time_s + 2 * HOUR + 7, *rest) for time_s, *rest in TODAY[55:60]]
TABLET = [(time_s + 7, *TODAY[0][1:]) for time_s, *_ in TODAY[::3]]


def uploads(user_id, fixes, size=10_000, device_id=""):
    return [Upload(user_id, fixes[at : at + size], device_id) for at in range(0, len(fixes), size)]


def by_start(records):
    return sorted(records, key=lambda upload: upload.fixes[0][0])


CASES = {
    "last week after live": (4, lambda it: uploads(it, TODAY[:10], 1) + uploads(it, LAST_WEEK)),
    "last week from another device": (4, lambda it: uploads(it, TODAY[:10], 1) + uploads(it, LAST_WEEK, 100, "old")),
    "newest first": (3, lambda it: uploads(it, TODAY[::-1], 1)),
    "shuffled": (3, lambda it: uploads(it, Random(0).sample(TODAY, len(TODAY)), 5)),
    "five fixes ahead": (3, lambda it: uploads(it, [*TODAY[:60], *AHEAD, *TODAY[60:]], 1)),
    "flushes after a long silence": (
        6,
        lambda it: uploads(it, LONG_AGO) + [each for some in uploads(it, TODAY, 3) for each in (some, Flush(it))],
    ),
    "last fix resent": (3, lambda it: uploads(it, TODAY, 50) + uploads(it, TODAY[-1:] * 20, 1)),
    "small phone batches": (3, lambda it: by_start(uploads(it, TODAY, 2, "phone") + uploads(it, TABLET, 40, "tab"))),
    "large phone batches": (3, lambda it: by_start(uploads(it, TODAY, 90, "phone") + uploads(it, TABLET, 1, "tab"))),
}


def in_order(user_id, records):
    return Steps(user_id=user_id, assigner=assigner()).from_scratch(*(it for it in records if isinstance(it, Upload)))


async def test_backlogs_wrong_clocks_and_second_devices(runtime):
    sent = {name: records(name) for name, (_, records) in CASES.items()}
    for records in sent.values():
        await runtime.send(as_records(records))
    found = await runtime.final_visits(list(CASES))
    for name, (count, _) in CASES.items():
        assert but_revisions(found[name]) == in_order(name, sent[name]), name
        assert len(found[name]) == count, name


@pytest.mark.parametrize("seed", range(SOAK or 1))
async def test_shuffles_repeats_devices_flushes_and_kills(runtime, seed):
    random, users = Random(seed), [f"disordered {seed} {number}" for number in range(8)]
    feeds = {user_id: two_devices(random.choice((SPARSE, SLEEPY)), random, user_id) for user_id in users}
    queues = [disordered(feed, random) for feed in feeds.values()]
    for part in range(6):
        for user_id, queue in zip(users, queues, strict=True):
            share = queue[len(queue) * part // 6 : len(queue) * (part + 1) // 6]
            if records := [*share, *[Flush(user_id)] * (bool(share) and random.random() < 0.4)]:
                await runtime.send(as_records(records))
        if part % 3 == 1:
            await runtime.interrupt(kill=part == 1)
    found = await runtime.final_visits(users)
    for user_id, feed in feeds.items():
        assert but_revisions(found[user_id]) == in_order(user_id, feed) != []


async def test_owntracks_pings_that_repeat_one_fix_keep_a_visit_going(live, user_id):
    time_s, lat, lon, _ = TODAY[0]
    ping = {"_type": "location", "t": "p", "tst": int(time_s), "lat": lat, "lon": lon, "acc": 12}
    for after_s in range(0, 62 * HOUR + 1, HOUR):
        await live.server.ok("POST", f"/v1/owntracks?u={user_id}", json=ping | {"created_at": int(time_s) + after_s})
    [visit] = (await live.final_visits([user_id]))[user_id]
    assert minutes(Visit.model_validate(visit)) == 62 * 60


async def test_feedback_after_a_flush_meets_the_visits_of_late_fixes(live, user_id):
    years = [(time_s - 9 * week * DAY, *rest) for week in range(60) for time_s, *rest in LAST_WEEK[::4]]
    records = uploads(user_id, TODAY) + uploads(user_id, years)
    last_late = in_order(user_id, records)[-4]
    await live.send(as_records([*records, Flush(user_id)]))
    visits = await live.tell(user_id, "confirm", visit_id=last_late["visit_id"])
    assert [visit["visit_id"] for visit in visits if visit["source"] == "user"] == [last_late["visit_id"]]
