"""What a stay's neighbours say of it: that it could not be reached, or is a spike, a stroll's pause or a crawl."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, pairwise, starmap
from math import dist, exp, hypot, sqrt
from typing import NamedTuple

from stream_app.assignment.candidates import apart_m, may_be_spike
from stream_app.records.geo import offset_m
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S

_BACK_WITHIN_M = 200
_MOST_UNREACHED = 6
_BLUR_M = 400
_BRIEF_S = 45 * MINUTE_S
_LONGEST_STEP_S, _LONGEST_STEP_M = 10 * MINUTE_S, 900
_SHORT_STEP_M = 130
_WINDOW = 6
_WIDEST_SITE_M = 550, 700
_DENSE_S = 400
_ANCHOR_S, _ANCHOR_WITHIN_S = 12 * MINUTE_S, 20 * MINUTE_S


class Surroundings(NamedTuple):
    """What lies around one stay. The first three are from 0 to 1."""

    spike: float = 0.0
    """It is a glimpse between two stays at one spot."""
    wandering: float = 0.0
    """It is one of many brief stays back and forth in one area."""
    crawling: float = 0.0
    """It is one of several brief stays in a line: a slow walk or a traffic jam."""
    drift_m: float = 0.0
    """How far apart the nearest longer stays are, up to this one and after it. Short steps can add up to a move."""
    moved: float = 0.0
    """From 0 to 1: both of those are well seen and too far apart for noise."""
    milling: float = 0.0
    """From 0 to 1: its wandering crosses the area again and again, which a round of errands does not."""


def is_leap(distance_m: float, seconds: float) -> bool:
    """Return whether nobody who is at rest at one end could cover this distance in the time. 0 seconds is unknown."""
    return distance_m > 150 and 0 < seconds < min(30 + distance_m / 45, 20 * MINUTE_S + distance_m / 260)


def was_leapt_to(stay: Stay) -> bool:
    """Return whether the position leapt to a stay straight from the one before."""
    return not stay.way_fixes and is_leap(stay.entry_m, stay.entry_s)


def reachable_stays(run: list[Stay]) -> list[Stay]:
    """Return the stays less those that the position leapt to and back from, as when a Wi-Fi router has moved house.

    The same goes for a brief spell of fixes so vague that they still cover where the user was. The stay before such an
    absence lasts through it.
    """
    kept: list[Stay] = []
    at = 0
    while at < len(run):
        stay = run[at]
        at += 1
        back = _back_after_blur(kept[-1], run, at - 1) if kept else None
        if back is not None or (kept and was_leapt_to(stay)):
            returns = (it for it in range(at, min(at + _MOST_UNREACHED, len(run))) if _leaps_back(kept[-1], run[it]))
            if (back := back or next(returns, None)) is not None:
                stay, at = run[back]._replace(detour_m=0, way_fixes=0, entry_m=0, entry_s=0), back + 1
                unseen_s = max(kept[-1].longest_silence_s, stay.start_s - kept[-1].end_s)
                kept[-1] = kept[-1]._replace(end_s=stay.start_s, last_fix_s=0, longest_silence_s=unseen_s)
            elif stay.exit_m > stay.entry_m / 2 > 1000 and is_leap(stay.exit_m, stay.exit_s):
                continue
        kept.append(stay)
    return kept


def _back_after_blur(origin: Stay, run: list[Stay], first: int) -> int | None:
    """The index of the stay that is at `origin` again, if all from `first` up to it are too vague to show a move."""
    for at, stay in enumerate(run[first : first + _MOST_UNREACHED], first):
        if stay.way_fixes or stay.start_s - origin.end_s > _BRIEF_S:
            return None
        if stay.accuracy_m < max(_BLUR_M, apart_m(origin, stay), 2 * origin.accuracy_m):
            return at if at > first and apart_m(origin, stay) <= _BACK_WITHIN_M else None
    return None


def _leaps_back(origin: Stay, stay: Stay) -> bool:
    return is_leap(stay.entry_m, stay.entry_s) and apart_m(origin, stay) <= _BACK_WITHIN_M


def surroundings_of(run: list[Stay]) -> list[Surroundings]:
    """Return the surroundings of each of some consecutive stays."""
    found: list[Surroundings] = []
    for chain in _chains(run):
        in_chain = _in_chain(run, chain) if len(chain) > 1 or _is_brief(run[chain.start]) else [(0.0, 0.0, 0.0)]
        for at, (wandering, crawling, milling) in zip(chain, in_chain, strict=True):
            found.append(Surroundings(_spike(run, at), wandering, crawling, *_drift(run, at), milling))
    return found


def _spike(run: list[Stay], at: int) -> float:
    if 0 < at < len(run) - 1:
        before, stay, after = run[at - 1 : at + 2]
        if stay.way_fixes <= 1 and after.way_fixes <= 1 and may_be_spike(stay):
            return exp(-((apart_m(before, after) / 60) ** 2)) / min(stay.fixes, 3)
    return 0.0


def _drift(run: list[Stay], at: int) -> tuple[float, float]:
    """A stay's `drift_m` and `moved`."""
    time_s = run[at].end_s
    if not (after := [it for it in run[at + 1 : at + 5] if it.start_s - time_s <= _ANCHOR_WITHIN_S]):
        return 0.0, 0.0
    before = [it for it in run[max(0, at - 3) : at + 1] if time_s - it.end_s <= _ANCHOR_WITHIN_S]
    one, other = _anchor(before[::-1]), _anchor(after)
    drift_m = apart_m(one, other)
    if not (_is_settled(one, 3) and _is_settled(other, 3)):
        return drift_m, 0.0
    error_m = hypot(*[max(it.accuracy_m, it.spread_m) / sqrt(it.fixes) for it in (one, other)])
    return drift_m, _ramp(drift_m - error_m, 40, 120)


def _is_settled(stay: Stay, fewest_fixes: int) -> bool:
    return stay.length_s >= _ANCHOR_S and stay.fixes >= fewest_fixes and not stay.roaming


def _anchor(nearest_first: list[Stay]) -> Stay:
    for stay in nearest_first:
        if _is_settled(stay, 2):
            return stay
    return nearest_first[0]


def _is_brief(stay: Stay) -> bool:
    return stay.roaming or stay.length_s < _BRIEF_S


def _is_step(stay: Stay, following: Stay, longest_m: float = _LONGEST_STEP_M) -> bool:
    return following.start_s - stay.end_s <= _LONGEST_STEP_S and apart_m(stay, following) <= longest_m


def _chains(run: list[Stay]) -> list[range]:
    """The run, cut everywhere but between brief stays that follow closely. One longer pause among them cuts nothing."""
    fits = [_is_brief(stay) for stay in run]
    for at in range(1, len(run) - 1):
        before, stay, after = run[at - 1 : at + 2]
        if not fits[at] and stay.length_s < 2 * _BRIEF_S and _is_brief(before) and _is_brief(after):
            fits[at] = _is_step(before, stay, _BACK_WITHIN_M) and _is_step(stay, after, _BACK_WITHIN_M)
    cuts = [at for at in range(1, len(run)) if not (fits[at - 1] and fits[at] and _is_step(run[at - 1], run[at]))]
    return [range(start, stop) for start, stop in pairwise([0, *cuts, len(run)])]


def _in_chain(run: list[Stay], chain: range) -> Iterator[tuple[float, float, float]]:
    """Yield `wandering`, `crawling` and `milling` for each stay of a chain."""
    # The stay just before or after it counts toward a line, if it is only a short step away.
    start = chain.start - (chain.start > 0 and _is_step(run[chain.start - 1], run[chain.start], _SHORT_STEP_M))
    stop = chain.stop + (chain.stop < len(run) and _is_step(run[chain.stop - 1], run[chain.stop], _SHORT_STEP_M))
    size, known = min(len(chain), 2 * _WINDOW + 1), -1
    for at in chain:
        if (first := max(chain.start, min(at - _WINDOW, chain.stop - size))) != known:
            known, (wandering, is_one_way, milling) = first, _in_window(run[first : first + size])
        nearest = run[max(start, at - 2) : min(stop, at + 3)]
        if (is_several := _ramp(max(len(nearest), size), 2, 5)) and is_one_way:
            straightness = apart_m(nearest[0], nearest[-1]) / (sum(map(apart_m, nearest, nearest[1:])) + 10)
            yield wandering, is_several * _ramp(straightness, 0.6, 0.85) * is_one_way, milling
        else:
            yield wandering, 0.0, milling


def _in_window(window: list[Stay]) -> tuple[float, float, float]:
    """From 0 to 1: how far some stays in a row are a wander, go one way, and mill about."""
    if len(window) == 1 and not window[0].roaming:
        return 0.0, 1.0, 0.0
    points = [offset_m(window[0].lat, window[0].lon, stay.lat, stay.lon) for stay in window]
    width_m = max(starmap(dist, combinations_with_replacement(points, 2)))
    strolled_m = sum(stay.length_s / 2 for stay in window if stay.roaming)
    steps_m = list(map(dist, points, points[1:]))
    beyond_noise_m = sum(max(0, step_m - it.accuracy_m) for step_m, it in zip(steps_m, window[1:], strict=True))
    # Where fixes are far apart, a string of brief stays is only how a few errands look.
    seen = sum(2 + it.length_s / 600 if it.roaming else 0 < it.entry_s <= _DENSE_S for it in window)
    doubling_back = _ramp((beyond_noise_m + strolled_m) / (width_m + 50), 1.0, 1.5)
    wandering = _ramp(seen, 3, 6) * doubling_back * (1 - _ramp(width_m, *_WIDEST_SITE_M))
    is_one_way = _ramp((width_m + 10) / (sum(steps_m) + strolled_m + 10), 0.5, 0.7)
    return wandering, is_one_way, wandering * _ramp(beyond_noise_m / (width_m + 50), 1.5, 2.5)


def _ramp(value: float, low: float, high: float) -> float:
    return 0.0 if value <= low else 1.0 if value >= high else (value - low) / (high - low)
