"""Running sums over consecutive fixes around one centre. `absorb` is the loop that nearly every fix takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import atan2, cos, degrees, radians, sqrt

from stream_app.records.compiled import compilable
from stream_app.records.fixes import Fix
from stream_app.records.geo import METRES_PER_DEGREE, moved_by, wrapped_lon
from stream_app.records.paths import Waypoint
from stream_app.tracking.stay_rules import FLOOR_M2, SILENCE_S, WORST_ACCURACY_M, StayRules, trust_in

_SPARSE_VARIANCES_AWAY = 0.55**2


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


def empty_cluster() -> Cluster:
    """Return a cluster of no fixes, for `begin_cluster` to fill."""
    return Cluster(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, False, fixes=0)


@compilable
def begin_cluster(cluster: Cluster, fix: Fix, rules: StayRules) -> None:
    """Make `cluster` a new one, of this fix alone."""
    time_s, cluster.first_lat, cluster.first_lon, accuracy_m = fix
    cluster.start_s = cluster.first_s = cluster.last_s = time_s
    cluster.east_scale = METRES_PER_DEGREE * cos(radians(cluster.first_lat))
    cluster.weight, _ = trust_in(accuracy_m, rules)
    cluster.fixes, cluster.has_accuracy, cluster.first_accuracy_m = 1, accuracy_m > 0, accuracy_m
    cluster.east = cluster.north = cluster.square = cluster.silent_s = cluster.longest_silence_s = 0.0
    cluster.entry_east_m = cluster.entry_north_m = cluster.entry_m_s = cluster.entry_s = 0.0


@compilable
def absorb(cluster: Cluster, fixes: Sequence[Fix], queue: list[int], at: int, until: int, rules: StayRules) -> int:
    """Take the fixes that `queue[at:until]` numbers while they belong here, and return how many did."""
    first_lat, first_lon, east_scale, last_s = cluster.first_lat, cluster.first_lon, cluster.east_scale, cluster.last_s
    weight, east, north, square, taken = cluster.weight, cluster.east, cluster.north, cluster.square, 0
    while at + taken < until:
        time_s, lat, lon, accuracy_m = fixes[queue[at + taken]]
        share, limit_m2 = trust_in(accuracy_m, rules)
        x, y = (lon - first_lon) * east_scale, (lat - first_lat) * METRES_PER_DEGREE
        if not -180.0 < lon - first_lon < 180.0:
            x = wrapped_lon(lon - first_lon) * east_scale
        dx, dy = x - east / weight, y - north / weight
        # A centre that rests on poor fixes is itself unsure, which widens the limit.
        if dx * dx + dy * dy > limit_m2 and dx * dx + dy * dy > limit_m2 + 2.0 * rules.tolerant / weight:
            break
        if time_s - last_s > SILENCE_S:
            # Sparse fixes are too few to show a small move by persisting, so each doubtful one is passed on.
            sparse_m2 = rules.radius_m * rules.radius_m + _SPARSE_VARIANCES_AWAY / share if rules.tolerant else limit_m2
            if time_s - last_s > rules.longest_silence_s or dx * dx + dy * dy > sparse_m2:
                break
            cluster.silent_s += time_s - last_s
            cluster.longest_silence_s = max(cluster.longest_silence_s, time_s - last_s)
        last_s = time_s
        taken += 1
        weight += share
        east += share * x
        north += share * y
        square += share * (x * x + y * y)
    cluster.last_s, cluster.fixes = last_s, cluster.fixes + taken
    cluster.weight, cluster.east, cluster.north, cluster.square = weight, east, north, square
    return taken


@compilable
def centre_of(cluster: Cluster) -> tuple[float, float]:
    """Return the latitude and longitude of the fixes' weighted mean."""
    if cluster.fixes == 1:
        return cluster.first_lat, cluster.first_lon
    return moved_by(cluster.first_lat, cluster.first_lon, cluster.east / cluster.weight, cluster.north / cluster.weight)


@compilable
def turn_deg(cluster: Cluster, exit_east_m: float, exit_north_m: float) -> float:
    """Return the change of heading from entering to leaving by this offset: 0 to 180 degrees, or 90 if unknown."""
    across = cluster.entry_east_m * exit_north_m - cluster.entry_north_m * exit_east_m
    along = cluster.entry_east_m * exit_east_m + cluster.entry_north_m * exit_north_m
    return abs(degrees(atan2(across, along))) if across or along else 90.0


@compilable
def spread_m(cluster: Cluster) -> float:
    """Return the fixes' weighted root mean square distance from the centre, in metres."""
    east, north, weight = cluster.east, cluster.north, cluster.weight
    return sqrt(max(0.0, cluster.square / weight - (east * east + north * north) / (weight * weight)))


@compilable
def typical_accuracy_m(cluster: Cluster) -> float:
    """Return the fixes' typical reported accuracy in metres, or 0 if the first reported none."""
    typical_m = sqrt(max(0.0, cluster.fixes / cluster.weight - FLOOR_M2)) if cluster.has_accuracy else 0.0
    # Weights tell nothing beyond the worst accuracy that they allow for.
    return max(typical_m, cluster.first_accuracy_m) if typical_m > WORST_ACCURACY_M - 1 else typical_m


@compilable
def as_waypoint(cluster: Cluster) -> Waypoint:
    """Return the cluster as a point of the day's path."""
    lat, lon = centre_of(cluster)
    return Waypoint(int(cluster.first_s), int(cluster.last_s), lat, lon, round(typical_accuracy_m(cluster)))
