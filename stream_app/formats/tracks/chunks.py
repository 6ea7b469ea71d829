"""What every track reader yields: fixes in arrays, each with its line and sender."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from stream_app.formats.reading import Reading
from stream_app.formats.sources import Source
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix

CHUNK_FIXES = 16_384
FIX_FIELDS = ["time", "lat", "lon", "accuracy"]
ROW = np.dtype([*((field, "f8") for field in FIX_FIELDS), ("line", "u4"), ("sender", "u4")])
Rows = NDArray[Any]
T = TypeVar("T")


class Sender(NamedTuple):
    user_id: str = ""
    """Empty where the file does not say."""
    device_id: str = ""
    timezone: str = ""
    derived: bool = False
    """Made from another program's visits and routes, not recorded."""


@dataclass(slots=True)
class Chunk:
    rows: Rows
    senders: list[Sender]
    """What `rows["sender"]` counts into."""


Entry = tuple[Sender, Fix]


def chunks_of(
    source: Source, reading: Reading, records: Iterable[tuple[int, T]], read: Callable[[T], Iterable[Entry]]
) -> Iterator[Chunk]:
    """For formats made of records, each given with its line or 0. A record that `read` refuses is rejected."""
    senders: dict[Sender, int] = {}

    def rows() -> Iterator[tuple[float, float, float, float, int, int]]:
        for number, (line, record) in enumerate(records, 1):
            try:
                for sender, fix in read(record):
                    yield *fix, line, senders.setdefault(sender, len(senders))
            except RecordError as error:
                original = record.encode() if isinstance(record, str) else record
                reading.reject(error, original, source.at(line) if line else f"{source.name}, record {number}")

    remaining = rows()
    while batch := list(islice(remaining, CHUNK_FIXES)):
        yield Chunk(np.array(batch, ROW), list(senders))
        senders.clear()
