"""The log of input that has been acknowledged and not yet worked through."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from math import nan
from typing import Any, NamedTuple

import msgspec
import orjson

from stream_app.places.tiles import Tile
from stream_app.records.feedback import Feedback, parse_feedback
from stream_app.records.fixes import Flush, Upload
from stream_app.records.rejected import Rejected
from stream_app.records.stored import as_json
from stream_app.runtimes.server.interface import Clock, UnavailableError
from stream_app.storage.sqlite import Database

MAX_WAITING_BYTES = 256_000_000

# A row is all the entries that arrived during one write to disk, a line of JSON each.
SCHEMA = """
CREATE TABLE inbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, received_s REAL NOT NULL, entries INTEGER NOT NULL, body BLOB NOT NULL
);
"""


class NewPlaces(NamedTuple):
    """The places of these tiles have come, so the user's days in them are to be solved again."""

    user_id: str
    tiles: list[Tile]

    def encode(self) -> bytes:
        """Return it as a JSON object."""
        return as_json(self._asdict())


Message = Upload | Flush | Feedback | Rejected | NewPlaces


class InboxEntry(NamedTuple):
    """One acknowledged message, with the route that it came by and its arrival in epoch seconds."""

    message: Message
    source: str
    received_s: float
    ticket: str = ""
    """Names a flush or a piece of feedback whose sender waits for the outcome."""


def encode(message: Message, source: str, ticket: str = "") -> bytes:
    """Return a message as one line of JSON, for `Inbox.append`."""
    if isinstance(message, Upload):
        fields = [message.user_id, message.device_id, message.timezone or "", message.fixes]
        return orjson.dumps(["backfill" if message.backfill else "upload", source, ticket, fields])
    if isinstance(message, Flush):
        return orjson.dumps(["flush", source, ticket, message.user_id])
    kind = "rejected" if isinstance(message, Rejected) else "places" if isinstance(message, NewPlaces) else "feedback"
    return orjson.dumps([kind, source, ticket, orjson.Fragment(message.encode())])


_Number = float | None
_decode_line = msgspec.json.Decoder(tuple[str, str, str, msgspec.Raw]).decode
_decode_upload: Callable[[msgspec.Raw], Any] = msgspec.json.Decoder(
    tuple[str, str, str, list[tuple[_Number, _Number, _Number, _Number]]]
).decode


def decode(body: bytes, received_s: float) -> Iterator[InboxEntry]:
    """Yield the entries of one inbox row."""
    for line in body.split(b"\n"):
        kind, source, ticket, content = _decode_line(line)
        message: Message
        if kind in ("upload", "backfill"):
            user_id, device_id, timezone, fixes = _decode_upload(content)
            if b"null" in line:  # JSON has no NaN, and it is for the track step to reject it
                fixes = [tuple(nan if number is None else number for number in fix) for fix in fixes]
            message = Upload(user_id, fixes, device_id, timezone or None, backfill=kind == "backfill")
        elif kind == "flush":
            message = Flush(orjson.loads(memoryview(content)))
        elif kind == "places":
            value = orjson.loads(memoryview(content))
            message = NewPlaces(value["user_id"], list(map(Tile._make, value["tiles"])))
        else:
            value = orjson.loads(memoryview(content))
            message = Rejected.model_validate(value) if kind == "rejected" else parse_feedback(value)
        yield InboxEntry(message, source, received_s, ticket)


class Inbox:
    """Writes input to the inbox table.

    Requests that arrive together share one write, since the disk's flush is what costs.
    """

    def __init__(self, database: Database, clock: Clock) -> None:
        self._database = database
        self._clock = clock
        self._lines: list[bytes] = []
        self._senders: list[asyncio.Future[None]] = []
        self._writing: asyncio.Task[None] | None = None
        self.waiting_bytes = 0

    def refusal(self) -> str | None:
        """Return why no more input is taken for now, or None."""
        return "the server is working through a backlog" if self.waiting_bytes > MAX_WAITING_BYTES else None

    async def append(self, lines: Sequence[bytes]) -> None:
        """Store encoded entries, and wait until they are on disk. Raises UnavailableError if full or unwritable."""
        if refusal := self.refusal():
            raise UnavailableError(refusal)
        self._lines += lines
        self._senders.append(stored := asyncio.get_running_loop().create_future())
        if self._writing is None:
            self._writing = asyncio.create_task(self._write_all())
        await stored

    async def _write_all(self) -> None:
        try:
            while self._senders:
                lines, senders, self._lines, self._senders = self._lines, self._senders, [], []
                fault = await self._write(lines)
                for stored in senders:
                    if stored.done():  # the sender has gone
                        continue
                    if fault:
                        stored.set_exception(UnavailableError(fault))
                    else:
                        stored.set_result(None)
        finally:
            self._writing = None

    async def _write(self, lines: list[bytes]) -> str | None:
        """What went wrong, if anything did."""
        body = b"\n".join(lines)
        insert = "INSERT INTO inbox (received_s, entries, body) VALUES (?, ?, ?)"
        row = (self._clock(), len(lines), body)
        try:
            await self._database.execute(lambda db: db.execute(insert, row).close())
        except sqlite3.Error as error:
            return f"the store cannot be written: {error}"
        self.waiting_bytes += len(body)
        return None


class Backlog(NamedTuple):
    """What waits in the inbox: entries, bytes, and the arrival of the oldest in epoch seconds."""

    entries: int
    size_bytes: int
    oldest_s: float | None


def backlog(db: sqlite3.Connection) -> Backlog:
    """Measure what waits in the inbox."""
    query = "SELECT coalesce(sum(entries), 0), coalesce(sum(length(body)), 0), min(received_s) FROM inbox"
    return Backlog._make(db.execute(query).fetchone())
