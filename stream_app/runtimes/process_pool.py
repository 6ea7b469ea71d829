"""Worker processes that exchange bytes.

They are forked, so they share what the parent has loaded (the place index) instead of each holding a copy. The
standard pools are no use here because they pickle what they send.
"""

import gc
import multiprocessing
import os
import signal
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from queue import SimpleQueue
from types import TracebackType
from typing import Self

from stream_app.records.errors import InputError

Ask = Callable[[bytes], bytes]
"""Answers a question that a job puts to the process that submitted it."""
Handler = Callable[[bytes, Ask], bytes]
_DONE, _BAD_INPUT, _QUESTION = b"+", b"-", b"?"


class WorkerDiedError(RuntimeError):
    """A pool process ended before it answered."""


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ForkPool:
    """Runs `handler` in `size` processes; with size 0, or where there is no fork, in one thread.

    Make it before any thread starts. An InputError in the handler reaches the caller; any other error ends that
    worker, and its jobs raise WorkerDiedError.
    """

    def __init__(self, handler: Handler, size: int) -> None:
        self._handler = handler
        self._idle: SimpleQueue[Connection] = SimpleQueue()
        self._connections: list[Connection] = []
        self._processes = []
        if size and "fork" in multiprocessing.get_all_start_methods():
            context = multiprocessing.get_context("fork")
            gc.freeze()  # or the children's collections would copy the shared pages
            for _ in range(size):
                ours, theirs = context.Pipe()
                self._connections.append(ours)
                process = context.Process(target=self._serve, args=(theirs,), daemon=True)
                process.start()
                theirs.close()
                self._processes.append(process)
                self._idle.put(ours)
        self._threads = ThreadPoolExecutor(max(1, len(self._processes)))

    def submit(self, request: bytes, answer: Ask = bytes) -> Future[bytes]:
        """Queue a request for the next idle worker, and return a future for the handler's reply."""
        return self._threads.submit(self._exchange if self._processes else self._handler, request, answer)

    def close(self) -> None:
        """Kill the worker processes, cancel the jobs that have not started, and wait for the pool's threads."""
        for process in self._processes:
            process.kill()
            process.join()
        self._threads.shutdown(cancel_futures=True)
        for connection in self._connections:
            connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def _exchange(self, request: bytes, answer: Ask) -> bytes:
        connection, failure = self._idle.get(), None
        try:
            connection.send_bytes(request)
            while (reply := connection.recv_bytes()).startswith(_QUESTION):
                try:
                    response = _DONE + answer(reply[1:])
                except Exception as error:  # the worker must not be left waiting
                    response, failure = _BAD_INPUT, error
                connection.send_bytes(response)
        except (EOFError, OSError):
            raise WorkerDiedError("a worker process ended unexpectedly") from None
        finally:
            self._idle.put(connection)
        if failure:
            raise failure
        if reply.startswith(_BAD_INPUT):
            raise InputError(reply.removeprefix(_BAD_INPUT).decode())
        return reply.removeprefix(_DONE)

    def _serve(self, connection: Connection) -> None:
        # The parent decides when work stops. Its pipe closing, even by kill -9, is what ends a worker.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        for parents_end in self._connections:
            parents_end.close()

        def ask(question: bytes) -> bytes:
            connection.send_bytes(_QUESTION + question)
            if (response := connection.recv_bytes()) == _BAD_INPUT:
                raise InputError("a question went unanswered")
            return response[1:]

        try:
            while True:
                request = connection.recv_bytes()
                try:
                    reply = _DONE + self._handler(request, ask)
                except InputError as error:
                    reply = _BAD_INPUT + str(error).encode(errors="replace")
                connection.send_bytes(reply)
        except (EOFError, ConnectionError):
            return
