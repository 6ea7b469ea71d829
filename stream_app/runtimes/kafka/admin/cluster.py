"""One installation on a Kafka cluster, and getting its topics ready for a client."""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import inf

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_app.records.errors import InputError
from stream_app.runtimes.kafka.admin.topic_setup import NotYetError, TopicSetup
from stream_app.runtimes.kafka.admin.topics import Topics
from stream_app.runtimes.kafka.client.broker import SEE_RIGHTS
from stream_app.runtimes.kafka.client.connection import UNREACHABLE, Connection
from stream_app.runtimes.kafka.client.metadata import Metadata
from stream_app.runtimes.kafka.client.routing import Router

log = logging.getLogger(__name__)

_SETTLING_S = 30
"""How long a command that ends waits for a cluster that answers, but is not ready."""
_QUIET_S, _REMINDER_S = 3, 30


@dataclass(frozen=True)
class Cluster:
    """One installation: how to reach its brokers, and its topics."""

    connection: Connection
    topics: Topics = field(default_factory=Topics)

    async def prepare(self, patience_s: float | None = None, needed: Collection[str] | None = None) -> dict[str, int]:
        """Create the installation's missing topics, check them, and return each one's number of partitions.

        Only those that are `needed`, by default all, must be there and allowed. One of someone else's is never created.
        Waits `patience_s` for a broker, for ever by default. Raises InputError after that, or if a topic is unusable.
        """
        needed = list(self.topics.configs()) if needed is None else needed
        await self.connection.wait_for_broker(patience_s)
        started_s, reminder_s = time.monotonic(), float(_QUIET_S)
        while True:
            try:
                async with self.connection.admin() as admin:
                    return await self._prepare(admin, needed)
            except NotYetError as error:
                problem = str(error)
            except UNREACHABLE as error:
                problem = f"a request failed: {error!r}"
            waited_s = time.monotonic() - started_s
            if patience_s is not None and waited_s >= _SETTLING_S:
                raise InputError(f"the topics at {self.connection.broker} cannot be set up: {problem}")
            if waited_s >= reminder_s:
                log.warning("Waiting to set up the topics: %s", problem)
                reminder_s = waited_s + _REMINDER_S
            await asyncio.sleep(0.3)
            await self.connection.wait_for_broker(patience_s)

    def require(self, names: Collection[str], found: Metadata) -> Mapping[str, int]:
        """Return each `found` topic's number of partitions. Raises InputError if one of `names` was not found."""
        self._require_rights(names, found)
        for name in names:
            if name not in found.topics:
                raise InputError(f"there is no topic {name} at {self.connection.broker}; check --topic-prefix")
        return found.counts()

    async def existing(self, name: str, patience_s: float) -> Mapping[str, int]:
        """Return a topic's number of partitions by its name, creating nothing.

        Raises InputError if no broker answers within `patience_s`, or the topic is missing.
        """
        await self.connection.wait_for_broker(patience_s)
        async with self.connection.admin() as admin:
            return self.require([name], await Router.of(admin).describe([name]))

    async def retention(self, name: str) -> tuple[float, float]:
        """Return the seconds and the bytes that a topic keeps of each partition: infinite if unlimited or hidden.

        Waits through an outage.
        """
        while True:
            try:
                async with self.connection.admin() as admin:
                    (reply,) = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name)])
            except UNREACHABLE:
                await asyncio.sleep(0.3)
                continue
            settings = {setting: value for *_, entries in reply.resources for setting, value, *_ in entries}
            kept_ms, kept_bytes = (int(settings.get(it) or -1) for it in ("retention.ms", "retention.bytes"))
            return kept_ms / 1000 if kept_ms >= 0 else inf, kept_bytes if kept_bytes >= 0 else inf

    async def _prepare(self, admin: AIOKafkaAdminClient, needed: Collection[str]) -> dict[str, int]:
        own = self.topics.configs()
        found = await Router.of(admin).describe({*own, *needed})
        self._require_rights(needed, found)
        for name in needed:
            if name not in own and name not in found.topics:
                raise InputError(
                    f"there is no topic {name} at {self.connection.broker}. Check its name, or have its owner create it"
                )
        return found.counts() | await TopicSetup(admin, self.topics, needed).run(found)

    def _require_rights(self, names: Collection[str], found: Metadata) -> None:
        if denied := sorted(found.denied.intersection(names)):
            raise InputError(f"this client may not use {', '.join(denied)}; check --topic-prefix. {SEE_RIGHTS}")
