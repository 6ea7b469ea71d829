"""The order in which work becomes durable. A crash between any two steps loses nothing and repeats only outputs."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from aiokafka import TopicPartition

from stream_app.runtimes.kafka.client.broker import Broker, Written
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import InputPartition, StatefulPartition
from stream_app.storage.key_value import Writes


class GroupOffset(NamedTuple):
    """What a consumer group holds for a partition."""

    position: int
    """All before it has been worked through, and its outputs delivered. The lag is counted from here."""
    state_end: int | None = None
    """The end of the changelog at that moment. An offset that an operator or an earlier release set has none."""


Commit = Callable[[Mapping[TopicPartition, GroupOffset]], Awaitable[bool]]


@dataclass
class Checkpoint:
    """One attempt to make the work on these partitions durable: outputs, then state, then offsets."""

    partitions: Collection[InputPartition]
    outbox: Outbox
    table: StateTable
    broker: Broker
    commit: Commit
    _logged: list[tuple[StatefulPartition, Writes, Written]] = field(default_factory=list)

    async def run(self) -> bool:
        """Take the five steps in order, waiting for the broker at each write.

        Returns False if someone else has written to the changelog, so that the partitions must be opened again.
        """
        await self.compute()  # 1. Only memory changes.
        await self.deliver()  # 2. Outputs, before the state that would not produce them again.
        await self.log_state()  # 3. The changelog. From here on a replay skips these records.
        if not await self.keep_state():  # 4. The local copy, which must never be ahead of the changelog.
            return False
        await self.acknowledge()  # 5. Offsets last: they tell the next owner how far the work had got.
        return True

    async def compute(self) -> None:
        """Finish the work on all records taken, which fills the outbox."""
        await asyncio.gather(*(partition.compute() for partition in self._stateful()))

    async def deliver(self) -> None:
        """Send all that is in the outbox, and wait until the broker has it."""
        await asyncio.gather(*(self.broker.write(*waiting) for waiting in self.outbox.drain().items()))

    async def log_state(self) -> None:
        """Write the rows that are to be saved, and the progress, to the changelog. Wait until the broker has them."""
        await asyncio.gather(*map(self._log, self._stateful()))

    async def keep_state(self) -> bool:
        """Apply what was logged to the replicas. Return False if a changelog also holds someone else's writes."""
        kept = [
            self.table.keep(partition.topic_partition.partition, writes, written)
            for partition, writes, written in self._logged
        ]
        return all(kept)

    async def acknowledge(self) -> None:
        """Commit the offsets of the partitions that have moved on."""
        moved = [partition for partition in self.partitions if partition.position != partition.acknowledged]
        offsets = {it.topic_partition: GroupOffset(it.position, it.state_end()) for it in moved}
        if moved and await self.commit(offsets):
            for partition in moved:
                partition.acknowledged = partition.position

    async def _log(self, partition: StatefulPartition) -> None:
        if writes := partition.writes(self.table.identity):
            written = await self.table.log(partition.topic_partition.partition, writes)
            self._logged.append((partition, writes, written))

    def _stateful(self) -> list[StatefulPartition]:
        return [partition for partition in self.partitions if isinstance(partition, StatefulPartition)]
