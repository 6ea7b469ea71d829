"""A trip's route: its waypoints without the stray ones, in stretches that silences lie between."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import median_filter

from stream_app.places.sphere import Flags, Floats, lengths_m, points_m
from stream_app.records.geo import EARTH_RADIUS_M
from stream_app.records.paths import Waypoint

UNSEEN_S = 600
"""This long without a fix is a silence. A tunnel, or a phone that reports every five minutes, makes none."""
FASTEST_M_S = 350
_STANDING_S, _STEP_S = 100, 20
_VAGUE_M, _BETTER_WITHIN_S = 150, 150
_SPIKE_M, _SPIKE_M_S = 100, 8
_SPIKE_PASSES = 3


class Route(NamedTuple):
    """Points in time order. A hop is the way from one to the next."""

    time_s: Floats
    lat: Floats
    lon: Floats
    accuracy_m: Floats
    along_m: Floats
    """How far each point is from the first, along the route."""
    is_unseen: Flags
    """For each hop: it is a silence, or a leap that nobody could make."""

    @classmethod
    def through(cls, waypoints: Sequence[Waypoint]) -> Self:
        """Make the route through two or more waypoints. It starts and ends exactly with the first and the last."""
        rows = np.array(waypoints, float)
        rows = rows[~_is_outshone(rows)]
        for _ in range(_SPIKE_PASSES):
            if not (is_spike := _is_spike(rows)).any():
                break
            rows = rows[~is_spike]
        # A brief waypoint is passed at its middle. A long one is a wait, and so is two points.
        number = np.repeat(np.arange(len(rows)), 1 + (rows[:, 1] - rows[:, 0] >= _STANDING_S))
        first_s, last_s, lat, lon, accuracy_m = rows[number].T
        is_second = np.diff(number, prepend=-1) == 0
        wait_s = np.where(is_second, last_s - _STEP_S, first_s + _STEP_S)
        time_s = np.where(last_s - first_s >= _STANDING_S, wait_s, (first_s + last_s) // 2)
        time_s[[0, -1]] = first_s[0], last_s[-1]
        is_kept = (np.diff(time_s, prepend=0) > 0) & (time_s < time_s[-1])
        is_kept[-1] = True
        hops_m = _arcs_m(points_m(lat[is_kept], lon[is_kept]))
        gaps_s = first_s[is_kept][1:] - last_s[is_kept][:-1]
        is_unseen = (gaps_s >= UNSEEN_S) | (hops_m > 1000 + FASTEST_M_S * np.diff(time_s[is_kept]))
        along_m = np.cumulative_sum(hops_m, include_initial=True)
        return cls(time_s[is_kept], lat[is_kept], lon[is_kept], accuracy_m[is_kept], along_m, is_unseen)

    def part(self, first: int, last: int) -> "Route":
        """Return the route from one of its points to another."""
        time_s, lat, lon, accuracy_m, along_m = (column[first : last + 1] for column in self[:-1])
        return Route(time_s, lat, lon, accuracy_m, along_m, self.is_unseen[first:last])

    def seen_stretches(self) -> list[tuple[int, int]]:
        """Return the first and last point of each stretch between silences that has a point on the way."""
        edges = [-1, *np.flatnonzero(self.is_unseen).tolist(), len(self.is_unseen)]
        return [(before + 1, last) for before, last in pairwise(edges) if last - before > 2]


def _arcs_m(points: Floats) -> Floats:
    chords = np.minimum(lengths_m(np.diff(points, axis=0)) / (2 * EARTH_RADIUS_M), 1)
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


def _is_spike(rows: Floats) -> Flags:
    """Flag the waypoints that the route darts out to and back from, much faster than it otherwise moves."""
    points, first_s, last_s = points_m(rows[:, 2], rows[:, 3]), rows[:, 0], rows[:, 1]
    hops_m, direct_m = lengths_m(np.diff(points, axis=0)), lengths_m(points[2:] - points[:-2])
    extra_m = hops_m[:-1] + hops_m[1:] - direct_m
    moving_s = first_s[2:] - last_s[:-2] - (last_s - first_s)[1:-1]
    pace_m_s = median_filter(2 * hops_m / np.diff(first_s + last_s).clip(1), 7, mode="mirror")[1:]
    darting_m_s = np.minimum(1 + 2 * pace_m_s, _SPIKE_M_S)
    is_spike = extra_m > np.maximum(np.maximum(2 * _SPIKE_M, direct_m), darting_m_s * moving_s)
    # Of two neighbours only the worse goes, since the other may look bad only beside it.
    worst_m = np.pad(extra_m * is_spike, 1)
    return np.pad(is_spike & (worst_m[1:-1] > worst_m[:-2]) & (worst_m[1:-1] >= worst_m[2:]), 1)
