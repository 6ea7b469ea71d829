"""A stage's table: the copies of its partitions that this worker holds, and their changelog.

A `Replica` is the copy of one partition, and its `ChangelogMark` says how much of the changelog it has taken in.
`StateTable` owns the replicas, brings them up to date, and writes checkpoints to the changelog.
"""

import logging
import shutil
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from aiokafka import ConsumerRecord, TopicPartition

from stream_app.records.stored import decode_stored, encode_stored
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.client.broker import Broker, Written
from stream_app.runtimes.kafka.tables.rows import (
    FORMAT_VERSION,
    PROGRESS_KEY,
    PartitionProgress,
    UserRow,
    check_version,
)
from stream_app.storage.key_value import MemoryStore, RocksStore, Store, Writes

_MARK_KEY = b"\xff"  # not UTF-8, so not a user

log = logging.getLogger(__name__)


@dataclass(slots=True)
class ChangelogMark:
    """How far a replica has followed its changelog. It is stored with the replica's rows."""

    end: int = 0
    """The changelog offset to read next."""
    time_ms: int = 0
    """Of the record before it."""
    frontier: int = 0
    """The furthest position that any writer has claimed."""


class Replica:
    """The local copy of one partition of a table. It ignores stale writes from the partition's former owners."""

    def __init__(self, store: Store) -> None:
        self.store = store
        stored = store.get(_MARK_KEY)
        self.mark = ChangelogMark(**decode_stored(stored, FORMAT_VERSION, "table")) if stored else ChangelogMark()
        self.disputed: set[bytes] = set()
        """Keys whose last record is stale. Compaction would keep only that one, so the owner writes them again."""

    def row(self, key: bytes) -> UserRow | None:
        """Return a user's row, or None if they have none."""
        value = self.store.get(key)
        return None if value is None else UserRow.decode(value)

    def rows(self) -> Iterator[tuple[bytes, UserRow]]:
        """Iterate over the key and the row of every user."""
        return (
            (key, UserRow.decode(value)) for key, value in self.store.items() if key not in (PROGRESS_KEY, _MARK_KEY)
        )

    def progress(self) -> PartitionProgress:
        """Return the partition's progress as of its last finished checkpoint."""
        return PartitionProgress.decode(self.store.get(PROGRESS_KEY))

    def follow(self, records: Sequence[ConsumerRecord], end: int) -> None:
        """Take in the changelog up to `end`. The records must leave no gap after those already taken."""
        mark, writes = self.mark, dict[bytes, bytes | None]()
        for record in records:
            if record.offset < mark.end or record.key is None:
                continue
            mark.time_ms = record.timestamp
            if record.value is not None:
                check_version(record.value)
            position = headers.number(record, headers.POSITION) or 0
            if position >= mark.frontier:
                mark.frontier = position
            elif self._is_stale(record.key, position, writes):
                metrics.STALE_STATES.inc()
                self.disputed.add(record.key)
                continue
            writes[record.key] = record.value
            self.disputed.discard(record.key)
        mark.end = max(mark.end, end)
        self._write(writes)

    def adopt(self, writes: Writes, position: int, time_ms: int) -> None:
        """Take in our own checkpoint, which the broker put straight after `mark.end`."""
        self.mark = ChangelogMark(self.mark.end + len(writes), time_ms, max(self.mark.frontier, position))
        self.disputed.difference_update(writes)
        self._write(writes)

    def _is_stale(self, key: bytes, position: int, writes: dict[bytes, bytes | None]) -> bool:
        """Whether a finished checkpoint, or this user's own row, is already beyond the writer's position."""
        progress, value = (writes[k] if k in writes else self.store.get(k) for k in (PROGRESS_KEY, key))
        if position < PartitionProgress.decode(progress).position:
            return True
        return key != PROGRESS_KEY and value is not None and UserRow.decode(value).offset >= position

    def _write(self, writes: Writes) -> None:
        self.store.write({**writes, _MARK_KEY: encode_stored(FORMAT_VERSION, self.mark)})


class StateTable:
    """This worker's replicas of a stage's table, by partition number, and their changelog topic."""

    def __init__(self, changelog: str, folder: Path | None, broker: Broker) -> None:
        """Without a folder the copies are kept in memory."""
        self.changelog = changelog
        self._folder, self._broker = folder, broker
        self._replicas: dict[int, Replica] = {}

    def replica(self, number: int) -> Replica:
        """Return a partition's replica, opening or creating it on first use."""
        if number not in self._replicas:
            self._replicas[number] = Replica(RocksStore(self._folder / str(number)) if self._folder else MemoryStore())
        return self._replicas[number]

    def size_bytes(self) -> int:
        """Return roughly how many bytes the open replicas hold."""
        return sum(replica.store.size_bytes() for replica in self._replicas.values())

    async def check_copies(self, partitions: int) -> None:
        """Drop a copy whose last record is gone: the topic is a new one, or a forget may have been compacted away."""
        for number in self._on_disk():
            time_ms = self.replica(number).mark.time_ms
            if number >= partitions or not await self._broker.has_record_at(self._partition(number), time_ms):
                self._drop(number)

    def keep_only(self, numbers: Collection[int]) -> None:
        """Delete the copies of all partitions but these.

        A copy that is no longer kept up would still hold users who have since been forgotten.
        """
        for number in {*self._replicas, *self._on_disk()}.difference(numbers):
            self._drop(number)

    async def catch_up(self, numbers: Collection[int]) -> bool:
        """Read what these partitions' copies lack from the changelog, and return whether there was anything."""
        behind = False
        for partition, end in (await self._broker.ends([self._partition(number) for number in numbers])).items():
            if self.replica(partition.partition).mark.end > end:
                log.warning("%s/%d has lost records; reading it afresh", *partition)
                self._drop(partition.partition)
                behind = True
            replica = self.replica(partition.partition)
            if replica.mark.end < end:
                behind = True
                async for records, reached in self._broker.read(partition, replica.mark.end, end):
                    replica.follow(records, reached)
        return behind

    async def log(self, number: int, writes: Writes, position: int) -> Written:
        """Append writes to a partition's changelog, stamped with the input `position`, and wait for the broker."""
        stamp = [headers.numbered(headers.POSITION, position)]
        entries = [(key, value, stamp) for key, value in writes.items()]
        return await self._broker.write(self._partition(number), entries, compress=True)

    def keep(self, number: int, writes: Writes, position: int, written: Written) -> bool:
        """Apply what `log` wrote to the replica. Return False instead if the changelog holds more, to be read first."""
        replica = self.replica(number)
        if (written.first, written.end) != (replica.mark.end, replica.mark.end + len(writes)):
            return False
        replica.adopt(writes, position, written.time_ms)
        return True

    def _partition(self, number: int) -> TopicPartition:
        return TopicPartition(self.changelog, number)

    def _on_disk(self) -> list[int]:
        return [int(path.name) for path in self._folder.iterdir() if path.name.isdecimal()] if self._folder else []

    def _drop(self, number: int) -> None:
        if replica := self._replicas.pop(number, None):
            replica.store.destroy()
        if self._folder:
            shutil.rmtree(self._folder / str(number), ignore_errors=True)
