"""What the Kafka benchmarks share: a site, a crowd of simulated phones, and the clocks."""

import asyncio
import os
import sys
import tempfile
import time
from bisect import bisect_left
from collections import defaultdict
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import cache
from itertools import islice
from pathlib import Path

import orjson
from aiokafka import TopicPartition

from stream_app.demo.town import simulate_town
from stream_app.records.fixes import fix_as_json
from stream_app.runtimes.kafka.admin.tail import follow
from stream_app.runtimes.kafka.client.broker import Broker
from stream_app.runtimes.kafka.client.connection import partition_of
from tests.support.broker import running_broker, why_no_kafka
from tests.support.site import Site

PARTITIONS = 8
SIMULATED_USERS = 90
PATIENCE_S = 1800


def run(benchmark):
    """Run an async benchmark, passing it the address of a running broker."""
    if not os.environ.get("SOJOURN_TEST_BROKER") and (reason := why_no_kafka()):
        sys.exit(reason)
    with tempfile.TemporaryDirectory() as folder, running_broker(folder) as broker:
        asyncio.run(benchmark(broker.address))


@asynccontextmanager
async def fresh_site(address, partitions=PARTITIONS):
    with tempfile.TemporaryDirectory() as folder:
        site = Site(address, Path(folder), partitions)
        await site.cluster.prepare()
        try:
            yield site
        finally:
            site.close()
            await site.delete_topics()


@cache
def town(days):
    return simulate_town(SIMULATED_USERS, days)


def steady_feeds(days):
    """Return the feeds of the phones that send a fix every 30 s."""
    return [fixes for fixes in town(days).fixes.values() if len(fixes) > 2500 * days]


def sparse_feeds(days):
    """Return the feeds of the phones that sleep when at rest, and send a few hundred a day."""
    return [fixes for fixes in town(days).fixes.values() if len(fixes) < 1000 * days]


def interleaved_records(feeds, per_record, users, name="user", time_as_text=False):
    """Yield keys and values, with the users interleaved. Each user repeats one of `feeds`."""
    for start in range(0, min(map(len, feeds)), per_record):
        bodies = [_body(feed[start : start + per_record], time_as_text) for feed in feeds]
        for number in range(users):
            key = f"{name}-{number}".encode()
            yield key, b'{"user_id":"%b",%b' % (key, bodies[number % len(feeds)])


def record_of(key, fixes):
    return key, b'{"user_id":"%b",%b' % (key, _body(fixes, time_as_text=False))


def _body(fixes, time_as_text):
    points = [fix_as_json(fix) | {"time": _text(fix[0]) if time_as_text else int(fix[0])} for fix in fixes]
    return orjson.dumps(points[0] if len(points) == 1 else {"points": points})[1:]


def _text(time_s):
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


class LoadWriter:
    """Writes whole batches, so that making the load takes little of the machine."""

    def __init__(self, site):
        self._site, self._broker = site, Broker(site.cluster.connection)
        self._watching = None
        self._partition_of = cache(lambda key: partition_of(key, PARTITIONS))
        self.sent = defaultdict(list)
        """For each partition: the offset after each batch, when it was handed over, and its size."""
        self._commits = defaultdict(list)
        """For each partition: the trackers' committed offset, and when it was seen."""

    async def __aenter__(self):
        await self._broker.start()
        return self

    async def __aexit__(self, *error):
        if self._watching:
            self._watching.cancel()
        await self._broker.stop()

    async def write(self, records, at_s=None):
        records = iter(records)
        while chunk := list(islice(records, 20_000)):
            batches, handed_s = defaultdict(list), at_s or time.time()
            for key, value in chunk:
                batches[self._partition_of(key)].append((key, value, []))
            await asyncio.gather(*(self._write(number, batch, handed_s) for number, batch in batches.items()))

    async def pace(self, records, per_s, seconds):
        """Write records at a steady rate. A batch that goes out late is still timed from when it was due."""
        self._watching = asyncio.create_task(self._watch_commits())
        started_s, step_s = time.time(), 0.02
        for step in range(round(seconds / step_s)):
            await asyncio.sleep(started_s + step * step_s - time.time())
            await self.write(islice(records, round(per_s * step_s)), at_s=started_s + step * step_s)

    async def _watch_commits(self):
        """Until cancelled, read the trackers' offsets 25 times a second. That wait counts toward the delays."""
        topics = self._site.topics
        async with self._site.cluster.connection.admin() as admin:
            while True:
                for partition, commit in (await admin.list_consumer_group_offsets(topics.group("tracker"))).items():
                    if partition.topic == topics.track_points:
                        self._commits[partition.partition].append((commit.offset, time.time()))
                await asyncio.sleep(0.04)

    async def delays_s(self):
        """For each paced record, the time until its offset was seen to be committed. Sorted."""

        def all_are_seen():
            return all(self._commits[it][-1:] >= [(batches[-1][0], 0)] for it, batches in self.sent.items())

        await self._site.until(all_are_seen, "the last commits", PATIENCE_S)
        delays = []
        for number, batches in self.sent.items():
            for end, handed_s, size in batches:
                _, at_s = self._commits[number][bisect_left(self._commits[number], (end, 0))]
                delays += size * [at_s - handed_s]
        return sorted(delays)

    async def _write(self, number, batch, handed_s):
        written = await self._broker.write(TopicPartition(self._site.topics.track_points, number), batch)
        self.sent[number].append((written.end, handed_s, len(batch)))


def changelog(site):
    return follow(site.cluster.connection, site.topics.changelog("tracker"), PARTITIONS, for_ever=False)


async def timed_catch_up(site, worker, records):
    """Seconds by the clock and of CPU, from now until the worker has checkpointed this many records in all."""
    started_s, cpu_s = time.monotonic(), await worker.metric("process_cpu_seconds_total")
    while await worker.metric("sojourn_records_total") < records:
        await asyncio.sleep(0.1)
    return time.monotonic() - started_s, await worker.metric("process_cpu_seconds_total") - cpu_s


async def bare_loop(site, records):
    """Return seconds by the clock and of CPU for aiokafka's getmany and orjson alone, over track-points."""
    async with site.cluster.connection.consumer() as consumer:
        consumer.assign([TopicPartition(site.topics.track_points, number) for number in range(PARTITIONS)])
        await consumer.seek_to_beginning()
        started_s, cpu_s = time.monotonic(), time.process_time()
        while records > 0:
            for fetched in (await consumer.getmany(timeout_ms=1000)).values():
                records -= len(fetched)
                for record in fetched:
                    orjson.loads(record.value)
        return time.monotonic() - started_s, time.process_time() - cpu_s


async def timed_new_tracker(site, records):
    """Time a new tracker on a backlog. It is held in recovery until the clock starts, to leave out its start-up."""
    release = site.folder / "release"
    tracker = site.launch("tracker", rig={"hold_before": "catch_up", "release": str(release)})
    await tracker.says("holding before")
    release.touch()
    return tracker, await timed_catch_up(site, tracker, records)


def percentile(ordered, share):
    return ordered[min(len(ordered) - 1, int(share * len(ordered)))]
