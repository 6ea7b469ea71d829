"""Keeping the published trips in step with the visits and the path. Each trip has a row `trip/ID` with its last record.

A trip depends only on the visit before it, the visit after it, and the waypoints in the time of all three. It has the
same id for as long as it follows the same visit.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise

from stream_app.assignment.candidates import Span
from stream_app.assignment.publisher import Listed
from stream_app.assignment.trips.legs import MAX_WAYPOINTS, trip_between
from stream_app.assignment.user_record import UserRecord
from stream_app.assignment.verdicts import Verdict
from stream_app.records.day_set import LAST_DAY, DaySet, utc_day
from stream_app.records.paths import Waypoint
from stream_app.records.times import DAY_S, LATEST_S
from stream_app.records.trips import Trip, trip_id
from stream_app.records.visits import Visit

_DAYS_AT_ONCE = 4
_END_OF_TIME_S = (LAST_DAY + 1) * DAY_S


class TripPublisher:
    """Gives a record for each of one user's trips that really differs."""

    def __init__(self, record: UserRecord) -> None:
        self._record, self._user, self._rows = record, record.user, record.rows

    def current(self) -> list[Trip]:
        """Return the trips that are not retracted, oldest first. This lists all the user's rows."""
        trips = (self._rows.get(f"trip/{it}", Trip) for it in self._rows.names("trip/"))
        return sorted((it for it in trips if it and it.status != "retracted"), key=lambda trip: trip.start)

    def retract_after(self, visits: Iterable[Visit]) -> list[Trip]:
        """Retract the trips that followed those of these visits that are retracted."""
        return [trip for it in visits if it.status == "retracted" for trip in self._publish(it, None)]

    def route_next_days(self) -> list[Trip]:
        """Work out the first few days of the stale trips. No visit may be waiting to be solved or published."""
        stale, record = self._user.to_route_s, self._record
        for first_day, last_day in self._user.to_route.runs():
            stale.add(first_day * DAY_S, (last_day + 1) * DAY_S - 1)
        self._user.to_route = DaySet()
        first_s = stale.first() or 0
        last_s = stale.before(first_s + _DAYS_AT_ONCE * DAY_S) or first_s
        visits = self._visits_around((first_s, last_s + 1))
        following = visits[-1] if visits else None
        # The time up to the next visit holds no other trip.
        stale.discard(first_s, max(last_s, int(following.start.timestamp()) - 1 if following else _END_OF_TIME_S))
        trips = []
        for before, after in pairwise(visits):
            waypoints = self._waypoints(before, after)
            trip = trip_between(record.user_id, before, after, waypoints) if self.has_path_to(after) else None
            if trip and after is None and record.paths.goes_on():
                trip = trip.model_copy(update={"status": "ongoing"})
            trips += self._publish(before, trip)
        return trips

    def has_path_to(self, visit: Visit | None) -> bool:
        """Return whether the fixes on the way to a visit are known, or known to be missing.

        They are not for a label in a day that is still open, nor for days that were solved before there were paths.
        """
        first_day, last = self._user.path_days.first(), self._record.days.last()
        if first_day is None or last is None:
            return False
        return visit is None or (first_day - 1) * DAY_S <= visit.start.timestamp() <= last.until_s

    def _waypoints(self, before: Visit | None, after: Visit | None) -> list[Waypoint]:
        """Those of the trip, and the nearest within the visit at each end."""
        from_s, start_s = (int(it.timestamp()) for it in (before.start, before.end)) if before else (0, 0)
        end_s, until_s = (int(it.timestamp()) for it in (after.start, after.end)) if after else (LATEST_S, LATEST_S)
        found: list[Waypoint] = []
        for waypoint in self._record.paths.waypoints_from(from_s):
            if waypoint.first_s > until_s:
                break
            if waypoint.last_s <= start_s:
                found.clear()
            found.append(waypoint)
            if waypoint.first_s >= end_s or len(found) > MAX_WAYPOINTS:
                break
        return found

    def _visits_around(self, span: Span) -> list[Visit | None]:
        """The current visits in a span, with the one before and the one after. None stands where there is no such."""
        (start_s, end_s), record = span, self._record
        day = utc_day(start_s) - 2  # a visit is listed under the day on which it ended, or a later one
        sources = [
            (self._listed(record.user.days.between(day)), self._listed(record.user.days.downward(day - 1), -1)),
            (_visits_of(record.verdicts.since(start_s)), _visits_of(record.verdicts.before(start_s))),
        ]
        listed: set[Listed] = set()
        for later, earlier in sources:
            listed.update(islice(earlier, 1))
            for it in later:
                listed.add(it)
                if it.start_s >= end_s:
                    break
        ordered = sorted(listed, key=lambda it: (it.start_s, it.visit_id))
        before = [it for it in ordered if it.end_s <= start_s][-1:]
        after = [it for it in ordered if it.start_s >= end_s][:1]
        within = [it for it in ordered if it.end_s > start_s and it.start_s < end_s]
        found = (record.publisher.get(it.visit_id) for it in (*before, *within, *after))
        visits = [it.visit for it in found if it and it.visit.status != "retracted"]
        return [*[None] * (not before), *visits, *[None] * (not after)]

    def _listed(self, days: Iterable[int], step: int = 1) -> Iterator[Listed]:
        return chain.from_iterable((self._record.publisher.listed(day) or [])[::step] for day in days)

    def _publish(self, before: Visit | None, trip: Trip | None) -> list[Trip]:
        name = f"trip/{trip_id(self._record.user_id, before.visit_id if before else None)}"
        old = self._rows.get(name, Trip)
        trip = trip or (old and old.model_copy(update={"status": "retracted"}))
        if trip is None or (old and trip.model_copy(update={"revision": old.revision}).encode() == old.encode()):
            return []
        if revision := old.revision + 1 if old else self._record.publisher.first_revision(name):
            trip = trip.model_copy(update={"revision": revision})
        self._rows.put(name, trip)
        self._user.top_revision = max(self._user.top_revision, trip.revision)
        return [trip]


def _visits_of(verdicts: Iterable[Verdict]) -> Iterator[Listed]:
    return (Listed(it.visit_id, *it.span) for it in verdicts if it.is_visit and it.position and it.visit_id)
