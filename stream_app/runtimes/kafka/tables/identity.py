"""Checks that stored state belongs to the topics that are there now.

The state holds offsets of its input, and each user's lies on the partition that their id hashes to. With a copied topic
a worker would skip new input as already seen, and with more partitions it would meet old users as new ones.
"""

from collections.abc import Iterable
from contextlib import suppress

from aiokafka import TopicPartition

from stream_app.records.errors import InputError
from stream_app.runtimes.kafka.client.broker import Broker
from stream_app.runtimes.kafka.client.connection import partition_of
from stream_app.runtimes.kafka.client.metadata import Metadata
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import PROGRESS_KEY, PartitionProgress, TopicIdentity, owner_of

START_AFRESH = "Run `sojourn export` here, and `sojourn import` that under another --topic-prefix"
_LAST_RECORDS = 20


def repartitioned(topic: str, before: int | None) -> InputError:
    """Return the error for a topic that no longer has the number of partitions that it had."""
    had = f"the {before} partitions" if before else "the number of partitions"
    return InputError(
        f"{topic} no longer has {had} that the state was written for, so users would be parted from their state. "
        f"{START_AFRESH}, with the --partitions that you want"
    )


def is_other(stored_id: str, actual_id: str) -> bool:
    """Return whether two topic ids differ. An empty one, from a broker that has none, could be any."""
    return bool(stored_id and actual_id and stored_id != actual_id)


def identity_of(found: Metadata, main_input: str, changelog: str) -> TopicIdentity:
    """Return the identity of a stage's topics as they were `found`. The input may be hidden from this client."""
    input_id = found.topics[main_input].id if main_input in found.topics else ""
    return TopicIdentity(found.topics[changelog].partitions, input_id, found.topics[changelog].id)


def check_identity(changelog: str, stored: TopicIdentity | None, actual: TopicIdentity) -> None:
    """Raise InputError if the state was written for other topics than the `actual` ones."""
    if stored is None:
        return
    if is_other(stored.changelog_id, actual.changelog_id):
        raise InputError(
            f"{changelog} is a copy of another topic, with the id {stored.changelog_id}, and the offsets in its state "
            f"mean nothing here. {START_AFRESH}"
        )
    if is_other(stored.input_id, actual.input_id):
        raise InputError(
            f"the state in {changelog} was made from an input topic with the id {stored.input_id}, which must have "
            f"been deleted and made anew. {START_AFRESH}"
        )
    if stored.partitions != actual.partitions:
        raise repartitioned(changelog, stored.partitions)


def check_replica(changelog: str, number: int, replica: Replica, actual: TopicIdentity) -> None:
    """As `check_identity`, for one partition. State that names no topics is judged by where its users are."""
    stored = replica.progress().topics
    check_identity(changelog, stored, actual)
    if stored is None and _any_misplaced((key for key, _ in replica.rows()), number, actual.partitions):
        raise repartitioned(changelog, None)


async def stored_identity(broker: Broker, changelog: str, partitions: int) -> TopicIdentity | None:
    """Return the topics that a changelog's state names, from its last records, or None if it names none.

    It reads no more than it must, so a worker can ask before it knows which partitions will be its own. If the state
    names no topics but its users are misplaced, the number of partitions comes back as 0.
    """
    everything = [TopicPartition(changelog, number) for number in range(partitions)]
    firsts, ends = await broker.firsts(everything), await broker.ends(everything)
    for partition in everything:
        if firsts[partition] == ends[partition]:
            continue
        batches = broker.read(partition, max(firsts[partition], ends[partition] - _LAST_RECORDS), ends[partition])
        last = {record.key: record.value async for records, _ in batches for record in records}
        with suppress(InputError):  # damage stops that partition's worker, and must not stop an export
            if stored := PartitionProgress.decode(last.get(PROGRESS_KEY)).topics:
                return stored
        if _any_misplaced((owner_of(key) for key in last if key), partition.partition, partitions):
            return TopicIdentity(0, "", "")
    return None


def _any_misplaced(user_keys: Iterable[bytes], number: int, partitions: int) -> bool:
    return any(partition_of(key, partitions) != number for key in user_keys)
