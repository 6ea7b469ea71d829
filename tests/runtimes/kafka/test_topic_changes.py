"""Topics that are copied, grown, made anew or cut short behind the workers' backs."""

import asyncio
import shutil
from zipfile import ZipFile

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from stream_app.records.errors import InputError
from stream_app.records.fixes import Flush, Upload
from stream_app.runtimes.kafka.admin.topics import STAGES
from stream_app.runtimes.kafka.client.connection import partition_of
from stream_app.runtimes.kafka.tables.identity import check_replica
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import TopicIdentity, UserRow
from stream_app.storage.key_value import MemoryStore
from tests.support import street
from tests.support.serving import eventually
from tests.support.site import Site
from tests.support.steps import but_revisions

pytestmark = pytest.mark.kafka

MOVED = "ana"
"""On partition 0 of 4, and 6 of 7."""


@pytest.fixture
async def other_site(site, tmp_path):
    (tmp_path / "other").mkdir()
    other = Site(site.cluster.connection.broker, tmp_path / "other")
    yield other
    other.close()
    await other.delete_topics()


def morning(user_id, day=10):
    return [(user_id, message.encode()) for message in (Upload(user_id, street.morning(day)), Flush(user_id))]


async def delete(site, *topics):
    async def gone():
        return not set(topics) & (await site.describe()).topics.keys()

    async with site.cluster.connection.admin() as admin:
        await admin.delete_topics(list(topics))
    await site.until(gone, "the topics to go")


async def assert_refused(worker, message):
    assert await worker.exit_code() == 2 and message in worker.log and "Traceback" not in worker.log, worker.log


async def test_copied_or_grown_topics_are_refused_and_an_export_is_the_way_out(site, other_site, tmp_path):
    async def export(site, *flags):
        done = await site.run("export", "-o", site.folder / "backup.zip", *flags)
        assert done.returncode == 0, done.stderr
        with ZipFile(site.folder / "backup.zip") as archive:
            return {name: archive.read(name) for name in archive.namelist()}

    solving = ["--places", street.write_places(tmp_path / "places.csv"), "--processes", 1]
    workers = site.launch("tracker"), site.launch("solver", *solving)
    await site.cluster.prepare()
    await site.send(site.topics.track_points, [*morning(MOVED), *morning("ben")])
    await site.drained()
    visits, backup = await site.read(site.topics.visits), await export(site, "--user", MOVED)

    # A copy, as a mirroring tool makes it: the same records and headers at other offsets. New input is already there.
    await other_site.cluster.prepare()
    await other_site.send(other_site.topics.track_points, 3 * morning(MOVED, day=12))
    async with other_site.cluster.connection.producer() as producer:
        for stage in STAGES:
            copy, records = other_site.topics.changelog(stage), await site.records(site.topics.changelog(stage))
            for it in (records[0], *records):
                await producer.send(copy, it.value, it.key, it.partition, headers=list(it.headers))
    on_the_copy = other_site.launch("tracker")
    async with site.cluster.connection.admin() as admin:
        await admin.create_partitions({name: NewPartitions(7) for name in site.topics.configs()})

    await assert_refused(on_the_copy, "is a copy of another topic")
    for worker in workers:
        await assert_refused(worker, "no longer has the 4 partitions")
    shutil.rmtree(workers[0].data_dir)
    restarted, importing = site.launch("tracker", "--partitions", 7), site.run("import", site.folder / "backup.zip")
    imported, *exports = await asyncio.gather(importing, export(other_site, "--user", MOVED))
    await assert_refused(restarted, "no longer has the 4 partitions that the state was written for")
    assert imported.returncode == 2 and "`sojourn export`" in imported.stderr
    assert [*exports, await export(site, "--user", MOVED)] == [backup, backup]

    await export(site)
    await delete(other_site, *other_site.topics.configs())
    await other_site.run("topics create", "--partitions", 7)
    other_site.launch("tracker"), other_site.launch("solver", *solving)
    assert (await other_site.run("import", site.folder / "backup.zip")).returncode == 0
    moved = {visit["visit_id"]: visit for visit in await other_site.read(other_site.topics.visits)}
    assert but_revisions([moved.pop(visit["visit_id"]) for visit in visits]) == but_revisions(visits)
    assert (len(visits), moved) == (6, {})


def test_state_of_an_earlier_release_is_judged_by_where_its_users_are():
    replica, number = Replica(MemoryStore()), partition_of(MOVED.encode(), 4)
    replica.store.write({MOVED.encode(): UserRow(0, b"{}").encode()})

    check_replica("changelog", number, replica, TopicIdentity(4, "a", "b"))
    with pytest.raises(InputError, match="no longer has the number of partitions"):
        check_replica("changelog", number, replica, TopicIdentity(7, "a", "b"))


async def test_partition_counts_that_disagree_are_refused(site):
    await site.cluster.prepare()
    async with site.cluster.connection.admin() as admin:
        await admin.create_partitions({site.topics.track_points: NewPartitions(6)})
    await eventually(site.describe, lambda found: found.counts()[site.topics.track_points] == 6)

    await assert_refused(site.launch("tracker"), f"{site.topics.track_points} has 6, {site.topics.feedback} has 4")


async def test_without_options_a_producers_topic_sets_the_count_and_gets_the_brokers_time(broker, tmp_path):
    site = Site(broker.address, tmp_path, partitions=None)
    await site.create(site.topics.track_points, 3, settings={"retention.ms": "-1"})
    async with site.cluster.connection.producer() as producer:
        upload = Upload("ana", [(1773480660.0, 40.7, -73.9, 0.0)]).encode()
        await producer.send_and_wait(site.topics.track_points, upload, b"ana", timestamp_ms=1_000_000)
    try:
        tracker = await site.start("tracker")
        await site.send(site.topics.track_points, [("ana", Flush("ana").encode())])
        await site.drained(["tracker"])

        assert set((await site.cluster.prepare()).values()) == {3} and "sets --partitions to 3" in tracker.log
        assert [record.timestamp_type for record in await site.records(site.topics.track_points)] == [0, 1]
        assert await tracker.metric("sojourn_fixes_total", outcome="accepted") == 1
    finally:
        site.close()


async def test_topics_made_anew_are_not_mistaken_for_the_old_ones(site):
    topics, tracker = site.topics, await site.start("tracker")
    await site.send(topics.track_points, morning("ana"))
    await site.drained(["tracker"])

    tracker.may_end = True
    await delete(site, topics.track_points)
    await assert_refused(tracker, f"{topics.track_points} has been deleted")
    await site.cluster.prepare()
    await site.send(topics.track_points, 5 * morning("ana"))  # so that the offsets alone would not tell
    await assert_refused(site.launch("tracker"), "must have been deleted and made anew")

    await delete(site, topics.changelog("tracker"))  # now only the data folder remembers
    await site.cluster.prepare()
    await site.send(topics.changelog("tracker"), [("ana", None)] * 20)
    tracker = await site.start("tracker")
    await site.drained(["tracker"])
    assert await tracker.metric("sojourn_fixes_total") == 5 * len(street.morning())


async def test_state_that_retention_deleted_is_restored_from_a_whole_copy_and_else_reported(site):
    async def expire():
        """Returns the changelog's new start."""
        records = await site.records(changelog)
        await site.configure(changelog, {"cleanup.policy": "delete"})
        async with site.cluster.connection.admin() as admin:
            await admin.delete_records({TopicPartition(changelog, 0): RecordsToDelete(records[-1].offset + 1)})
        with pytest.raises(InputError, match=r"needs cleanup\.policy=compact"):
            await site.cluster.prepare()
        await site.configure(changelog, site.topics.configs()[changelog])
        return records[-1].offset + 1

    async def rows():
        last = {record.key: record.value for record in await site.records(changelog)}
        return {key: value for key, value in last.items() if key and value}

    async def losses(*flags):
        tracker = await site.start("tracker", *flags)
        lost = await tracker.metric("sojourn_lost_state_records_total")
        await site.until(lambda: site.records(changelog), "a checkpoint")
        await tracker.stop()
        return lost, tracker.log

    changelog, tracker = site.topics.changelog("tracker"), await site.start("tracker")
    await site.send(site.topics.track_points, morning("ana"))
    await site.drained(["tracker"])
    await tracker.stop()
    before = await rows()

    await expire()
    lost, log = await losses()
    assert (lost, "restoring it" in log, await rows()) == (0, True, before)
    lost, log = await losses("--store", "memory")
    assert (lost, "Retention" in log) == (0, False)

    deleted = await expire()
    lost, log = await losses("--store", "memory")
    assert lost == deleted and f"Retention has deleted {deleted} records of {changelog}" in log
