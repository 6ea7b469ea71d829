"""The same fixes give the same final visits in every runtime, however they are batched, repeated or interrupted."""

from datetime import datetime
from itertools import pairwise, zip_longest

import pytest

from tests.runtimes.contract.world import SLEEPY, SPARSE, STEADY, TOWN, batches, expected
from tests.support.steps import but_revisions

pytestmark = pytest.mark.asyncio(loop_scope="module")


def swapped(fixes):
    """Here and there, two neighbours that are close in time arrive the wrong way round."""
    fixes = list(fixes)
    for at in range(5, len(fixes) - 1, 37):
        if fixes[at + 1][0] - fixes[at][0] <= 60:
            fixes[at : at + 2] = fixes[at + 1], fixes[at]
    return fixes


def with_bad_fixes(fixes):
    time_s, lat, lon, _ = fixes[500]
    bad = [(time_s + 1, 0.0, 0.0, 5.0), (time_s + 2, 95.0, lon, 5.0), (time_s + 2e9, lat, lon, 5.0)]
    return [*fixes[:501], *bad, *fixes[501:]]


def twice(records):
    return [record for record in records for _ in range(2)]


def spans(visits):
    return [tuple(datetime.fromisoformat(visit[edge]) for edge in ("start", "end")) for visit in visits]


async def visits_after_sending(live, user_id, fixes=SPARSE):
    await live.send(batches(user_id, fixes, 500))
    return (await live.final_visits([user_id]))[user_id]


async def test_how_fixes_arrive_changes_nothing(runtime):
    deliveries = {
        "in one batch": (STEADY, lambda user_id: batches(user_id, STEADY, 10_000)),
        "one by one": (SLEEPY, lambda user_id: batches(user_id, SLEEPY, 1)),
        "in sevens": (SPARSE, lambda user_id: batches(user_id, SPARSE, 7)),
        "each fix twice": (SLEEPY, lambda user_id: twice(batches(user_id, SLEEPY, 1))),
        "each batch twice": (SPARSE, lambda user_id: twice(batches(user_id, SPARSE, 200))),
        "a few swapped": (STEADY, lambda user_id: batches(user_id, swapped(STEADY), 50)),
        "with bad fixes": (SPARSE, lambda user_id: batches(user_id, with_bad_fixes(SPARSE), 50)),
    }
    interleaved = zip_longest(*(deliver(user_id) for user_id, (_, deliver) in deliveries.items()))
    records = [record for group in interleaved for record in group if record]
    for start in range(0, len(records), 300):
        await runtime.send(records[start : start + 300])
    found = await runtime.final_visits(list(deliveries))
    for user_id, (fixes, _) in deliveries.items():
        assert but_revisions(found[user_id]) == expected(user_id, fixes), user_id
        assert all(end <= start for (_, end), (start, _) in pairwise(spans(found[user_id])))


async def test_a_restart_in_the_middle_of_a_day_changes_nothing(runtime, user_id):
    records = batches(user_id, STEADY, 100)
    half = len(records) // 2
    await runtime.send(records[:half])
    await runtime.interrupt()
    await runtime.send(records[half - 1 : half])  # the sender missed the last reply
    await runtime.send(records[half:])
    assert but_revisions((await runtime.final_visits([user_id]))[user_id]) == expected(user_id, STEADY)


async def test_a_flush_in_the_middle_of_a_day_changes_only_revisions(runtime, user_id):
    records = batches(user_id, SPARSE, 100)
    half = len(records) // 2
    await runtime.send([*records[:half], {"user_id": user_id, "type": "flush"}, *records[half:]])
    assert but_revisions((await runtime.final_visits([user_id]))[user_id]) == expected(user_id, SPARSE)


async def test_each_kind_of_feedback_revises_its_visit_and_survives_a_later_solve(live, user_id):
    before = await visits_after_sending(live, user_id, SPARSE[:-200])
    confirmed, corrected, rejected, renamed = before[-5:-1]
    other = next(place.id for place in TOWN.places if place.id != (corrected["place"] or {}).get("id"))
    own = {"id": "mine", "name": "My bench", "category": None, "lat": renamed["lat"], "lon": renamed["lon"]}
    for action, fields in [
        ("confirm", {"visit_id": confirmed["visit_id"]}),
        ("correct", {"visit_id": corrected["visit_id"], "place_id": other}),
        ("reject", {"visit_id": rejected["visit_id"]}),
        ("add_place", {"place": own}),
        ("correct", {"visit_id": renamed["visit_id"], "place_id": "mine"}),
    ]:
        assert (await live.server.feedback(user_id, action, **fields))[0] in (200, 202)
    await live.settle()
    revised = await live.server.visits(user_id)
    for visits in (revised, await visits_after_sending(live, user_id, SPARSE[-200:])):
        by_id = {visit["visit_id"]: visit for visit in visits}
        assert rejected["visit_id"] not in by_id
        now = [by_id[visit["visit_id"]] for visit in (confirmed, corrected, renamed)]
        assert [visit["source"] for visit in now] == ["user"] * 3
        assert (now[0]["place"], now[1]["place"]["id"], now[2]["place"]) == (confirmed["place"], other, own)
        assert now[1]["revision"] > corrected["revision"]


async def test_a_label_takes_its_time_from_whatever_was_there(live, user_id):
    start, end = (time.timestamp() for time in spans(await visits_after_sending(live, user_id))[-1])
    label = {"start": start + 1800, "end": start + 3600, "place_id": TOWN.places[0].id}
    assert label["end"] < end
    visits = await live.tell(user_id, "label", **label)
    (labelled,) = [visit for visit in visits if visit["source"] == "user"]
    assert [time.timestamp() for time in spans([labelled])[0]] == [label["start"], label["end"]]
    assert labelled["place"]["id"] == label["place_id"]
    assert all(end <= start for (_, end), (start, _) in pairwise(spans(visits)))


async def test_every_reject_can_be_found_with_its_reason(live, user_id):
    await live.send([*batches(user_id, with_bad_fixes(SPARSE), 500), {"user_id": user_id, "lat": 1}])
    await live.tell(user_id, "confirm", visit_id="none")
    rejected = await live.server.rejected(params={"u": user_id})
    assert sorted(kept["reason"] for kept in rejected) == [
        "bad_position",
        "bad_record",
        "future",
        "null_island",
        "unknown_visit",
    ]
    assert all(kept["source"] and kept["input"] for kept in rejected)


async def test_a_forgotten_user_starts_afresh(live, user_id):
    visits = await visits_after_sending(live, user_id)
    await live.tell(user_id, "reject", visit_id=visits[1]["visit_id"])
    await live.tell(user_id, "confirm", visit_id="none")
    assert await live.tell(user_id, "forget") == []
    assert await live.server.rejected(params={"u": user_id}) == []
    assert await visits_after_sending(live, user_id) == visits


async def test_presence_names_the_visits_before_their_day_closes(live, user_id):
    visits = await visits_after_sending(live, user_id, STEADY)
    events = [record for _, _, record in await live.server.history(user_id)]
    presence = [(record["event"], record["visit_id"]) for record in events if "event" in record]
    assert [event for event, _ in presence] == [("arrived", "departed")[at % 2] for at in range(len(presence))]
    assert sum(("arrived", visit["visit_id"]) in presence for visit in visits) >= 0.8 * len(visits)
    revisions = [(record["visit_id"], record["revision"]) for record in events if "revision" in record]
    assert len(revisions) == len(set(revisions))
