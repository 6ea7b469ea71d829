"""A stage's table: the copies that this worker holds, and writing to their changelog."""

import logging
import shutil
from collections.abc import Collection
from pathlib import Path

from aiokafka import TopicPartition

from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.client.broker import Broker, Written
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import TopicIdentity
from stream_app.storage.key_value import MemoryStore, RocksStore, Writes

log = logging.getLogger(__name__)


class StateTable:
    """This worker's replicas of a stage's table, by partition number, and their changelog topic."""

    def __init__(self, changelog: str, identity: TopicIdentity, folder: Path | None, broker: Broker) -> None:
        """Without a folder the copies are kept in memory."""
        self.changelog, self.identity = changelog, identity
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

    async def check_copies(self) -> None:
        """Drop a copy whose last record is gone: the topic is a new one, or a forget may have been compacted away.

        One that has read all that retention deleted is kept, since it alone is whole.
        """
        kept = [number for number in self._on_disk() if number < self.identity.partitions]
        self.keep_only(kept)
        await self._ends(kept)  # so that no former leader is asked below
        for number, first in (await self.firsts(kept)).items():
            replica = self.replica(number)
            if 0 < first == replica.mark.end and replica.progress().topics == self.identity:
                continue
            if not await self._broker.has_record_at(self._partition(number), replica.mark.time_ms):
                self._drop(number)

    async def firsts(self, numbers: Collection[int]) -> dict[int, int]:
        """Return the first offset that each of these changelog partitions still has. Compaction never moves it."""
        firsts = await self._broker.firsts([self._partition(number) for number in numbers])
        return {partition.partition: first for partition, first in firsts.items()}

    def keep_only(self, numbers: Collection[int]) -> None:
        """Delete the copies of all partitions but these.

        A copy that is no longer kept up would still hold users who have since been forgotten.
        """
        for number in {*self._replicas, *self._on_disk()}.difference(numbers):
            self._drop(number)

    async def catch_up(self, numbers: Collection[int], expect_more: bool = False) -> bool:
        """Read what these partitions' copies lack from the changelog, and return whether there was anything.

        With `expect_more`, a broker that says there is nothing is not taken at its word.
        """
        behind = False
        for partition, end in (await self._ends(numbers, expect_more)).items():
            if (lost := self.replica(partition.partition).mark.end - end) > 0:
                log.error("%s/%d has lost records; reading it afresh", *partition)
                metrics.LOST_STATE.inc(lost)
                self._drop(partition.partition)
                behind = True
            if self.replica(partition.partition).mark.end < end:
                behind = True
                await self._read(partition, end)
        return behind

    async def log(self, number: int, writes: Writes) -> Written:
        """Append a checkpoint to a changelog partition, and wait until the broker has it. The progress comes last."""
        stamp = [headers.numbered(headers.CHECKPOINT_END, self.replica(number).mark.end + len(writes) - 1)]
        entries = [(key, value, stamp) for key, value in writes.items()]
        return await self._broker.write(self._partition(number), entries, compress=True)

    def keep(self, number: int, writes: Writes, written: Written) -> bool:
        """Copy what `log` wrote. Returns False if it did not land where it should, and so may have had no effect."""
        replica = self.replica(number)
        if written.end != replica.mark.end + len(writes):
            return False
        replica.adopt(writes, written.time_ms)
        return True

    async def _ends(self, numbers: Collection[int], expect_more: bool = False) -> dict[TopicPartition, int]:
        expected = {self._partition(number): self.replica(number).mark.end + expect_more for number in numbers}
        return await self._broker.ends(list(expected), expected)

    async def _read(self, partition: TopicPartition, end: int) -> None:
        replica, first = self.replica(partition.partition), (await self._broker.firsts([partition]))[partition]
        if first > replica.mark.end:
            replica.skip_to(first)
        async for records, reached in self._broker.read(partition, replica.mark.end, end):
            replica.follow(records, reached)

    def _partition(self, number: int) -> TopicPartition:
        return TopicPartition(self.changelog, number)

    def _on_disk(self) -> list[int]:
        return [int(path.name) for path in self._folder.iterdir() if path.name.isdecimal()] if self._folder else []

    def _drop(self, number: int) -> None:
        if replica := self._replicas.pop(number, None):
            replica.store.destroy()
        if self._folder:
            shutil.rmtree(self._folder / str(number), ignore_errors=True)
