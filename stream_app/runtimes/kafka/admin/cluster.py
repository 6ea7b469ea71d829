"""One installation on a Kafka cluster: creating its topics, and checking those that exist."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_app.records.errors import InputError
from stream_app.runtimes.kafka.admin.topics import ARRIVAL_TIME, STAGES, Topics
from stream_app.runtimes.kafka.client.connection import UNREACHABLE, Connection

log = logging.getLogger(__name__)

_SET_ON_TOPIC = 1  # Kafka's code for a setting that is not inherited from the broker


@dataclass(frozen=True)
class Cluster:
    """One installation: how to reach its brokers, and its topics."""

    connection: Connection
    topics: Topics = field(default_factory=Topics)

    async def prepare(self, patience_s: float | None = None, also: Sequence[str] = ()) -> dict[str, int]:
        """Create the topics that are missing, with those in `also`, and return each one's number of partitions.

        Waits `patience_s` for a broker, for ever by default. Raises InputError after that, or if the topics are
        unusable.
        """
        while True:
            await self.connection.wait_for_broker(patience_s)
            try:
                async with self.connection.admin() as admin:
                    return await self._prepare(admin, also)
            except UNREACHABLE as error:
                if patience_s is not None:
                    raise InputError(f"the topics at {self.connection.broker} cannot be read: {error!r}") from None
                log.warning("The topics cannot be read yet: %r", error)
                await asyncio.sleep(1)

    def require(self, name: str, counts: Mapping[str, int]) -> None:
        """Raise InputError unless the topic `name` is among the partition `counts`."""
        if name not in counts:
            raise InputError(f"there is no topic {name} at {self.connection.broker}; check --topic-prefix")

    async def existing(self, name: str, patience_s: float) -> dict[str, int]:
        """Return every topic's number of partitions, creating nothing.

        Raises InputError if no broker answers within `patience_s`, or the topic `name` is missing.
        """
        await self.connection.wait_for_broker(patience_s)
        async with self.connection.admin() as admin:
            counts = await partition_counts(admin)
        self.require(name, counts)
        return counts

    async def _prepare(self, admin: AIOKafkaAdminClient, also: Sequence[str]) -> dict[str, int]:
        topics, about = self.topics, await admin.describe_cluster()
        replication = topics.replication or min(3, len(about["brokers"]))
        configs = {name: dict[str, str]() for name in also} | topics.configs()
        if replication >= 3:
            configs = {name: {**config, "min.insync.replicas": "2"} for name, config in configs.items()}
        # A producer may have made one of the topics, or be making it now. The others take their count from it.
        for wanted in ([topics.track_points], list(configs)):
            counts = await partition_counts(admin)
            partitions = self._agreed(counts)
            missing = [
                NewTopic(n, partitions, replication, topic_configs=configs[n]) for n in wanted if n not in counts
            ]
            await _create(admin, missing)
        counts = await partition_counts(admin)
        self._agreed(counts)
        await self._check_settings(admin)
        return {name: counts[name] for name in configs}

    def _agreed(self, counts: Mapping[str, int]) -> int:
        found = {name: counts[name] for name in self.topics.copartitioned() if name in counts}
        if len(set(found.values())) > 1:
            listing = ", ".join(f"{name} has {count}" for name, count in found.items())
            raise InputError(
                f"the topics' partition counts disagree: {listing}. A user's records and state must share a "
                "partition; create the topics alike, or start afresh under another --topic-prefix"
            )
        return next(iter(found.values()), self.topics.partitions)

    async def _check_settings(self, admin: AIOKafkaAdminClient) -> None:
        """Topics that someone else made may lack settings that the guarantees rest on."""
        changelogs = [self.topics.changelog(stage) for stage in STAGES]
        resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in self.topics.copartitioned()]
        (reply,) = await admin.describe_configs(resources)
        for error_code, _, _, name, entries in reply.resources:
            if error_code:
                continue  # this client may not be allowed to look
            settings = {setting: value for setting, value, *_ in entries}
            if name in changelogs and settings["cleanup.policy"] != "compact":
                raise InputError(f"{name} needs cleanup.policy=compact, or retention would delete users' state")
            if name not in changelogs and not ARRIVAL_TIME.items() <= settings.items():
                own = {setting: value for setting, value, _, set_by, *_ in entries if set_by == _SET_ON_TOPIC}
                (altered,) = await admin.alter_configs(
                    [ConfigResource(ConfigResourceType.TOPIC, name, own | ARRIVAL_TIME)]
                )
                ((alter_error_code, *_),) = altered.resources
                outcome = "Could not set" if alter_error_code else "Set"
                log.warning(
                    "%s message.timestamp.type=LogAppendTime on %s, which was created without it", outcome, name
                )


async def partition_counts(admin: AIOKafkaAdminClient) -> dict[str, int]:
    """Return the number of partitions of every topic. To ask for one by name would make the broker create it."""
    return {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics() if topic["partitions"]}


async def _create(admin: AIOKafkaAdminClient, missing: list[NewTopic]) -> None:
    if not missing:
        return
    for name, code, message in (await admin.create_topics(missing)).topic_errors:
        if code and errors.for_code(code) is not errors.TopicAlreadyExistsError:
            raise InputError(f"the topic {name} cannot be created: {message or errors.for_code(code).__name__}")
    async with asyncio.timeout(30):
        while not {topic.name for topic in missing} <= (await partition_counts(admin)).keys():
            await asyncio.sleep(0.05)
