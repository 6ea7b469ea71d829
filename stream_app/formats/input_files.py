"""Files, wherever they lie: named outright, in folders, in zips, gzipped or piped."""

import gzip
import lzma
import os
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PurePosixPath
from tempfile import NamedTemporaryFile
from typing import IO, cast

from stream_app.records.errors import DamagedFileError

HEAD_BYTES = 65_536
MAX_EXPANSION = 300
"""How many times its own size a zip or gzip may unpack to, once that is more than ANY_EXPANSION_BYTES."""
ANY_EXPANSION_BYTES = 64_000_000
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


@dataclass(slots=True)
class InputFile:
    """One input file, on disk or in a zip. It can be opened any number of times."""

    name: str
    """As messages give it."""
    path: Path
    size: int
    parts: tuple[str, ...]
    """The path from what the user named down to this file. There is one part if they named the file itself."""
    member: str | None = None
    piped_copy: IO[bytes] | None = None
    on_progress: Callable[[int], None] | None = None
    """Hears how many of `size` bytes have been read."""
    damage: str | None = None
    """Why it cannot be opened, if that was seen when its folder was listed."""
    must_be_whole: bool = False
    """Whether damage is an error even in a folder or zip."""
    _stored: IO[bytes] | None = None

    @property
    def stem(self) -> str:
        """The file's name without its extension."""
        return bare_name(self.parts[-1])

    @property
    def folders(self) -> tuple[str, ...]:
        """All the folders above the file, also those that the user did not name."""
        above = Path(os.path.normpath(self.path.absolute())).parts[:-1]
        return tuple(map(_valid, self.parts[:-1] if self.member else above))

    def quietly(self) -> "InputFile":
        """Return a copy that reports no progress, for looking ahead."""
        return replace(self, on_progress=None)

    def at_line(self, line: int) -> str:
        """Return "name:line" for a message, or the name alone for line 0."""
        return f"{self.name}:{line}" if line else self.name

    def head(self) -> bytes:
        """Return the first HEAD_BYTES of the unpacked content."""
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    def report_progress(self) -> None:
        """Pass the number of bytes read so far to `on_progress`, if the file is open."""
        if self.on_progress and self._stored and not self._stored.closed:
            self.on_progress(self._stored.tell())

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the content as bytes, unpacking gzip. Raises DamagedFileError if it is unreadable or damaged."""
        outer = self._stored
        try:
            with ExitStack() as stack:
                stream = self._stored = stack.enter_context(self._open_stored())
                gzipped = stream.read(2) == _GZIP
                stream.seek(0)
                yield cast(IO[bytes], stack.enter_context(_Gunzipped(self, stream))) if gzipped else stream
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile) as error:
            raise DamagedFileError(f"{self.name}: the compressed data is damaged or cut short ({error})") from None
        finally:
            self._stored = outer

    @contextmanager
    def plain_path(self) -> Iterator[Path]:
        """Give a path to the unpacked content, for libraries that need a real file to seek in.

        Packed content goes into a private temporary file.
        """
        with self.open() as stream:
            if self.member is None and stream is self._stored:
                yield self.path
            else:
                with _copy_of(stream) as copy:
                    yield Path(copy.name)

    def _open_stored(self) -> IO[bytes]:
        if self.damage:
            raise DamagedFileError(self.damage)
        try:
            if self.member is None:
                return self.path.open("rb")
            return _archive(self.path, self.path.stat().st_mtime_ns, os.getpid()).open(self.member)
        except OSError as error:
            raise DamagedFileError(f"{self.name}: {error.strerror}") from None
        except RuntimeError:
            raise DamagedFileError(
                f"{self.name}: the zip is encrypted or packed in an unusual way; unpack it"
            ) from None


class _Gunzipped(gzip.GzipFile):
    """A gzip does not say how large it is, so that is checked as it is read."""

    def __init__(self, file: InputFile, stream: IO[bytes]) -> None:
        super().__init__(fileobj=stream)
        self._name, self._packed, self._bytes_on_disk = file.name, stream, file.path.stat().st_size
        self._looked_ahead = False

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size if size is not None else -1)
        packed_bytes = min(self._packed.tell(), self._bytes_on_disk)
        refuse_zip_bomb(self._name, position := self.tell(), packed_bytes)
        if not self._looked_ahead and position > max(HEAD_BYTES, packed_bytes * MAX_EXPANSION / 10):
            # Unpacking is far quicker than parsing, so a suspect is checked to its end first.
            self._looked_ahead = True
            with suppress(EOFError, zlib.error, gzip.BadGzipFile):  # what comes before damage is still of use
                while self.read(16 * HEAD_BYTES):
                    pass
            self.rewind()
            self.seek(position)
        return data


def refuse_zip_bomb(name: str, unpacked_bytes: int, packed_bytes: int) -> None:
    """Raise DamagedFileError if packed data has grown past the limit."""
    if unpacked_bytes > max(ANY_EXPANSION_BYTES, MAX_EXPANSION * packed_bytes):
        raise DamagedFileError(
            f"{name}: it unpacks to over {MAX_EXPANSION} times its size. If that is right, unpack it"
        )


def bare_name(file_name: str) -> str:
    """Return a file name without its extension, as text that is valid even where the file system's name is not."""
    return PurePosixPath(_valid(file_name).removesuffix(".gz")).stem


def list_files(paths: Iterable[Path]) -> list[InputFile]:
    """List the files at these paths, looking inside folders and zips; "-" is standard input.

    They come in the order given, and by name within a folder or zip. A file reached twice is listed once. Raises
    DamagedFileError or OSError if a path that is named outright cannot be read.
    """
    found: dict[tuple[Path, str | None], InputFile] = {}
    for path in map(Path, paths):
        for file in _in_folder(path) if path.is_dir() else _in_file(path, (path.name,)):
            key = file.path.resolve(), file.member
            if key not in found or len(file.parts) == 1:
                found[key] = file
    return list(found.values())


def _in_folder(folder: Path) -> Iterator[InputFile]:
    def fail(error: OSError) -> None:
        raise error

    seen = set()
    for parent, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        seen.add(Path(parent).resolve())
        folders[:] = sorted(name for name in folders if not _hidden(name) and Path(parent, name).resolve() not in seen)
        for name in sorted(files):
            if not _hidden(name) and (path := Path(parent, name)).is_file():
                parts = folder.resolve().name, *path.relative_to(folder).parts
                try:
                    yield from _in_file(path, parts)
                except (DamagedFileError, OSError) as error:
                    damage = f"{_valid(str(path))}: {error.strerror}" if isinstance(error, OSError) else str(error)
                    yield InputFile(_valid(str(path)), path, 0, parts, damage=damage)


def _in_file(path: Path, parts: tuple[str, ...]) -> Iterator[InputFile]:
    name, copy = _valid(str(path)), None
    if name == "-":
        name, parts, copy = "stdin", ("stdin",), _copy_of(sys.stdin.buffer)
    elif not path.is_file():
        with path.open("rb") as pipe:
            copy = _copy_of(pipe)
    path = Path(copy.name) if copy else path
    with path.open("rb") as stream:
        zipped = stream.read(4) == _ZIP
    try:
        members = _archive(path, path.stat().st_mtime_ns, os.getpid()).infolist() if zipped else []
    except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError):
        raise DamagedFileError(f"{name}: the zip is damaged or cut short") from None
    if not zipped or any(member.filename in _WORKBOOK_PARTS for member in members):
        yield InputFile(name, path, path.stat().st_size, parts, piped_copy=copy)
        return
    refuse_zip_bomb(name, sum(member.file_size for member in members), path.stat().st_size)
    maps = [member for member in members if member.filename.casefold().endswith(".kml")]
    if len(maps) == 1 and (maps[0].filename == "doc.kml" or name.casefold().endswith(".kmz")):
        # A KMZ is one file to its user. The rest of it is icons and photos.
        yield InputFile(name, path, maps[0].file_size, parts, maps[0].filename, copy)
        return
    for member in sorted(members, key=lambda member: member.filename):
        inner = PurePosixPath(member.filename.replace("\\", "/")).parts
        if not member.is_dir() and not any(map(_hidden, inner)):
            yield InputFile(f"{name}/{member.filename}", path, member.file_size, parts + inner, member.filename, copy)


@lru_cache(maxsize=1)
def _archive(path: Path, modified_ns: int, process_id: int) -> zipfile.ZipFile:
    """Listing a zip again for each of its members would be quadratic. Forks must not share its file position."""
    return zipfile.ZipFile(path)


def _copy_of(stream: IO[bytes]) -> IO[bytes]:
    copy = NamedTemporaryFile(prefix="sojourn-")  # noqa: SIM115 - the caller keeps it
    shutil.copyfileobj(stream, copy)
    copy.flush()
    return copy


def _hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _valid(name: str) -> str:
    return name.encode(errors="replace").decode()
