"""The incremental stay-point detector: time-ordered fixes in, stays out, at constant cost per fix.

It keeps one open cluster. Fixes outside it are strays: if the user turns up inside again they were a spike, and if
they persist the cluster ends and they start the next. It splits readily, because the solver can join stays but
cannot part them.
"""

from bisect import bisect_left
from dataclasses import dataclass, field
from math import atan2, degrees, hypot

from stream_app.records.fixes import Fix
from stream_app.records.geo import distance_m, offset_m
from stream_app.records.sessions import MAX_DAY_STAYS
from stream_app.records.summary import Summary
from stream_app.tracking.cluster import SILENCE_S, Cluster
from stream_app.tracking.presence import ARRIVAL_S, Announcer
from stream_app.tracking.roaming import SETTLED_S, Area
from stream_app.tracking.rules import BRIDGE_LIMIT_S, StayRules
from stream_app.tracking.silence import shared_gap_s

_STANDING_S = 45  # a younger cluster is a step of a journey, and ends at its first stray
_VAGUE_M = 100  # a fix this poor fits the stay even after the user has left it
# The user has left once there are this many strays over this many seconds.
_LEFT = ((2, 200), (4, 60), (40, 0))


@dataclass(slots=True)
class Detector:
    cluster: Cluster | None = None
    strays: list[Fix] = field(default_factory=list)
    area: Area | None = None
    stays: list[Summary] = field(default_factory=list)
    """Finished since the day opened, oldest first."""
    last_stay: tuple[float, float] | None = None
    detour_m: float = 0.0
    travel_accuracy_m: float = 0.0
    announced: bool = False
    announcer: Announcer = field(default_factory=Announcer)

    def feed(self, fixes: list[Fix], rules: StayRules) -> None:
        queue = iter(fixes)
        for fix in queue:
            self._take(fix, rules)
            while self.announced and self.cluster and not self.strays:
                # Nothing can happen in an announced stay but its end, so the cluster takes fixes unwatched.
                if (outside := self.cluster.absorb(queue, rules)) is None:
                    return
                self._stray(self.cluster, outside, rules)

    def announce(self, after_s: float) -> None:
        if self.cluster and not self.announced and self.cluster.last_s - self.cluster.first_s >= after_s:
            self.announced = True
            self.announcer.staying(self._summary(self.cluster, self.cluster.last_s))

    def finish(self, rules: StayRules) -> None:
        """End everything, as if no fix will ever follow."""
        while self.cluster and self.strays:
            self._move_on(self.cluster, rules)
        if self.cluster:
            self._end(self.cluster, self.cluster.last_s, rules)
        self.cluster = None
        self._end_area()

    def stays_so_far(self, rules: StayRules) -> tuple[list[Summary], bool]:
        """The day's stays, and whether the last of them is still going on."""
        stays, ongoing = list(self.stays), False
        if self.area and self.area.roaming:
            stays, ongoing = [*self._stays_before(self.area), self.area.summary()], True
        if self.cluster and self.cluster.last_s - self.cluster.start_s >= rules.shortest_s:
            stays, ongoing = [*stays, self._summary(self.cluster, self.cluster.last_s)], True
        return stays, ongoing

    def open_day(self) -> None:
        self.stays = []
        if self.area and not self.area.roaming:
            self.area = None  # or it could later swallow stays that yesterday has already published

    def _take(self, fix: Fix, rules: StayRules) -> None:
        if self.cluster is None:
            self.cluster = Cluster.at(fix, rules)
        elif self.strays and fix[3] > _VAGUE_M and self._fits_loosely(self.cluster, fix):
            return
        elif self.cluster.absorb(iter((fix,)), rules):
            self._stray(self.cluster, fix, rules)
        else:
            self.strays = []
            self.announce(ARRIVAL_S)

    @staticmethod
    def _fits_loosely(cluster: Cluster, fix: Fix) -> bool:
        return distance_m(*cluster.centre(), fix[1], fix[2]) <= 2 * fix[3] + _VAGUE_M

    def _stray(self, cluster: Cluster, fix: Fix, rules: StayRules) -> None:
        strays = self.strays
        strays.append(fix)
        if rules.tolerant and strays[0][0] - cluster.first_s >= _STANDING_S:
            count, span_s = len(strays), fix[0] - strays[0][0]
            for fewest, shortest_s in _LEFT:
                if count >= fewest and span_s >= shortest_s:
                    break
            else:
                if fix[0] - cluster.last_s <= BRIDGE_LIMIT_S:
                    return
        self._move_on(cluster, rules)

    def _move_on(self, cluster: Cluster, rules: StayRules) -> None:
        strays, self.strays = self.strays, []
        first, last = strays[0], strays[-1]
        lat, lon = cluster.centre()
        east_m, north_m = offset_m(lat, lon, first[1], first[2])
        hop_m, gap_s = hypot(east_m, north_m), first[0] - cluster.last_s
        following = Cluster.at(first, rules)
        following.entry_deg, following.entry_m_s = degrees(atan2(east_m, north_m)), hop_m / max(1.0, gap_s)
        end_s, exit_deg, exit_m_s = cluster.last_s, following.entry_deg, following.entry_m_s
        if last[0] > first[0]:
            exit_deg = degrees(atan2(*offset_m(lat, lon, last[1], last[2])))
            exit_m_s = distance_m(first[1], first[2], last[1], last[2]) / (last[0] - first[0])
        if rules.tolerant:
            before_s, after_s = shared_gap_s(gap_s, hop_m, exit_m_s)
            end_s += before_s
            following.start_s -= after_s
        self._end(cluster, end_s, rules, exit_deg, exit_m_s)
        if first[0] - end_s > 2 * SILENCE_S:
            self._end_area()
        if gap_s > BRIDGE_LIMIT_S:
            self.announcer.gone()
        self.announcer.seen_at(first[1], first[2])
        self.cluster, self.announced = following, False
        for fix in strays[1:]:
            self._take(fix, rules)

    def _end(
        self, cluster: Cluster, end_s: float, rules: StayRules, exit_deg: float | None = None, exit_m_s: float = 0.0
    ) -> None:
        lat, lon = cluster.centre()
        length_s = end_s - cluster.start_s
        is_stay = length_s >= rules.shortest_s
        if rules.tolerant:
            self._roam(cluster, lat, lon, end_s, length_s if is_stay else 0.0)
        if not is_stay:
            if 0 < (accuracy_m := cluster.accuracy_m()) < _VAGUE_M:  # a geometric mean, as a few fixes are far worse
                self.travel_accuracy_m = (self.travel_accuracy_m or accuracy_m) ** 0.95 * accuracy_m**0.05
            if self.last_stay:
                self.detour_m = max(self.detour_m, hypot(*offset_m(*self.last_stay, lat, lon)))
            return
        stay = self._summary(cluster, end_s)._replace(pace_m_s=round(min(cluster.entry_m_s, exit_m_s), 1))
        if exit_deg is not None and cluster.entry_deg is not None:
            stay = stay._replace(turn_deg=round(abs((exit_deg - cluster.entry_deg + 180) % 360 - 180)))
        self._keep(stay)
        if self.announced or length_s >= 2 * ARRIVAL_S:
            self.announcer.staying(stay)
        self.last_stay, self.detour_m = (stay.lat, stay.lon), 0.0

    def _roam(self, cluster: Cluster, lat: float, lon: float, end_s: float, stay_s: float) -> None:
        if stay_s >= SETTLED_S:
            self._end_area()
        elif not (self.area and self.area.absorb(lat, lon, end_s, cluster.fixes, stay_s)):
            self._end_area()
            self.area = Area(cluster.start_s, cluster.start_s, lat, lon, self.detour_m)
            self.area.absorb(lat, lon, end_s, cluster.fixes, stay_s)

    def _end_area(self) -> None:
        if self.area and self.area.roaming:
            self.stays = self._stays_before(self.area)
            self._keep(self.area.summary())
        self.area = None

    def _stays_before(self, area: Area) -> list[Summary]:
        return self.stays[: bisect_left(self.stays, int(area.start_s), key=lambda stay: stay.start_s)]

    def _keep(self, stay: Summary) -> None:
        self.stays.append(stay)
        if len(self.stays) > MAX_DAY_STAYS - 2:  # room for an open area and an open cluster
            self.stays.remove(min(self.stays[1:], key=lambda kept: kept.length_s))

    def _summary(self, cluster: Cluster, end_s: float) -> Summary:
        lat, lon = cluster.centre()
        return Summary(
            start_s=int(cluster.start_s),
            end_s=int(end_s),
            lat=round(lat, 6),
            lon=round(lon, 6),
            fixes=cluster.fixes,
            silent_s=round(cluster.silent_s + end_s - cluster.last_s),
            spread_m=round(cluster.spread_m()),
            accuracy_m=round(cluster.accuracy_m()),
            detour_m=round(self.detour_m),
            travel_accuracy_m=round(self.travel_accuracy_m, 1),
        )
