"""Walking about a mall or a park between two stays: a second, wide radius, fed with clusters instead of fixes."""

from dataclasses import dataclass
from math import sqrt

from stream_app.records.compiled import compilable
from stream_app.records.geo import length_m, moved_by, offset_m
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


def empty_stroll() -> Stroll:
    """Return a stroll of no fixes, for `begin_stroll` to fill."""
    return Stroll(0.0, 0.0, 0.0, 0.0, 0.0)


@compilable
def begin_stroll(stroll: Stroll, lat: float, lon: float, start_s: float, detour_m: float) -> None:
    """Make `stroll` a new one, which has no cluster yet."""
    stroll.start_s = stroll.end_s = start_s
    stroll.first_lat, stroll.first_lon, stroll.detour_m, stroll.fixes, stroll.roaming = lat, lon, detour_m, 0, False
    stroll.weight_s = stroll.east = stroll.north = stroll.square = 0.0
    stroll.last_east_m = stroll.last_north_m = stroll.path_m = 0.0


@compilable
def extend_stroll(stroll: Stroll, lat: float, lon: float, start_s: float, end_s: float, fixes: int) -> bool:
    """Take a cluster if it lies within the radius and follows on, and return whether it did."""
    if start_s - stroll.end_s > _LONGEST_ABSENCE_S:
        return False
    x, y = offset_m(stroll.first_lat, stroll.first_lon, lat, lon)
    if stroll.weight_s and length_m(x - stroll.east / stroll.weight_s, y - stroll.north / stroll.weight_s) > _RADIUS_M:
        return False
    weight_s = max(1.0, end_s - stroll.end_s)
    stroll.end_s = end_s
    stroll.fixes += fixes
    stroll.weight_s += weight_s
    stroll.east += weight_s * x
    stroll.north += weight_s * y
    stroll.square += weight_s * (x * x + y * y)
    stroll.path_m += length_m(x - stroll.last_east_m, y - stroll.last_north_m)
    stroll.last_east_m, stroll.last_north_m = x, y
    stroll.roaming |= end_s - stroll.start_s >= _SHORTEST_S and stroll.path_m - length_m(x, y) >= _DOUBLING_BACK_M
    return True


@compilable
def extent_of(stroll: Stroll) -> tuple[float, float, float]:
    """Return the latitude and longitude of a stroll's centre, and its spread in metres."""
    east_m, north_m = stroll.east / stroll.weight_s, stroll.north / stroll.weight_s
    lat, lon = moved_by(stroll.first_lat, stroll.first_lon, east_m, north_m)
    return lat, lon, sqrt(max(0.0, stroll.square / stroll.weight_s - east_m * east_m - north_m * north_m))
