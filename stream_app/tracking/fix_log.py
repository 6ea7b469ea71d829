"""The fix log: every valid fix of one user, by UTC day.

UTC days, because a fix's local day depends on the fixes before it. The rows are:

    log              which days have fixes, and which days have lost some
    day/DAY          how many chunks and fixes the day has, and when it last changed
    fixes/DAY/N      a chunk of fixes, in their order of arrival
    start/DAY        the Track before the day's first fix, so that the day can be tracked again on its own
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec

from stream_app.records.day_set import LAST_DAY, DaySet
from stream_app.records.stored import as_json, from_json
from stream_app.storage.user_rows import UserRows
from stream_app.tracking.fix_arrays import NO_FIXES, FixArray, in_tracking_order, joined
from stream_app.tracking.fix_chunks import pack, unpack
from stream_app.tracking.track import Track

MAX_DAY_FIXES = 500_000
FULL_CHUNK_FIXES = 64
"""A chunk with fewer takes the next fixes too. A full one is only rewritten when its day is tidied."""
_MAX_CHUNK_FIXES = 10_000


@dataclass(slots=True)
class _Index:
    days: DaySet = field(default_factory=DaySet)
    lost: DaySet = field(default_factory=DaySet)


@dataclass(slots=True)
class _LoggedDay:
    changed_s: float
    chunks: int = 0
    fixes: int = 0
    last_chunk_fixes: int = 0
    tidy: bool = False
    """It is known to hold no repeats."""


class FixLog:
    """Reads and writes one user's log. A damaged row costs the fixes in it and nothing else."""

    def __init__(self, rows: UserRows) -> None:
        self._rows = rows

    @property
    def days(self) -> DaySet:
        """The days that have fixes."""
        return self._index().days

    @property
    def lost(self) -> DaySet:
        """The days that may have had fixes which the log lacks: expired, damaged, or from before there was a log."""
        return self._index().lost

    def mark_lost(self, first: int, last: int) -> None:
        """Add a range of days to `lost`."""
        index = self._index()
        index.lost.add(first, last)
        self._rows.put("log", index)

    def append(self, fixes: FixArray, changed_s: Callable[[int], float]) -> list[FixArray]:
        """Add fixes of any days, and note for each day the time that `changed_s` gives.

        Returns those that did not fit, for each day that has MAX_DAY_FIXES already.
        """
        refused = [self._append_to(day, some, changed_s(day)) for day, some in fixes.by_utc_day()]
        return list(filter(None, refused))

    def read(self, day: int) -> FixArray:
        """Return a day's fixes in tracking order, without repeats."""
        return in_tracking_order(joined([self._chunk(day, number) for number in range(self._day(day).chunks)]))

    def read_since(self, day: int, since_s: float, earlier_fixes: int, unwritten: FixArray) -> FixArray | None:
        """Like `read` with `unwritten` appended, but only from a time on, and only from the last chunks.

        Returns None unless the day is whole, has room, has no repeats since then, and has `earlier_fixes` before.
        """
        logged, parts = self._day(day), [unwritten[unwritten.times_s >= since_s]]
        wanted, found = logged.fixes + len(unwritten) - earlier_fixes, len(parts[0])
        for number in reversed(range(logged.chunks)):
            if found >= wanted:
                break
            chunk = self._chunk(day, number)
            parts.append(chunk[chunk.times_s >= since_s])
            found += len(parts[-1])
        fixes = in_tracking_order(joined(parts[::-1]))
        is_sound = day not in self.lost and earlier_fixes + wanted < MAX_DAY_FIXES
        return fixes if is_sound and len(fixes) == found == wanted else None

    def tidy(self, day: int) -> FixArray:
        """Like `read`, and rewrite the day if it held repeats."""
        fixes, logged = self.read(day), self._day(day)
        if len(fixes) != logged.fixes:
            self._delete_chunks(day)
            self._write(day, _LoggedDay(logged.changed_s), fixes)
        return fixes

    def start(self, day: int) -> Track | None:
        """Return a copy of the track as it was before the day's first fix, if that is known."""
        track = self._rows.get(f"start/{day}", Track)
        return track and from_json(as_json(track), Track)  # one that was just set is still JSON

    def set_start(self, day: int, track: Track) -> None:
        """Keep a copy of the track as it is before the day's first fix."""
        self._rows.put(f"start/{day}", msgspec.Raw(as_json(track)))

    def joins(self, day: int, following: int) -> bool:
        """Return whether the track at the end of one logged day is the right start for the next logged day."""
        lost = self.lost
        return not lost.has_any(day + 1, following - 1) and (day not in lost or following in lost)

    def expire(self, until_s: float) -> float | None:
        """Delete the days that last changed by `until_s`. Returns the earliest last change of those that remain."""
        index, remaining_s = self._index(), []
        for day in index.days.between():
            if (changed_s := self._day(day).changed_s) > until_s:
                remaining_s.append(changed_s)
                continue
            self._delete_chunks(day)
            for name in (f"day/{day}", f"start/{day}"):
                self._rows.put(name, None)
            index.days.discard(day)
            self.mark_lost(day, day)
        if not remaining_s:
            for name in self._rows.names("damaged/"):  # they may hold fixes too
                self._rows.put(f"damaged/{name}", None)
        return min(remaining_s, default=None)

    def _append_to(self, day: int, fixes: FixArray, now_s: float) -> FixArray:
        index, refused = self._index(), NO_FIXES
        if day not in index.days:
            index.days.add(day)
            self._rows.put("log", index)
            self._rows.put(f"day/{day}", _LoggedDay(now_s))
        if self._day(day).fixes + len(fixes) > MAX_DAY_FIXES:
            room = self._room(day)
            fixes, refused = fixes[:room], fixes[room:]
        logged = self._day(day)
        logged.changed_s = now_s
        if fixes and 0 < logged.last_chunk_fixes < FULL_CHUNK_FIXES:
            fixes = joined([self._chunk(day, logged.chunks - 1), fixes])
            logged.chunks, logged.fixes = logged.chunks - 1, logged.fixes - logged.last_chunk_fixes
        self._write(day, logged, fixes)
        return refused

    def _room(self, day: int) -> int:
        if not self._day(day).tidy:
            self.tidy(day)
            self._day(day).tidy = True
        return max(0, MAX_DAY_FIXES - self._day(day).fixes)

    def _write(self, day: int, logged: _LoggedDay, fixes: FixArray) -> None:
        for start in range(0, len(fixes), _MAX_CHUNK_FIXES):
            chunk = fixes[start : start + _MAX_CHUNK_FIXES]
            self._rows.put(f"fixes/{day}/{logged.chunks}", pack(chunk))
            logged.last_chunk_fixes, logged.tidy = len(chunk), False
            logged.chunks, logged.fixes = logged.chunks + 1, logged.fixes + logged.last_chunk_fixes
        self._rows.put(f"day/{day}", logged)

    def _chunk(self, day: int, number: int) -> FixArray:
        if (chunk := self._rows.get(f"fixes/{day}/{number}", bytes)) is None:
            self.mark_lost(day, day)
        return unpack(chunk) if chunk else NO_FIXES

    def _delete_chunks(self, day: int) -> None:
        for number in range(self._day(day).chunks):
            self._rows.put(f"fixes/{day}/{number}", None)

    def _day(self, day: int) -> _LoggedDay:
        if (logged := self._rows.get(f"day/{day}", _LoggedDay)) is None:  # it was damaged
            chunks = max(map(int, self._rows.names(f"fixes/{day}/")), default=-1) + 1
            self._rows.put(f"day/{day}", logged := _LoggedDay(0.0, chunks))
        return logged

    def _index(self) -> _Index:
        known_damage = len(self._rows.damaged)
        if index := self._rows.get("log", _Index):
            return index
        index = _Index()
        if len(self._rows.damaged) > known_damage:
            for day in map(int, self._rows.names("day/")):
                index.days.add(day)
            index.lost.add(0, index.days.before(LAST_DAY) or 0)
            self._rows.put("log", index)
        return index
