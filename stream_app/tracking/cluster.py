"""A running summary of consecutive fixes around one centre. Its `absorb` is the loop that nearly every fix takes."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import cos, radians, sqrt
from typing import Self

from stream_app.records.fixes import Fix
from stream_app.records.geo import METRES_PER_DEGREE, moved_by, wrapped_lon
from stream_app.tracking.rules import BRIDGE_LIMIT_S, StayRules

SILENCE_S = 180.0  # a longer gap between fixes counts as silence
ASSUMED_ACCURACY_M = 20.0
WORST_ACCURACY_M = 300.0  # or one cell-tower fix would fit a whole town
_FLOOR_M2 = 100.0  # a phone that claims 1 m is not a hundred times better than one that claims 10


def _variance_m2(accuracy_m: float, rules: StayRules) -> float:
    if not rules.tolerant:
        return 1.0
    return min(accuracy_m or ASSUMED_ACCURACY_M, WORST_ACCURACY_M) ** 2 + _FLOOR_M2


@dataclass(slots=True)
class Cluster:
    """Sums are weighted by accuracy, in metres east and north of the first fix."""

    start_s: float
    first_s: float
    last_s: float
    first_lat: float
    first_lon: float
    weight: float
    has_accuracy: bool
    fixes: int = 1
    east: float = 0.0
    north: float = 0.0
    square: float = 0.0
    silent_s: float = 0.0
    entry_deg: float | None = None
    entry_m_s: float = 0.0

    @classmethod
    def at(cls, fix: Fix, rules: StayRules) -> Self:
        time_s, lat, lon, accuracy_m = fix
        return cls(time_s, time_s, time_s, lat, lon, 1 / _variance_m2(accuracy_m, rules), accuracy_m > 0)

    def absorb(self, fixes: Iterator[Fix], rules: StayRules) -> Fix | None:
        """Take fixes while they belong here, and return the first that does not."""
        first_lat, first_lon, last_s, count = self.first_lat, self.first_lon, self.last_s, self.fixes
        weight, east, north, square = self.weight, self.east, self.north, self.square
        north_scale, east_scale = METRES_PER_DEGREE, METRES_PER_DEGREE * cos(radians(first_lat))
        # Two standard deviations of the fix and of the centre, beyond the radius.
        slack = 4.0 if rules.tolerant else 0.0
        radius_m2 = rules.radius_m * rules.radius_m - slack * _FLOOR_M2
        known_accuracy_m, variance = -1.0, 0.0
        tolerant = rules.tolerant
        outside = None
        for fix in fixes:
            time_s, lat, lon, accuracy_m = fix
            if tolerant and 0.0 < accuracy_m <= WORST_ACCURACY_M:
                known_accuracy_m, variance = accuracy_m, accuracy_m * accuracy_m + _FLOOR_M2
            elif accuracy_m != known_accuracy_m:
                known_accuracy_m, variance = accuracy_m, _variance_m2(accuracy_m, rules)
            x = lon - first_lon
            x = (x if -180.0 < x < 180.0 else wrapped_lon(x)) * east_scale
            y = (lat - first_lat) * north_scale
            dx, dy = x - east / weight, y - north / weight
            if dx * dx + dy * dy > radius_m2 + slack * (variance + 0.5 / weight):
                outside = fix
                break
            if time_s - last_s > SILENCE_S:
                if time_s - last_s > BRIDGE_LIMIT_S:
                    outside = fix
                    break
                self.silent_s += time_s - last_s
            last_s = time_s
            count += 1
            weight += 1.0 / variance
            east += x / variance
            north += y / variance
            square += (x * x + y * y) / variance
        self.last_s, self.fixes = last_s, count
        self.weight, self.east, self.north, self.square = weight, east, north, square
        return outside

    def centre(self) -> tuple[float, float]:
        if self.fixes == 1:
            return self.first_lat, self.first_lon
        return moved_by(self.first_lat, self.first_lon, self.east / self.weight, self.north / self.weight)

    def spread_m(self) -> float:
        return sqrt(max(0.0, self.square / self.weight - (self.east**2 + self.north**2) / self.weight**2))

    def accuracy_m(self) -> float:
        return sqrt(max(0.0, self.fixes / self.weight - _FLOOR_M2)) if self.has_accuracy else 0.0
