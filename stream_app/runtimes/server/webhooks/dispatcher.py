"""Running a sender for each webhook, as the operator adds and removes them."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from stream_app.runtimes import metrics
from stream_app.runtimes.server.webhooks import queue
from stream_app.runtimes.server.webhooks.registry import Webhook, Webhooks
from stream_app.runtimes.server.webhooks.sender import ReceiverGoneError, Sender
from stream_app.storage.sqlite import Database

LOOK_EVERY_S = 0.5
_STORE_FAULT_S = 30  # each new start repeats the events whose delivery could not be stored
_OUTCOMES = "delivered", "failed"
_GONE = "it answered 410, and is sent no more"

log = logging.getLogger(__name__)


class WebhookStatus(NamedTuple):
    """How a webhook is doing: the users with events waiting, the age of the oldest, and why it last failed."""

    id: str
    waiting_users: int
    oldest_age_s: float
    problem: str | None


class Dispatcher:
    """Delivers the event log to the webhooks of a data folder."""

    def __init__(self, data_dir: Path, database: Database, clock: Callable[[], float]) -> None:
        self._data_dir, self._database, self._clock = data_dir, database, clock
        self._webhooks: list[Webhook] | None = None
        self._running: dict[Webhook, tuple[Sender, asyncio.Task[None]]] = {}

    def wake(self) -> None:
        """Tell the senders that the log has grown."""
        for sender, _ in self._running.values():
            sender.wake_up.set()

    async def run(self) -> None:
        """Follow the folder's webhooks until cancelled."""
        with closing(Webhooks(self._data_dir)) as registry:
            try:
                while True:
                    with suppress(sqlite3.OperationalError):  # such as a full disk, which the runtime reports
                        await self._follow(registry)
                    await asyncio.sleep(LOOK_EVERY_S)
            finally:
                await self._stop(list(self._running))

    async def statuses(self) -> list[WebhookStatus]:
        """Return how each webhook is doing, and set its gauges."""
        statuses = []
        for webhook in self._webhooks or ():
            users, oldest_s = await self._database.read(partial(queue.backlog, webhook=webhook))
            age_s = 0.0 if oldest_s is None else max(0.0, self._clock() - oldest_s)
            sender, _ = self._running.get(webhook, (None, None))
            problem = _GONE if webhook.is_gone else sender.problem if sender else None
            statuses.append(WebhookStatus(webhook.id, users, age_s, problem))
        metrics.WEBHOOK_UP.clear()
        metrics.WEBHOOK_LAG_SECONDS.clear()
        for status in statuses:
            metrics.WEBHOOK_UP.labels(status.id).set(status.problem is None)
            metrics.WEBHOOK_LAG_SECONDS.labels(status.id).set(status.oldest_age_s)
        return statuses

    async def _follow(self, registry: Webhooks) -> None:
        webhooks = registry.all()
        active = [it for it in webhooks if not it.is_gone]
        await self._stop([it for it, (_, task) in self._running.items() if task.done() or it not in active])
        if webhooks != self._webhooks:
            await self._database.write(partial(queue.keep_only, webhooks=active))
            self._webhooks = webhooks
        for webhook in (it for it in active if it not in self._running):
            for outcome in _OUTCOMES:
                metrics.WEBHOOK_REQUESTS.labels(webhook.id, outcome)
            sender = Sender(webhook, self._database)
            self._running[webhook] = sender, asyncio.create_task(self._send(sender, registry))

    async def _send(self, sender: Sender, registry: Webhooks) -> None:
        """After an error it is started again, from what is stored."""
        try:
            await sender.run()
        except* ReceiverGoneError:
            log.warning("Webhook %s: %s", sender.webhook.id, _GONE)
            registry.mark_gone(sender.webhook.id)
        except* sqlite3.OperationalError:
            await asyncio.sleep(_STORE_FAULT_S)

    async def _stop(self, webhooks: list[Webhook]) -> None:
        tasks = [self._running.pop(it)[1] for it in webhooks]
        for task in tasks:
            task.cancel()
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(outcome, Exception):  # its text might hold a position
                log.error("A webhook's sender failed with %s", type(outcome).__name__)
