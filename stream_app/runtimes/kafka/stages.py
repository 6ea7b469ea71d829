"""What sets the tracker and the solver apart, for the runner that drives either."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from aiokafka import TopicPartition

from stream_app.runtimes.kafka.inlets import FeedbackInlet, TraccarInlet
from stream_app.runtimes.kafka.outbox import Outbox
from stream_app.runtimes.kafka.sources import Source
from stream_app.runtimes.kafka.table import Table
from stream_app.runtimes.kafka.topics import Stage
from stream_app.runtimes.kafka.tracking import Clock, TrackingSource
from stream_app.runtimes.pool import ForkPool
from stream_app.tracking.step import Tracker


class Work(Protocol):
    stage: Stage
    other_topics: Sequence[str]
    most_records: int
    """For one checkpoint."""

    def source(self, partition: TopicPartition, outbox: Outbox, table: Table) -> Source: ...

    def took(self, records: int, seconds: float) -> None:
        """Told after each checkpoint."""


@dataclass
class Tracking:
    tracker: Tracker
    other_topics: Sequence[str] = ()
    """Traccar's."""
    clock: Clock = time.time
    stage: Stage = "tracker"
    most_records: int = 2_000_000

    def source(self, partition: TopicPartition, outbox: Outbox, table: Table) -> Source:
        if partition.topic == outbox.topics.track_points:
            return TrackingSource(partition, outbox, table.replica(partition.partition), self.tracker, self.clock)
        return (FeedbackInlet if partition.topic == outbox.topics.feedback else TraccarInlet)(partition, outbox)

    def took(self, records: int, seconds: float) -> None:
        pass


@dataclass
class Solving:
    pool: ForkPool
    other_topics: Sequence[str] = ()
    stage: Stage = "solver"
    most_records: int = 64

    def source(self, partition: TopicPartition, outbox: Outbox, table: Table) -> Source:
        from stream_app.runtimes.kafka.solving import SolvingSource  # a tracker need not load the solver's libraries

        return SolvingSource(partition, outbox, table.replica(partition.partition), self._submit)

    def took(self, records: int, seconds: float) -> None:
        """Aim at a second of solving: enough to fill every core, and little to wait for or to do again."""
        if seconds > 1 or records >= self.most_records:
            self.most_records = max(16, min(round(records / seconds), 2 * self.most_records, 10_000))

    def _submit(self, job: bytes) -> asyncio.Future[bytes]:
        return asyncio.wrap_future(self.pool.submit(job))
