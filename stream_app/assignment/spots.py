"""One user's stays and verdicts by position, so that what is said of a spot finds all visits there without a scan.

The map is cut into cells of about 220 m. The rows are:

    stays/CELL/ERA       for each day of 128, the positions of its stays in the cell
    judged/CELL          every labelled or rejected stay in the cell
    remembered/CELL      the few of those that count on days far from their own
"""

from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Sequence
from functools import lru_cache
from math import cos, floor, radians
from typing import NamedTuple

from stream_app.assignment.history import HistoryEntry, entry_key
from stream_app.records.day_set import LAST_DAY, DaySet
from stream_app.records.geo import METRES_PER_DEGREE, distance_m
from stream_app.records.stays import Stay
from stream_app.storage.user_rows import UserRows

REMEMBERED_WITHIN_M = 100
_CELL_DEG = 0.002
_ERA_DAYS = 128
_REMEMBERED_OF_A_PLACE = 12
_MAX_JUDGED, _MAX_PLACES = 10_000, 200  # in a cell, so that its row fits a Kafka record
_PLACELESS_DEG = 0.0005
_NO_DAYS = DaySet()

Point = tuple[float, float]


class Remembered(NamedTuple):
    """A labelled or rejected stay that counts on all later days at its spot."""

    entry: HistoryEntry
    reaches_back: bool
    """It counts on earlier days too."""


class Spots:
    """Reads and writes the rows above."""

    def __init__(self, rows: UserRows, days: DaySet) -> None:
        self._rows, self._days = rows, days
        self._changed_cells: set[str] = set()

    def move_stays(self, day: int, old: Sequence[Stay], new: Sequence[Stay]) -> None:
        """Record that a day has the `new` stays in place of the `old`."""
        by_cell: dict[str, list[Point]] = {_cell(stay.lat, stay.lon): [] for stay in old}
        for stay in new:
            by_cell.setdefault(_cell(stay.lat, stay.lon), []).append((stay.lat, stay.lon))
        for cell, points in by_cell.items():
            by_day = self._stays(cell, day // _ERA_DAYS)
            if by_day.pop(day, []) != points or points:
                by_day |= {day: points} if points else {}
                self._rows.put(f"stays/{cell}/{day // _ERA_DAYS}", by_day or None)

    def days_near(
        self, lat: float, lon: float, radius_m: float, first: int = 0, last: int = LAST_DAY, but: DaySet = _NO_DAYS
    ) -> set[int]:
        """Return the days in a range that have a stay within the radius, `but` for some."""
        eras = {
            era
            for a, b in self._days.runs()
            for era in range(max(a, first) // _ERA_DAYS, min(b, last) // _ERA_DAYS + 1)
        }
        return {
            day
            for cell in _cells_around(lat, lon, radius_m)
            for era in eras
            for day, points in self._stays(cell, era).items()
            if first <= day <= last and day not in but
            if any(distance_m(lat, lon, *point) <= radius_m for point in points)
        }

    def change_judged(self, removed: Iterable[HistoryEntry], added: Iterable[HistoryEntry]) -> None:
        """Take some labelled or rejected stays away and add others. `take_remembered_changes` must follow."""
        for entries, is_added in ((removed, False), (added, True)):
            for entry in entries:
                judged = self._judged(cell := _cell(entry.lat, entry.lon))
                key = f"{entry.start_s} {entry.kind}"
                if not is_added:
                    judged.pop(key, None)
                elif _has_room(judged.values(), entry):
                    judged[key] = entry
                self._rows.put(f"judged/{cell}", judged or None)
                self._changed_cells.add(cell)

    def take_remembered_changes(self) -> set[Remembered]:
        """Bring what is remembered up to date, and return all that came or went."""
        changes: set[Remembered] = set()
        for cell in self._changed_cells:
            old, new = self._remembered(cell), _worth_remembering(self._judged(cell).values())
            if new != old:
                self._rows.put(f"remembered/{cell}", new or None)
                changes |= {*old} ^ {*new}
        self._changed_cells = set()
        return changes

    def remembered_near(self, stays: Sequence[Stay], time_s: int, present: Container[object]) -> list[HistoryEntry]:
        """Return what is remembered at the spots of these stays and counts at a time, less the `present` keys."""
        by_cell: defaultdict[str, list[Stay]] = defaultdict(list)
        for stay in stays:
            for cell in _cells_around(stay.lat, stay.lon, REMEMBERED_WITHIN_M):
                by_cell[cell].append(stay)
        return [
            entry
            for cell, near in by_cell.items()
            for entry, reaches_back in self._remembered(cell)
            if (reaches_back or entry.end_s <= time_s)
            and entry_key(entry) not in present
            and any(distance_m(entry.lat, entry.lon, stay.lat, stay.lon) <= REMEMBERED_WITHIN_M for stay in near)
        ]

    def _stays(self, cell: str, era: int) -> dict[int, list[Point]]:
        return self._rows.get(f"stays/{cell}/{era}", dict[int, list[Point]]) or {}

    def _judged(self, cell: str) -> dict[str, HistoryEntry]:
        return self._rows.get(f"judged/{cell}", dict[str, HistoryEntry]) or {}

    def _remembered(self, cell: str) -> list[Remembered]:
        return self._rows.get(f"remembered/{cell}", list[Remembered]) or []


def _has_room(entries: Collection[HistoryEntry], entry: HistoryEntry) -> bool:
    if len(entries) < _MAX_PLACES:
        return True
    if len(entries) >= _MAX_JUDGED * (1 + (entry.kind == "corrected")):
        return False
    return any(it.place == entry.place for it in entries) or len({it.place for it in entries}) < _MAX_PLACES


def _worth_remembering(entries: Iterable[HistoryEntry]) -> list[Remembered]:
    """For each place its earliest labels, of which the first reaches back, and its latest correction, which does too.

    So one more label of a known place changes nothing for earlier days, and those need not be solved again.
    """
    by_place: defaultdict[object, list[HistoryEntry]] = defaultdict(list)
    for entry in sorted(entries, key=entry_key):
        spot = entry.kind == "rejected", entry.lat // _PLACELESS_DEG, entry.lon // _PLACELESS_DEG
        by_place[entry.place.id if entry.place else spot].append(entry)
    remembered = []
    for some in by_place.values():
        reaching = [some[0], *[it for it in some if it.kind == "corrected"][-1:]]
        kept = some[:_REMEMBERED_OF_A_PLACE]
        kept += [it for it in reaching[1:] if it not in kept]
        remembered += [Remembered(it, it in reaching) for it in kept]
    return remembered


@lru_cache(maxsize=1024)
def _columns(row: int) -> int:
    return max(1, floor(360 * cos(radians((row + 0.5) * _CELL_DEG)) / _CELL_DEG))


def _cell(lat: float, lon: float) -> str:
    row = floor(lat / _CELL_DEG)
    return f"{row},{floor(lon / 360 * _columns(row)) % _columns(row)}"


def _cells_around(lat: float, lon: float, radius_m: float) -> set[str]:
    reach_deg, cells = 1.01 * radius_m / METRES_PER_DEGREE, set()
    across_deg = min(180.0, reach_deg / max(cos(radians(min(90.0, abs(lat) + reach_deg))), 1e-9))
    for row in range(floor((lat - reach_deg) / _CELL_DEG), floor((lat + reach_deg) / _CELL_DEG) + 1):
        count = _columns(row)
        for column in range(floor((lon - across_deg) / 360 * count), floor((lon + across_deg) / 360 * count) + 1):
            cells.add(f"{row},{column % count}")
    return cells
