"""The incremental stay-point detector: time-ordered fixes in, stays out, at constant cost per fix.

It keeps one open cluster. Fixes outside it are strays: if the user is seen inside again within minutes they were
flicker, and otherwise the cluster ends and they start the next. It only proposes. It splits readily and lets each stay
reach into the silence after it, because the solver can join stays and shorten them, but cannot part them.
"""

from dataclasses import dataclass, field
from math import hypot

from stream_app.records.fixes import Fix
from stream_app.records.geo import distance_m, offset_m
from stream_app.records.paths import Waypoint
from stream_app.records.stays import MANY_FIXES, MAX_DAY_STAYS, Stay
from stream_app.records.stored import copy_of
from stream_app.tracking.cluster import Cluster
from stream_app.tracking.path import PathThinner
from stream_app.tracking.presence import ARRIVAL_S, QUIET_ARRIVAL_S, Announcer
from stream_app.tracking.stay_rules import GIVE_UP_S, SILENCE_S, WALK_M_S, StayRules, early_arrival_s, travel_s
from stream_app.tracking.strolls import Stroll

_STANDING_S = 45  # a younger cluster is a step of a journey, and ends at its first stray
_VAGUE_M = 100  # a fix this poor fits the stay even after the user has left it
_MOST_STRAYS = 40
_STEP_S = 12
_LONGEST_FLICKER_S = 300
_RIDING_M_S = 3.0  # faster than anyone roams
_MOVING_M_S = 0.5
_FAR_M = 1000  # one detour beyond this is as good as another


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

    def announce_if_standing(self, rules: StayRules) -> None:
        """Announce an arrival if the user was last seen standing. Call it once the phone has fallen silent."""
        last = copy_of(self) if self.strays else self
        last._settle_strays(rules)
        if last.cluster and not last.announced and last.cluster.last_s - last.cluster.first_s >= QUIET_ARRIVAL_S:
            last.announced = True
            self.announcer.staying(last._as_stay(last.cluster, last.cluster.last_s))

    def finish(self, rules: StayRules) -> None:
        """End the open cluster and stroll, as if no fix will ever follow."""
        self._settle_strays(rules)
        if self.cluster and self.cluster.last_s - self.cluster.start_s >= rules.shortest_s:
            self._end_stay(self._as_stay(self.cluster, self.cluster.last_s), self.announced)
        if self.cluster:
            self._add_waypoint(self.cluster, *self.cluster.centre())
        self.cluster = None
        self._end_stroll()

    def stays_so_far(self, rules: StayRules) -> tuple[list[Stay], bool]:
        """Return the day's stays, and whether the last of them is still going on."""
        going_on = [self.stroll.as_stay()] if self.stroll and self.stroll.roaming else []
        if self.cluster and self.cluster.last_s - self.cluster.start_s >= rules.shortest_s:
            going_on.append(self._as_stay(self.cluster, self.cluster.last_s))
        return [*self.stays, *going_on], bool(going_on)

    def open_since_s(self, now_s: float) -> float:
        """Return the start of whatever is still open, or `now_s` if nothing is."""
        return min((it.start_s for it in (self.cluster, self.stroll) if it), default=now_s)

    def open_day(self) -> None:
        """Start a new day: drop the finished stays and the path, and keep the stay that is going on."""
        self.stays, self.path, self.travel_accuracy_m = [], PathThinner(), round(self.travel_accuracy_m, 1)

    def _take(self, fix: Fix, rules: StayRules) -> None:
        cluster, (time_s, lat, lon, accuracy_m) = self.cluster, fix
        if cluster is None:
            self.cluster = Cluster.at(fix, rules)
        elif self.strays and time_s - cluster.last_s > _LONGEST_FLICKER_S:
            self.strays.append(fix)
            self._move_on(cluster, rules)
        elif self.strays and _VAGUE_M < accuracy_m >= (distance_m(*cluster.centre(), lat, lon) - _VAGUE_M) / 2:
            return
        elif cluster.absorb(iter((fix,)), rules):
            self._stray(cluster, fix, rules)
        else:
            self.strays = []
            if not self.announced and time_s - cluster.first_s >= ARRIVAL_S:
                self.announced = True
                self.announcer.staying(self._as_stay(cluster, time_s))

    def _stray(self, cluster: Cluster, fix: Fix, rules: StayRules) -> None:
        self.strays.append(fix)
        if not rules.tolerant or self._has_left(cluster, fix):
            self._move_on(cluster, rules)

    def _has_left(self, cluster: Cluster, fix: Fix) -> bool:
        count, since_s, unseen_s = len(self.strays), self.strays[0][0], fix[0] - cluster.last_s
        if count == 1 and unseen_s > SILENCE_S:  # the next fix shows whether the user woke the phone by moving
            return False
        is_passing = cluster.fixes == 1 and cluster.entry_m_s > _MOVING_M_S and cluster.entry_s <= SILENCE_S
        if since_s - cluster.first_s < _STANDING_S or is_passing:
            # At a fix a second, noise alone would end every cluster before it was old enough to outlast strays.
            return unseen_s >= _STEP_S or count >= 4 or hypot(*offset_m(*cluster.centre(), *fix[1:3])) > 150
        return (
            (count >= 2 and fix[0] - since_s >= 200) or (count >= 4 and fix[0] - since_s >= 60) or count >= _MOST_STRAYS
        )

    def _settle_strays(self, rules: StayRules) -> None:
        while self.cluster and self.strays:
            self._move_on(self.cluster, rules)

    def _move_on(self, cluster: Cluster, rules: StayRules) -> None:
        """End the cluster, as a stay or as a step of a journey, and start the next from the strays."""
        strays, self.strays = self.strays, []
        first, last = strays[0], strays[-1]
        lat, lon = cluster.centre()
        self._add_waypoint(cluster, lat, lon)
        following = Cluster.at(first, rules)
        following.entry_east_m, following.entry_north_m = offset_m(lat, lon, first[1], first[2])
        hop_m, gap_s = hypot(following.entry_east_m, following.entry_north_m), first[0] - cluster.last_s
        following.entry_s, following.entry_m_s = gap_s, hop_m / max(gap_s, 1.0)
        end_s, onward_m_s = cluster.last_s, following.entry_m_s
        # A quick step has no time to spare, and most clusters are quick steps.
        if onward_m_s < WALK_M_S or end_s - cluster.start_s >= _STANDING_S or gap_s > _STANDING_S:
            if last[0] > first[0]:
                onward_m_s = distance_m(first[1], first[2], last[1], last[2]) / max(last[0] - first[0], 1.0)
            if rules.tolerant and (spare_s := gap_s - travel_s(hop_m, onward_m_s)) > 0:
                if gap_s <= rules.longest_silence_s:
                    following.start_s -= early_arrival_s(spare_s, (last[0] - first[0]) / max(1, len(strays) - 1))
                    end_s += spare_s - (first[0] - following.start_s)
                elif onward_m_s > _MOVING_M_S and hop_m < _FAR_M:  # the phone slept until the user left
                    end_s += GIVE_UP_S
        if end_s - cluster.start_s >= rules.shortest_s:
            stay = self._as_stay(cluster, end_s)._replace(
                turn_deg=cluster.turn_deg(*offset_m(lat, lon, last[1], last[2])),
                pace_m_s=round(min(cluster.entry_m_s, onward_m_s), 1),
                last_fix_s=int(cluster.last_s),
                exit_m=round(hop_m),
                exit_s=round(gap_s),
                onward_m_s=round(onward_m_s, 2),
            )
            self._end_stay(
                stay, self.announced or (stay.length_s >= 2 * ARRIVAL_S and not self.announcer.is_at(*last[1:3]))
            )
        else:
            self._pass(cluster, lat, lon, end_s, rules)
        if gap_s > GIVE_UP_S:
            self.announcer.gone()
        if self.announcer.present:
            self.announcer.seen_at(last[1], last[2])
        self.cluster, self.announced = following, False
        for fix in strays[1:]:
            self._take(fix, rules)

    def _pass(self, cluster: Cluster, lat: float, lon: float, end_s: float, rules: StayRules) -> None:
        """End a cluster that was only a step of a journey."""
        is_on_foot = cluster.entry_m_s < _RIDING_M_S or end_s - cluster.first_s >= _STEP_S
        step = lat, lon, cluster.start_s, end_s, cluster.fixes
        if rules.tolerant and is_on_foot and not (self.stroll and self.stroll.absorb(*step)):
            self._end_stroll()
            self.stroll = Stroll(cluster.start_s, cluster.start_s, lat, lon, self.detour_m)
            self.stroll.absorb(*step)
        if cluster.has_accuracy and (accuracy_m := cluster.accuracy_m()) < _VAGUE_M:
            usual_m = self.travel_accuracy_m or accuracy_m
            # A running mean in which a very poor fix counts for no more than a rather poor one.
            self.travel_accuracy_m = usual_m + 0.1 * (accuracy_m - usual_m) * usual_m / (accuracy_m + usual_m + 1)
        if self.last_stay and self.detour_m < _FAR_M:
            self.detour_m = max(self.detour_m, hypot(*offset_m(*self.last_stay, lat, lon)))
        self.way_fixes = min(self.way_fixes + cluster.fixes, MANY_FIXES)

    def _add_waypoint(self, cluster: Cluster, lat: float, lon: float) -> None:
        self.path.add(Waypoint(int(cluster.first_s), int(cluster.last_s), lat, lon, round(cluster.accuracy_m())))

    def _end_stay(self, stay: Stay, is_announced: bool) -> None:
        self._end_stroll()
        self._keep(stay)
        if is_announced:
            self.announcer.staying(stay)
        self.last_stay, self.detour_m, self.way_fixes = (stay.lat, stay.lon), 0.0, 0

    def _end_stroll(self) -> None:
        if self.stroll and self.stroll.roaming:
            self._keep(self.stroll.as_stay())
        self.stroll = None

    def _keep(self, stay: Stay) -> None:
        self.stays.append(stay)
        if len(self.stays) > MAX_DAY_STAYS - 2:  # room for an open stroll and an open cluster
            self.stays.remove(min(self.stays[1:], key=lambda kept: kept.length_s))

    def _as_stay(self, cluster: Cluster, end_s: float) -> Stay:
        lat, lon = cluster.centre()
        return Stay(
            start_s=int(cluster.start_s),
            end_s=int(end_s),
            lat=round(lat, 6),
            lon=round(lon, 6),
            fixes=cluster.fixes,
            silent_s=round(cluster.silent_s + end_s - cluster.last_s + cluster.first_s - cluster.start_s),
            spread_m=round(cluster.spread_m()),
            accuracy_m=round(cluster.accuracy_m()),
            detour_m=round(self.detour_m),
            travel_accuracy_m=round(self.travel_accuracy_m, 1),
            way_fixes=self.way_fixes,
            entry_m=round(hypot(cluster.entry_east_m, cluster.entry_north_m)),
            entry_s=round(cluster.entry_s),
            longest_silence_s=round(cluster.longest_silence_s),
        )
