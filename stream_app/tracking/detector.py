"""The incremental stay-point detector: time-ordered fixes in, stays out, at constant cost per fix.

It keeps one open cluster. Fixes outside it are strays: if the user is seen inside again they were a spike, and if
they persist the cluster ends and they start the next. It splits readily, because the solver can join stays but
cannot part them.
"""

from bisect import bisect_left
from dataclasses import dataclass, field
from math import hypot

from stream_app.records.fixes import Fix
from stream_app.records.geo import distance_m, offset_m
from stream_app.records.stays import MAX_DAY_STAYS, Stay
from stream_app.tracking.cluster import Cluster
from stream_app.tracking.presence import ARRIVAL_S, Announcer
from stream_app.tracking.roaming import SETTLED_S, Area
from stream_app.tracking.stay_rules import BRIDGE_LIMIT_S, WALK_M_S, StayRules, shared_gap_s

_STANDING_S = 45  # a younger cluster is a step of a journey, and ends at its first stray
_VAGUE_M = 100  # a fix this poor fits the stay even after the user has left it
_MOST_STRAYS = 40
_FLICKER_S = 12
_RIDING_M_S = 3.0  # faster than anyone roams
_FAR_M = 1000  # one detour beyond this is as good as another


@dataclass(slots=True)
class Detector:
    """One user's stay detection: the open cluster and roaming area, and the day's finished stays."""

    cluster: Cluster | None = None
    strays: list[Fix] = field(default_factory=list)
    area: Area | None = None
    stays: list[Stay] = field(default_factory=list)
    """Finished since the day opened, oldest first."""
    last_stay: tuple[float, float] | None = None
    detour_m: float = 0.0
    travel_accuracy_m: float = 0.0
    announced: bool = False
    announcer: Announcer = field(default_factory=Announcer)

    def feed(self, fixes: list[Fix], rules: StayRules) -> None:
        """Take one or more fixes in time order, adding to `stays` and to the announcer's events."""
        queue = iter(fixes)
        for fix in queue:
            self._take(fix, rules)
            while self.announced and self.cluster and not self.strays:
                # Nothing can happen in an announced stay but its end, so the cluster takes fixes unwatched.
                if (outside := self.cluster.absorb(queue, rules)) is None:
                    return
                self._stray(self.cluster, outside, rules)

    def announce(self, after_s: float) -> None:
        """Announce the open cluster as an arrival, once, if it has lasted `after_s` seconds."""
        if self.cluster and not self.announced and self.cluster.last_s - self.cluster.first_s >= after_s:
            self.announced = True
            self.announcer.staying(self._as_stay(self.cluster, self.cluster.last_s))

    def finish(self, rules: StayRules) -> None:
        """End the open cluster and area, as if no fix will ever follow."""
        while self.cluster and self.strays:
            self._move_on(self.cluster, rules)
        if self.cluster and self.cluster.last_s - self.cluster.start_s >= rules.shortest_s:
            self._end_stay(self.cluster, self.cluster.last_s, rules, (0.0, 0.0), 0.0)
        self.cluster = None
        self._end_area()

    def stays_so_far(self, rules: StayRules) -> tuple[list[Stay], bool]:
        """Return the day's stays, and whether the last of them is still going on."""
        stays, ongoing = list(self.stays), False
        if self.area and self.area.roaming:
            stays, ongoing = [*self._stays_before(self.area), self.area.as_stay()], True
        if self.cluster and self.cluster.last_s - self.cluster.start_s >= rules.shortest_s:
            stays, ongoing = [*stays, self._as_stay(self.cluster, self.cluster.last_s)], True
        return stays, ongoing

    def open_since_s(self, now_s: float) -> float:
        """Return the start of whatever is still open, or `now_s` if nothing is."""
        return min((it.start_s for it in (self.cluster, self.area) if it), default=now_s)

    def open_day(self) -> None:
        """Start a new day: drop the finished stays, and keep the one that is going on."""
        self.stays, self.travel_accuracy_m = [], round(self.travel_accuracy_m, 1)
        if self.area and not self.area.roaming:
            self.area = None  # or it could later swallow stays that yesterday has already published

    def _take(self, fix: Fix, rules: StayRules) -> None:
        cluster = self.cluster
        if cluster is None:
            self.cluster = Cluster.at(fix, rules)
        elif self.strays and fix[3] > _VAGUE_M and distance_m(*cluster.centre(), *fix[1:3]) <= 2 * fix[3] + _VAGUE_M:
            return
        elif cluster.absorb(iter((fix,)), rules):
            self._stray(cluster, fix, rules)
        else:
            self.strays = []
            if fix[0] - cluster.first_s >= ARRIVAL_S:
                self.announce(ARRIVAL_S)

    def _stray(self, cluster: Cluster, fix: Fix, rules: StayRules) -> None:
        self.strays.append(fix)
        if not rules.tolerant or self._has_left(cluster, fix):
            self._move_on(cluster, rules)

    def _has_left(self, cluster: Cluster, fix: Fix) -> bool:
        count, since_s, unseen_s = len(self.strays), self.strays[0][0], fix[0] - cluster.last_s
        if since_s - cluster.first_s < _STANDING_S:
            # At a fix a second, noise alone would end every cluster before it was old enough to outlast strays.
            return unseen_s >= _FLICKER_S or count >= 4 or hypot(*offset_m(*cluster.centre(), *fix[1:3])) > 150
        persists = (count >= 2 and fix[0] - since_s >= 200) or (count >= 4 and fix[0] - since_s >= 60)
        return persists or count >= _MOST_STRAYS or unseen_s > BRIDGE_LIMIT_S

    def _move_on(self, cluster: Cluster, rules: StayRules) -> None:
        strays, self.strays = self.strays, []
        first, last = strays[0], strays[-1]
        lat, lon = cluster.centre()
        following = Cluster.at(first, rules)
        following.entry_east_m, following.entry_north_m = offset_m(lat, lon, first[1], first[2])
        hop_m, gap_s = hypot(following.entry_east_m, following.entry_north_m), first[0] - cluster.last_s
        following.entry_m_s = exit_m_s = hop_m / max(gap_s, 1.0)
        end_s = cluster.last_s
        # A quick step has no time to spare, and most clusters are quick steps.
        if following.entry_m_s < WALK_M_S or end_s - cluster.start_s >= _STANDING_S or gap_s > _STANDING_S:
            if last[0] > first[0]:
                exit_m_s = distance_m(first[1], first[2], last[1], last[2]) / max(last[0] - first[0], 1.0)
            if rules.tolerant:
                before_s, after_s = shared_gap_s(gap_s, hop_m, exit_m_s)
                end_s += before_s
                following.start_s -= after_s
        if end_s - cluster.start_s >= rules.shortest_s:
            self._end_stay(cluster, end_s, rules, offset_m(lat, lon, last[1], last[2]), exit_m_s)
        else:
            self._pass(cluster, lat, lon, end_s, rules)
        if gap_s > BRIDGE_LIMIT_S:
            self.announcer.gone()
        if self.announcer.present:
            self.announcer.seen_at(first[1], first[2])
        self.cluster, self.announced = following, False
        for fix in strays[1:]:
            self._take(fix, rules)

    def _pass(self, cluster: Cluster, lat: float, lon: float, end_s: float, rules: StayRules) -> None:
        """End a cluster that was only a step of a journey."""
        if rules.tolerant and (cluster.entry_m_s < _RIDING_M_S or end_s - cluster.first_s >= _FLICKER_S):
            self._roam(cluster, lat, lon, end_s, 0.0)
        if cluster.has_accuracy and (accuracy_m := cluster.accuracy_m()) < _VAGUE_M:
            usual_m = self.travel_accuracy_m or accuracy_m
            # A running mean in which a very poor fix counts for no more than a rather poor one.
            self.travel_accuracy_m = usual_m + 0.1 * (accuracy_m - usual_m) * usual_m / (accuracy_m + usual_m + 1)
        if self.last_stay and self.detour_m < _FAR_M:
            self.detour_m = max(self.detour_m, hypot(*offset_m(*self.last_stay, lat, lon)))

    def _end_stay(
        self, cluster: Cluster, end_s: float, rules: StayRules, exit_m: tuple[float, float], exit_m_s: float
    ) -> None:
        stay = self._as_stay(cluster, end_s)
        stay = stay._replace(turn_deg=cluster.turn_deg(*exit_m), pace_m_s=round(min(cluster.entry_m_s, exit_m_s), 1))
        if rules.tolerant:
            self._roam(cluster, stay.lat, stay.lon, end_s, end_s - cluster.start_s)
        self._keep(stay)
        if self.announced or stay.length_s >= 2 * ARRIVAL_S:
            self.announcer.staying(stay)
        self.last_stay, self.detour_m = (stay.lat, stay.lon), 0.0

    def _roam(self, cluster: Cluster, lat: float, lon: float, end_s: float, stay_s: float) -> None:
        if stay_s >= SETTLED_S:
            self._end_area()
        elif not (self.area and self.area.absorb(lat, lon, cluster.start_s, end_s, cluster.fixes, stay_s)):
            self._end_area()
            self.area = Area(cluster.start_s, cluster.start_s, lat, lon, self.detour_m)
            self.area.absorb(lat, lon, cluster.start_s, end_s, cluster.fixes, stay_s)

    def _end_area(self) -> None:
        if self.area and self.area.roaming:
            self.stays = self._stays_before(self.area)
            self._keep(self.area.as_stay())
        self.area = None

    def _stays_before(self, area: Area) -> list[Stay]:
        return self.stays[: bisect_left(self.stays, int(area.start_s), key=lambda stay: stay.start_s)]

    def _keep(self, stay: Stay) -> None:
        self.stays.append(stay)
        if len(self.stays) > MAX_DAY_STAYS - 2:  # room for an open area and an open cluster
            self.stays.remove(min(self.stays[1:], key=lambda kept: kept.length_s))

    def _as_stay(self, cluster: Cluster, end_s: float) -> Stay:
        lat, lon = cluster.centre()
        return Stay(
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
