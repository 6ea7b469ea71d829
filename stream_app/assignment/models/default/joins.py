"""From the tracker's stays to candidate visits: which neighbours are one visit, and which are no stop at all."""

from collections.abc import Iterator
from itertools import pairwise
from math import hypot, log, log1p

from stream_app.assignment.candidates import apart_m, join_stays
from stream_app.assignment.models.interface import Candidate
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S

JOIN_FEATURES = ("bias", "apart", "apart_by_noise", "gap", "excursion", "shorter", "longer", "few_fixes")
SURE_ODDS = 3.0
"""Log-odds beyond which a join is simply made, or not offered. Between, the programme gets both candidates."""
NEVER_ODDS = -30.0
_FARTHEST_M = 250
_LONGEST_GAP_S = 30 * MINUTE_S
_MOST_BLOCKS = 4
_BRIEF_S = 6 * MINUTE_S


def join_features(stay: Stay, following: Stay) -> list[float] | None:
    """Return the JOIN_FEATURES of two neighbouring stays, or None where they cannot be one visit."""
    distance_m, gap_s = apart_m(stay, following), following.start_s - stay.end_s
    if distance_m > _FARTHEST_M or not 0 <= gap_s <= _LONGEST_GAP_S:
        return None
    noise_m = hypot(15, stay.spread_m, following.spread_m, stay.accuracy_m / 2, following.accuracy_m / 2)
    shorter_s, longer_s = sorted((stay.length_s, following.length_s))
    return [
        1.0,
        distance_m / 50,
        log1p((distance_m / noise_m) ** 2),
        log1p(gap_s / MINUTE_S),
        log1p(excursion_m(stay, following) / 50),
        log(min(shorter_s, 3600) / 600),
        log(min(longer_s, 14_400) / 600),
        1 / min(stay.fixes, following.fixes),
    ]


def excursion_m(stay: Stay, following: Stay) -> float:
    """Return how far the user went between two stays, in metres.

    It is 0 if that is much farther than they could have walked and come back, which was a spike.
    """
    walkable_m = 0.7 * max(0, following.start_s - stay.end_s)
    return following.detour_m if following.detour_m <= 3 * walkable_m else 0.0


def join_odds(stay: Stay, following: Stay, weights: list[float]) -> float:
    """Return the log-odds that two neighbouring stays are one visit."""
    if stay.roaming or following.roaming:  # wide areas, which the fitted distances know nothing of
        reach_m = 2 * (stay.spread_m + following.spread_m) + 50
        brief_or_wide = all(it.roaming or it.length_s < 4 * _BRIEF_S for it in (stay, following))
        near = apart_m(stay, following) <= (reach_m if brief_or_wide else reach_m / 2)
        return -NEVER_ODDS if near and 0 <= following.start_s - stay.end_s <= _BRIEF_S else NEVER_ODDS
    features = join_features(stay, following)
    return NEVER_ODDS if features is None else sum(w * x for w, x in zip(weights, features, strict=True))


def stop_positions(run: list[Stay]) -> list[int]:
    """Return the positions of the stays that are neither a jump of the position nor a stretch of slow travel."""
    travel = set(_crawling(run))
    for at in range(1, len(run) - 1):
        before, stay, after = run[at - 1 : at + 2]
        leap_s = max(stay.start_s - before.end_s, after.start_s - stay.end_s, 1)
        if stay.length_s < _BRIEF_S and apart_m(before, after) < 50 and apart_m(before, stay) > max(150, 4 * leap_s):
            travel.add(at)
    return [at for at in range(len(run)) if at not in travel]


def _crawling(run: list[Stay]) -> Iterator[int]:
    """Yield the positions of brief stays, back to back and in a line: a slow walk or a traffic jam."""
    for at in range(len(run) - 2):
        three = run[at : at + 3]
        first, _, last = three
        glimpsed = all(stay.fixes == 1 and stay.length_s < 3 * _BRIEF_S for stay in three)
        if glimpsed or all(stay.length_s < _BRIEF_S for stay in three):
            longest_gap_s, longest_hop_m = (3 * _BRIEF_S, 1000) if glimpsed else (120, 200)
            hops_m = [apart_m(a, b) for a, b in pairwise(three) if b.start_s - a.end_s <= longest_gap_s]
            if len(hops_m) == 2 and max(hops_m) < longest_hop_m and apart_m(first, last) > 0.7 * sum(hops_m):
                yield from range(at, at + 3)


class Candidates:
    """The candidates of a day. A block is stays that are surely one; a candidate is one block, or a few in a row."""

    def __init__(self, runs: list[list[Stay]], weights: list[float], sure: float = SURE_ODDS) -> None:
        self.candidates: list[Candidate] = []
        self.blocks: list[range] = []
        """For each candidate: the numbers of its blocks."""
        self.join_odds: list[float] = []
        """For each candidate: the sum over the joins within it."""
        self.alone: list[int] = []
        """For each block: the candidate that is just that block."""
        stays = [stay for run in runs for stay in run]
        blocks, odds = _blocks(runs, weights, sure)
        for first in range(len(blocks)):
            self.alone.append(len(self.candidates))
            for last in range(first, min(first + _MOST_BLOCKS, len(blocks))):
                if last > first and odds[last] <= -sure:
                    break
                parts = [at for block in blocks[first : last + 1] for at in block]
                self.candidates.append(Candidate(join_stays([stays[at] for at in parts]), parts[0], parts[-1]))
                self.blocks.append(range(first, last + 1))
                self.join_odds.append(sum(odds[first + 1 : last + 1]))


def _blocks(runs: list[list[Stay]], weights: list[float], sure: float) -> tuple[list[list[int]], list[float]]:
    """Blocks of stay numbers, and for each the log-odds that it continues the block before."""
    blocks: list[list[int]] = []
    odds: list[float] = []
    offset = unclear = 0
    for run in runs:
        previous = None
        for at in stop_positions(run):
            link = NEVER_ODDS if previous is None else join_odds(run[previous], run[at], weights)
            # A long chain of unclear joins would outgrow any candidate, so its likelier ones are made here.
            if link > sure or (link > 0 and unclear >= _MOST_BLOCKS - 1):
                blocks[-1].append(offset + at)
            else:
                unclear = unclear + 1 if link > -sure else 0
                blocks.append([offset + at])
                odds.append(link)
            previous = at
        offset += len(run)
    return blocks, odds
