"""The assign step as a job for a pool process: one user's stored model and messages in, the same and outputs back."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import orjson

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.user_model import UserModel
from stream_app.records.day_sessions import DaySession, decode_solver_input
from stream_app.records.errors import RecordError
from stream_app.records.rejected import Rejected
from stream_app.runtimes.kafka.tables.rows import MAX_PAYLOAD_BYTES, compress, decompress

_TOO_LARGE = RecordError("limit", f"the user's stored model would pass {MAX_PAYLOAD_BYTES:,} bytes")


@dataclass(slots=True)
class SolveResult:
    """What came of one message. The records are JSON."""

    visits: list[str] = field(default_factory=list)
    statuses: list[str] = field(default_factory=list)
    presence: list[str] = field(default_factory=list)
    rejected: list[str] = field(default_factory=list)
    changed: bool = False
    solve: tuple[float, bool, float] | None = None
    """For a day: seconds taken, whether optimal, and its midnight."""


def request(user_id: str, payload: bytes, messages: Sequence[bytes]) -> bytes:
    """Encode a job for `solve` from a user's stored model and their messages.

    The messages have been parsed once, so they are UTF-8.
    """
    return orjson.dumps([user_id, [message.decode() for message in messages]]) + b"\n" + payload


def read_reply(reply: bytes) -> tuple[list[SolveResult], bytes]:
    """Decode the reply of `solve`: a result for each message, and the model's new payload, empty if unchanged."""
    head, _, payload = reply.partition(b"\n")
    return [SolveResult(**result) for result in orjson.loads(head)], payload


def solve(assigner: Assigner, job: bytes) -> bytes:
    """Apply the messages of a job from `request` to its model, and return the reply for `read_reply`."""
    head, _, payload = job.partition(b"\n")
    user_id, messages = orjson.loads(head)
    results, changed = _apply(assigner, user_id, payload, [message.encode() for message in messages])
    return orjson.dumps(results) + b"\n" + changed


def _apply(assigner: Assigner, user_id: str, payload: bytes, messages: list[bytes]) -> tuple[list[SolveResult], bytes]:
    model = UserModel.decode(decompress(payload)) if payload else UserModel(user_id)
    results = [_step(assigner, model, user_id, message) for message in messages]
    changed = compress(model.encode()) if any(result.changed for result in results) else b""
    if len(changed) <= MAX_PAYLOAD_BYTES:
        return results, changed
    # The broker would refuse the row at every replay. Find the messages to blame, and do without them.
    if len(messages) == 1:
        return [_refusal(_TOO_LARGE, messages[0], user_id)], b""
    early, early_payload = _apply(assigner, user_id, payload, messages[: len(messages) // 2])
    late, late_payload = _apply(assigner, user_id, early_payload or payload, messages[len(messages) // 2 :])
    return early + late, late_payload or early_payload


def _step(assigner: Assigner, model: UserModel, user_id: str, raw: bytes) -> SolveResult:
    try:
        message = decode_solver_input(raw)
    except RecordError as error:
        return _refusal(error, raw, user_id)
    started_s = time.perf_counter()
    assigned = assigner.step(model, message)
    result = SolveResult(
        visits=[visit.model_dump_json() for visit in assigned.visits],
        statuses=[visit.status for visit in assigned.visits],
        presence=[presence.model_dump_json() for presence in assigned.presence],
        rejected=[rejected.model_dump_json() for rejected in assigned.rejected],
        changed=assigned.changed,
    )
    if isinstance(message, DaySession) and assigned.changed:
        result.solve = (time.perf_counter() - started_s, assigned.optimal, message.until.timestamp())
    return result


def _refusal(error: RecordError, raw: bytes, user_id: str) -> SolveResult:
    return SolveResult(rejected=[Rejected.of(error, raw, user_id).model_dump_json()])
