"""What every track reader yields: fixes in arrays, each with its line and sender."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import JsonRecord
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.sender import Sender
from stream_app.records.base import checked_id
from stream_app.records.errors import DamagedFileError, RecordError
from stream_app.records.fixes import Fix
from stream_app.records.times import zone_named

CHUNK_FIXES = 16_384
ROW = np.dtype([("time", "f8"), ("lat", "f8"), ("lon", "f8"), ("accuracy", "f8"), ("line", "u4"), ("sender", "u4")])
RowArray = NDArray[Any]


@dataclass(slots=True)
class Chunk:
    """Fixes from one file, as an array of ROW, and their senders."""

    rows: RowArray
    senders: list[Sender]
    """What `rows["sender"]` counts into."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The name of the column that was taken for each field, in formats that have columns."""
    unused: Mapping[str, Sequence[object]] = field(default_factory=dict)
    """The other columns, with a cell for each row."""


@dataclass(slots=True)
class RecordDetails:
    """What a reader knows of the fix that it gave last, for the chunk's `columns` and `unused`."""

    columns: Mapping[str, str] = field(default_factory=dict)
    unused: dict[str, object] = field(default_factory=dict)


SentFix = tuple[Sender, Fix]


@lru_cache(maxsize=4096)
def checked_sender(user_id: str | None, device_id: str, timezone: str) -> Sender:
    """Build a sender.

    Raises RecordError for a bad id or zone. `user_id` is None where the file has no such field, which is not the same
    as leaving it blank.
    """
    user_id = "" if user_id is None else checked_id(user_id, "user_id")
    return Sender(user_id, device_id and checked_id(device_id, "device_id"), timezone and zone_named(timezone).key)


def chunks_of(
    file: InputFile,
    options: ReadOptions,
    records: Iterable[JsonRecord],
    read: Callable[[int, str, Any], Iterable[SentFix]],
    details: RecordDetails | None = None,
) -> Iterator[Chunk]:
    """Yield the fixes that `read` finds in the records, in chunks of at most CHUNK_FIXES.

    A record for which it raises RecordError is rejected. A DamagedFileError is raised after the fixes before it.
    """
    details = details or RecordDetails()
    senders: dict[Sender, int] = {}
    rows: list[tuple[float, float, float, float, int, int]] = []
    unused: list[dict[str, object]] = []

    def take_chunk() -> Chunk:
        others = {name: [record.get(name, "") for record in unused] for name in unused[0]}
        chunk = Chunk(np.array(rows, ROW), list(senders), details.columns, others)
        for gathered in (senders, rows, unused):
            gathered.clear()
        return chunk

    try:
        for line, key, record in records:
            try:
                for sender, fix in read(line, key, record):
                    rows.append((*fix, line, senders.setdefault(sender, len(senders))))
                    unused.append(details.unused)
                    if len(rows) == CHUNK_FIXES:
                        yield take_chunk()
            except RecordError as error:
                original = record.encode(errors="replace") if type(record) is str else record
                options.reject(error, original, file.at_line(line))
            except OverflowError:
                options.reject(RecordError("bad_record", "a number is too large"), record, file.at_line(line))
    except DamagedFileError:
        if rows:
            yield take_chunk()
        raise
    if rows:
        yield take_chunk()
