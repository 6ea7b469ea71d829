"""What the HTTP server needs of a runtime. There are two: `embedded`, and `gateway` in front of Kafka."""

import asyncio
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from sqlite3 import Connection
from typing import Literal, NamedTuple, get_args
from zipfile import ZipFile

from stream_app.formats.phones.delivery import Delivery
from stream_app.records.feedback import Feedback
from stream_app.records.places import Place
from stream_app.records.rejected import Rejected
from stream_app.records.spellings import Spellings
from stream_app.runtimes.server import event_log, reject_store, upkeep
from stream_app.runtimes.server.webhooks.dispatcher import Dispatcher
from stream_app.storage.sqlite import Database

Clock = Callable[[], float]
Total = Literal["fixes", "presence", "visits", "trips", "rejected"]
_TOTALS: dict[event_log.EventKind, Total] = {"visit": "visits", "trip": "trips", "presence": "presence"}
FeedbackResult = Literal["applied", "queued"] | Rejected


class UnavailableError(Exception):
    """The input may not have been stored, and the sender should try again later."""


class StageLag(NamedTuple):
    """How far behind a stage is: the records that wait for it, and the age of the oldest in seconds."""

    name: str
    waiting: int
    oldest_age_s: float


class Listeners:
    """Wakes the event streams that may have news. Each then reads the store, so none needs a queue."""

    def __init__(self) -> None:
        self._by_user: defaultdict[str | None, set[asyncio.Event]] = defaultdict(set)
        self.closing = False

    def count(self, user_id: str | None) -> int:
        """Return how many streams listen to this user, or for None how many listen to all users."""
        return len(self._by_user.get(user_id, ()))

    @contextmanager
    def listen(self, user_id: str | None) -> Iterator[asyncio.Event]:
        """Give an event that is set when the user has news, for the length of the block. None listens to every user."""
        self._by_user[user_id].add(news := asyncio.Event())
        try:
            yield news
        finally:
            self._by_user[user_id].discard(news)
            if not self._by_user[user_id]:
                del self._by_user[user_id]

    def wake(self, user_ids: Iterable[str | None]) -> None:
        """Wake the streams of these users and, if there are any such users, the streams that listen to all."""
        woken = set(user_ids)
        for user_id in woken | {None} if woken else ():
            for news in self._by_user.get(user_id, ()):
                news.set()

    def close(self) -> None:
        """Set `closing` and wake every stream, so that each can end."""
        self.closing = True
        self.wake(self._by_user)


class ServerRuntime(ABC):
    """The base of the server's runtimes: it takes uploads and feedback, and owns the database that answers queries."""

    def __init__(self, path: Path, schemas: Sequence[str], clock: Clock) -> None:
        first, *later = schemas
        first = event_log.SCHEMA + reject_store.SCHEMA + upkeep.SCHEMA + first
        self.database = Database(path, [first, *later], [event_log.searchable])
        self.upkeep = upkeep.Upkeep(self.database)
        self.listeners = Listeners()
        self.webhooks = Dispatcher(path.parent, self.database, clock)
        self.clock = clock
        self.spellings: Spellings | None = None
        """Set by a runtime that knows all its users, and so can take another spelling of a name for one of them."""
        self.totals: Counter[Total] = Counter(dict.fromkeys(get_args(Total), 0))

    def announce(self, published: Sequence[event_log.Published], rejected: Sequence[Rejected]) -> None:
        """Wake the streams and webhooks for records that have been stored, and add these to `totals`."""
        if published:
            self.listeners.wake(record.user_id for record in published)
            self.webhooks.wake()
        self.totals.update(_TOTALS[event_log.kind_of(record)] for record in published)
        self.totals["rejected"] += len(rejected)

    @abstractmethod
    async def run(self) -> None:
        """Do the background work until cancelled. It raises only when it cannot go on."""

    @abstractmethod
    async def submit(self, delivery: Delivery, source: str) -> None:
        """Take a delivery of fixes, and return once all of it is durable. Raises UnavailableError otherwise."""

    @abstractmethod
    async def give_feedback(self, feedback: Feedback, source: str) -> FeedbackResult:
        """Take feedback as durably as `submit`. Return "applied", its reject, or "queued" if not yet known."""

    @abstractmethod
    async def settle(self, user_id: str) -> None:
        """Flush a user, and return once queries show all that follows from their input so far."""

    @abstractmethod
    async def export(self, user_id: str, archive: ZipFile) -> bool:
        """Add a user to an export, and return whether anything is kept about them."""

    @abstractmethod
    def own_places(self, db: Connection, user_id: str) -> list[Place]:
        """Return the places that a user has added, renamed or moved. Call it within `database.read`."""

    @abstractmethod
    async def stages(self) -> list[StageLag]:
        """Return how far behind each stage is."""

    @abstractmethod
    async def refresh_metrics(self) -> None:
        """Set the gauges that are read only when somebody asks."""

    @abstractmethod
    def unready_reason(self) -> str | None:
        """Return why the server is not ready, or None when uploads are being taken and answers are current."""

    def close(self) -> None:
        """Close the database, waiting for writes in progress."""
        self.database.close()
