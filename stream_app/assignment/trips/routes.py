"""A trip's route: its waypoints without the stray ones, in stretches that silences lie between."""

from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from typing import NamedTuple, Self, TypeVar

import numpy as np

from stream_app.places.sphere import Flags, Floats, Ints, lengths_m, points_m
from stream_app.records.floats import floats_of
from stream_app.records.geo import EARTH_RADIUS_M
from stream_app.records.paths import WAYPOINT_NUMBERS, Waypoint

UNSEEN_S = 600
"""This long without a fix is a silence. A tunnel, or a phone that reports every five minutes, makes none."""
FASTEST_M_S = 350
_STANDING_S, _STEP_S = 100, 20
_VAGUE_M, _BETTER_WITHIN_S = 150, 150
_SPIKE_M, _SPIKE_M_S = 100, 8
_SPIKE_PASSES = 3
_PACE_HOPS = 7
T = TypeVar("T")


class Route(NamedTuple):
    """Points in time order. A hop is the way from one to the next."""

    time_s: Floats
    lat: Floats
    lon: Floats
    points: Floats
    """From `points_m`."""
    along_m: Floats
    """How far each point is from the first, along the route."""
    is_unseen: Flags
    """For each hop: it is a silence, or a leap that nobody could make."""

    @classmethod
    def through(cls, waypoints: Sequence[Waypoint]) -> Self:
        """Make the route through two or more waypoints. It starts and ends exactly with the first and the last."""
        rows = floats_of([*chain.from_iterable(waypoints)]).reshape(-1, WAYPOINT_NUMBERS)
        if rows[:, 4].max() > _VAGUE_M:
            rows = rows[~_is_outshone(rows)]
        points = points_m(rows[:, 2], rows[:, 3])
        for _ in range(_SPIKE_PASSES):
            if not len(spikes := _spikes(rows, points)):
                break
            rows, points = np.delete(rows, spikes, 0), np.delete(points, spikes, 0)
        number, time_s = _timed(rows[:, 0], rows[:, 1])
        (first_s, last_s, lat, lon, _), points = rows[number].T, points[number]
        hops_m = _arcs_m(points)
        is_leap = hops_m > 1000 + FASTEST_M_S * (time_s[1:] - time_s[:-1])
        along_m = np.zeros(len(number))
        hops_m.cumsum(out=along_m[1:])
        return cls(time_s, lat, lon, points, along_m, (first_s[1:] - last_s[:-1] >= UNSEEN_S) | is_leap)

    def part(self, first: int, last: int) -> "Route":
        """Return the route from one of its points to another."""
        time_s, lat, lon, points, along_m = [column[first : last + 1] for column in self[:-1]]
        return Route(time_s, lat, lon, points, along_m, self.is_unseen[first:last])

    def seen_stretches(self) -> list[tuple[int, int]]:
        """Return the first and last point of each stretch between silences that has a point on the way."""
        runs = runs_of(self.is_unseen.tolist())
        return [(first, last) for is_unseen, first, last in runs if not is_unseen and last - first > 1]


def runs_of(values: Sequence[T]) -> Iterator[tuple[T, int, int]]:
    """Yield each run of equal values for a route's hops, with its first point and its last."""
    first = 0
    for value, run in groupby(values):
        yield value, first, (first := first + len(list(run)))


def _timed(first_s: Floats, last_s: Floats) -> tuple[Ints, Floats]:
    """Return the waypoint and the time of each point of a route.

    A brief waypoint is passed at its middle. A long one is a wait, and so is two points.
    """
    number, time_s = np.arange(len(first_s)), (first_s + last_s) // 2
    if len(waits := (last_s - first_s >= _STANDING_S).nonzero()[0]):
        time_s[waits] = first_s[waits] + _STEP_S
        number = np.sort(np.concatenate([number, waits]))
        time_s = time_s[number]
        time_s[waits + np.arange(1, len(waits) + 1)] = last_s[waits] - _STEP_S
    time_s[0], time_s[-1] = first_s[0], last_s[-1]
    is_kept = time_s < time_s[-1]
    is_kept[1:] &= time_s[1:] > time_s[:-1]
    is_kept[-1] = True
    return number[is_kept], time_s[is_kept]


def _arcs_m(points: Floats) -> Floats:
    chords = np.minimum(lengths_m(points[1:] - points[:-1]) / (2 * EARTH_RADIUS_M), 1)
    return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(chords))


def _is_outshone(rows: Floats) -> Flags:
    """Flag the vague waypoints with a better one close in time. Underground, vague ones may be all that there is."""
    first_s, last_s, _, _, accuracy_m = rows.T
    is_vague = accuracy_m > _VAGUE_M
    is_vague[[0, -1]] = False
    before_s = np.maximum.accumulate(np.where(is_vague, 0, last_s))
    after_s = np.minimum.accumulate(np.where(is_vague, np.inf, first_s)[::-1])[::-1]
    is_near = np.minimum(first_s - before_s, after_s - last_s) < _BETTER_WITHIN_S
    return np.asarray(is_vague & (after_s - before_s < UNSEEN_S) & is_near)


def _spikes(rows: Floats, points: Floats) -> Ints:
    """Return the waypoints that the route darts out to and back from, much faster than it otherwise moves."""
    hops_m, direct_m = lengths_m(points[1:] - points[:-1]), lengths_m(points[2:] - points[:-2])
    extra_m = hops_m[:-1] + hops_m[1:] - direct_m
    if not (is_spike := extra_m > np.maximum(2 * _SPIKE_M, direct_m)).any():
        return np.empty(0, np.int64)
    first_s, last_s = rows[:, 0], rows[:, 1]
    moving_s = first_s[2:] - last_s[:-2] - (last_s - first_s)[1:-1]
    paces_m_s = np.pad(2 * hops_m / np.diff(first_s + last_s).clip(1), _PACE_HOPS // 2, "reflect")
    pace_m_s = np.sort(paces_m_s[np.arange(1, len(hops_m))[:, None] + np.arange(_PACE_HOPS)])[:, _PACE_HOPS // 2]
    is_spike &= extra_m > np.minimum(1 + 2 * pace_m_s, _SPIKE_M_S) * moving_s
    # Of two neighbours only the worse goes, since the other may look bad only beside it.
    worst_m = np.concatenate([[0], extra_m * is_spike, [0]])
    return 1 + np.flatnonzero(is_spike & (worst_m[1:-1] > worst_m[:-2]) & (worst_m[1:-1] >= worst_m[2:]))
