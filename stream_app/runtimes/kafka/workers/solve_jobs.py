"""The assign step as a job for a pool process: one user's model and messages in, their changes and outputs back.

The job reads the user's rows as it needs them, by asking the worker's main process, which owns the table.
"""

import time
from dataclasses import dataclass, field

import msgspec

from stream_app.assignment.assigner import Assigner, Solve, UserSolver
from stream_app.records.day_sessions import decode_solver_input
from stream_app.records.errors import RecordError
from stream_app.records.rejected import Rejected
from stream_app.runtimes.process_pool import Ask
from stream_app.storage.user_rows import RowChanges, RowSource, UserRows

_ALL_NAMES = b""


@dataclass(slots=True)
class SolveJob:
    """One user's stored model, which is empty for a new user, and the `day-sessions` records to apply."""

    user_id: str
    model: bytes
    messages: list[bytes]


@dataclass(slots=True)
class SolveResult:
    """What came of one message. The records are JSON."""

    visits: list[bytes] = field(default_factory=list)
    statuses: list[str] = field(default_factory=list)
    trips: list[bytes] = field(default_factory=list)
    presence: list[bytes] = field(default_factory=list)
    rejected: list[bytes] = field(default_factory=list)
    solves: list[Solve] = field(default_factory=list)


@dataclass(slots=True)
class SolveReply:
    """A result for each message, and what to store."""

    results: list[SolveResult]
    model: bytes
    rows: RowChanges
    busy: bool


def encode_job(job: SolveJob) -> bytes:
    """Return a job as the request for `solve`."""
    return msgspec.msgpack.encode(job)


def decode_reply(reply: bytes) -> SolveReply:
    """Read what `solve` returned."""
    return msgspec.msgpack.decode(reply, type=SolveReply)


def answer_from(rows: RowSource, question: bytes) -> bytes:
    """Answer a job's question about the user's rows, in the main process."""
    return msgspec.msgpack.encode(list(rows.names()) if question == _ALL_NAMES else rows.read(question.decode()))


def solve(assigner: Assigner, request: bytes, ask: Ask) -> bytes:
    """Run a job. Raises StateVersionError if a later release wrote the user's model or rows."""
    job = msgspec.msgpack.decode(request, type=SolveJob)
    solver = assigner.open(job.user_id, job.model or None, UserRows(_AskedRows(ask)), timer=time.perf_counter)
    results = [_step(solver, message) for message in job.messages]
    assigner.clear_caches()
    return msgspec.msgpack.encode(SolveReply(results, solver.encode(), solver.rows.take_changes(), solver.busy))


class _AskedRows:
    def __init__(self, ask: Ask) -> None:
        self._ask = ask

    def read(self, name: str) -> bytes | None:
        value: bytes | None = msgspec.msgpack.decode(self._ask(name.encode()))
        return value

    def names(self) -> list[str]:
        return msgspec.msgpack.decode(self._ask(_ALL_NAMES), type=list[str])


def _step(solver: UserSolver, raw: bytes) -> SolveResult:
    try:
        message = decode_solver_input(raw)
    except RecordError as error:
        return SolveResult(rejected=[Rejected.of(error, raw, solver.record.user_id).encode()])
    out = solver.step(message)
    return SolveResult(
        visits=[visit.encode() for visit in out.visits],
        statuses=[visit.status for visit in out.visits],
        trips=[trip.encode() for trip in out.trips],
        presence=[presence.encode() for presence in out.presence],
        rejected=[rejected.encode() for rejected in out.rejected],
        solves=out.solves,
    )
