"""A stage as a Faust app: an agent that hands fetches to the runner, and a table that Faust assigns and recovers."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from faust.stores.base import Store
from faust.types import TP, EventT, StreamT

from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.client.broker import Broker
from stream_app.runtimes.kafka.client.connection import UNREACHABLE
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.kafka.workers.faust_driver import FetchingApp, Membership, fetch_of
from stream_app.runtimes.kafka.workers.group_protocol import ClaimAssignor, IdGuard, Member
from stream_app.runtimes.kafka.workers.outbox import Outbox
from stream_app.runtimes.kafka.workers.runner import Runner
from stream_app.runtimes.kafka.workers.stages import StageWork


class _ReplicaStore(Store[bytes, bytes]):
    """Lets Faust's recovery fill the replicas. The input partitions read them, and checkpoints write them."""

    app: "StageApp"

    def persisted_offset(self, tp: TP) -> int:
        return self.app.table.replica(tp.partition).mark.end - 1

    def apply_changelog_batch(self, batch: Iterable[EventT[Any]], to_key: Any, to_value: Any) -> None:
        try:
            for fetch in map(fetch_of, batch):
                replica = self.app.table.replica(fetch.partition.partition)
                if fetch.start <= replica.mark.end:  # the runner reads what a gap leaves out
                    replica.follow(fetch.records, fetch.end)
        except Exception as error:  # Faust would log it and go on
            self.app.fail(error)

    async def on_rebalance(self, assigned: set[TP], *changes: Any, **more: Any) -> None:
        await self.app.release()  # Faust can report one rebalance as ended when the next has begun
        self.app.table.keep_only({tp.partition for tp in assigned if tp.topic == self.app.table.changelog})

    def reset_state(self) -> None:
        self.app.table.keep_only(())

    async def backup_partition(self, *partition: Any, **how: Any) -> None:
        raise NotImplementedError("the changelog is the backup")

    def restore_backup(self, *partition: Any, **how: Any) -> None:
        raise NotImplementedError("the changelog is the backup")


class StageApp(FetchingApp):
    """The Faust app of one worker. It connects the consumer group's fetches and rebalances to a `Runner`."""

    def __init__(
        self,
        work: StageWork,
        cluster: Cluster,
        outbox: Outbox,
        table: StateTable,
        broker: Broker,
        member: Member,
        fail: Callable[[BaseException], None],
    ) -> None:
        self._cluster, self._member = cluster, member
        self.table, self.fail = table, fail
        super().__init__(
            cluster.topics.group(work.stage),
            broker=[f"kafka://{address}" for address in cluster.connection.broker.split(",")],
            canonical_url="http://sojourn",  # a worker that comes back must have the one that it had
            key_serializer="raw",
            value_serializer="raw",
            stream_buffer_maxsize=4,  # in fetches
            stream_recovery_delay=0,
            stream_wait_empty=False,
            recovery_consistency_check=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,  # it would serve the table's contents
        )
        self.assignor = ClaimAssignor(self, member.claims, table.changelog)
        self.membership = Membership(self.consumer)
        self.runner = Runner(work, outbox, table, broker, self.membership)
        self._inputs = [*cluster.topics.inputs(work.stage), *work.foreign_topics]
        self.table_with("state", _ReplicaStore)
        self.agent(self.topic(*self._inputs, acks=False), name=work.stage)(self._consume)
        self.on_partitions_revoked.connect(self.release)

    def new_consumer(self) -> AIOKafkaConsumer:
        """Make the consumer that joins the stage's group under this worker's lasting id."""
        session_timeout_s = self._member.session_timeout_s
        consumer = self._cluster.connection.consumer(
            group_id=self.conf.id,
            group_instance_id=self._member.id,
            partition_assignment_strategy=[self.assignor],
            session_timeout_ms=round(session_timeout_s * 1000),
            heartbeat_interval_ms=500,
            rebalance_timeout_ms=30_000,
            request_timeout_ms=round(session_timeout_s * 1000) + 40_000,
            max_poll_interval_ms=2**31 - 1,
            metadata_max_age_ms=30_000,
            fetch_max_wait_ms=100,
        )
        IdGuard(consumer, self.fail)
        return consumer

    def on_rebalance_end(self) -> None:
        """Hand the newly assigned input partitions to the runner."""
        super().on_rebalance_end()
        self.runner.assign([TopicPartition(*tp) for tp in self.consumer.assignment() if tp.topic in self._inputs])

    async def watch(self) -> None:
        """Block until a part of Faust crashes or the group refuses this worker, and raise the cause."""
        while not self.crashed:
            await asyncio.sleep(0.2)
            if self.tables.started:  # and so the consumer has
                await self.membership.check()
        raise self.crash_reason or RuntimeError("Faust crashed")

    async def leave(self) -> None:
        """Release the partitions and leave the group, so that others take over at once. Waits only a few seconds."""
        self._inputs = []
        await self.release()
        if self.tables.started:
            with suppress(*UNREACHABLE):
                await asyncio.wait_for(self.membership.leave(), 2)

    async def release(self, *signal: Any, **more: Any) -> None:
        """Have the runner checkpoint and give up its partitions. An error goes to `fail`."""
        await self._failing_loudly(self.runner.release())

    async def _consume(self, stream: StreamT[Any]) -> None:
        async for event in stream.events():
            await self._failing_loudly(self.runner.take(fetch_of(event)))

    async def _failing_loudly(self, step: Any) -> None:
        """Faust would restart the agent and go on with the next event."""
        try:
            await step
        except Exception as error:
            self.fail(error)
            await asyncio.Future()
