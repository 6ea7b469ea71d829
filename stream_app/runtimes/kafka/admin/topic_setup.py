"""Creates an installation's missing topics, and checks those that exist.

Partitions and replicas are hard to change later, so a first set-up stops or waits rather than settle for fewer.
"""

import asyncio
import logging
from collections.abc import Collection, Sequence
from functools import cache

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_app.records.errors import InputError
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.admin.topics import ARRIVAL_TIME, DEFAULT_PARTITIONS, DEFAULT_REPLICAS, STAGES, Topics
from stream_app.runtimes.kafka.client.broker import DENIED
from stream_app.runtimes.kafka.client.metadata import Metadata
from stream_app.runtimes.kafka.client.routing import Router
from stream_app.runtimes.kafka.tables.identity import START_AFRESH

log = logging.getLogger(__name__)

_SET_ON_TOPIC = 1  # Kafka's code for a setting that is not inherited from the broker
_VISIBLE_WITHIN_S = 10


class NotYetError(Exception):
    """The topics cannot be set up as they should be until the cluster changes."""


def agreed_partitions(topics: Topics, found: Metadata) -> int | None:
    """Return the number of partitions that the inputs and changelogs share. Raises InputError if they differ."""
    counts = {name: found.topics[name].partitions for name in topics.copartitioned() if name in found.topics}
    if len(set(counts.values())) > 1:
        listing = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise InputError(
            f"the topics' partition counts disagree: {listing}. A user's records and state must share a partition. "
            f"Before the first start, create the topics alike. Later, do not grow the others: {START_AFRESH}"
        )
    return next(iter(counts.values()), None)


class TopicSetup:
    """One attempt to get the topics ready, for a client that cannot do without those that are `needed`."""

    def __init__(self, admin: AIOKafkaAdminClient, topics: Topics, needed: Collection[str]) -> None:
        self._admin, self._topics, self._needed = admin, topics, needed
        self._changelogs = [topics.changelog(stage) for stage in STAGES]

    async def run(self, found: Metadata) -> dict[str, int]:
        """Return each topic's number of partitions. Raises NotYetError, or InputError if waiting cannot help."""
        topics = self._topics
        if missing := [name for name in topics.configs() if name not in found.topics and name not in found.denied]:
            is_first = not found.topics.keys() & self._changelogs and bool(set(missing) & set(self._changelogs))
            replicas = topics.replication or await self._default_replicas(missing[0], found)
            # A producer may have made one of the topics, or be making it now. The others take their count from it.
            for names in (missing[:1], missing[1:]):
                if is_first and (differences := self._differences(found)):
                    raise InputError(
                        f"{differences[0]}. A producer may have had the broker create it. Change or delete it, run "
                        "`sojourn topics create` before the producers start, or leave the option out to accept it"
                    )
                partitions = agreed_partitions(topics, found) or topics.partitions or DEFAULT_PARTITIONS
                found = await self._create(names, partitions, replicas)
            if is_first:
                self._warn_of_small_topics(found, replicas)
        agreed_partitions(topics, found)
        for difference in self._differences(found)[:1]:
            _warn_once(f"{difference}. The option applies only when a topic is created")
        await self._check_settings([name for name in topics.copartitioned() if name in found.topics])
        return found.counts()

    def _differences(self, found: Metadata) -> list[str]:
        """How the topics that exist differ from the options that were given."""
        topics, differences = self._topics, []
        for name, facts in found.topics.items():
            if name in topics.copartitioned() and topics.partitions not in (None, facts.partitions):
                differences.append(f"--partitions is {topics.partitions}, but {name} has {facts.partitions}")
            if name in topics.configs() and facts.replicas < (topics.replication or 0):
                differences.append(f"--replication is {topics.replication}, but {name} has {facts.replicas}")
        return differences

    def _warn_of_small_topics(self, found: Metadata, replicas: int) -> None:
        for name, facts in found.topics.items():
            if facts.replicas < replicas:
                _warn_once(f"{name} has fewer replicas than the other topics, so it may not outlast a broker's loss")
        partitions = agreed_partitions(self._topics, found) or DEFAULT_PARTITIONS
        if not self._topics.partitions and partitions < DEFAULT_PARTITIONS:
            _warn_once(f"A topic that was there first sets --partitions to {partitions}, the most workers of a stage")

    async def _default_replicas(self, name: str, found: Metadata) -> int:
        """Metadata lists only the brokers that are up. But replicas can be placed on those that are down too."""
        replicas = DEFAULT_REPLICAS
        while replicas > len(found.addresses):
            ((_, code, _),) = (await self._admin.create_topics([NewTopic(name, 1, replicas)], None, True)).topic_errors
            if errors.for_code(code) in DENIED:
                return replicas
            if errors.for_code(code) is errors.TopicAlreadyExistsError:
                raise NotYetError("another process is creating them")
            if errors.for_code(code) is not errors.InvalidReplicationFactorError:
                break
            replicas -= 1
        if replicas < DEFAULT_REPLICAS and await self._lacks_brokers(replicas):
            raise NotYetError(
                f"the cluster seems to have more brokers than the {replicas} that are up. Start the others, or give "
                f"--replication {replicas} to do with fewer replicas for good"
            )
        return replicas

    async def _lacks_brokers(self, up: int) -> bool:
        """A broker that has never started shows in one way: Kafka waits for it to make its topic of groups' offsets."""
        try:
            await self._admin.find_coordinator(self._topics.group("tracker"))
        except errors.GroupCoordinatorNotAvailableError:
            return True
        except errors.GroupAuthorizationFailedError:
            pass
        return len((await Router.of(self._admin).describe(None)).holders) > up

    async def _create(self, names: Sequence[str], partitions: int, replicas: int) -> Metadata:
        """Another process may create them first, and each broker hears of a new topic in its own time."""
        configs, made = self._topics.configs(replicas), set()
        new = [NewTopic(name, partitions, replicas, topic_configs=configs[name]) for name in names]
        for name, code, message in (await self._admin.create_topics(new)).topic_errors if new else ():
            error = errors.for_code(code)
            if error in (errors.NoError, errors.TopicAlreadyExistsError):
                made.add(name)
            elif error.retriable:
                raise error(name)
            elif error not in DENIED:
                raise InputError(f"the topic {name} cannot be created: {message or error.__name__}")
            elif name in self._needed:
                raise InputError(
                    f"the topic {name} is missing, and this client may not create it. Have it made with "
                    "`sojourn topics create`, or as `sojourn topics plan` shows"
                )
        async with asyncio.timeout(_VISIBLE_WITHIN_S):
            while not made <= (found := await Router.of(self._admin).describe(configs)).topics.keys():
                await asyncio.sleep(0.05)
        return found

    async def _check_settings(self, names: Sequence[str]) -> None:
        """Topics that someone else made may lack settings that the guarantees rest on."""
        replies = await self._admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name) for name in names])
        for code, _, _, name, entries in (resource for reply in replies for resource in reply.resources):
            settings = {setting: value for setting, value, *_ in entries}
            if errors.for_code(code) is errors.UnknownTopicOrPartitionError:
                raise NotYetError(f"a broker has not heard of {name} yet")
            if name not in self._changelogs:
                if not code and not ARRIVAL_TIME.items() <= settings.items():
                    await self._stamp_arrivals(name, {key: it for key, it, _, by, *_ in entries if by == _SET_ON_TOPIC})
            elif settings.get("cleanup.policy", "compact") != "compact":
                raise InputError(f"{name} needs cleanup.policy=compact, or retention would delete users' state")
            elif "cleanup.policy" not in settings and name in self._needed:
                metrics.CHANGELOG_UNCHECKED.set(1)
                _warn_once(
                    f"This client may not read the settings of {name}. Unless it has cleanup.policy=compact, retention "
                    "will delete users' state. Allow DescribeConfigs on it"
                )

    async def _stamp_arrivals(self, name: str, own_settings: dict[str, str]) -> None:
        resource = ConfigResource(ConfigResourceType.TOPIC, name, own_settings | ARRIVAL_TIME)
        (altered,) = await self._admin.alter_configs([resource])
        ((code, *_),) = altered.resources
        outcome = "Could not set" if code else "Set"
        _warn_once(f"{outcome} message.timestamp.type=LogAppendTime on {name}, which was created without it")


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)
