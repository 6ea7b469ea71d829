"""Walking about a mall or a park between two stays: a second, wide radius, fed with clusters instead of fixes."""

from dataclasses import dataclass
from math import hypot, sqrt

from stream_app.records.geo import moved_by, offset_m
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S

_RADIUS_M = 250
_SHORTEST_S = 5 * MINUTE_S
_LONGEST_ABSENCE_S = 6 * MINUTE_S
_DOUBLING_BACK_M = 150  # without it, this is a traffic jam or a slow walk


@dataclass(slots=True)
class Stroll:
    """Consecutive clusters within a wide radius, none a stay. If the way doubles back, they make a roaming stay.

    Sums are weighted by time, in metres east and north of the first cluster.
    """

    start_s: float
    end_s: float
    first_lat: float
    first_lon: float
    detour_m: float
    fixes: int = 0
    weight_s: float = 0.0
    east: float = 0.0
    north: float = 0.0
    square: float = 0.0
    last_east_m: float = 0.0
    last_north_m: float = 0.0
    path_m: float = 0.0
    roaming: bool = False

    def absorb(self, lat: float, lon: float, start_s: float, end_s: float, fixes: int) -> bool:
        """Take a cluster if it lies within the radius and follows on, and return whether it did."""
        if start_s - self.end_s > _LONGEST_ABSENCE_S:
            return False
        x, y = offset_m(self.first_lat, self.first_lon, lat, lon)
        if self.weight_s and hypot(x - self.east / self.weight_s, y - self.north / self.weight_s) > _RADIUS_M:
            return False
        weight_s = max(1.0, end_s - self.end_s)
        self.end_s = end_s
        self.fixes += fixes
        self.weight_s += weight_s
        self.east += weight_s * x
        self.north += weight_s * y
        self.square += weight_s * (x * x + y * y)
        self.path_m += hypot(x - self.last_east_m, y - self.last_north_m)
        self.last_east_m, self.last_north_m = x, y
        self.roaming |= end_s - self.start_s >= _SHORTEST_S and self.path_m - hypot(x, y) >= _DOUBLING_BACK_M
        return True

    def as_stay(self) -> Stay:
        """Return the whole stroll as one roaming stay."""
        east_m, north_m = self.east / self.weight_s, self.north / self.weight_s
        lat, lon = moved_by(self.first_lat, self.first_lon, east_m, north_m)
        spread_m = round(sqrt(max(0.0, self.square / self.weight_s - east_m**2 - north_m**2)))
        start_s, end_s, detour_m = int(self.start_s), int(self.end_s), round(self.detour_m)
        return Stay(
            start_s,
            end_s,
            round(lat, 6),
            round(lon, 6),
            self.fixes,
            0,
            spread_m,
            0,
            detour_m,
            roaming=True,
            way_fixes=0,
        )
