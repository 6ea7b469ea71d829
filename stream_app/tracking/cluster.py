"""Running sums over consecutive fixes around one centre. `Cluster.absorb` is the loop that nearly every fix takes."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import atan2, cos, degrees, radians, sqrt
from typing import Self

from stream_app.records.fixes import Fix
from stream_app.records.geo import METRES_PER_DEGREE, moved_by, wrapped_lon
from stream_app.tracking.stay_rules import FLOOR_M2, SILENCE_S, WORST_ACCURACY_M, StayRules

_SPARSE_ACCURACIES_AWAY = 0.55


@dataclass(slots=True)
class Cluster:
    """Consecutive fixes around one centre, which may become a stay.

    Sums are weighted by accuracy, in metres east and north of the first fix.
    """

    start_s: float
    first_s: float
    last_s: float
    first_lat: float
    first_lon: float
    east_scale: float
    weight: float
    has_accuracy: bool
    fixes: int = 1
    east: float = 0.0
    north: float = 0.0
    square: float = 0.0
    silent_s: float = 0.0
    entry_east_m: float = 0.0
    entry_north_m: float = 0.0
    entry_m_s: float = 0.0
    entry_s: float = 0.0
    """The time from the fix before."""
    longest_silence_s: float = 0.0
    first_accuracy_m: float = 0.0

    @classmethod
    def at(cls, fix: Fix, rules: StayRules) -> Self:
        """Start a cluster from its first fix."""
        time_s, lat, lon, accuracy_m = fix
        east_scale = METRES_PER_DEGREE * cos(radians(lat))
        weight, _ = rules.trust[accuracy_m]
        return cls(time_s, time_s, time_s, lat, lon, east_scale, weight, accuracy_m > 0, first_accuracy_m=accuracy_m)

    def absorb(self, fixes: Iterator[Fix], rules: StayRules) -> Fix | None:
        """Take fixes while they belong here. Return the first that does not, or None if all did."""
        first_lat, first_lon, last_s, count = self.first_lat, self.first_lon, self.last_s, self.fixes
        weight, east, north, square = self.weight, self.east, self.north, self.square
        east_scale, trust, outside = self.east_scale, rules.trust, None
        for fix in fixes:
            time_s, lat, lon, accuracy_m = fix
            share, limit_m2 = trust[accuracy_m]
            x, y = (lon - first_lon) * east_scale, (lat - first_lat) * METRES_PER_DEGREE
            if not -180.0 < lon - first_lon < 180.0:
                x = wrapped_lon(lon - first_lon) * east_scale
            dx, dy = x - east / weight, y - north / weight
            # A centre that rests on poor fixes is itself unsure, which widens the limit.
            if dx * dx + dy * dy > limit_m2 and dx * dx + dy * dy > limit_m2 + 2.0 * rules.tolerant / weight:
                outside = fix
                break
            if time_s - last_s > SILENCE_S:
                # Sparse fixes are too few to show a small move by persisting, so each doubtful one is passed on.
                sparse_m2 = rules.radius_m**2 + _SPARSE_ACCURACIES_AWAY**2 / share if rules.tolerant else limit_m2
                if time_s - last_s > rules.longest_silence_s or dx * dx + dy * dy > sparse_m2:
                    outside = fix
                    break
                self.silent_s += time_s - last_s
                self.longest_silence_s = max(self.longest_silence_s, time_s - last_s)
            last_s = time_s
            count += 1
            weight += share
            east += share * x
            north += share * y
            square += share * (x * x + y * y)
        self.last_s, self.fixes = last_s, count
        self.weight, self.east, self.north, self.square = weight, east, north, square
        return outside

    def centre(self) -> tuple[float, float]:
        """Return the latitude and longitude of the fixes' weighted mean."""
        if self.fixes == 1:
            return self.first_lat, self.first_lon
        return moved_by(self.first_lat, self.first_lon, self.east / self.weight, self.north / self.weight)

    def turn_deg(self, exit_east_m: float, exit_north_m: float) -> int:
        """Return the change of heading from entering to leaving by this offset: 0 to 180 degrees, or 90 if unknown."""
        across = self.entry_east_m * exit_north_m - self.entry_north_m * exit_east_m
        along = self.entry_east_m * exit_east_m + self.entry_north_m * exit_north_m
        return round(abs(degrees(atan2(across, along)))) if across or along else 90

    def spread_m(self) -> float:
        """Return the fixes' weighted root mean square distance from the centre, in metres."""
        return sqrt(max(0.0, self.square / self.weight - (self.east**2 + self.north**2) / self.weight**2))

    def accuracy_m(self) -> float:
        """Return the fixes' typical reported accuracy in metres, or 0 if the first reported none."""
        typical_m = sqrt(max(0.0, self.fixes / self.weight - FLOOR_M2)) if self.has_accuracy else 0.0
        # Weights tell nothing beyond the worst accuracy that they allow for.
        return max(typical_m, self.first_accuracy_m) if typical_m > WORST_ACCURACY_M - 1 else typical_m
