"""Runs a runtime behind HTTP until the process is told to stop."""

import asyncio
import gc
import logging
import signal
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from stream_app.records.errors import InputError
from stream_app.runtimes.server.interface import ServerRuntime
from stream_app.web.access import is_loopback
from stream_app.web.app import make_app
from stream_app.web.context import PageSettings
from stream_app.web.tokens import Tokens

SHUTDOWN_S = 3

log = logging.getLogger(__name__)


def _without_request_text(record: logging.LogRecord) -> bool:
    """aiohttp quotes the line of a request that it cannot parse, and that can hold a token and a position."""
    error = record.exc_info[1] if record.exc_info else None
    if isinstance(error, HttpProcessingError | web.RequestPayloadError):
        record.msg, record.args, record.exc_info = "refused a malformed request (%s)", (type(error).__name__,), None
    return True


log.addFilter(_without_request_text)


def check_exposure(host: str, tokens: Tokens) -> None:
    """Raises InputError if `host` is open to the network while there is no token."""
    if not is_loopback(host) and not tokens.exist():
        raise InputError(
            f"--host {host} would show everyone's visits to the network, so it needs a token:"
            " run `sojourn token add --operator` with the same --data-dir first"
        )


@dataclass
class RunningServer:
    """A server that is listening: its URL, and the task that runs its runtime."""

    url: str
    work: asyncio.Task[None]
    """Ends only when the runtime cannot go on."""


async def _run_with_webhooks(runtime: ServerRuntime) -> None:
    tasks = [asyncio.create_task(it) for it in (runtime.run(), runtime.webhooks.run())]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            if not task.cancelling():
                task.cancel()
        await asyncio.wait(tasks)


@asynccontextmanager
async def serving(
    runtime: ServerRuntime, tokens: Tokens, settings: PageSettings, host: str, port: int
) -> AsyncIterator[RunningServer]:
    """Runs the runtime and listens for requests while the block lasts, and then closes both."""
    settings.host = host
    runner = web.AppRunner(
        make_app(runtime, tokens, settings),
        access_log=None,  # URLs hold tokens and positions
        logger=log,
        handler_cancellation=True,  # so that an event stream ends with its client
        shutdown_timeout=SHUTDOWN_S,
    )
    await runner.setup()
    work = asyncio.create_task(_run_with_webhooks(runtime))
    try:
        try:
            await web.TCPSite(runner, host, port, backlog=1024).start()
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; see --host and --port") from None
        yield RunningServer(f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}", work)
    finally:
        await runner.cleanup()
        work.cancel()
        await asyncio.wait([work])
        runtime.close()


async def serve(
    runtime: ServerRuntime,
    tokens: Tokens,
    settings: PageSettings,
    address: tuple[str, int],
    on_ready: Callable[[str], Coroutine[Any, Any, None]],
) -> None:
    """Serves until SIGINT or SIGTERM. `on_ready` gets the server's URL, and may go on working beside it."""
    gc.freeze()  # or every full collection would walk the libraries and the places while requests wait
    stop = asyncio.Event()
    with suppress(NotImplementedError):  # on Windows, where Ctrl+C cancels this task instead
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with serving(runtime, tokens, settings, *address) as server:
        stopped = asyncio.create_task(stop.wait())
        on_ready_task = asyncio.create_task(on_ready(server.url))
        pending: set[asyncio.Task[Any]] = {stopped, on_ready_task, server.work}
        try:
            while stopped in pending:
                ended, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                for task in ended:
                    task.result()
        finally:
            stopped.cancel()
            on_ready_task.cancel()
