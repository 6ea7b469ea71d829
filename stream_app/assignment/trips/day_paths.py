"""The solver's rows for each day's path: `path/DAY`."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from stream_app.assignment.candidates import Span
from stream_app.assignment.user_model import UserModel
from stream_app.records.day_set import LAST_DAY, utc_day
from stream_app.records.paths import MAX_DAY_WAYPOINTS, WAYPOINT_NUMBERS, Waypoint, pack_path, unpack_path
from stream_app.storage.user_rows import UserRows

_UNPACKED_DAYS = 8
_last_s_of = attrgetter("last_s")


@dataclass(slots=True)
class _DayPath:
    path: list[int]
    goes_on: bool


class DayPaths:
    """Reads and writes one user's paths. A change marks the days whose trips it bears on."""

    def __init__(self, rows: UserRows, user: UserModel) -> None:
        self._rows, self._user = rows, user
        self._unpacked: dict[int, list[Waypoint]] = {}

    def get(self, day: int) -> list[int]:
        """Return a day's packed path, which is empty if none is known."""
        return row.path if (row := self._row(day)) else []

    def put(self, day: int, path: list[int], goes_on: bool = False) -> None:
        """Set a day's packed path. It `goes_on` if a later fix is known to exist."""
        old, new = self._row(day), _DayPath(path, goes_on) if path else None
        if new == old:
            return
        self._rows.put(f"path/{day}", new)
        self._unpacked.pop(day, None)
        user = self._user
        (user.path_days.add if new else user.path_days.discard)(day)
        # There are no trips before the first path.
        if not new or (not old and user.path_days.before(day) is None):
            user.to_route.add(day - 2, user.path_days.after(day) or day)
        for row in filter(None, (old, new)):
            user.route_again(*_span_of(row.path))

    def merged(self, day: int, path: list[int], covered: Sequence[Span]) -> list[int]:
        """Return a path that was tracked from only some of a day's fixes, with the stored one where it covers none."""
        spans = [(first_s, last_s) for first_s, last_s in covered if first_s < last_s]
        old = [it for it in unpack_path(self.get(day)) if not any(a <= it.first_s <= it.last_s <= b for a, b in spans)]
        merged: list[Waypoint] = []
        for waypoint in sorted({*old, *unpack_path(path)}):
            if not merged or waypoint.first_s >= merged[-1].last_s:
                merged.append(waypoint)
        return pack_path(merged[:MAX_DAY_WAYPOINTS])

    def goes_on(self) -> bool:
        """Return whether fixes are known to follow the last waypoint."""
        row = self._row(self._user.path_days.before(LAST_DAY))
        return row is not None and row.goes_on

    def waypoints_from(self, time_s: int) -> Iterator[Waypoint]:
        """Yield the waypoints that end at this time or later, in order. Each is in the day on which it was left."""
        for day in self._user.path_days.between(utc_day(time_s) - 2):
            if (path := self.get(day)) and (day in self._unpacked or _span_of(path)[1] >= time_s):
                waypoints = self._waypoints(day)
                yield from waypoints[bisect_left(waypoints, time_s, key=_last_s_of) :]

    def _waypoints(self, day: int) -> list[Waypoint]:
        if day not in self._unpacked:
            if len(self._unpacked) >= _UNPACKED_DAYS:
                del self._unpacked[next(iter(self._unpacked))]
            self._unpacked[day] = unpack_path(self.get(day))
        return self._unpacked[day]

    def _row(self, day: int | None) -> _DayPath | None:
        return self._rows.get(f"path/{day}", _DayPath) if day is not None and day in self._user.path_days else None


def _span_of(path: list[int]) -> Span:
    """From the first fix of a packed path to the last, without unpacking it."""
    return path[0], sum(path[::WAYPOINT_NUMBERS]) + sum(path[1::WAYPOINT_NUMBERS])
