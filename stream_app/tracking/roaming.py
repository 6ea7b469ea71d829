"""Wandering about a mall or a park: a second, wide radius, fed with finished clusters instead of fixes."""

from dataclasses import dataclass
from math import hypot, sqrt

from stream_app.records.geo import moved_by, offset_m
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S

RADIUS_M = 250
SETTLED_S = 25 * MINUTE_S  # a stay this long stands alone, and ends the roaming
_SHORTEST_S = 30 * MINUTE_S
_FEWEST_STAYS = 5  # fewer are errands in one street
_SHORTEST_WALK_S = 20 * MINUTE_S
_LONGEST_ABSENCE_S = 6 * MINUTE_S
_DOUBLING_BACK_M = 200  # without it, this is a traffic jam or a slow walk


@dataclass(slots=True)
class Area:
    """Consecutive clusters within a wide radius, which become one stay if the user roams among them.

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
    stays: int = 0
    staying_s: float = 0.0
    roaming: bool = False

    def absorb(self, lat: float, lon: float, start_s: float, end_s: float, fixes: int, stay_s: float) -> bool:
        """Take a cluster if it lies within the area and follows on, and return whether it did.

        `stay_s` is its length in seconds if it was a stay, else 0.
        """
        if start_s - self.end_s > _LONGEST_ABSENCE_S:
            return False
        x, y = offset_m(self.first_lat, self.first_lon, lat, lon)
        if self.weight_s and hypot(x - self.east / self.weight_s, y - self.north / self.weight_s) > RADIUS_M:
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
        self.stays += stay_s > 0
        self.staying_s += stay_s
        length_s = end_s - self.start_s
        if length_s >= _SHORTEST_S and self.path_m - hypot(x, y) >= _DOUBLING_BACK_M:
            self.roaming |= self.stays >= _FEWEST_STAYS or length_s - self.staying_s >= _SHORTEST_WALK_S
        return True

    def as_stay(self) -> Stay:
        """Return the whole area as one roaming stay."""
        east_m, north_m = self.east / self.weight_s, self.north / self.weight_s
        lat, lon = moved_by(self.first_lat, self.first_lon, east_m, north_m)
        spread_m = round(sqrt(max(0.0, self.square / self.weight_s - east_m**2 - north_m**2)))
        start_s, end_s, detour_m = int(self.start_s), int(self.end_s), round(self.detour_m)
        return Stay(start_s, end_s, round(lat, 6), round(lon, 6), self.fixes, 0, spread_m, 0, detour_m, roaming=True)
