"""Output files that appear whole or not at all."""

import errno
import gzip
import io
import secrets
import shutil
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from stream_app.records.errors import InputError


def is_stream(path: Path) -> bool:
    """Return whether `path` is a device or a pipe, which is written to and not replaced.

    /dev/stdout is one even when it leads to a file.
    """
    return str(path).startswith(("/dev/std", "/dev/fd/")) or (path.exists() and not path.is_file())


def refuse_overwriting(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Raise InputError if an output is also an input, or another output. A dash is a standard stream."""
    taken = {path.resolve() for path in inputs if path}
    for path in outputs:
        if path and path != Path("-") and not is_stream(path):
            if path.resolve() in taken:
                raise InputError(f"{path}: is already an input or an output of this run; choose another name")
            taken.add(path.resolve())


@contextmanager
def clean_exit() -> Iterator[None]:
    """Turn SIGTERM and a full disk into ordinary failures, so that no draft of the output stays behind."""
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"the output cannot be written: {error.strerror}") from None
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def write_atomically(path: Path, encoding: str = "utf-8") -> Iterator[IO[str]]:
    """Open a text file that replaces `path` only when the block ends without an error.

    A name ending in .gz is gzipped, and a device or pipe is written directly. Raises InputError if the file cannot be
    made.
    """
    with ExitStack() as stack:
        stream: Any = stack.enter_context(write_bytes_atomically(path))
        if path.suffix.lower() == ".gz":
            stream = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))
        yield stack.enter_context(io.TextIOWrapper(stream, encoding, newline=""))


def write_bytes_atomically(path: Path, mode: int = 0o666) -> AbstractContextManager[IO[bytes]]:
    """Open a binary file to write, with this mode if it is new. What was at `path` stays until the block ends well."""
    return path.open("ab") if is_stream(path) else _draft(path, mode)


@contextmanager
def _draft(path: Path, mode: int) -> Iterator[IO[bytes]]:
    target = path.resolve()
    draft = target.with_name(f".sojourn-{secrets.token_hex(6)}")
    try:
        draft.touch(mode, exist_ok=False)
        with draft.open("wb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
        draft.replace(target)
    except OSError as error:
        if error.filename != str(draft):
            raise
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
