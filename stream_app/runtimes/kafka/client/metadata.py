"""Kafka's Metadata request in version 10, which aiokafka lacks. It adds topic ids and leader epochs."""

from base64 import urlsafe_b64encode
from collections.abc import Collection
from io import BytesIO
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4, MetadataResponse_v4
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Schema, TaggedFields

_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)


class _TopicId:
    """As Kafka's own tools print it. An id of zeros is none."""

    @staticmethod
    def encode(unset: None) -> bytes:
        return bytes(16)

    @staticmethod
    def decode(data: BytesIO) -> str:
        raw = data.read(16)
        return urlsafe_b64encode(raw).decode().rstrip("=") if any(raw) else ""


class _Response10(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    _BROKER = ("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT)
    _PARTITION = ("error", Int16), ("number", Int32), ("leader", Int32), ("epoch", Int32)
    _PARTITIONS = CompactArray(*_PARTITION, ("replicas", _NODES), ("in_sync", _NODES), ("offline", _NODES), _TAGS)
    _TOPIC = ("error", Int16), ("name", _TEXT), ("id", _TopicId), ("is_internal", Boolean)
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(*_BROKER, _TAGS)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", CompactArray(*_TOPIC, ("partitions", _PARTITIONS), ("rights", Int32), _TAGS)),
        ("rights", Int32),
        _TAGS,
    )


class _Request10(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _Response10
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _TopicId), ("name", _TEXT), _TAGS)),
        ("create_topics", Boolean),
        ("with_cluster_rights", Boolean),
        ("with_topic_rights", Boolean),
        _TAGS,
    )


class MetadataRequest(Request[MetadataRequest_v4 | _Request10]):  # type: ignore[misc]
    """Asks about these topics, or for None about all. Unlike aiokafka's, it never makes the broker create one."""

    API_KEY = 3

    def __init__(self, names: Collection[str] | None) -> None:
        self._names = None if names is None else list(names)

    def build(self, version: Any) -> Any:
        """Return the request in the version that the broker speaks."""
        if version is MetadataRequest_v4:
            return version(self._names, False)
        topics: Any = None if self._names is None else [(None, name, {}) for name in self._names]
        return version(topics, False, False, False, {})


class TopicFacts(NamedTuple):
    """What a broker says of a topic."""

    id: str
    """A topic that is made anew, or copied, has another. It is empty before Kafka 2.8."""
    partitions: int
    replicas: int


class Metadata:
    """One broker's view of the cluster."""

    def __init__(self, response: Any) -> None:
        self.epochs: dict[tuple[str, int], int] = {}
        """By topic id and partition: a number that rises with each new leader."""
        ids: dict[str, str] = {}
        if isinstance(response, _Response10):
            topics = []
            for error, name, ids[name], is_internal, partitions, *_ in response.topics:
                topics.append((error, name, is_internal, [(*it[:3], *it[4:6]) for it in partitions]))
                self.epochs |= {(ids[name], number): epoch for _, number, _, epoch, *_ in partitions if ids[name]}
            brokers = [broker[:4] for broker in response.brokers]
            response = MetadataResponse_v4(0, brokers, response.cluster_id, response.controller_id, topics)
        self.for_aiokafka = response
        self.cluster_id: str = response.cluster_id
        self.addresses: dict[int, tuple[str, int]] = {node: (host, port) for node, host, port, _ in response.brokers}
        """Of the brokers that are up."""
        self.topics: dict[str, TopicFacts] = {}
        self.denied: set[str] = set()
        """The topics that this client may not ask about. They may exist or not."""
        self.holders: set[int] = set()
        """The brokers that hold a replica, whether they are up or not."""
        for error, name, _, partitions in response.topics:
            if error == errors.TopicAuthorizationFailedError.errno:
                self.denied.add(name)
            elif partitions:
                replicas = [nodes for _, _, _, nodes, _ in partitions]
                self.topics[name] = TopicFacts(ids.get(name, ""), len(partitions), min(map(len, replicas)))
                self.holders.update(*replicas)

    def counts(self) -> dict[str, int]:
        """Return each topic's number of partitions."""
        return {name: topic.partitions for name, topic in self.topics.items()}
