"""Thinning the detector's clusters into the day's path, from which the solver makes trips."""

from dataclasses import dataclass, field

from stream_app.records.compiled import compilable
from stream_app.records.geo import length_m, offset_m
from stream_app.records.paths import MAX_DAY_WAYPOINTS, ORIGIN, WAYPOINT_NUMBERS, Waypoint, packed_step

_SPACING_S = 15
_WIDEST_SPACING_S = 120
_WAYPOINTS_PER_DOUBLING = 250  # so that a whole day on the road still leaves the state small
_CORNER_M = 20

PathEnd = tuple[int, tuple[int, int, float, float, int], tuple[int, int, float, float, int]]
"""How many waypoints are kept, the last of them, and the latest one, which is ORIGIN if there is none."""


@dataclass(slots=True)
class PathThinner:
    """Keeps a waypoint every 15 seconds or so, at each corner, and on both sides of each silence."""

    steps: list[int] = field(default_factory=list)
    kept: Waypoint = ORIGIN
    """The last one in `steps`."""
    latest: Waypoint | None = None
    """The next one shows whether it is needed."""

    def add(self, waypoint: Waypoint) -> None:
        """Take the next waypoint."""
        self.extend(*thinned(self.end(), [waypoint]))

    def end(self) -> PathEnd:
        """Return what `thinned` needs to know of the path so far."""
        return len(self.steps) // WAYPOINT_NUMBERS, self.kept[:], (self.latest or ORIGIN)[:]

    def extend(self, steps: list[int], end: PathEnd) -> None:
        """Take what `thinned` returned."""
        _, kept, latest = end
        self.steps += steps
        self.kept, self.latest = Waypoint._make(kept), Waypoint._make(latest) if latest != ORIGIN else None

    def packed(self) -> list[int]:
        """Return the path so far."""
        return [*self.steps, *(packed_step(self.kept, self.latest) if self.latest else ())]


@compilable
def thinned(end: PathEnd, waypoints: list[Waypoint]) -> tuple[list[int], PathEnd]:
    """Return the packed steps that these further waypoints add to a path, and its new end."""
    count, kept, latest = end[0], Waypoint(*end[1]), Waypoint(*end[2])
    steps = []
    for waypoint in waypoints:
        if latest.first_s and _is_needed(count, kept, latest, waypoint):
            for number in packed_step(kept, latest):
                steps.append(number)
            count, kept = count + 1, latest
        latest = waypoint
    return steps, (count, kept[:], latest[:])


@compilable
def _is_needed(count: int, kept: Waypoint, latest: Waypoint, following: Waypoint) -> bool:
    spacing_s = _SPACING_S << count // _WAYPOINTS_PER_DOUBLING
    if following.first_s - kept.last_s > min(spacing_s, _WIDEST_SPACING_S):
        return count < MAX_DAY_WAYPOINTS - 1
    if spacing_s >= _WIDEST_SPACING_S:
        return False
    x, y = offset_m(kept.lat, kept.lon, latest.lat, latest.lon)
    onward_x, onward_y = offset_m(kept.lat, kept.lon, following.lat, following.lon)
    return abs(x * onward_y - y * onward_x) > (_CORNER_M + latest.accuracy_m) * length_m(onward_x, onward_y)
