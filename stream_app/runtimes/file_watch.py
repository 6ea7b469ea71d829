"""Takes up new places and weights while a process runs, by watching their files."""

import logging
import os
import stat
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Generic, TypeVar

from stream_app.records.errors import InputError
from stream_app.runtimes import metrics

LOOK_EVERY_S = 1

T = TypeVar("T")
_Stamps = dict[Path, tuple[int, ...] | None]

log = logging.getLogger(__name__)


class FileWatch(Generic[T]):
    """Calls `load` again when files or folders change, and hands what it returns to `use`.

    It polls, since change notifications miss network drives and the links that Kubernetes swaps.
    """

    def __init__(self, paths: Iterable[Path | None], load: Callable[[], T]) -> None:
        """Make it before the first load, so that a change during that load is noticed."""
        self._paths, self._load = [path for path in paths if path], load
        self._tried = self._seen = self._stamps()

    def start(self, use: Callable[[T], None]) -> None:
        """Watch from a thread of its own until the process ends. `load` and `use` run on that thread."""

        def watch() -> None:
            while True:
                time.sleep(LOOK_EVERY_S)
                self.look(use)

        if self._paths:
            threading.Thread(target=watch, name="file-watch", daemon=True).start()

    def look(self, use: Callable[[T], None]) -> None:
        """Load the files if they have changed, and then rested since the last look. A failure is logged once."""
        before, self._seen = self._seen, self._stamps()
        if self._seen != before or self._seen == self._tried:
            return
        try:
            loaded = self._load()
        except Exception as error:
            self._tried = self._seen
            # Another error's text might quote the file, and with it someone's home.
            cause = error if isinstance(error, InputError | OSError) else type(error).__name__
            log.error("The old places and weights stay in use until the files are mended: %s", cause)
            metrics.RELOAD_FAILED.set(1)
            return
        if self._stamps() == self._seen:  # or it was still being written, and half a table is a table too
            self._tried = self._seen
            use(loaded)
            log.info("Took up the new places and weights")
            metrics.RELOAD_FAILED.set(0)

    def _stamps(self) -> _Stamps:
        inside = [Path(folder, name) for path in self._paths for folder, _, names in os.walk(path) for name in names]
        return {path: _stamp(path) for path in (*self._paths, *inside)}


def _stamp(path: Path) -> tuple[int, ...] | None:
    """A pipe cannot be read twice, so it never counts as changed."""
    try:
        about = path.stat()
    except OSError:
        return None
    return (about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns) if stat.S_ISREG(about.st_mode) else ()
