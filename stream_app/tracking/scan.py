"""The detector's loop: where each fix belongs, and what becomes of a cluster that ends.

It keeps one open cluster. Fixes outside it are strays: if the user is seen inside again within minutes they were
flicker, and otherwise the cluster ends and they start the next. All here can be compiled, so it works on numbers alone,
and leaves notes from which `Detector` makes stays and announcements.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stream_app.records.compiled import compilable
from stream_app.records.fixes import Fix
from stream_app.records.geo import distance_m, length_m, offset_m, to_six_places
from stream_app.records.stays import MANY_FIXES
from stream_app.tracking.cluster import (
    Cluster,
    absorb,
    as_waypoint,
    begin_cluster,
    centre_of,
    spread_m,
    turn_deg,
    typical_accuracy_m,
)
from stream_app.tracking.path import PathEnd, thinned
from stream_app.tracking.presence import ARRIVAL_S
from stream_app.tracking.stay_rules import GIVE_UP_S, SILENCE_S, WALK_M_S, StayRules, early_arrival_s, travel_s
from stream_app.tracking.strolls import Stroll, begin_stroll, extend_stroll, extent_of

_STANDING_S = 45  # a younger cluster is a step of a journey, and ends at its first stray
_VAGUE_M = 100  # a fix this poor fits the stay even after the user has left it
_MOST_STRAYS = 40
_STEP_S = 12
_LONGEST_FLICKER_S = 300
_RIDING_M_S = 3.0  # faster than anyone roams
_MOVING_M_S = 0.5
_FAR_M = 1000  # one detour beyond this is as good as another

ARRIVED, ENDED, ENDED_ANNOUNCED, ROAMED, GONE = range(5)


@dataclass(slots=True)
class Way:
    """The way from the last stay to the open cluster."""

    has_start: bool
    start_lat: float
    start_lon: float
    detour_m: float
    fixes: int
    accuracy_m: float
    announced: bool
    """The arrival at the open cluster has been noted."""


class Sums(NamedTuple):
    """The fields of `Stay` that a cluster or a stroll gives by itself, not yet rounded."""

    start_s: float
    end_s: float
    lat: float
    lon: float
    fixes: int
    silent_s: float
    spread_m: float
    accuracy_m: float
    detour_m: float
    travel_accuracy_m: float
    way_fixes: int
    entry_m: float
    entry_s: float
    longest_silence_s: float


class Exit(NamedTuple):
    """The fields of `Stay` that only the fixes after it can give, not yet rounded."""

    turn_deg: float
    pace_m_s: float
    last_fix_s: float
    exit_m: float
    exit_s: float
    onward_m_s: float


NO_EXIT = Exit(90.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_Note = tuple[int, int, Sums, Exit]
"""What happened, how many clusters had ended before it, and the stay that it happened to."""
Note = tuple[int, int, Sequence[float], Sequence[float]]
"""The same with plain tuples, which numba hands back in far less time."""
Position = tuple[float, float]


@compilable
def scan(
    fixes: Sequence[Fix],
    strays: int,
    settles: bool,
    cluster: Cluster,
    stroll: Stroll,
    way: Way,
    path: PathEnd,
    rules: StayRules,
) -> tuple[list[int], list[Note], list[Position], tuple[list[int], PathEnd]]:
    """Take fixes in time order, of which the first `strays` are the strays so far. With `settles`, leave no strays.

    Returns the indexes of the strays now, the notes, where the user was seen as each cluster ended, and the path.
    """
    # numba learns what an empty list is for from an example.
    notes = [(GONE, 0, cluster_sums(cluster, way, 0.0), NO_EXIT) for _ in range(0)]
    waypoints, seen = [as_waypoint(cluster) for _ in range(0)], [(0.0, 0.0) for _ in range(0)]
    queue, at = list(range(len(fixes))), strays  # `queue[:strays]` numbers the strays, and `queue[at:]` what is to come
    while at < len(queue) or (settles and strays):
        if at < len(queue):
            fix = fixes[queue[at]]
            is_overdue = strays > 0 and fix[0] - cluster.last_s > _LONGEST_FLICKER_S
            if not cluster.fixes:
                begin_cluster(cluster, fix, rules)
                at += 1
                continue
            if strays and not is_overdue and _is_too_vague(cluster, fix):
                at += 1
                continue
            # Nothing can happen in an announced stay but its end, so the cluster takes fixes unwatched.
            until = len(queue) if way.announced else at + 1
            if taken := 0 if is_overdue else absorb(cluster, fixes, queue, at, until, rules):
                strays, at = 0, at + taken
                if not way.announced and cluster.last_s - cluster.first_s >= ARRIVAL_S:
                    way.announced = True
                    notes.append((ARRIVED, len(seen), cluster_sums(cluster, way, cluster.last_s), NO_EXIT))
                continue
            queue[strays] = queue[at]
            strays, at = strays + 1, at + 1
            if rules.tolerant and not is_overdue and not _has_left(cluster, fixes[queue[0]][0], fix, strays):
                continue
        first, last = fixes[queue[0]], fixes[queue[strays - 1]]
        waypoints.append(as_waypoint(cluster))
        _move_on(cluster, first, last, strays, stroll, way, rules, notes, len(seen))
        seen.append((last[1], last[2]))
        while strays := strays - 1:  # all but the first are looked at again
            at -= 1
            queue[at] = queue[strays]
    plain: list[Note] = [(kind, ended, sums[:], leaving[:]) for kind, ended, sums, leaving in notes]
    return queue[:strays], plain, seen, thinned(path, waypoints)


@compilable
def cluster_sums(cluster: Cluster, way: Way, end_s: float) -> Sums:
    """Sum up a cluster as a stay that lasts until `end_s`."""
    lat, lon = centre_of(cluster)
    return Sums(
        cluster.start_s,
        end_s,
        lat,
        lon,
        cluster.fixes,
        cluster.silent_s + end_s - cluster.last_s + cluster.first_s - cluster.start_s,
        spread_m(cluster),
        typical_accuracy_m(cluster),
        way.detour_m,
        way.accuracy_m,
        way.fixes,
        length_m(cluster.entry_east_m, cluster.entry_north_m),
        cluster.entry_s,
        cluster.longest_silence_s,
    )


@compilable
def stroll_sums(stroll: Stroll) -> Sums:
    """Sum up a whole stroll as one stay."""
    lat, lon, spread = extent_of(stroll)
    return Sums(
        stroll.start_s, stroll.end_s, lat, lon, stroll.fixes, 0.0, spread, 0.0, stroll.detour_m, 0.0, 0, 0.0, 0.0, 0.0
    )


@compilable
def _is_too_vague(cluster: Cluster, fix: Fix) -> bool:
    _, lat, lon, accuracy_m = fix
    return _VAGUE_M < accuracy_m >= (distance_m(*centre_of(cluster), lat, lon) - _VAGUE_M) / 2


@compilable
def _has_left(cluster: Cluster, since_s: float, fix: Fix, strays: int) -> bool:
    time_s, lat, lon, _ = fix
    unseen_s, away_s = time_s - cluster.last_s, time_s - since_s
    if strays == 1 and unseen_s > SILENCE_S:  # the next fix shows whether the user woke the phone by moving
        return False
    is_passing = cluster.fixes == 1 and cluster.entry_m_s > _MOVING_M_S and cluster.entry_s <= SILENCE_S
    if since_s - cluster.first_s < _STANDING_S or is_passing:
        # At a fix a second, noise alone would end every cluster before it was old enough to outlast strays.
        return unseen_s >= _STEP_S or strays >= 4 or length_m(*offset_m(*centre_of(cluster), lat, lon)) > 150
    return (strays >= 2 and away_s >= 200) or (strays >= 4 and away_s >= 60) or strays >= _MOST_STRAYS


@compilable
def _move_on(
    cluster: Cluster,
    first: Fix,
    last: Fix,
    strays: int,
    stroll: Stroll,
    way: Way,
    rules: StayRules,
    notes: list[_Note],
    ended: int,
) -> None:
    """End the cluster, as a stay or as a step of a journey, and start the next from the first stray."""
    lat, lon = centre_of(cluster)
    east_m, north_m = offset_m(lat, lon, first[1], first[2])
    hop_m, gap_s = length_m(east_m, north_m), first[0] - cluster.last_s
    hop_m_s = onward_m_s = hop_m / max(gap_s, 1.0)
    end_s, next_start_s = cluster.last_s, first[0]
    # A quick step has no time to spare, and most clusters are quick steps.
    if onward_m_s < WALK_M_S or end_s - cluster.start_s >= _STANDING_S or gap_s > _STANDING_S:
        if last[0] > first[0]:
            onward_m_s = distance_m(first[1], first[2], last[1], last[2]) / max(last[0] - first[0], 1.0)
        spare_s = gap_s - travel_s(hop_m, onward_m_s)
        if rules.tolerant and spare_s > 0:
            if gap_s <= rules.longest_silence_s:
                next_start_s -= early_arrival_s(spare_s, (last[0] - first[0]) / max(1, strays - 1))
                end_s += spare_s - (first[0] - next_start_s)
            elif onward_m_s > _MOVING_M_S and hop_m < _FAR_M:  # the phone slept until the user left
                end_s += GIVE_UP_S
    if end_s - cluster.start_s >= rules.shortest_s:
        turn = turn_deg(cluster, *offset_m(lat, lon, last[1], last[2]))
        leaving = Exit(turn, min(cluster.entry_m_s, onward_m_s), cluster.last_s, hop_m, gap_s, onward_m_s)
        _end_stroll(stroll, notes, ended)
        notes.append((ENDED_ANNOUNCED if way.announced else ENDED, ended, cluster_sums(cluster, way, end_s), leaving))
        way.start_lat, way.start_lon = to_six_places(lat), to_six_places(lon)
        way.has_start, way.detour_m, way.fixes = True, 0.0, 0
    else:
        is_on_foot = cluster.entry_m_s < _RIDING_M_S or end_s - cluster.first_s >= _STEP_S
        step = lat, lon, cluster.start_s, end_s, cluster.fixes
        if rules.tolerant and is_on_foot and not (stroll.fixes and extend_stroll(stroll, *step)):
            _end_stroll(stroll, notes, ended)
            begin_stroll(stroll, lat, lon, cluster.start_s, way.detour_m)
            extend_stroll(stroll, *step)
        _pass(way, cluster, lat, lon)
    if gap_s > GIVE_UP_S:
        notes.append((GONE, ended, cluster_sums(cluster, way, end_s), NO_EXIT))
    begin_cluster(cluster, first, rules)
    cluster.start_s, cluster.entry_east_m, cluster.entry_north_m = next_start_s, east_m, north_m
    cluster.entry_s, cluster.entry_m_s, way.announced = gap_s, hop_m_s, False


@compilable
def _pass(way: Way, cluster: Cluster, lat: float, lon: float) -> None:
    """Add a cluster that was only a step of a journey to the way."""
    accuracy_m = typical_accuracy_m(cluster)
    if cluster.has_accuracy and accuracy_m < _VAGUE_M:
        usual_m = way.accuracy_m or accuracy_m
        # A running mean in which a very poor fix counts for no more than a rather poor one.
        way.accuracy_m = usual_m + 0.1 * (accuracy_m - usual_m) * usual_m / (accuracy_m + usual_m + 1)
    if way.has_start and way.detour_m < _FAR_M:
        way.detour_m = max(way.detour_m, length_m(*offset_m(way.start_lat, way.start_lon, lat, lon)))
    way.fixes = min(way.fixes + cluster.fixes, MANY_FIXES)


@compilable
def _end_stroll(stroll: Stroll, notes: list[_Note], ended: int) -> None:
    if stroll.roaming:
        notes.append((ROAMED, ended, stroll_sums(stroll), NO_EXIT))
    stroll.fixes, stroll.roaming = 0, False
