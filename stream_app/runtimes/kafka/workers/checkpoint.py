"""The order in which work becomes durable. A crash between any two steps loses nothing and repeats only outputs."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from stream_app.runtimes.kafka.client.broker import Broker, Written
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.partitions import InputPartition, StatefulPartition
from stream_app.storage.key_value import Writes

Commit = Callable[[Mapping[TopicPartition, int]], Awaitable[bool]]


@dataclass
class Checkpoint:
    sources: Collection[InputPartition]
    outbox: Outbox
    table: StateTable
    broker: Broker
    commit: Commit
    _logged: list[tuple[StatefulPartition, Writes, Written]] = field(default_factory=list)

    async def run(self) -> bool:
        """False if someone else has written to the changelog, so that the sources may be out of date."""
        await self.compute()  # 1. Only memory changes.
        await self.deliver()  # 2. Outputs, before the state that would not produce them again.
        await self.log_state()  # 3. The changelog. From here on a replay skips these records.
        alone = await self.keep_state()  # 4. The local copy, which must never be ahead of the changelog.
        await self.acknowledge()  # 5. Offsets last: they tell the next owner where it may start.
        return alone

    async def compute(self) -> None:
        await asyncio.gather(*(source.compute() for source in self._stateful()))

    async def deliver(self) -> None:
        await asyncio.gather(*(self.broker.write(*waiting) for waiting in self.outbox.drain().items()))

    async def log_state(self) -> None:
        await asyncio.gather(*map(self._log, self._stateful()))

    async def keep_state(self) -> bool:
        kept = [self.table.keep(s.partition.partition, writes, s.position, at) for s, writes, at in self._logged]
        return all(kept)

    async def acknowledge(self) -> None:
        moved = [source for source in self.sources if source.position != source.acknowledged]
        if moved and await self.commit({source.partition: source.position for source in moved}):
            for source in moved:
                source.acknowledged = source.position

    async def _log(self, source: StatefulPartition) -> None:
        if writes := source.writes():
            written = await self.table.log(source.partition.partition, writes, source.position)
            self._logged.append((source, writes, written))

    def _stateful(self) -> list[StatefulPartition]:
        return [source for source in self.sources if isinstance(source, StatefulPartition)]
