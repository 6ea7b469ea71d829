"""The solver's row for each day: its stays, how they link up with the day before, and what later days learn from.

A visit across midnight is solved with the day in which it ends. So each day takes over the trailing stays of the day
before that run on into it, and that day is cut off where they start.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

from stream_app.assignment.candidates import Span, join_stays, may_be_spike, overlap_s
from stream_app.assignment.history import HistoryEntry
from stream_app.assignment.models.interface import Model
from stream_app.records.day_set import LAST_DAY, DaySet, date_of, utc_day
from stream_app.records.exported import DayRecord, KeptVisit
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.times import local_time
from stream_app.storage.user_rows import UserRows

MAX_CARRIED_STAYS = 12
_BLOCK_DAYS = 16


@dataclass(slots=True)
class Day:
    """One local day. The first four fields are given, and the rest follow from them and the neighbouring days."""

    until_s: int
    """The user's midnight."""
    ongoing: bool
    stays: list[Stay]
    kept: list[KeptVisit] = field(default_factory=list)

    linked: list[Stay] = field(default_factory=list)
    """The stays to solve: those carried over from the day before, then its own. They never overlap."""
    floor_s: int = 0
    """The next day may take over the time from here on."""
    cut_s: int | None = None
    """Where the next day's linked stays begin."""

    @property
    def settled(self) -> list[Stay]:
        """The linked stays that the next day has not taken over."""
        return self.linked if self.cut_s is None else _before(self.linked, self.cut_s)

    @classmethod
    def of(cls, record: DayRecord) -> Self:
        """Convert a day from an export."""
        return cls(int(record.until.timestamp()), record.ongoing, sorted(map(Stay.of, record.stays)), list(record.kept))

    def as_record(self, day: int, path: list[int]) -> DayRecord:
        """Convert for an export, with the day's packed path."""
        stays = [stay.as_record() for stay in self.stays]
        until = local_time(self.until_s, self.stays[-1].timezone if stays else "UTC")
        return DayRecord(day=date_of(day), until=until, ongoing=self.ongoing, stays=stays, kept=self.kept, path=path)

    def link(self, previous: "Day | None", model: Model) -> None:
        """Work out `linked` and `floor_s`."""
        floor_s, own = previous.floor_s if previous else 0, list[Stay]()
        for stay in self.stays:  # a tracker's stays never overlap, but the topic is open to any producer
            start_s = max(stay.start_s, own[-1].end_s if own else floor_s)
            if start_s < stay.end_s:
                own.append(stay if start_s == stay.start_s else stay._replace(start_s=start_s))
        if not own:
            self.linked = []
            self.floor_s = max(floor_s, previous.linked[-1].end_s if previous and previous.linked else 0)
            return
        self.linked = own
        if previous and own[0].start_s not in _kept_starts(self):
            self.linked = [*_carried(previous, own[0], model), *own]
        self.floor_s = self.linked[0].start_s


@dataclass(slots=True)
class DayHistory:
    """What other days need to know of a day."""

    entries: list[HistoryEntry] = field(default_factory=list)
    """Its settled stays that no label covers, joined where they are likely to be one visit."""
    discovered: list[Place] = field(default_factory=list)
    """The home, workplace and regular spots that the days before it show."""


class DayRows:
    """Reads and writes one user's days: `day/DAY`, and their DayHistory in blocks, as `history/BLOCK`."""

    def __init__(self, rows: UserRows, numbers: DaySet) -> None:
        self._rows, self.numbers = rows, numbers

    def get(self, day: int | None) -> Day | None:
        """Return a day, or None if there is none or it is damaged."""
        return self._rows.get(f"day/{day}", Day) if day is not None and day in self.numbers else None

    def put(self, day: int, row: Day | None) -> None:
        """Store a day, or delete it."""
        (self.numbers.add if row else self.numbers.discard)(day)
        self._rows.put(f"day/{day}", row)

    def history(self, day: int | None) -> DayHistory:
        """Return a day's history, which is empty if there is no such day."""
        return (day is not None and self._block(day // _BLOCK_DAYS).get(day)) or DayHistory()

    def put_history(self, day: int, history: DayHistory) -> None:
        """Store a day's history."""
        block = self._block(day // _BLOCK_DAYS)
        block[day] = history
        self._rows.put(f"history/{day // _BLOCK_DAYS}", block)

    def histories(self, first: int, last: int) -> list[DayHistory]:
        """Return the histories of a range of days, in order."""
        numbers = range(first // _BLOCK_DAYS, last // _BLOCK_DAYS + 1)
        blocks = (self._block(it) for it in numbers if self.numbers.has_any(it * _BLOCK_DAYS, (it + 1) * _BLOCK_DAYS))
        return [block[day] for block in blocks for day in sorted(block) if first <= day <= last]

    def touching(self, span: Span) -> Iterator[tuple[int, Day]]:
        """Yield the days whose linked stays reach into a span of time."""
        start_s, end_s = span
        for day in self.numbers.between(utc_day(start_s) - 2):
            row = self.get(day)
            if row and row.linked and overlap_s((row.linked[0].start_s, row.linked[-1].end_s), span) > 0:
                yield day, row
            elif day > utc_day(end_s):
                return

    def stays_from(self, time_s: int) -> Iterator[Stay]:
        """Yield the settled stays that end at this time or later, in order."""
        for day in self.numbers.between(utc_day(time_s) - 2):
            if row := self.get(day):
                yield from (stay for stay in row.settled if stay.end_s >= time_s)

    def last(self) -> Day | None:
        """Return the latest day."""
        return self.get(self.numbers.before(LAST_DAY))

    def _block(self, number: int) -> dict[int, DayHistory]:
        return self._rows.get(f"history/{number}", dict[int, DayHistory]) or {}


def _kept_starts(row: Day) -> set[int]:
    return {kept.start_s for kept in row.kept}


def _before(stays: list[Stay], time_s: int) -> list[Stay]:
    return [it if it.end_s <= time_s else it._replace(end_s=time_s) for it in stays if it.start_s < time_s]


def _carried(previous: Day, first: Stay, model: Model) -> list[Stay]:
    """The trailing stays of the previous day that may be one visit with `first`."""
    earlier, kept = _before(previous.linked, first.start_s), _kept_starts(previous)
    start, following = len(earlier), first
    for at in reversed(range(len(earlier))):
        stay = earlier[at]
        if stay.start_s in kept or start - at > 3:
            break
        if model.is_linked(stay, following):
            start, following = at, stay
        elif not may_be_spike(stay):
            break
    carried = earlier[start:]
    if len(carried) > MAX_CARRIED_STAYS:
        carried = [join_stays(carried[: 1 - MAX_CARRIED_STAYS]), *carried[1 - MAX_CARRIED_STAYS :]]
    return carried
