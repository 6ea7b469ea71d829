"""The incremental stay-point detector: time-ordered fixes in, stays out, at constant cost per fix.

It only proposes. It splits readily and lets each stay reach into the silence after it, because the solver can join
stays and shorten them, but cannot part them. The loop over the fixes is in `scan.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stream_app.records.compiled import run_loop
from stream_app.records.fixes import Fix
from stream_app.records.stays import MAX_DAY_STAYS, Stay
from stream_app.records.stored import copy_of
from stream_app.tracking import scan
from stream_app.tracking.cluster import Cluster, as_waypoint, empty_cluster
from stream_app.tracking.fix_arrays import NO_FIXES, Rows, fixes_in
from stream_app.tracking.path import PathThinner
from stream_app.tracking.presence import ARRIVAL_S, QUIET_ARRIVAL_S, Announcer
from stream_app.tracking.stay_rules import StayRules
from stream_app.tracking.strolls import Stroll, empty_stroll

_FINISHED = scan.ENDED, scan.ENDED_ANNOUNCED, scan.ROAMED


@dataclass(slots=True)
class Detector:
    """One user's stay detection: the open cluster and stroll, and the day's finished stays and path."""

    cluster: Cluster | None = None
    strays: list[Fix] = field(default_factory=list)
    stroll: Stroll | None = None
    stays: list[Stay] = field(default_factory=list)
    """Finished since the day opened, oldest first."""
    last_stay: tuple[float, float] | None = None
    detour_m: float = 0.0
    way_fixes: int = 0
    travel_accuracy_m: float = 0.0
    announced: bool = False
    announcer: Announcer = field(default_factory=Announcer)
    path: PathThinner = field(default_factory=PathThinner)

    def feed(self, rows: Rows, rules: StayRules, settles: bool = False, announces: bool = True) -> None:
        """Take fixes in time order, adding to `stays` and to the announcer's events. `settles` leaves no strays."""
        if self.strays:
            rows = np.concatenate([self.strays, rows])
        cluster, stroll, way = self.cluster or empty_cluster(), self.stroll or empty_stroll(), self._way()
        strays, notes, seen, path = run_loop(
            scan.scan, rows, len(self.strays), settles, cluster, stroll, way, self.path.end(), rules
        )
        self.strays = fixes_in(rows[strays]) if strays else []
        self.cluster, self.stroll = cluster if cluster.fixes else None, stroll if stroll.fixes else None
        self.announced = way.announced
        if seen:
            self.last_stay = (way.start_lat, way.start_lon) if way.has_start else None
            self.detour_m, self.way_fixes, self.travel_accuracy_m = way.detour_m, way.fixes, way.accuracy_m
            self.path.extend(*path)
        if not announces:
            for kind, _, sums, leaving in notes:
                if kind in _FINISHED:
                    self._keep(_stay_of(sums, leaving, roaming=kind == scan.ROAMED))
        elif seen or notes:
            self._take_notes(notes, seen)

    def announce_if_standing(self, rules: StayRules) -> None:
        """Announce an arrival if the user was last seen standing. Call it once the phone has fallen silent."""
        last = self
        if self.strays:
            (last := copy_of(self)).feed(NO_FIXES.rows, rules, settles=True)
        if last.cluster and not last.announced and last.cluster.last_s - last.cluster.first_s >= QUIET_ARRIVAL_S:
            last.announced = True
            self.announcer.staying(last._as_stay(last.cluster))

    def finish(self, rules: StayRules) -> None:
        """End the open cluster and stroll, as if no fix will ever follow."""
        self.feed(NO_FIXES.rows, rules, settles=True)
        for stay in self._open_stays(rules):
            self._keep(stay)
        if self.cluster:
            self.path.add(as_waypoint(self.cluster))
        self.cluster = self.stroll = None

    def stays_so_far(self, rules: StayRules) -> tuple[list[Stay], bool]:
        """Return the day's stays, and whether the last of them is still going on."""
        going_on = self._open_stays(rules)
        return [*self.stays, *going_on], bool(going_on)

    def open_since_s(self, now_s: float) -> float:
        """Return the start of whatever is still open, or `now_s` if nothing is."""
        return min((it.start_s for it in (self.cluster, self.stroll) if it), default=now_s)

    def open_day(self) -> None:
        """Start a new day: drop the finished stays and the path, and keep the stay that is going on."""
        self.stays, self.path, self.travel_accuracy_m = [], PathThinner(), round(self.travel_accuracy_m, 1)

    def _way(self) -> scan.Way:
        lat, lon = self.last_stay or (0.0, 0.0)
        has_start = self.last_stay is not None
        return scan.Way(has_start, lat, lon, self.detour_m, self.way_fixes, self.travel_accuracy_m, self.announced)

    def _take_notes(self, notes: list[scan.Note], seen: list[scan.Position]) -> None:
        announcer, passed = self.announcer, 0
        for kind, ended, sums, leaving in notes:
            announcer.seen_along(seen[passed:ended])
            stay, passed = _stay_of(sums, leaving, roaming=kind == scan.ROAMED), ended
            if kind in _FINISHED:
                self._keep(stay)
            if kind == scan.GONE:
                announcer.gone()
            elif kind in (scan.ARRIVED, scan.ENDED_ANNOUNCED) or (
                kind == scan.ENDED and stay.length_s >= 2 * ARRIVAL_S and not announcer.is_at(*seen[ended])
            ):
                announcer.staying(stay)
        announcer.seen_along(seen[passed:])

    def _open_stays(self, rules: StayRules) -> list[Stay]:
        stays = [_stay_of(scan.stroll_sums(self.stroll), roaming=True)] if self.stroll and self.stroll.roaming else []
        if self.cluster and self.cluster.last_s - self.cluster.start_s >= rules.shortest_s:
            stays.append(self._as_stay(self.cluster))
        return stays

    def _keep(self, stay: Stay) -> None:
        self.stays.append(stay)
        if len(self.stays) > MAX_DAY_STAYS - 2:  # room for an open stroll and an open cluster
            self.stays.remove(min(self.stays[1:], key=lambda kept: kept.length_s))

    def _as_stay(self, cluster: Cluster) -> Stay:
        return _stay_of(scan.cluster_sums(cluster, self._way(), cluster.last_s))


def _stay_of(sums: Sequence[float], leaving: Sequence[float] = scan.NO_EXIT, roaming: bool = False) -> Stay:
    """From the fields of a `Sums` and an `Exit`."""
    start_s, end_s, lat, lon, fixes, silent_s, spread_m, accuracy_m, detour_m = sums[:9]
    travel_accuracy_m, way_fixes, entry_m, entry_s, longest_silence_s = sums[9:]
    turn_deg, pace_m_s, last_fix_s, exit_m, exit_s, onward_m_s = leaving
    return Stay(
        start_s=int(start_s),
        end_s=int(end_s),
        lat=round(lat, 6),
        lon=round(lon, 6),
        fixes=int(fixes),
        silent_s=round(silent_s),
        spread_m=round(spread_m),
        accuracy_m=round(accuracy_m),
        detour_m=round(detour_m),
        turn_deg=round(turn_deg),
        pace_m_s=round(pace_m_s, 1),
        travel_accuracy_m=round(travel_accuracy_m, 1),
        roaming=roaming,
        way_fixes=way_fixes,
        entry_m=round(entry_m),
        entry_s=round(entry_s),
        exit_m=round(exit_m),
        exit_s=round(exit_s),
        onward_m_s=round(onward_m_s, 2),
        longest_silence_s=round(longest_silence_s),
        last_fix_s=int(last_fix_s),
    )
