"""Verdicts: what the user has said, as intervals on a timeline apart from the model's visits.

Verdicts never overlap. A new one overwrites exactly the seconds that it covers, and the model fills what is left.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import NamedTuple, Self, TypeVar

from stream_app.assignment.candidates import Span, outside
from stream_app.assignment.history import HistoryEntry, offset_at_s
from stream_app.records.day_set import DaySet
from stream_app.records.exported import VerdictKind, VerdictRecord
from stream_app.records.places import Place
from stream_app.records.stored import as_json
from stream_app.records.times import DAY_S, local_time
from stream_app.storage.user_rows import UserRows

MAX_BLOCK_VERDICTS = 1000
BLOCK_DAYS = 8
_MAX_BYTES = 400_000  # so that a row fits a Kafka record, even with a whole `restore` added
_SURELY_SMALL = 100
_LARGEST_VERDICT_BYTES = 12_000  # with its six texts at full length, and all escaped
_CONVERTED_BLOCKS = 16
_BLOCK_S = BLOCK_DAYS * DAY_S
_start_of, _end_of = attrgetter("start_s"), attrgetter("end_s")


class Verdict(NamedTuple):
    """One interval: a visit that the user vouches for, or time in which there was none."""

    kind: VerdictKind
    start_s: int
    end_s: int
    visit_id: str | None = None
    """Of the visit that it is published as. A rejection has that of the visit which was rejected, if it named one."""
    place: Place | None = None
    position: tuple[float, float] | None = None
    """Where the user was. A label with no place has none until there are stays near its time."""
    timezone: str = "UTC"
    grows_from_s: int | None = None
    """For a verdict on an ongoing visit: its end then. `end_s` follows the stay from there."""
    is_pinned: bool = False
    """The user gave `position`, so no stay moves it."""

    @property
    def span(self) -> Span:
        """The start and end, in epoch seconds."""
        return self.start_s, self.end_s

    @property
    def is_visit(self) -> bool:
        """Whether it says that there was a visit."""
        return self.kind != "rejected"

    def as_entry(self) -> HistoryEntry | None:
        """Return the visit as the models learn from it, if it is a visit with a position."""
        if not (self.is_visit and self.position):
            return None
        offset_s = offset_at_s(self.start_s, self.timezone)
        return HistoryEntry(self.kind, self.start_s, self.end_s, *self.position, offset_s, self.place)

    @classmethod
    def of(cls, record: VerdictRecord) -> Self:
        """Convert a verdict from an export."""
        return cls(
            record.kind,
            int(record.start.timestamp()),
            int(record.end.timestamp()),
            record.visit_id,
            record.place,
            None if record.lat is None or record.lon is None else (record.lat, record.lon),
            record.timezone,
            int(record.grows_from.timestamp()) if record.grows_from else None,
            record.is_pinned,
        )

    def as_record(self) -> VerdictRecord:
        """Convert for an export."""
        lat, lon = self.position or (None, None)
        return VerdictRecord(
            kind=self.kind,
            start=local_time(self.start_s, self.timezone),
            end=local_time(self.end_s, self.timezone),
            visit_id=self.visit_id,
            place=self.place,
            lat=lat,
            lon=lon,
            timezone=self.timezone,
            grows_from=local_time(self.grows_from_s, self.timezone) if self.grows_from_s else None,
            is_pinned=self.is_pinned,
        )


Interval = TypeVar("Interval", Verdict, HistoryEntry)


class VerdictTimeline:
    """One user's verdicts, in rows `verdicts/BLOCK` of a few days each. A verdict is in each block that it touches."""

    def __init__(self, rows: UserRows, blocks: DaySet) -> None:
        self._rows, self._blocks = rows, blocks
        self._added: dict[Verdict, None] = {}
        self._removed: dict[Verdict, None] = {}
        self._added_ids: set[str | None] = set()
        self._entries: dict[int, list[HistoryEntry]] = {}
        self._spare_bytes: dict[int, int] = {}
        """By block: it has at least this much room, so it need not be measured again yet."""

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def __iter__(self) -> Iterator[Verdict]:
        for number in self._blocks.between():
            yield from [it for it in self._block(number) if it.start_s // _BLOCK_S == number]

    def overlapping(self, span: Span) -> list[Verdict]:
        """Return the verdicts that share a second with the span, in order."""
        start_s, end_s = span
        found: list[Verdict] = []
        for number in self._blocks.between(start_s // _BLOCK_S, (end_s - 1) // _BLOCK_S):
            _extend(found, self._block(number), span)
        return found

    def entries(self, span: Span) -> list[HistoryEntry]:
        """Return `as_entry` of the visits that share a second with the span, in order."""
        (start_s, end_s), found = span, list[HistoryEntry]()
        for number in self._blocks.between(start_s // _BLOCK_S, (end_s - 1) // _BLOCK_S):
            if (block := self._entries.get(number)) is None:
                if len(self._entries) >= _CONVERTED_BLOCKS:
                    del self._entries[next(iter(self._entries))]
                block = self._entries[number] = [*filter(None, map(Verdict.as_entry, self._block(number)))]
            _extend(found, block, span)
        return found

    def since(self, time_s: int) -> Iterator[Verdict]:
        """Yield the verdicts that end after a time, in order. One that spans two blocks comes twice."""
        for number in self._blocks.between(time_s // _BLOCK_S):
            yield from (it for it in self._block(number) if it.end_s > time_s)

    def before(self, time_s: int) -> Iterator[Verdict]:
        """Yield the verdicts that have ended by a time, latest first. One that spans two blocks comes twice."""
        for number in self._blocks.downward(time_s // _BLOCK_S):
            yield from (it for it in reversed(self._block(number)) if it.end_s <= time_s)

    def has_room(self, span: Span) -> bool:
        """Return whether the rows for this span can take more verdicts."""
        for number in _blocks_of(span):
            if len(block := self._block(number)) >= MAX_BLOCK_VERDICTS:
                return False
            if len(block) >= _SURELY_SMALL and self._spare_bytes.get(number, 0) <= 0:
                self._spare_bytes[number] = _MAX_BYTES - len(as_json(block))
                if self._spare_bytes[number] <= 0:
                    return False
        return True

    def add(self, verdict: Verdict) -> None:
        """Add a verdict in time that no other covers."""
        for number in _blocks_of(verdict.span):
            block = self._block(number)
            block.insert(bisect_left(block, verdict.start_s, key=_start_of), verdict)
            self._put(number, block)
            self._spare_bytes[number] = self._spare_bytes.get(number, 0) - _LARGEST_VERDICT_BYTES
        self._note(verdict, self._added, self._removed)
        self._added_ids.add(verdict.visit_id if verdict.is_visit else None)

    def remove(self, verdict: Verdict) -> None:
        """Take a verdict away."""
        for number in _blocks_of(verdict.span):
            self._put(number, [it for it in self._block(number) if it.start_s != verdict.start_s])
        self._note(verdict, self._removed, self._added)

    def replace(self, old: Verdict, new: Verdict) -> None:
        """Put `new` in the place of `old`, if they differ."""
        if new != old:
            self.remove(old)
            self.add(new)

    def clear(self, span: Span, new_id: Callable[[int], str], id_taken: str | None = None) -> None:
        """Take exactly this span out of the verdicts.

        A visit's first remaining piece keeps its id, unless that is `id_taken`. Any other gets `new_id(its start)`.
        """
        for verdict in self.overlapping(span):
            self.remove(verdict)
            for at, (start_s, end_s) in enumerate(outside(verdict.span, [span], shortest_s=1)):
                visit_id = verdict.visit_id
                if at or visit_id == id_taken:
                    visit_id = new_id(start_s) if verdict.is_visit else None
                grows_from_s = verdict.grows_from_s if end_s == verdict.end_s else None
                grows_from_s = grows_from_s and max(grows_from_s, start_s + 1)
                self.add(verdict._replace(start_s=start_s, end_s=end_s, visit_id=visit_id, grows_from_s=grows_from_s))

    def has_added(self, visit_id: str) -> bool:
        """Return whether a visit with this id has been added since the last `take_changes`."""
        return visit_id in self._added_ids

    def changes(self) -> tuple[list[Verdict], list[Verdict]]:
        """Return the verdicts removed and those added since the last `take_changes`."""
        return list(self._removed), list(self._added)

    def take_changes(self) -> tuple[list[Verdict], list[Verdict]]:
        """Return the `changes`, and start afresh."""
        changes = self.changes()
        self._removed, self._added, self._added_ids = {}, {}, set()
        return changes

    def _note(self, verdict: Verdict, here: dict[Verdict, None], opposite: dict[Verdict, None]) -> None:
        if verdict in opposite:
            del opposite[verdict]
        else:
            here[verdict] = None

    def _block(self, number: int) -> list[Verdict]:
        return (number in self._blocks and self._rows.get(f"verdicts/{number}", list[Verdict])) or []

    def _put(self, number: int, block: list[Verdict]) -> None:
        self._entries.pop(number, None)
        (self._blocks.add if block else self._blocks.discard)(number)
        self._rows.put(f"verdicts/{number}", block or None)


def _extend(found: list[Interval], block: list[Interval], span: Span) -> None:
    """Add a block's intervals that share a second with the span, less one that the block before has given."""
    start_s, end_s = span
    first = bisect_right(block, found[-1].end_s if found else start_s, key=_end_of)
    found += block[first : bisect_left(block, end_s, key=_start_of)]


def _blocks_of(span: Span) -> range:
    start_s, end_s = span
    return range(start_s // _BLOCK_S, (end_s - 1) // _BLOCK_S + 1)
