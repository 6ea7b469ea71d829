"""A worker's copy of one changelog partition.

The copy is always what reading the changelog up to `end` gives, whoever wrote it. That reading ignores stale
records, which is what makes a worker harmless when it wakes after another has taken over its partition.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from aiokafka import ConsumerRecord

from stream_app.records.stored import decode_stored, encode_stored
from stream_app.runtimes import metrics
from stream_app.runtimes.kafka import headers
from stream_app.runtimes.kafka.rows import FORMAT_VERSION, PROGRESS_KEY, Progress, Row, check_version
from stream_app.runtimes.kafka.stores import Store, Writes

_MARK_KEY = b"\xff"  # not UTF-8, so not a user


@dataclass(slots=True)
class Mark:
    end: int = 0
    """The changelog offset to read next."""
    time_ms: int = 0
    """Of the record before it."""
    frontier: int = 0
    """The furthest position that any writer has claimed."""


class Replica:
    def __init__(self, store: Store) -> None:
        self.store = store
        stored = store.get(_MARK_KEY)
        self.mark = Mark(**decode_stored(stored, FORMAT_VERSION, "table")) if stored else Mark()
        self.disputed: set[bytes] = set()
        """Keys whose last record is stale. Compaction would keep only that one, so the owner writes them again."""

    def row(self, key: bytes) -> Row | None:
        value = self.store.get(key)
        return None if value is None else Row.decode(value)

    def rows(self) -> Iterator[tuple[bytes, Row]]:
        return ((key, Row.decode(value)) for key, value in self.store.items() if key not in (PROGRESS_KEY, _MARK_KEY))

    def progress(self) -> Progress:
        return Progress.decode(self.store.get(PROGRESS_KEY))

    def follow(self, records: Sequence[ConsumerRecord], end: int) -> None:
        """Take in the changelog up to `end`. The records must leave no gap after those already taken."""
        mark, writes = self.mark, dict[bytes, bytes | None]()
        for record in records:
            if record.offset < mark.end or record.key is None:
                continue
            mark.time_ms = record.timestamp
            if record.value is not None:
                check_version(record.value)
            position = headers.number(record, headers.POSITION) or 0
            if position >= mark.frontier:
                mark.frontier = position
            elif self._is_stale(record.key, position, writes):
                metrics.STALE_STATES.inc()
                self.disputed.add(record.key)
                continue
            writes[record.key] = record.value
            self.disputed.discard(record.key)
        mark.end = max(mark.end, end)
        self._write(writes)

    def adopt(self, writes: Writes, position: int, time_ms: int) -> None:
        """Take in our own checkpoint, which the broker put straight after `mark.end`."""
        self.mark = Mark(self.mark.end + len(writes), time_ms, max(self.mark.frontier, position))
        self.disputed.difference_update(writes)
        self._write(writes)

    def _is_stale(self, key: bytes, position: int, writes: dict[bytes, bytes | None]) -> bool:
        """Whether a finished checkpoint, or this user's own row, is already past the writer's position."""
        progress, value = (writes[k] if k in writes else self.store.get(k) for k in (PROGRESS_KEY, key))
        if position < Progress.decode(progress).position:
            return True
        return key != PROGRESS_KEY and value is not None and Row.decode(value).offset >= position

    def _write(self, writes: Writes) -> None:
        self.store.write({**writes, _MARK_KEY: encode_stored(FORMAT_VERSION, self.mark)})
