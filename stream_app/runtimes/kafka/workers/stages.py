"""What sets the tracker and the solver apart, for the runner that drives either."""

import asyncio
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from aiokafka import TopicPartition

from stream_app.runtimes.kafka.admin.topics import Stage
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.kafka.workers.foreign_topics import ForeignForwarder, ReadRecord
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import FeedbackForwarder, InputPartition
from stream_app.runtimes.kafka.workers.tracker_partition import Clock, TrackerPartition
from stream_app.runtimes.kafka.workers.unsaved import UnsavedLimits
from stream_app.runtimes.process_pool import Ask, ReloadingPool
from stream_app.tracking.tracker import Tracker


class StageWork(Protocol):
    """What the runner needs to know of the stage that it drives."""

    stage: Stage
    foreign_topics: Mapping[str, ReadRecord]
    """Other people's topics that it reads, and how."""
    most_records: int
    most_bytes: int
    """Of input, for one checkpoint."""

    def open_partition(self, partition: TopicPartition, outbox: Outbox, table: StateTable) -> InputPartition:
        """Make the handler of a newly assigned input partition."""

    def took(self, records: int, seconds: float) -> None:
        """Note that a checkpoint of this many records took this many seconds."""

    def note_retention(self, kept_s: float, kept_bytes: float) -> None:
        """Note how much of each partition the stage's main input keeps."""


@dataclass
class TrackerWork:
    """The tracker stage: it tracks track-points, and forwards its other inputs there."""

    tracker: Tracker
    foreign_topics: Mapping[str, ReadRecord] = field(default_factory=dict)
    clock: Clock = time.time
    stage: Stage = "tracker"
    most_records: int = 2_000_000
    most_bytes: int = 256 * 2**20  # its fixes are packed as they come
    limits: UnsavedLimits = field(default_factory=UnsavedLimits)

    def open_partition(self, partition: TopicPartition, outbox: Outbox, table: StateTable) -> InputPartition:
        """Make a `TrackerPartition` for track-points, and a forwarder for any other topic."""
        if partition.topic == outbox.topics.track_points:
            replica = table.replica(partition.partition)
            return TrackerPartition(partition, outbox, replica, self.tracker, self.clock, self.limits)
        if partition.topic == outbox.topics.feedback:
            return FeedbackForwarder(partition, outbox)
        return ForeignForwarder(partition, outbox, self.foreign_topics[partition.topic])

    def took(self, records: int, seconds: float) -> None:
        """Do nothing: the tracker's `most_records` is fixed."""

    def note_retention(self, kept_s: float, kept_bytes: float) -> None:
        """Leave less unsaved if track-points keeps little."""
        self.limits = UnsavedLimits.within(kept_s, kept_bytes)


@dataclass
class SolverWork:
    """The solver stage: it solves day-sessions in a pool of processes."""

    pool: ReloadingPool
    foreign_topics: Mapping[str, ReadRecord] = field(default_factory=dict)
    stage: Stage = "solver"
    most_records: int = 64
    most_bytes: int = 64 * 2**20

    def open_partition(self, partition: TopicPartition, outbox: Outbox, table: StateTable) -> InputPartition:
        """Make the `SolverPartition` for a partition of day-sessions."""
        from stream_app.runtimes.kafka.workers.solver_partition import (
            SolverPartition,  # a tracker need not load the solver's libraries
        )

        return SolverPartition(partition, outbox, table.replica(partition.partition), self._submit)

    def took(self, records: int, seconds: float) -> None:
        """Adjust `most_records` toward a second of solving: enough to fill every core, and little to do again."""
        if seconds > 1 or records >= self.most_records:
            self.most_records = max(16, min(round(records / seconds), 2 * self.most_records, 10_000))

    def note_retention(self, kept_s: float, kept_bytes: float) -> None:
        """Do nothing: the solver leaves nothing unsaved."""

    def _submit(self, job: bytes, answer: Ask) -> asyncio.Future[bytes]:
        return asyncio.wrap_future(self.pool.submit(job, answer))
