"""Thinning the detector's clusters into the day's path, from which the solver makes trips."""

from dataclasses import dataclass, field
from math import hypot

from stream_app.records.geo import offset_m
from stream_app.records.paths import MAX_DAY_WAYPOINTS, ORIGIN, WAYPOINT_NUMBERS, Waypoint, packed_step

_SPACING_S = 15
_WIDEST_SPACING_S = 120
_WAYPOINTS_PER_DOUBLING = 250  # so that a whole day on the road still leaves the state small
_CORNER_M = 20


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
        if (latest := self.latest) and self._is_needed(latest, waypoint):
            self.steps += packed_step(self.kept, latest)
            self.kept = latest
        self.latest = waypoint

    def packed(self) -> list[int]:
        """Return the path so far."""
        return [*self.steps, *(packed_step(self.kept, self.latest) if self.latest else ())]

    def _is_needed(self, latest: Waypoint, following: Waypoint) -> bool:
        kept, count = self.kept, len(self.steps) // WAYPOINT_NUMBERS
        spacing_s = _SPACING_S << count // _WAYPOINTS_PER_DOUBLING
        if following.first_s - kept.last_s > min(spacing_s, _WIDEST_SPACING_S):
            return count < MAX_DAY_WAYPOINTS - 1
        if spacing_s >= _WIDEST_SPACING_S:
            return False
        x, y = offset_m(kept.lat, kept.lon, latest.lat, latest.lon)
        onward_x, onward_y = offset_m(kept.lat, kept.lon, following.lat, following.lon)
        return abs(x * onward_y - y * onward_x) > (_CORNER_M + latest.accuracy_m) * hypot(onward_x, onward_y)
