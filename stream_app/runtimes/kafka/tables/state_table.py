"""A stage's table: the copies that this worker holds, and writing to their changelog."""

import logging
import shutil
from collections.abc import Collection
from pathlib import Path

from aiokafka import TopicPartition

from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.client.broker import Broker, Written
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.storage.key_value import MemoryStore, RocksStore, Writes

log = logging.getLogger(__name__)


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

    def _partition(self, number: int) -> TopicPartition:
        return TopicPartition(self.changelog, number)

    def _on_disk(self) -> list[int]:
        return [int(path.name) for path in self._folder.iterdir() if path.name.isdecimal()] if self._folder else []

    def _drop(self, number: int) -> None:
        if replica := self._replicas.pop(number, None):
            replica.store.destroy()
        if self._folder:
            shutil.rmtree(self._folder / str(number), ignore_errors=True)
