"""Rejects, counted in memory and kept in the spool, since a bad file can have millions."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from stream_app.records.rejected import Rejected
from stream_app.runtimes.files.external_sort import Spool

_BUFFER_BYTES = 1 << 20


class RejectLog:
    """Collects rejects: a count and an example for each reason, and every record in the spool."""

    def __init__(self, spool: Spool) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        """For each reason, where it was first met and what was wrong."""
        self._spool = spool
        self._extents: list[tuple[int, int]] = []
        self._buffer = bytearray()

    def add(self, rejected: Rejected) -> None:
        """Count a reject and keep its record."""
        self.counts[rejected.reason] += 1
        self.examples.setdefault(rejected.reason, f"{rejected.source}: {rejected.detail}")
        self._buffer += rejected.encode() + b"\n"
        if len(self._buffer) > _BUFFER_BYTES:
            self._spill()

    def summary(self) -> Iterator[str]:
        """Yield a line for each reason, the commonest first."""
        for reason, count in self.counts.most_common():
            yield f"  {count:,} {reason}, first at {self.examples[reason]}"

    def export(self) -> list[Any]:
        """Return the log as a JSON value, for `merge` in another process that shares the spool."""
        self._spill()
        return [self.counts, self.examples, self._extents]

    def merge(self, exported: list[Any]) -> None:
        """Add the rejects that another log exported."""
        self._spill()
        counts, examples, extents = exported
        self.counts.update(counts)
        self.examples = examples | self.examples
        self._extents += extents

    def json_lines(self) -> Iterator[bytes]:
        """Iterate over all records as lines of JSON, many lines at a time."""
        self._spill()
        return (self._spool.read(offset, size) for offset, size in self._extents)

    def _spill(self) -> None:
        if self._buffer:
            self._extents.append((self._spool.append(bytes(self._buffer)), len(self._buffer)))
            self._buffer.clear()
