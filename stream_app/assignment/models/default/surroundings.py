"""What a stay's neighbours say of it: that it could not have been reached, or is a spike, a stroll's pause or a crawl."""

from itertools import pairwise
from math import dist, exp
from typing import NamedTuple

from stream_app.assignment.candidates import apart_m, may_be_spike
from stream_app.records.geo import offset_m
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S

_BACK_WITHIN_M = 200
_MOST_UNREACHED = 6
_BRIEF_S = 45 * MINUTE_S
_LONGEST_STEP_S, _LONGEST_STEP_M = 10 * MINUTE_S, 900
_WINDOW = 6
_WIDEST_SITE_M = 900
_DENSE_S = 400


class Surroundings(NamedTuple):
    """Each from 0 to 1."""

    spike: float = 0.0
    """It is a glimpse between two stays at one spot."""
    wandering: float = 0.0
    """It is one of many brief stays back and forth in one area."""
    crawling: float = 0.0
    """It is one of several brief stays in a line: a slow walk or a traffic jam."""


def is_leap(distance_m: float, seconds: float) -> bool:
    """Return whether nobody who is at rest at one end could cover this distance in the time. 0 seconds is unknown."""
    return distance_m > 150 and 0 < seconds < min(30 + distance_m / 45, 20 * MINUTE_S + distance_m / 260)


def reachable_stays(run: list[Stay]) -> list[Stay]:
    """Return the stays less those that the position leapt to and back from, as when a Wi-Fi router has moved house.

    The stay before such an absence lasts through it.
    """
    kept: list[Stay] = []
    at = 0
    while at < len(run):
        stay = run[at]
        at += 1
        if kept and not stay.way_fixes and is_leap(stay.entry_m, stay.entry_s):
            returns = (it for it in range(at, min(at + _MOST_UNREACHED, len(run))) if _leaps_back(kept[-1], run[it]))
            if (back := next(returns, None)) is not None:
                stay, at = run[back]._replace(detour_m=0, way_fixes=0, entry_m=0, entry_s=0), back + 1
                kept[-1] = kept[-1]._replace(end_s=stay.start_s, last_fix_s=0)
            elif stay.exit_m > stay.entry_m / 2 > 1000 and is_leap(stay.exit_m, stay.exit_s):
                continue
        kept.append(stay)
    return kept


def _leaps_back(origin: Stay, stay: Stay) -> bool:
    return is_leap(stay.entry_m, stay.entry_s) and apart_m(origin, stay) <= _BACK_WITHIN_M


def surroundings_of(run: list[Stay]) -> list[Surroundings]:
    """Return the surroundings of each of some consecutive stays."""
    found: list[Surroundings] = []
    for chain in _chains(run):
        points = [offset_m(chain[0].lat, chain[0].lon, stay.lat, stay.lon) for stay in chain]
        for at in range(len(chain)):
            first = max(0, min(at - _WINDOW, len(chain) - 2 * _WINDOW - 1))
            window = slice(first, first + 2 * _WINDOW + 1)
            found.append(_in_chain(chain[window], points[window], points[max(0, at - 2) : at + 3]))
    for at in range(1, len(run) - 1):
        before, stay, after = run[at - 1 : at + 2]
        if may_be_spike(stay) and max(stay.way_fixes, after.way_fixes) <= 1:
            found[at] = found[at]._replace(spike=exp(-((apart_m(before, after) / 60) ** 2)) / min(stay.fixes, 3))
    return found


def _chains(run: list[Stay]) -> list[list[Stay]]:
    """The run, cut everywhere but between two brief stays that follow closely."""
    chains = [run[:1]] if run else []
    for stay, following in pairwise(run):
        is_step = following.start_s - stay.end_s <= _LONGEST_STEP_S and apart_m(stay, following) <= _LONGEST_STEP_M
        if is_step and all(it.roaming or it.length_s < _BRIEF_S for it in (stay, following)):
            chains[-1].append(following)
        else:
            chains.append([following])
    return chains


def _in_chain(stays: list[Stay], points: list[tuple[float, float]], nearest: list[tuple[float, float]]) -> Surroundings:
    if len(stays) == 1:
        return Surroundings()
    width_m = max(dist(one, other) for one in points for other in points)
    path_m = _path_m(points) + sum(stay.length_s / 2 for stay in stays if stay.roaming)
    # Where fixes are far apart, a string of brief stays is only how a few errands look.
    seen = sum(2 + it.length_s / 600 if it.roaming else 0 < it.entry_s <= _DENSE_S for it in stays)
    wandering = _ramp(seen, 3, 6) * _ramp(path_m / (width_m + 50), 1.2, 1.8) * (width_m <= _WIDEST_SITE_M)
    straightness = dist(nearest[0], nearest[-1]) / (_path_m(nearest) + 10)
    return Surroundings(0.0, wandering, _ramp(len(nearest), 2, 3.5) * _ramp(straightness, 0.6, 0.85))


def _path_m(points: list[tuple[float, float]]) -> float:
    return sum(dist(one, other) for one, other in pairwise(points))


def _ramp(value: float, low: float, high: float) -> float:
    return min(1.0, max(0.0, (value - low) / (high - low)))
