"""Numbered jobs that run in forked workers, and the progress bar that shows how far they are."""

import mmap
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from itertools import islice
from time import monotonic

import numpy as np

from stream_app.runtimes.process_pool import Ask, ForkPool, usable_cores

MAX_WORKERS = 8
_JOBS_AHEAD = 64
_REFRESH_S = 0.1
_REDRAW_S = 0.08

OnProgress = Callable[[str, int, int], None]
"""Hears the name of a stage, how much of it is done, and its size."""
JobFunction = Callable[[int, Callable[[int], None]], bytes]
"""Takes a job's number, and a function to tell how much of the job's size is done."""


def no_progress(stage: str, done: int, total: int) -> None:
    """Ignore a report of progress."""


class Jobs:
    """Runs `work` in forked workers, once for each entry of `sizes`.

    The first jobs start at once, so the caller can do something else before it asks for `results`.
    """

    def __init__(self, stage: str, work: JobFunction, sizes: list[int], niceness: int = 0) -> None:
        self._stage, self._work, self._sizes = stage, work, sizes
        self._done = np.frombuffer(mmap.mmap(-1, 8 * (len(sizes) + 1)), np.int64)  # shared with the forks
        self._pool = ForkPool(self._handle, min(usable_cores(), MAX_WORKERS, len(sizes)), niceness)
        self._to_start = (self._pool.submit(b"%d" % job) for job in range(len(sizes)))
        self._started: deque[Future[bytes]] = deque(islice(self._to_start, _JOBS_AHEAD))

    def share_done(self) -> float:
        """Return how far the jobs are together, from 0 to 1."""
        return int(self._done.sum()) / max(1, sum(self._sizes))

    def results(self, progress: OnProgress) -> Iterator[bytes]:
        """Yield each job's result in order, blocking until it is ready and reporting progress meanwhile.

        Raises a job's InputError, or WorkerDiedError.
        """
        total = sum(self._sizes)
        while self._started:
            finished = wait([self._started[0]], _REFRESH_S).done
            progress(self._stage, int(self._done.sum()), total)
            if finished:
                self._started.extend(islice(self._to_start, 1))
                yield self._started.popleft().result()
        self.close()

    def close(self) -> None:
        """End the workers, and abandon any unfinished jobs."""
        self._pool.close()

    def _handle(self, request: bytes, ask: Ask) -> bytes:
        job = int(request)

        def report(done: int) -> None:
            self._done[job] = done

        result = self._work(job, report)
        report(self._sizes[job])
        return result


@contextmanager
def progress_bar() -> Iterator[OnProgress]:
    """Give a function that draws progress on standard error, or does nothing if that is not a terminal.

    It is redrawn by its caller and not by a thread, so forking stays safe.
    """
    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
    tasks: dict[str, progress.TaskID] = {}
    drawn_s = 0.0

    def show(stage: str, done: int, total: int) -> None:
        nonlocal drawn_s
        if stage not in tasks:
            tasks[stage] = bar.add_task(stage, total=total)
        bar.update(tasks[stage], completed=done)
        if monotonic() - drawn_s > _REDRAW_S:
            drawn_s = monotonic()
            bar.refresh()

    with bar:
        yield show
