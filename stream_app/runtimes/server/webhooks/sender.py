"""Delivering to one webhook: several users at a time, and each user's events one by one, in order."""

import asyncio
import logging
import random
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from heapq import heappop, heappush

import aiohttp

from stream_app.runtimes import metrics
from stream_app.runtimes.server.webhooks import queue
from stream_app.runtimes.server.webhooks.registry import Webhook
from stream_app.runtimes.server.webhooks.request import Failure, open_session, post_event
from stream_app.storage.sqlite import Database

USERS_AT_ONCE = 8
EVENTS_A_TURN = 50
"""Progress is stored after each turn, so a crash can repeat this many for a user."""
FIRST_WAIT_S, LONGEST_WAIT_S, LONGEST_RETRY_AFTER_S = 1.0, 300, 3600
_LONGEST_PAUSE_S = 60

log = logging.getLogger(__name__)


class ReceiverGoneError(Exception):
    """The receiver has answered 410."""


def back_off_s(failures: int, longest_s: float) -> float:
    """Return how long to wait after so many failures in a row: it doubles each time, with some jitter."""
    return min(FIRST_WAIT_S * 2.0 ** min(failures - 1, 20), longest_s) * random.uniform(0.8, 1)


class Sender:
    """A user whose event fails waits, and the others go on. If it fails for many, all wait, and one is tried."""

    def __init__(self, webhook: Webhook, database: Database) -> None:
        self.webhook, self._database = webhook, database
        self.wake_up = asyncio.Event()
        self.problem: str | None = None
        """Why the latest request failed, until one succeeds."""
        self._due: list[tuple[float, str]] = []
        self._users: set[str] = set()
        """Those who are in `_due`, or are having their turn."""
        self._queue_lock = asyncio.Lock()  # keeps `_users` in step with the stored queue
        self._failures: Counter[str] = Counter()
        self._failed_since_success: set[str] = set()
        self._pauses, self._paused_until, self._turns = 0, 0.0, 0

    async def run(self) -> None:
        """Deliver until cancelled. Raises a group with ReceiverGoneError, or with an error of the store."""
        database, webhook = self._database, self.webhook
        self._add(await database.read(partial(queue.waiting_users, webhook=webhook)))
        async with open_session() as http, asyncio.TaskGroup() as turns:
            while True:
                self.wake_up.clear()
                if await database.read(partial(queue.is_behind, webhook=webhook)):
                    async with self._queue_lock:
                        self._add(await database.write(partial(queue.scan, webhook=webhook)))
                    self.wake_up.set()
                while (wait_s := self._next_turn_in_s()) is not None and wait_s <= 0:
                    self._turns += 1
                    turns.create_task(self._take_turn(http, heappop(self._due)[1]))
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait_s):
                        await self.wake_up.wait()

    def _add(self, user_ids: Iterable[str]) -> None:
        for user_id in user_ids:
            if user_id not in self._users:
                self._users.add(user_id)
                heappush(self._due, (time.monotonic(), user_id))

    def _next_turn_in_s(self) -> float | None:
        if not self._due or self._turns >= (1 if self._pauses else USERS_AT_ONCE):
            return None
        return max(self._due[0][0], self._paused_until) - time.monotonic()

    async def _take_turn(self, http: aiohttp.ClientSession, user_id: str) -> None:
        webhook, delivered_id, wait_s = self.webhook, 0, 0.0
        for _ in range(EVENTS_A_TURN):
            # One at a time, so that nothing more goes out once the user is forgotten.
            read = partial(queue.next_event, webhook=webhook, user_id=user_id, after_id=delivered_id)
            if (event := await self._database.read(read)) is None:
                break
            if failure := await post_event(http, webhook, event):
                wait_s = self._note_failure(user_id, failure)
                break
            self._note_success(user_id)
            delivered_id = event.id
        async with self._queue_lock:
            note = partial(queue.note_delivered, webhook=webhook, user_id=user_id, event_id=delivered_id)
            if (wait_s and not delivered_id) or await self._database.write(note):
                heappush(self._due, (time.monotonic() + wait_s, user_id))
            else:
                self._users.discard(user_id)
                del self._failures[user_id]
        self._turns -= 1
        self.wake_up.set()

    def _note_success(self, user_id: str) -> None:
        metrics.WEBHOOK_REQUESTS.labels(self.webhook.id, "delivered").inc()
        del self._failures[user_id]
        self.problem, self._failed_since_success, self._pauses, self._paused_until = None, set(), 0, 0.0

    def _note_failure(self, user_id: str, failure: Failure) -> float:
        """Return how long the user waits."""
        metrics.WEBHOOK_REQUESTS.labels(self.webhook.id, "failed").inc()
        if failure.is_gone:
            raise ReceiverGoneError
        if failure.reason != self.problem:
            log.warning("Webhook %s will be tried again: %s", self.webhook.id, failure.reason)
        self.problem = failure.reason
        self._failures[user_id] += 1
        self._failed_since_success.add(user_id)
        pause_s = min(failure.retry_after_s, LONGEST_RETRY_AFTER_S)
        if len(self._failed_since_success) >= USERS_AT_ONCE and time.monotonic() >= self._paused_until:
            self._pauses += 1
            pause_s = max(pause_s, back_off_s(self._pauses, _LONGEST_PAUSE_S))
        self._paused_until = max(self._paused_until, time.monotonic() + pause_s)
        return back_off_s(self._failures[user_id], LONGEST_WAIT_S)
