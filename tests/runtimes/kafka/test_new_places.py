from pathlib import Path

import pytest

from stream_app.records.fixes import Flush, Upload
from tests.support import street
from tests.support.broker import ROOT

pytestmark = pytest.mark.kafka


def descendants(pid):
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return []
    return children + [it for child in children for it in descendants(child)]


async def test_a_solver_takes_up_new_places_and_outlives_bad_weights(site, tmp_path):
    async def places_visited(user_id):
        messages = Upload(user_id, street.morning()), Flush(user_id)
        await site.send(site.topics.track_points, [(user_id, message.encode()) for message in messages])
        await site.drained()
        return street.place_ids(visit for visit in await site.read(site.topics.visits) if visit["user_id"] == user_id)

    places, weights = street.write_places(tmp_path / "places.csv"), tmp_path / "weights.json"
    weights.write_bytes((ROOT / "stream_app/assignment/models/default/weights.json").read_bytes())
    site.launch("tracker")
    solver = await site.start("solver", "--places", places, "--weights", weights, "--processes", 2)
    assert await places_visited("ana") == ["bakery", "gym", "library"]
    processes = len(descendants(solver.process.pid))

    street.write_places(places, [place._replace(id=f"new-{place.id}") for place in street.PLACES])
    await solver.says("Took up the new places")
    weights.write_text("{")
    await solver.says("stay in use until the files are mended: .*weights.json")

    assert await places_visited("ben") == ["new-bakery", "new-gym", "new-library"]
    assert await solver.metric("sojourn_reload_failed") == 1
    await site.until(lambda: len(descendants(solver.process.pid)) == processes, "the old processes to end")
