"""What a worker adds to the consumer group's protocol: its claims to partitions, and a check that its id is its own.

Both use private parts of Faust and aiokafka. Workers of earlier releases can be in the same group.
"""

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from aiokafka import AIOKafkaConsumer, errors
from aiokafka.protocol.api import Request, RequestStruct
from aiokafka.protocol.group import HeartbeatRequest_v1, JoinGroupRequest, SyncGroupRequest
from aiokafka.protocol.types import Int32, Schema, String
from faust.assignor.client_assignment import ClientAssignment, ClientMetadata
from faust.assignor.partition_assignor import PartitionAssignor

from stream_app.records.errors import InputError
from stream_app.runtimes.kafka.client.routing import Router
from stream_app.runtimes.kafka.workers.claims import Claims, OwnClaims, share

_CLAIM, _COUNT = "#", "="  # no topic's name has either
_ASK_AGAIN_S = 10
_FENCED_INSTANCE_ID = 82
_MOST_OUSTINGS, _OUSTINGS_WITHIN_S = 3, 300


@dataclass(frozen=True)
class Member:
    """A worker's place in its group."""

    id: str
    """It outlasts a restart."""
    session_timeout_s: float
    """After so long a silence the group drops it."""
    claims: OwnClaims


class ClaimAssignor(PartitionAssignor):
    """Assigns partitions by `claims.share`. Faust's own knows nothing of what a worker had before it restarted."""

    def __init__(self, app: Any, claims: OwnClaims, changelog: str) -> None:
        super().__init__(app)
        self._claims, self._changelog = claims, changelog
        self._next_ask_s = 0.0

    def wants_rebalance(self, partitions_of: Callable[[str], Collection[int] | None]) -> bool:
        """Return whether a topic has partitions that were not there when the group last shared them out.

        Only the group's leader watches for that, and one that restarted is handed its old share as a follower.
        """
        shared = {key[1:]: count for key, count in self._topic_groups.items() if key.startswith(_COUNT)}
        if time.monotonic() < self._next_ask_s or all(len(partitions_of(it) or ()) <= shared[it] for it in shared):
            return False
        self._next_ask_s = time.monotonic() + _ASK_AGAIN_S
        return True

    def on_assignment(self, assignment: Any) -> None:
        """Take the group's decision, and claim what it gave."""
        super().on_assignment(assignment)
        self._claims.hold(self._assignment.actives.get(self._changelog, []))

    @property
    def _metadata(self) -> ClientMetadata:
        """Faust's leader does not read this field. Kafka rebalances only if a member that joins again says news."""
        metadata = super()._metadata
        claims = {f"{_CLAIM}{number}": since_ms for number, since_ms in self._claims.since_ms.items()}
        metadata.topic_groups = claims | {"asked": round(self._next_ask_s)}
        return metadata

    def _perform_assignment(self, cluster: Any, member_metadata: Mapping[str, Any]) -> Any:
        members = {member: self._get_client_metadata(sent) for member, sent in member_metadata.items()}
        self._update_member_urls(members)
        assignments = {member: ClientAssignment(actives={}, standbys={}) for member in members}
        topics = {topic for sent in member_metadata.values() for topic in sent.subscription}
        counts = {topic: len(cluster.partitions_for_topic(topic) or ()) for topic in topics}
        for topic in topics:  # the same claims give the same shares, so a partition's input and state stay together
            readers = [member for member, sent in member_metadata.items() if topic in sent.subscription]
            claims = {member: self._claims_in(members[member]) for member in readers}
            for member, numbers in share(counts[topic], claims).items():
                assignments[member].actives[topic] = numbers
        return self._protocol_assignments(assignments, {}, {}, {_COUNT + it: counts[it] for it in topics})

    def _claims_in(self, metadata: ClientMetadata) -> Claims:
        unstated = dict.fromkeys(metadata.assignment.actives.get(self._changelog, []), 2**62)
        return unstated | {int(key[1:]): it for key, it in metadata.topic_groups.items() if key.startswith(_CLAIM)}


class _Heartbeat3(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 12, 3, HeartbeatRequest_v1.RESPONSE_TYPE
    SCHEMA = Schema(("group", String()), ("generation", Int32), ("session", String()), ("lasting_id", String()))


class _NamedHeartbeat(Request[_Heartbeat3]):  # type: ignore[misc]
    API_KEY = 12

    def __init__(self, group: str, session: str, lasting_id: str) -> None:
        self._fields = group, -1, session, lasting_id

    def build(self, version: Any) -> Any:
        return version(*self._fields)


class IdGuard:
    """Calls `fail` if another process keeps taking this consumer's lasting id.

    aiokafka's heartbeat does not name that id. It hears only that its session is unknown, joins again and ousts the
    other, for ever. So before it joins, this asks why. Once proves nothing: a new coordinator can be behind.
    """

    def __init__(self, consumer: AIOKafkaConsumer, fail: Callable[[BaseException], None]) -> None:
        router = Router.of(consumer)
        self._send, self._fail = router.send, fail
        self._session = ""
        self._ousted_s: list[float] = []
        router.send = self._guarded_send  # type: ignore[method-assign]

    async def _guarded_send(self, node_id: int, request: Any, **how: Any) -> Any:
        is_join = isinstance(request, JoinGroupRequest)
        if is_join and self._session and not request._member_id:
            question = _NamedHeartbeat(request._group, self._session, request._group_instance_id)
            self._note(await self._send(node_id, question, **how))
            self._session = ""
        reply = await self._send(node_id, request, **how)
        if is_join or isinstance(request, SyncGroupRequest):
            self._note(reply)
        if is_join and not reply.error_code:
            self._session = reply.member_id
        return reply

    def _note(self, reply: Any) -> None:
        if reply.error_code != _FENCED_INSTANCE_ID:
            return
        reply.error_code, self._session = errors.UnknownMemberIdError.errno, ""  # which aiokafka answers by joining
        now_s = time.monotonic()
        self._ousted_s = [*(at_s for at_s in self._ousted_s if now_s - at_s < _OUSTINGS_WITHIN_S), now_s]
        if len(self._ousted_s) >= _MOST_OUSTINGS:
            self._fail(
                InputError(
                    "another worker has the same member id, which by default comes from the host name and --data-dir; "
                    "give each its own --member-id"
                )
            )
