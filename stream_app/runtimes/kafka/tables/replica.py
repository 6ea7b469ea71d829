"""A worker's copy of one changelog partition, which only whole checkpoints change.

A checkpoint writes many rows, and they make sense only together. Each of its records names the offset at which the
last one, the progress, should land. It lands there only if nobody else wrote since the writer last read, and nothing
was written twice. A reader holds records back until it meets such a last record. So a checkpoint that a crash cut
short has no effect, and neither has one from a worker that woke after another took over its partition.

Compaction keeps only the last record of each key, so the partition's owner writes the keys of held-back records again.
After any whole checkpoint, then, the last record of every key is right.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from aiokafka import ConsumerRecord

from stream_app.records.stored import FORMAT_VERSION, encode_stored, format_of
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.tables.rows import (
    MARK_KEY,
    NAMED_ROWS_FROM,
    PROGRESS_KEY,
    PartitionProgress,
    UserRow,
    decode_shared,
    owner_of,
)
from stream_app.storage.key_value import Store, Writes

_CURRENT_FORMAT = b'{"format":%d,' % FORMAT_VERSION


@dataclass(slots=True)
class ChangelogMark:
    """How far a replica has read its changelog."""

    end: int = 0
    """The changelog offset to read next."""
    time_ms: int = 0
    """Of the record before it."""
    frontier: int = 0
    """The furthest position that any writer of format 1 has claimed."""
    start: int = 0
    """The records before this offset were deleted before it could read them."""


class Replica:
    """Applies a changelog partition to a store. With `wants`, it keeps only the users whose key passes that test.

    In a changelog that `is_copied` from another topic the offsets may have moved, so every finished checkpoint counts.
    """

    def __init__(self, store: Store, wants: Callable[[bytes], bool] | None = None, is_copied: bool = False) -> None:
        self.store, self._wants, self._is_copied = store, wants, is_copied
        self.mark = decode_shared(store.get(MARK_KEY), ChangelogMark)
        self._held: dict[bytes, bytes | None] = {}
        self._stale: set[bytes] = set()

    @property
    def disputed(self) -> set[bytes]:
        """The keys whose last record had no effect, and which the next checkpoint must write again."""
        return self._held.keys() | self._stale

    def row(self, key: bytes) -> UserRow | None:
        """Return a user's row, or None."""
        value = self.store.get(key)
        return None if value is None else UserRow.decode(value)

    def rows(self) -> Iterator[tuple[bytes, UserRow]]:
        """Yield each user's key and row."""
        keys = self.store.keys(PROGRESS_KEY + b"\0", NAMED_ROWS_FROM)
        return ((key, row) for key in keys if (row := self.row(key)))

    def all_keys(self) -> list[bytes]:
        """Return the keys of all the users' rows, the named ones too."""
        return self.store.keys(PROGRESS_KEY + b"\0", MARK_KEY)

    def progress(self) -> PartitionProgress:
        """Return the progress of the last whole checkpoint."""
        return PartitionProgress.decode(self.store.get(PROGRESS_KEY))

    def follow(self, records: Sequence[ConsumerRecord], end: int) -> None:
        """Take in the changelog up to `end`. The records must be all that it has after those already taken.

        Raises StateVersionError at a record of a later format.
        """
        mark, writes, whole = self.mark, dict[bytes, bytes | None](), None
        for record in records:
            if record.offset < mark.end:
                continue
            if record.offset > mark.end:  # compacted, and so long since put right
                self._release(writes)
                whole = replace(mark)
            mark.end, mark.time_ms = record.offset + 1, record.timestamp
            last_offset = headers.number(record, headers.CHECKPOINT_END)
            if record.value and not record.value.startswith(_CURRENT_FORMAT):
                format_of(record.value)
            if record.key is None or (record.key and self._wants and not self._wants(owner_of(record.key))):
                continue
            if last_offset is None:
                self._follow_format_1(record, writes)
            else:
                self._held[record.key] = record.value
                if record.key == PROGRESS_KEY and (record.offset == last_offset or self._is_copied):
                    self._release(writes)
            whole = whole if self._held else replace(mark)
        mark.end = max(mark.end, end)
        if whole:  # the stored mark never passes a held record, so that a restart reads it again
            self._write(writes, whole)

    def skip_to(self, first: int) -> None:
        """Go on from the first offset that the changelog still has."""
        self.mark.start = self.mark.end = first

    def adopt(self, writes: Writes, time_ms: int) -> None:
        """Take in our own checkpoint, which the broker put straight after `mark.end`."""
        self.mark = replace(self.mark, end=self.mark.end + len(writes), time_ms=time_ms)
        self._held, self._stale = {}, set()
        self._write(writes, self.mark)

    def _release(self, writes: dict[bytes, bytes | None]) -> None:
        writes.update(self._held)
        self._stale.difference_update(self._held)
        self._held = {}

    def _follow_format_1(self, record: ConsumerRecord, writes: dict[bytes, bytes | None]) -> None:
        """Its rows stood alone. One is stale if a checkpoint, or the user's own row, was past its writer's position."""
        key, position = record.key, headers.number(record, headers.POSITION)
        if position is not None and position < self.mark.frontier:
            progress, value = (writes[it] if it in writes else self.store.get(it) for it in (PROGRESS_KEY, key))
            is_past = key != PROGRESS_KEY and value is not None and UserRow.decode(value).offset >= position
            if is_past or position < PartitionProgress.decode(progress).position:
                self._stale.add(key)
                return
        self.mark.frontier = max(self.mark.frontier, position or 0)
        writes[key] = record.value
        self._stale.discard(key)

    def _write(self, writes: Writes, mark: ChangelogMark) -> None:
        self.store.write({**writes, MARK_KEY: encode_stored(mark)})
