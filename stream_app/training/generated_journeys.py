"""Made-up journeys with exact legs.

People who mark their own legs often count the walk to the stop as part of the ride, and few of them cycle. Fitted on
those alone, the network gets plain cases wrong.
"""

from collections.abc import Iterator
from itertools import chain
from math import cos, pi, sin
from random import Random
from typing import NamedTuple

from stream_app.assignment.trips.modes import GROUND_MODES
from stream_app.records.fixes import Fix
from stream_app.records.geo import moved_by
from stream_app.records.trips import Mode

MarkedLeg = tuple[float, float, int]
"""A start and an end in epoch seconds, and the mode's position in GROUND_MODES."""
_START_S, _ORIGIN = 1_750_060_800, (45.0, 5.0)
_STAY_S = 900


class _Way(NamedTuple):
    """Each range is a least and a most."""

    mode: Mode
    cruise_m_s: tuple[float, float]
    between_stops_s: tuple[float, float]
    stop_s: tuple[float, float]
    minutes: tuple[float, float]


_WALK = _Way("walk", (0.9, 1.9), (120, 1500), (5, 40), (3, 20))
_BIKE = _Way("bike", (3, 6.3), (60, 1500), (5, 40), (4, 35))
_BUS = _Way("vehicle", (8, 13), (30, 150), (15, 60), (5, 30))
_CAR = _Way("vehicle", (8, 17), (50, 1500), (10, 60), (4, 30))
_FAST = _Way("vehicle", (17, 85), (150, 3000), (30, 80), (8, 30))
_JOURNEYS = (
    *([_WALK], [_BIKE], [_BIKE], [_CAR], [_CAR, _FAST, _CAR], [_CAR, _WALK], [_WALK, _BIKE]),
    *([_WALK, _BUS, _WALK], [_WALK, _FAST, _WALK], [_WALK, _CAR, _WALK, _BUS], [_BIKE, _WALK, _FAST]),
)


def generated_journey(seed: int) -> tuple[list[Fix], list[MarkedLeg]]:
    """Return one phone's fixes for a journey between two stays, and its legs."""
    random = Random(seed)
    speeds_m_s, legs = [0.0] * _STAY_S, []
    for way in _JOURNEYS[seed % len(_JOURNEYS)]:
        start_s = _START_S + len(speeds_m_s)
        speeds_m_s += _speeds_m_s(way, random)
        legs.append((float(start_s), float(_START_S + len(speeds_m_s)), GROUND_MODES.index(way.mode)))
    every_s, noise_m = random.choice((2, 5, 15, 30, 60, 60, 120)), random.uniform(2, 12)
    fixes, east_m, north_m, heading = [], 0.0, 0.0, 0.0
    for second, speed_m_s in enumerate(chain(speeds_m_s, [0.0] * _STAY_S)):
        if speed_m_s < 17 and random.random() < speed_m_s / 700:
            heading = random.uniform(-pi / 2, pi / 2)
        east_m, north_m = east_m + speed_m_s * cos(heading), north_m + speed_m_s * sin(heading)
        if second % every_s == 0:
            lat, lon = moved_by(*_ORIGIN, random.gauss(east_m, noise_m), random.gauss(north_m, noise_m))
            fixes.append((float(_START_S + second), lat, lon, 2 * noise_m))
    return fixes, legs


def _speeds_m_s(way: _Way, random: Random) -> Iterator[float]:
    """The speed in each second of a leg."""
    cruise_m_s, unevenness = random.uniform(*way.cruise_m_s), random.choice((0, 0.1, 0.2))
    stop_chance = 1 / random.choice(way.between_stops_s)
    speed_m_s, wanted_m_s, standing_s = 0.0, cruise_m_s, 0.0
    for second in range(round(60 * random.uniform(*way.minutes))):
        if standing_s <= 0 and random.random() < stop_chance:
            standing_s = random.uniform(*way.stop_s)
        if second % 20 == 0:
            wanted_m_s = cruise_m_s * random.lognormvariate(0, unevenness)
        standing_s -= 1
        speed_m_s += max(-1.5, min(1.2, wanted_m_s * (standing_s <= 0) - speed_m_s))
        yield speed_m_s
