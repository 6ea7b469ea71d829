"""One trip's record, from the visits at its ends and the waypoints between them."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import datetime
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream_app.assignment.trips.modes import ModeWeights, ground_modes
from stream_app.assignment.trips.polylines import encoded_polyline
from stream_app.assignment.trips.routes import FASTEST_M_S, Route, runs_of
from stream_app.places.sphere import Flags, lengths_m
from stream_app.records.geo import distance_m
from stream_app.records.paths import Waypoint
from stream_app.records.times import EARLIEST_S, LATEST_S, local_time, zone_of_position
from stream_app.records.trips import Leg, Mode, Trip, trip_id
from stream_app.records.visits import Visit

MAX_LEGS = 1000
"""With these limits any trip fits a Kafka record. What lies beyond them is one unknown leg."""
MAX_WAYPOINTS = 20_000
_LEAST_OPEN_TRIP_M = 200
_AT_THE_VISIT_M = 150
_FLIGHT_M = 100_000
_FASTER_THAN_TRAINS_M_S, _FASTER_THAN_TRAINS_WITH_STOPS_M_S = 105, 80


class _Piece(NamedTuple):
    mode: Mode
    first: int
    last: int


def trip_between(user_id: str, before: Visit | None, after: Visit | None, waypoints: Sequence[Waypoint]) -> Trip | None:
    """Return the trip from one visit to the next, at revision 0, or None if there is none.

    None for a visit stands for the start or the end of the user's fixes, and then it takes some travel to make a trip.
    `waypoints` may reach into both visits.
    """
    if (route := route_between(before, after, waypoints)) is None:
        return None
    pieces = _pieces(route, waypoints)
    if not ((before and after) or _is_travel(route, pieces)):
        return None
    times = [it for it in (before and before.end, after and after.start) if it]
    times = times or [local_time(route.time_s[0], zone_of_position(route.lat[0], route.lon[0]))]
    first_zone, last_zone = times[0].tzinfo, times[-1].tzinfo
    # The clock changes on landing, or else on arriving.
    there = max((it.last for it in pieces if it.mode == "flight"), default=pieces[-1].last)
    start = datetime.fromtimestamp(route.time_s[0], first_zone)
    drawn, legs = [0], list[Leg]()
    for mode, first, last in pieces:
        drawn += [last] if mode == "unknown" else range(first + 1, last + 1)
        end = datetime.fromtimestamp(route.time_s[last], last_zone if last >= there else first_zone)
        length_m = round(route.along_m[last]) - round(route.along_m[first])
        begin = legs[-1].end if legs else start
        legs.append(Leg(start=begin, end=end, mode=mode, distance_m=length_m, last_point=len(drawn) - 1))
    from_id, to_id = (visit.visit_id if visit else None for visit in (before, after))
    return Trip(
        trip_id=trip_id(user_id, from_id),
        revision=0,
        status="final",
        user_id=user_id,
        start=start,
        end=legs[-1].end,
        from_visit_id=from_id,
        to_visit_id=to_id,
        distance_m=round(route.along_m[-1]),
        path=encoded_polyline(route.lat[drawn], route.lon[drawn]),
        legs=legs,
    )


def route_between(before: Visit | None, after: Visit | None, waypoints: Sequence[Waypoint]) -> Route | None:
    """Return the route of `trip_between`, or None if it would take no time."""
    start_s = int(before.end.timestamp()) if before else EARLIEST_S
    end_s = int(after.start.timestamp()) if after else LATEST_S
    points: list[Waypoint] = []
    from_s = start_s
    for waypoint in waypoints:
        if not from_s < waypoint.first_s <= waypoint.last_s <= end_s:
            waypoint = Waypoint(max(waypoint.first_s, from_s), min(waypoint.last_s, end_s), *waypoint[2:])
        if start_s < waypoint.last_s >= waypoint.first_s < end_s and len(points) < MAX_WAYPOINTS:
            points.append(waypoint)
            from_s = waypoint.last_s
    if before:
        arrived_s = before.start.timestamp()
        inside = (it for it in reversed(waypoints) if it.first_s <= start_s and it.last_s >= arrived_s)
        points.insert(0, _edge_of(before, start_s, next(inside, None), points[0] if points else after))
    if after:
        inside = (it for it in waypoints if it.last_s >= end_s and it.first_s <= after.end.timestamp())
        points.append(_edge_of(after, end_s, next(inside, None), points[-1] if points else None))
    return Route.through(points) if len(points) > 1 and points[0].first_s < points[-1].last_s else None


def _is_travel(route: Route, pieces: list[_Piece]) -> bool:
    farthest_m = lengths_m(route.points - route.points[0]).max()
    return farthest_m >= _LEAST_OPEN_TRIP_M and any(it.mode != "unknown" for it in pieces)


def _edge_of(visit: Visit, time_s: int, inside: Waypoint | None, onward: Waypoint | Visit | None) -> Waypoint:
    """Where a trip leaves or reaches a visit. In a park, or after an edit, that can be far from the visit's centre."""
    edge: Waypoint | Visit = visit
    if inside and onward and _apart_m(visit, inside) > _AT_THE_VISIT_M:
        edge = min(edge, inside, key=lambda it: _apart_m(it, onward))
    return Waypoint(time_s, time_s, edge.lat, edge.lon, 0)


def _apart_m(one: Waypoint | Visit, other: Waypoint | Visit) -> float:
    return distance_m(one.lat, one.lon, other.lat, other.lon)


def _hop_modes(route: Route, waypoints: Sequence[Waypoint], weights: ModeWeights) -> list[Mode]:
    """Return the mode of each hop of a route."""
    modes: list[Mode] = ["unknown"] * len(route.is_unseen)
    for first, last in route.seen_stretches():
        modes[first:last] = ground_modes(route.part(first, last), weights)
    if route.along_m[-1] < _FLIGHT_M:
        return modes
    for is_fast, first, last in runs_of(_too_fast_for_the_ground(route, waypoints).tolist()):
        if is_fast and route.along_m[last] - route.along_m[first] >= _FLIGHT_M:
            modes[first:last] = ["flight"] * (last - first)
    return modes


def _pieces(route: Route, waypoints: Sequence[Waypoint]) -> list[_Piece]:
    pieces = [_Piece(*run) for run in runs_of(_hop_modes(route, waypoints, ModeWeights.shipped()))]
    if len(pieces) > MAX_LEGS:
        pieces[MAX_LEGS - 1 :] = [_Piece("unknown", pieces[MAX_LEGS - 1].first, pieces[-1].last)]
    return pieces


def _too_fast_for_the_ground(route: Route, waypoints: Sequence[Waypoint]) -> Flags:
    """A visit can reach into a silence, so the speed across one is taken from the fixes on either side."""
    lengths_s = np.diff(route.time_s)
    for hop in np.flatnonzero(route.is_unseen).tolist():
        at = bisect_left(waypoints, route.time_s[hop] + lengths_s[hop] / 2, key=attrgetter("first_s"))
        from_s = waypoints[at - 1].last_s if at else route.time_s[hop]
        until_s = waypoints[at].first_s if at < len(waypoints) else route.time_s[hop + 1]
        lengths_s[hop] = max(lengths_s[hop], until_s - from_s)
    speeds_m_s = np.diff(route.along_m) / lengths_s
    least_m_s = np.where(route.is_unseen, _FASTER_THAN_TRAINS_WITH_STOPS_M_S, _FASTER_THAN_TRAINS_M_S)
    return np.asarray((speeds_m_s >= least_m_s) & (speeds_m_s <= FASTEST_M_S))
