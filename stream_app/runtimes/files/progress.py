"""A progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from stream_app.runtimes.files.jobs import Progress, no_progress

_REDRAW_S = 0.08


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """It is redrawn by its caller and not by a thread, so forking stays safe."""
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
