"""A day's thinned path, as the tracker passes it on: waypoints, packed as one list of small whole numbers.

Each waypoint is five numbers: the seconds since the last fix of the one before, its own length in seconds, its steps
north and east in units of 1e-5 degrees, and its accuracy in metres. The first counts from zero.
"""

from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from stream_app.records.compiled import compilable
from stream_app.records.times import EARLIEST_S, LATEST_S

MAX_DAY_WAYPOINTS = 4000
STEPS_PER_DEGREE = 100_000
_FARTHEST_STEPS = 90 * STEPS_PER_DEGREE, 180 * STEPS_PER_DEGREE


class Waypoint(NamedTuple):
    """The centre of a few consecutive fixes, or of a whole stay, with the times of the first and the last."""

    first_s: int
    last_s: int
    lat: float
    lon: float
    accuracy_m: int
    """0 if none was reported."""


WAYPOINT_NUMBERS = len(Waypoint._fields)
ORIGIN = Waypoint(0, 0, 0.0, 0.0, 0)


@compilable
def packed_step(before: Waypoint, waypoint: Waypoint) -> tuple[int, ...]:
    """Return the numbers that stand for a waypoint after another."""
    first_s, last_s, lat, lon, accuracy_m = waypoint
    north = round(lat * STEPS_PER_DEGREE) - round(before.lat * STEPS_PER_DEGREE)
    east = round(lon * STEPS_PER_DEGREE) - round(before.lon * STEPS_PER_DEGREE)
    return first_s - before.last_s, last_s - first_s, north, east, accuracy_m


def pack_path(waypoints: Iterable[Waypoint]) -> list[int]:
    """Return waypoints, which are in time order, in their packed form."""
    path, before = list[int](), ORIGIN
    for waypoint in waypoints:
        path += packed_step(before, waypoint)
        before = waypoint
    return path


def unpack_path(path: Sequence[int]) -> list[Waypoint]:
    """Return the waypoints of a packed path."""
    waypoints, last_s, north, east = [], 0, 0, 0
    for gap_s, length_s, north_step, east_step, accuracy_m in zip(*[iter(path)] * WAYPOINT_NUMBERS, strict=True):
        first_s, north, east = last_s + gap_s, north + north_step, east + east_step
        last_s = first_s + length_s
        waypoints.append(Waypoint(first_s, last_s, north / STEPS_PER_DEGREE, east / STEPS_PER_DEGREE, accuracy_m))
    return waypoints


def _checked(path: list[int]) -> list[int]:
    if len(path) % WAYPOINT_NUMBERS:
        raise ValueError(f"a path has {WAYPOINT_NUMBERS} numbers for each waypoint")
    steps = np.array(path, np.int64).reshape(-1, WAYPOINT_NUMBERS)
    if path and not (
        path[0] >= EARLIEST_S
        and steps[:, :2].sum() <= LATEST_S
        and steps[:, (0, 1, 4)].min() >= 0
        and (abs(steps[:, 2:4].cumsum(axis=0)) <= _FARTHEST_STEPS).all()
    ):
        raise ValueError("a waypoint is out of order, or out of range")
    return path


PackedPath = Annotated[
    list[Annotated[int, Field(ge=-(2**40), le=2**40)]],
    Field(
        max_length=MAX_DAY_WAYPOINTS * WAYPOINT_NUMBERS,
        description="The day's thinned path. Each waypoint is five numbers: the seconds since the one before ended, "
        "its length in seconds, its steps north and east in 1e-5 degrees, and its accuracy in metres.",
    ),
    AfterValidator(_checked),
]
