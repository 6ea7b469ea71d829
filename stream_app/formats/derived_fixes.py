"""Fixes that stand in for another program's visits and journeys, where a file has no recorded ones."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np

from stream_app.formats.positions import Position
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix
from stream_app.records.geo import distance_m, wrapped_lon
from stream_app.records.times import DAY_S, MINUTE_S

MAX_VISIT_DAYS = 92
VISIT_STEP_S = 5 * MINUTE_S
"""The time between the fixes that are derived from a visit."""
_MIN_ROUND_TRIP_M = 400
_CLEARANCE_M = 100


def check_visit_length(start_s: float, end_s: float) -> None:
    """Raise RecordError if a visit's length is negative or over MAX_VISIT_DAYS."""
    if not 0 <= end_s - start_s <= MAX_VISIT_DAYS * DAY_S:
        raise RecordError("bad_time", f"the visit ends before it starts, or over {MAX_VISIT_DAYS} days after")


def visit_fixes(start_s: float, end_s: float, position: Position) -> Iterator[Fix]:
    """Return a fix for every VISIT_STEP_S of a visit, and one for its end. Raises RecordError for a bad length."""
    check_visit_length(start_s, end_s)
    steps = range(0, round(end_s - start_s), VISIT_STEP_S)
    return ((time_s, *position, 0.0) for time_s in [*(start_s + step for step in steps), end_s])


def round_trip_fixes(start_s: float, end_s: float, way: Sequence[Position]) -> Iterator[Fix]:
    """Yield a fix a minute along a way that has no times, if it ends near where it began.

    Without them the visits before and after would be one. The ends of any other journey say enough.
    """
    if (
        len(way) < 3
        or not 0 < end_s - start_s <= DAY_S
        or not all(abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in way)
    ):
        return
    along_m = [0.0, *accumulate(distance_m(*one, *other) for one, other in pairwise(way))]
    if along_m[-1] < 2 * distance_m(*way[0], *way[-1]) + _MIN_ROUND_TRIP_M:
        return
    times_s = np.arange(start_s + MINUTE_S, end_s, MINUTE_S)
    shares = (times_s - start_s) / (end_s - start_s)
    gone_m = _CLEARANCE_M + shares * (along_m[-1] - 2 * _CLEARANCE_M)  # so that none is taken for part of a visit
    lats, lons = np.array(way).T
    lats, lons = (np.interp(gone_m, along_m, it).tolist() for it in (lats, np.unwrap(lons, period=360)))
    for time_s, lat, lon in zip(times_s.tolist(), lats, lons, strict=True):
        yield time_s, lat, wrapped_lon(lon), 0.0
