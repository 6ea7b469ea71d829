"""Fixes that a tracker has worked through and not yet saved: when it saves them, and what becomes of them otherwise."""

import shutil
import time
from collections import Counter
from contextlib import suppress
from zipfile import ZipFile

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.errors import CommitFailedError

from stream_app.records.errors import StateVersionError
from stream_app.records.feedback import Forget
from stream_app.records.fixes import Upload
from stream_app.records.stored import decode_stored
from stream_app.runtimes.kafka.admin.installation import kafka_installation
from stream_app.runtimes.kafka.tables.rows import PROGRESS_KEY, PartitionProgress, UserRow
from stream_app.runtimes.kafka.workers.unsaved import LEAST_REPLAY_BYTES, UnsavedLimits, UnsavedUsers
from stream_app.tracking.tracker import LATE_PAUSE_S, Tracker
from tests.support.arrivals import overlapping, taking_turns
from tests.support.site import Site

START_S = time.time() // 86_400 * 86_400 - 43_200


@pytest.fixture
async def site(broker, tmp_path):
    site = Site(broker.address, tmp_path, partitions=1)
    yield site
    site.close()
    await site.delete_topics()


def driving(user_id, minutes):
    """One record a minute, and no stay to tell the solver of."""
    return [(user_id, Upload(user_id, [(START_S + 60 * it, 40 + it / 100, -75.9, 10.0)]).encode()) for it in minutes]


async def tracked(site, records, topic=None):
    await site.send(topic or site.topics.track_points, records)
    await site.drained(["tracker"])


async def changelog(site):
    return await site.records(site.topics.changelog("tracker"))


async def progress(site):
    return next(it.value for it in reversed(await changelog(site)) if it.key == PROGRESS_KEY)


async def exported_fixes(site):
    with ZipFile(site.folder / "export.zip", "w") as archive:
        async with kafka_installation(site.cluster) as installation:
            await installation.export(None, archive)
        names = [name for name in archive.namelist() if name.endswith("fixes.csv")]
        return {name.split("/")[-2].removeprefix("user-"): archive.read(name).count(b"\n") - 1 for name in names}


@pytest.mark.kafka
async def test_a_takeover_replays_unsaved_fixes_and_repeats_nothing(site):
    tracker = await site.start("tracker")
    await tracked(site, [*driving("ana", [0]), *driving("ben", [0])])
    written = len(await changelog(site))
    await tracked(site, [*driving("ana", range(1, 10)), *driving("ben", range(1, 10))])
    assert len(await changelog(site)) == written, "the lag is zero, and nothing was written"

    keyless = [(None, value) for _, value in driving("ana", range(10, 15))]
    await tracked(site, [("ana", b"not JSON"), *keyless])
    await tracked(site, [("ben", Forget(user_id="ben").encode())], site.topics.feedback)
    await tracked(site, driving("ana", range(15, 20)))
    assert await exported_fixes(site) == {"ana": 20}
    tracker.kill()
    shutil.rmtree(tracker.data_dir)
    with pytest.raises(StateVersionError):  # as an earlier release reads it
        decode_stored(await progress(site), PartitionProgress)
    topics = site.topics.track_points, site.topics.day_sessions, site.topics.rejected
    before = [len(await site.records(topic)) for topic in topics]

    heir = await site.start("tracker")
    assert "Replayed" in heir.log
    assert await heir.metric("sojourn_fixes_total") == await heir.metric("sojourn_rejected_total") == 0
    assert await heir.stop() == 0

    assert [len(await site.records(topic)) for topic in topics] == before
    assert decode_stored(await progress(site), PartitionProgress).position == before[0]
    assert await exported_fixes(site) == {"ana": 20}, "now from the changelog alone"


@pytest.mark.kafka
async def test_overlapping_devices_write_nothing_for_each_upload_and_a_takeover_tracks_them_alike(site):
    fixes = [(START_S + 60 * it, 40 + it / 100, -75.9, 10.0) for it in range(40)]
    records = [("ana", upload.encode()) for _, upload in overlapping(taking_turns(fixes), 4)]
    tracker, written = await site.start("tracker", rig=site.set_clock_ahead(LATE_PAUSE_S + 1)), []
    for some in (records[:3], records[3:5], records[5:8], records[8:]):
        await tracked(site, some)

        async def is_ticked():
            return b'"tick"' in (await site.records(site.topics.track_points))[-1].value

        await site.until(is_ticked, "the tick for the late fixes")
        await site.drained(["tracker"])
        written.append(len(await changelog(site)))
    assert written[1] == written[2] == written[3], "once there is a bookmark"

    tracker.kill()
    assert await (await site.start("tracker")).stop() == 0
    row = UserRow.decode(next(it.value for it in reversed(await changelog(site)) if it.key == b"ana"))
    state, in_order = Tracker().open("ana", row.payload).state, Tracker().open("ana")
    for at, fix in enumerate(fixes):
        in_order.step(Upload("ana", [fix], f"device-{at % 2}"), time.time())
    assert (state.track, bool(state.late_days)) == (in_order.state.track, False)


@pytest.mark.kafka
async def test_a_moved_offset_skips_only_what_was_unread_and_expired_fixes_are_counted(site):
    partition, tracker = TopicPartition(site.topics.track_points, 0), await site.start("tracker")
    await tracked(site, driving("ana", [0]))
    await tracked(site, driving("ana", range(1, 10)))
    tracker.kill()
    (await site.start("tracker")).kill()  # as one that keeps failing on the next record
    await site.send(partition.topic, driving("ana", [10, 11]))

    async def move_offset():
        async with site.cluster.connection.consumer(group_id=site.topics.group("tracker")) as consumer:
            consumer.assign([partition])
            with suppress(CommitFailedError):
                await consumer.commit({partition: 12})
                return True

    await site.until(move_offset, "the group to give up the killed tracker")

    tracker = await site.start("tracker")
    assert "Skipping 2 records" in tracker.log
    await tracked(site, driving("ana", range(12, 20)))
    tracker.kill()
    async with site.cluster.connection.admin() as admin:
        await admin.delete_records({partition: RecordsToDelete(18)})

    tracker = await site.start("tracker")
    assert await tracker.metric("sojourn_expired_records_total") == 6
    assert await exported_fixes(site) == {"ana": 10 + 2}


@pytest.mark.kafka
async def test_a_topic_with_short_retention_has_its_fixes_saved_soon(site):
    await site.cluster.prepare()
    await site.configure(site.topics.track_points, {"retention.ms": "10000"})
    await site.start("tracker")
    await tracked(site, driving("ana", [0]))
    await tracked(site, driving("ana", [1, 2]))

    async def is_saved():
        return PartitionProgress.decode(await progress(site)).replay.position == 3

    await site.until(is_saved, "the fixes to be saved", patience_s=30)


def crowd(users, limits):
    unsaved = UnsavedUsers(limits)
    unsaved.reach(0, {}, arrived_s=0, bytes_before=0)
    for number in range(users):
        unsaved.add(b"%d" % number)
    return unsaved


def test_users_who_came_together_are_saved_a_few_at_a_time_and_all_by_the_limit():
    unsaved, saved = crowd(6000, UnsavedLimits(age_s=2400)), Counter()
    for now_s in range(2401):
        for key in unsaved.due(now_s, input_bytes=0):
            unsaved.remove(key)
            saved[now_s] += 1

    assert (saved.total(), min(saved), max(saved.values())) == (6000, 1800, 10)
    assert unsaved.replay_start() is None


def test_a_flood_of_other_input_has_a_quiet_user_saved():
    unsaved = crowd(1, UnsavedLimits())

    assert unsaved.due(1, LEAST_REPLAY_BYTES) == []
    assert unsaved.due(1, LEAST_REPLAY_BYTES + 1) == [b"0"]
    assert crowd(1, UnsavedLimits.within(86_400, retention_bytes=20_000)).due(1, 1001) == [b"0"]
