"""The runner over logs in memory, where any write can be cut short, doubled, or held until after a takeover.

The tests on real Kafka show that the runtime meets the broker as assumed here. These try far more interleavings.
"""

import asyncio
import time
from collections import defaultdict
from functools import cache
from random import Random

import orjson
import pytest
from aiokafka import ConsumerRecord, TopicPartition

from stream_app.runtimes.kafka.admin.topics import STAGES, Topics
from stream_app.runtimes.kafka.client.broker import Written
from stream_app.runtimes.kafka.client.connection import partition_of
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import TopicIdentity, owner_of
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.runner import Fetch, Runner
from stream_app.runtimes.kafka.workers.solve_jobs import solve
from stream_app.runtimes.kafka.workers.stages import SolverWork, TrackerWork
from stream_app.runtimes.kafka.workers.unsaved import UnsavedLimits
from stream_app.storage.key_value import MemoryStore
from stream_app.tracking.tracker import Tracker
from tests.support.scenario import OUTPUTS, SOAK, Scenario

TOPICS = Topics("", partitions=2)


class Logs:
    def __init__(self):
        self.records, self.committed = defaultdict(list), {}

    def append(self, partition, key, value, headers=()):
        log, time_ms = self.records[partition], int(time.time() * 1000)
        log.append(ConsumerRecord(*partition, len(log), time_ms, 1, key, value, None, 0, len(value or b""), headers))

    def of(self, topic):
        return [record for number in range(2) for record in self.records[TopicPartition(topic, number)]]


class Life:
    """One worker process: its line to the broker, its place in the group, and its runner."""

    def __init__(self, stage, logs, assigner, random, trouble, table=None):
        self.stage, self.logs, self.random, self.trouble = stage, logs, random, trouble
        self.frozen, self.woken = asyncio.Event(), asyncio.Event()
        self.dead = self.replaced = False
        self.positions = {}
        limits = UnsavedLimits(input_bytes=random.choice([10_000, 10**9]))
        work = TrackerWork(Tracker(), limits=limits) if stage == "tracker" else SolverWork(None)
        work._submit = lambda job, ask: asyncio.sleep(0, solve(assigner, job, ask))
        self.table = StateTable(TOPICS.changelog(stage), TopicIdentity(2, "input", "changelog"), None, self)
        if table:  # the data folder survived
            self.table._replicas = {number: Replica(replica.store) for number, replica in table._replicas.items()}
        counts = dict.fromkeys(TOPICS.configs(), 2)
        self.runner = Runner(work, Outbox(TOPICS, counts), self.table, self, self)
        self.inputs = [TopicPartition(topic, number) for topic in TOPICS.inputs(stage) for number in range(2)]
        self.runner.assign(self.inputs)

    async def work(self):
        if not self.runner.ready:
            await self.runner._beat()
        for partition in self.random.sample(self.inputs, len(self.inputs)):
            start = self.positions[partition]
            if records := self.logs.records[partition][start : start + self.random.choice([3, 20, 100])]:
                self.positions[partition] += len(records)
                if self.random.random() >= self.trouble:  # or else Faust drops it
                    await self.runner._take(Fetch(partition, start, start + len(records), records, False))
        if self.runner.ready and self.random.random() < 0.6:
            await self.runner._checkpoint()
            await self.runner._audit()
        if self.random.random() < self.trouble:  # a rebalance
            await self.runner._save_all()
            self.runner.assign(self.inputs)

    async def meet_trouble(self):
        if not self.replaced and not self.frozen.is_set() and self.random.random() < self.trouble:
            self.dead = self.random.random() < 0.6
            self.frozen.set()
        if self.frozen.is_set():
            await self.woken.wait()

    async def write(self, partition, entries, compress=False):
        log, cut, first = self.logs.records[partition], self.random.randint(0, len(entries)), None
        for batch in (entries[:cut], entries[cut:]):
            for _ in range(1 + (self.random.random() < self.trouble / 2)):  # a retry after a lost reply
                await self.meet_trouble()
                start = len(log)
                for entry in batch:
                    self.logs.append(partition, *entry)
            first = start if first is None else first
        written = Written(first, len(log), 0)
        await self.meet_trouble()
        return written

    async def firsts(self, partitions):
        return dict.fromkeys(partitions, 0)

    async def ends(self, partitions, expected):
        return {partition: len(self.logs.records[partition]) for partition in partitions}

    async def read(self, partition, start, end):
        yield self.logs.records[partition][start:end], end

    async def committed(self, partitions):
        return self.logs.committed

    async def seek(self, offsets):
        self.positions.update(offsets)

    async def commit(self, offsets):
        await self.meet_trouble()
        if not self.replaced:
            self.logs.committed.update(offsets)
        return not self.replaced


@cache
def scenario_of(seed):
    return Scenario(seed, people=4, days=3)


def compacted(records):
    return sorted({record.key: record for record in records}.values(), key=lambda record: record.offset)


def table_from(records):
    replica = Replica(MemoryStore())
    replica.follow(records, len(records))
    return {key: replica.store.get(key) for key in replica.store.keys(b"\0", b"\xff")}


async def test_a_flood_of_rejects_is_delivered_in_portions(monkeypatch):
    monkeypatch.setattr("stream_app.runtimes.kafka.workers.outbox.MOST_RECORDS", 100)
    logs, partition = Logs(), TopicPartition("track-points", partition_of(b"ana", 2))
    for _ in range(5):
        logs.append(partition, b"ana", orjson.dumps({"user_id": "ana", "points": [0] * 60}))

    runner = Life("tracker", logs, None, Random(0), trouble=0).runner
    await runner.take(Fetch(partition, 0, 5, logs.records[partition], more=False))

    assert (len(logs.of("rejected")), logs.committed[partition].position) == (240, 4)


@pytest.mark.parametrize("seed", range(12 * (SOAK or 1)))
async def test_any_crashes_repeats_and_late_wakings_leave_the_undisturbed_result(seed):
    random, logs, scenario = Random(seed), Logs(), scenario_of(seed % 4)
    lives = {stage: Life(stage, logs, scenario.assigner, random, 0.04) for stage in STAGES}
    sleepers = []

    async def step(trouble):
        for stage, life in lives.items():
            life.trouble = trouble
            working, freezing = asyncio.create_task(life.work()), asyncio.create_task(life.frozen.wait())
            await asyncio.wait([working, freezing], return_when=asyncio.FIRST_COMPLETED)
            freezing.cancel()
            if not life.frozen.is_set():
                working.result()
                continue
            life.replaced, kept = True, life.table if life.dead and random.random() < 0.5 else None
            lives[stage] = Life(stage, logs, scenario.assigner, random, trouble, kept)
            working.cancel() if life.dead else sleepers.append((life, working))
        while sleepers and (not trouble or random.random() < 0.1):
            life, working = sleepers.pop(random.randrange(len(sleepers)))
            life.woken.set()
            await working
            await life.work()  # it has not yet heard that it was replaced

    for part in scenario.parts(25):
        for topic, user_id, value in part:
            key = user_id.encode()
            logs.append(TopicPartition(topic, partition_of(key, 2)), key, value)
        await step(trouble=0.04)
    for life in lives.values():
        life.runner.assign(life.inputs)
    inputs = [partition for life in lives.values() for partition in life.inputs]
    for _ in range(500):
        await step(trouble=0)
        if all(logs.committed[it].position == len(logs.records[it]) for it in inputs if it in logs.committed):
            break
    for _ in range(20):
        await step(trouble=0)

    published = {topic: [orjson.loads(r.value) for r in logs.of(topic)] for topic in OUTPUTS}
    scenario.check(logs.of("track-points"), published)
    for stage in STAGES:
        for number in range(2):
            changelog = logs.records[TopicPartition(TOPICS.changelog(stage), number)]
            assert table_from(compacted(changelog)) == table_from(changelog), "compaction would keep a stale state"
            assert b"ben" not in map(owner_of, table_from(changelog)), "the last event forgets him"
