"""Trips, places and webhooks are the same in `serve` alone and behind the gateway."""

import pytest

from stream_app.records.fixes import Upload
from tests.runtimes.contract.world import SPARSE, TOWN, assigner, batches
from tests.support.receiver import logged, receiving
from tests.support.steps import Steps, but_revisions

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_trips_come_in_any_order_follow_an_edit_and_its_undoing_and_reach_a_webhook(live, user_id):
    async with receiving() as receiver:
        receiver.register(live.folder, user_id)
        await live.send(batches(user_id, SPARSE, 300)[::-1])
        _, second, *_ = (await live.final_visits([user_id]))[user_id]
        expected = but_revisions(Steps(user_id=user_id, assigner=assigner()).assigned(Upload(user_id, SPARSE)).trips)
        assert but_revisions(await live.server.trips(user_id)) == expected != []

        await live.tell(user_id, "reject", visit_id=second["visit_id"], edit_id="a")
        assert len(await live.server.trips(user_id)) == len(expected) - 1
        await live.tell(user_id, "undo", edit_id="a")
        assert but_revisions(await live.server.trips(user_id)) == expected

        events = await logged(live.server, user_id)
        await receiver.until(lambda: receiver.heard(user_id) == events)


async def test_own_places_are_listed_renamed_removed_and_forgotten(live, user_id):
    async def own():
        return {it["name"]: it["visits"] > 0 for it in await live.server.places(user_id) if it["own"]}

    await live.send(batches(user_id, SPARSE, 500))
    mapped = {place.id for place in TOWN.places}
    visits = (await live.final_visits([user_id]))[user_id]
    visited = next(it["place"] for it in visits if it["place"] and it["place"]["id"] in mapped)
    far = {"id": "far", "name": "Far away", "lat": 10.0, "lon": 10.0}
    await live.tell(user_id, "add_place", place=far)
    await live.tell(user_id, "add_place", place=visited | {"name": "Renamed"})
    assert await own() == {"Renamed": True, "Far away": False}
    found = await live.server.visits(user_id, params={"q": "renamed"})
    assert found == await live.server.visits(user_id, params={"place_id": visited["id"]}) != []

    await live.tell(user_id, "remove_place", place_id=visited["id"])
    assert await own() == {"Far away": False}
    await live.server.feedback(user_id, "forget")
    await live.tell(user_id, "add_place", place=far | {"id": "new", "name": "After"})
    assert [it["name"] for it in await live.server.places(user_id)] == ["After"]
    assert await live.server.trips(user_id) == []
