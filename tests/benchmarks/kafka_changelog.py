"""`python -m tests.benchmarks.kafka_changelog`: the bytes that a live fix costs in both changelogs. The target is 3.

Simulated users with four weeks of history send a fix a minute for a day, one to a record. The tracker's clock is moved
on a minute at a time, once both stages have caught up. Each user has a partition to themselves, which is the worst
case: nobody shares a checkpoint's progress record, or a compressed batch.
"""

import asyncio
import time
from collections import Counter, defaultdict
from itertools import count
from unittest.mock import patch

from aiokafka import TopicPartition
from aiokafka.consumer import fetcher

from stream_app.demo.town import simulate_town
from stream_app.records.fixes import Upload
from stream_app.records.times import DAY_S
from stream_app.runtimes.kafka.admin.lag import LagReader
from stream_app.runtimes.kafka.admin.topics import STAGES
from stream_app.runtimes.kafka.client.connection import partition_of
from stream_app.runtimes.kafka.tables.rows import NAMED_ROWS_FROM, PROGRESS_KEY
from tests.benchmarks import kafka_load as load
from tests.support.street import write_places

USERS, HISTORY_DAYS = 8, 28


def one_id_for_each_partition():
    names = (f"user-{number}" for number in count())
    return [next(it for it in names if partition_of(it.encode(), USERS) == number) for number in range(USERS)]


async def written_since(site, topic, starts):
    """Return the records from these offsets on, and the bytes of their batches as the broker stores them."""
    partitions, records = [TopicPartition(topic, number) for number in range(USERS)], []
    with patch.object(fetcher, "MemoryRecords", wraps=fetcher.MemoryRecords) as batches:
        async with site.cluster.connection.consumer(max_partition_fetch_bytes=2**30, fetch_max_bytes=2**30) as consumer:
            consumer.assign(partitions)
            for partition in partitions:
                consumer.seek(partition, starts[partition])
            while fetched := await consumer.getmany(timeout_ms=2000):
                records += [record for some in fetched.values() for record in some]
    return records, sum(len(call.args[0]) for call in batches.call_args_list)


def size(record):
    return len(record.key) + len(record.value or b"") + sum(len(name) + len(value) for name, value in record.headers)


def kind(record):
    return "progress" if record.key == PROGRESS_KEY else "rows" if record.key >= NAMED_ROWS_FROM else "states"


async def live_day(site, minutes):
    async with site.cluster.connection.producer() as producer, LagReader(site.cluster) as lag:
        for minute, records in sorted(minutes.items()):
            site.set_clock_ahead(60 * (minute + 1) - time.time())
            await asyncio.gather(*[await producer.send(site.topics.track_points, value, key) for key, value in records])
            while any(it.records for it in await lag.read()):
                await asyncio.sleep(0.005)


async def main(address):
    town = simulate_town(3 * USERS + 3, HISTORY_DAYS + 1)
    feeds = [fixes[::2] for fixes in town.fixes.values() if len(fixes) > 2500 * HISTORY_DAYS][:USERS]
    live_from_s, history, minutes = min(feed[-1][0] for feed in feeds) - DAY_S, [], defaultdict(list)
    for user_id, feed in zip(one_id_for_each_partition(), feeds, strict=True):
        past = [fix for fix in feed if fix[0] < live_from_s]
        history += [(user_id, Upload(user_id, past[at : at + 1440]).encode()) for at in range(0, len(past), 1440)]
        for fix in feed[len(past) :]:
            minutes[fix[0] // 60].append(load.record_of(user_id.encode(), [fix]))
    fixes = [len(key) + len(value) for records in minutes.values() for key, value in records]

    async with load.fresh_site(address, USERS) as site:
        topics = [site.topics.track_points, *map(site.topics.changelog, STAGES)]
        rig = site.set_clock_ahead(live_from_s - time.time()) | {"fast_forward": True}
        places = write_places(site.folder / "places.csv", town.places)
        await asyncio.gather(site.start("tracker", rig=rig), site.start("solver", "--places", places, rig=rig))
        await site.send(site.topics.track_points, history)
        await site.drained(patience_s=load.PATIENCE_S)
        async with site.cluster.connection.consumer() as consumer:
            starts = await consumer.end_offsets([TopicPartition(it, at) for it in topics for at in range(USERS)])
        await live_day(site, minutes)
        (_, input_stored), *changelogs = [await written_since(site, topic, starts) for topic in topics]

    parts = Counter()
    for stage, (records, _) in zip(STAGES, changelogs, strict=True):
        for record in records:
            parts[f"{stage}'s {kind(record)}"] += size(record)
    print(f"Bytes a fix, for {len(fixes):,} live fixes of {USERS} users (simulated fixes)")
    for name, part in sorted(parts.items()):
        print(f"  {name:<48}{part / len(fixes):>10,.1f}")
    print(f"  {'':<48}{'changelogs':>10}{'the fix':>10}{'ratio':>8}")
    for name, written, own in (
        ("keys, values and headers, uncompressed", parts.total(), sum(fixes)),
        ("as the broker stores them, in batches, with zstd", sum(stored for _, stored in changelogs), input_stored),
    ):
        print(f"  {name:<48}{written / len(fixes):>10,.1f}{own / len(fixes):>10,.1f}{written / own:>8.2f}")


if __name__ == "__main__":
    load.run(main)
