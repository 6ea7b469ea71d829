"""Worker processes that exchange bytes.

They are forked, so they share what the parent has loaded (the place index) instead of each holding a copy. The
standard pools are no use here because they pickle what they send.
"""

import gc
import multiprocessing
import os
import signal
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from multiprocessing.reduction import recv_handle, send_handle
from queue import SimpleQueue
from types import TracebackType
from typing import Self

import numpy as np

from stream_app.records.errors import InputError

Ask = Callable[[bytes], bytes]
"""Answers a question that a job puts to the process that submitted it."""
Handler = Callable[[bytes, Ask], bytes]
_DONE, _BAD_INPUT, _QUESTION = b"+", b"-", b"?"
_KEPT_BLOCK_BYTES = 16 * 2**20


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

    def __init__(self, handler: Handler, size: int, niceness: int = 0) -> None:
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
                process = context.Process(target=self._serve, args=(theirs, niceness), daemon=True)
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
        connection = self._idle.get()
        try:
            return _exchange(connection, request, answer)
        finally:
            self._idle.put(connection)

    def _serve(self, connection: Connection, niceness: int) -> None:
        with suppress(OSError):  # some sandboxes forbid it
            os.nice(niceness)
        _follow_parent(self._connections)
        # Once it has freed a block this large, glibc keeps smaller ones for reuse and need not map their pages again.
        np.empty(_KEPT_BLOCK_BYTES, np.uint8)
        _serve(self._handler, connection)


class ReloadingPool:
    """A pool of `size` processes whose handler can be made anew by `load`, while jobs go on.

    Make it before any thread starts. A process with threads, sockets and locks cannot safely fork, so it keeps a bare
    copy of itself for that. Each load runs in a child of that copy, and the workers are forked from the child.
    """

    def __init__(self, load: Callable[[], Handler], size: int) -> None:
        self._size, self._threads = size, ThreadPoolExecutor(size)
        self._workers: list[Connection] = []
        self._idle: SimpleQueue[int] = SimpleQueue()
        for number in range(size):
            self._idle.put(number)
        self._orders, theirs = Pipe()
        _fork(partial(_take_orders, theirs, load, size), closing=[self._orders])
        theirs.close()

    def load(self) -> list[Connection]:
        """Start new workers, and return them for `use`. Raises InputError if their handler cannot be made."""
        workers = []
        for _ in range(self._size):
            ours, theirs = Pipe()
            with theirs:
                send_handle(self._orders, theirs.fileno(), 0)
            workers.append(ours)
        _exchange(workers[0], b"", bytes)
        return workers

    def use(self, workers: list[Connection]) -> None:
        """Give all later jobs to these workers. An old one ends when its job is done, and its pipe is let go."""
        self._workers = workers

    def submit(self, request: bytes, answer: Ask) -> Future[bytes]:
        """Queue a request for the next idle worker, and return a future for the handler's reply."""
        return self._threads.submit(self._exchange, request, answer)

    def _exchange(self, request: bytes, answer: Ask) -> bytes:
        number = self._idle.get()
        try:
            return _exchange(self._workers[number], request, answer)
        finally:
            self._idle.put(number)


def _take_orders(orders: Connection, load: Callable[[], Handler], size: int) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that children which have ended are cleared away
    while True:
        pipes = [Connection(recv_handle(orders)) for _ in range(size)]
        _fork(partial(_start_workers, load, pipes), closing=[orders])
        for pipe in pipes:
            pipe.close()


def _start_workers(load: Callable[[], Handler], pipes: list[Connection]) -> None:
    pipes[0].recv_bytes()
    try:
        handler = load()
    except (InputError, OSError) as error:
        pipes[0].send_bytes(_BAD_INPUT + str(error).encode(errors="replace"))
        return
    gc.freeze()
    pipes[0].send_bytes(_DONE)
    while pipes:
        with pipes.pop() as pipe:
            _fork(partial(_serve, handler, pipe), closing=pipes)
    with suppress(ChildProcessError):
        os.wait()  # for all of them, since SIGCHLD is ignored


def _fork(work: Callable[[], None], closing: list[Connection]) -> None:
    if os.fork():
        return
    try:
        _follow_parent(closing)
        with suppress(EOFError, ConnectionError):
            work()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _follow_parent(others_pipes: list[Connection]) -> None:
    """The parent decides when work stops. Its pipe closing, even by kill -9, is what ends a worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    for pipe in others_pipes:
        pipe.close()


def _exchange(connection: Connection, request: bytes, answer: Ask) -> bytes:
    failure = None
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
    if failure:
        raise failure
    if reply.startswith(_BAD_INPUT):
        raise InputError(reply.removeprefix(_BAD_INPUT).decode())
    return reply.removeprefix(_DONE)


def _serve(handler: Handler, connection: Connection) -> None:
    def ask(question: bytes) -> bytes:
        connection.send_bytes(_QUESTION + question)
        if (response := connection.recv_bytes()) == _BAD_INPUT:
            raise InputError("a question went unanswered")
        return response[1:]

    with suppress(EOFError, ConnectionError):
        while True:
            request = connection.recv_bytes()
            try:
                reply = _DONE + handler(request, ask)
            except InputError as error:
                reply = _BAD_INPUT + str(error).encode(errors="replace")
            connection.send_bytes(reply)
