"""What the tables hold: forgetting, bounds, and state or topics that a worker must refuse."""

import math
import shutil

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from stream_app.records.feedback import Forget
from stream_app.records.fixes import Flush, Upload
from stream_app.records.places import PlaceRow
from stream_app.records.times import DAY_S
from stream_app.runtimes.kafka.admin.topics import STAGES
from stream_app.runtimes.kafka.client.connection import partition_of
from stream_app.runtimes.kafka.tables.rows import UserRow, owner_of
from tests.support.street import write_places
from tests.support.trial import Trial

pytestmark = pytest.mark.kafka

MIDNIGHT_S = 1_672_531_200  # 2023-01-01 in UTC


async def table(site, stage):
    return {record.key: record.value for record in await site.records(site.topics.changelog(stage))}


async def send_whole(site, user_id, fixes):
    uploads = [Upload(user_id, fixes[at : at + 5000], timezone="UTC") for at in range(0, len(fixes), 5000)]
    await site.send(site.topics.track_points, [(user_id, message.encode()) for message in (*uploads, Flush(user_id))])


async def test_forget_erases_both_tables_and_the_user_starts_afresh(site):
    trial = Trial(site, people=2, days=3)
    workers = await trial.ready(*map(trial.launch, STAGES))
    for user_id, fixes in trial.scenario.town.fixes.items():
        await send_whole(site, user_id, fixes)
    await site.drained()
    first_life = [visit for visit in await site.read(site.topics.visits) if visit["user_id"] == "ana"]

    await site.send(site.topics.feedback, [("ana", Forget(user_id="ana").encode())])
    await site.drained()

    for stage in STAGES:
        rows = await table(site, stage)
        assert rows[b"ana"] is None and rows[b"ben"]
        assert {owner_of(key) for key, value in rows.items() if key and value} == {b"ben"}
        assert sum(owner_of(key) == b"ana" for key in rows) > 5
    for worker in workers:
        worker.kill()
    await trial.ready(*map(trial.launch, STAGES))
    await send_whole(site, "ana", trial.scenario.town.fixes["ana"])
    await site.drained()
    assert [visit for visit in await site.read(site.topics.visits) if visit["user_id"] == "ana"] == 2 * first_life != []


async def test_a_day_of_hundreds_of_stays_and_years_of_history_stay_within_bounds(site, tmp_path):
    def spot(number):
        return 48 + 0.003 * (number % 23), 11 + 0.005 * (number % 29)

    def stay(number, start_s, length_s):
        return [(start_s + length_s * step / 4, *spot(number), 8.0) for step in range(5)]

    places = [
        PlaceRow(f"p{n}-{k}", spot(n)[0] + 1e-4 * math.sin(k), spot(n)[1] + 2e-4 * math.cos(k), f"Shop {n}", f"c{k}", k)
        for n in range(23 * 29)
        for k in range(12)
    ]
    courier = [fix for n in range(340) for fix in stay(n, MIDNIGHT_S + 250 * n, 200)]
    veteran = [fix for n in range(2 * 731) for fix in stay(n * n, MIDNIGHT_S + n * DAY_S / 2, 36_000)]
    site.launch("tracker")
    solver = site.launch("solver", "--places", write_places(tmp_path / "places.csv", places))
    await site.cluster.prepare()

    await send_whole(site, "courier", courier)
    await send_whole(site, "veteran", veteran)
    await site.drained(patience_s=300)

    sessions = [message for message in await site.read(site.topics.day_sessions) if message["type"] == "day"]
    assert max(len(session["stays"]) for session in sessions) > 300
    assert await solver.metric("sojourn_solve_seconds_count") >= len(sessions) > 730
    assert await solver.metric("sojourn_solves_not_optimal_total") == 0
    assert len({visit["visit_id"] for visit in await site.read(site.topics.visits)}) > 1400
    assert await site.read(site.topics.rejected) == []
    for stage, most_bytes in (("tracker", 64_000), ("solver", 256_000)):
        assert max(len(record.value or b"") for record in await site.records(site.topics.changelog(stage))) < most_bytes
    assert len((await table(site, "tracker"))[b"veteran"]) < 4000


async def test_state_from_a_newer_release_stops_the_worker(site):
    await site.cluster.prepare()
    newer_row = UserRow(0, b"{}").encode().replace(b'"format":2', b'"format":3')
    newer_state = UserRow(0, b'{"format":7,"state":{}}').encode()
    await site.send(site.topics.changelog("solver"), [("ana", newer_row)])
    await site.send(site.topics.changelog("tracker"), [("ana", newer_state)])
    await site.send(site.topics.track_points, [("ana", Flush("ana").encode())])

    workers = [site.launch(stage) for stage in STAGES]

    for worker, message in zip(workers, ("format version 7", "format version 3"), strict=True):
        assert await worker.exit_code() == 2
        assert message in worker.log and "Traceback" not in worker.log


async def test_records_that_retention_removed_unread_are_counted(site):
    flushes = [("ana", Flush("ana").encode())] * 5
    tracker = await site.start("tracker")
    await site.send(site.topics.track_points, flushes)
    await site.drained(["tracker"])
    await tracker.stop()
    shutil.rmtree(tracker.data_dir)
    await site.send(site.topics.track_points, flushes)
    async with site.cluster.connection.admin() as admin:
        partition = TopicPartition(site.topics.track_points, partition_of(b"ana", 4))
        await admin.delete_records({partition: RecordsToDelete(8)})

    tracker = await site.start("tracker")
    await site.drained(["tracker"])

    assert await tracker.metric("sojourn_expired_records_total") == 3
    assert "Retention removed 3 unread records" in tracker.log
