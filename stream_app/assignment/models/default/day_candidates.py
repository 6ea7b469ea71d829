"""A day's candidate visits: stays in a row, with or without the silence at either end.

What is sure is settled here. What is not goes to the programme, as candidates that overlap.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product, starmap
from math import log
from typing import NamedTuple

from stream_app.assignment.candidates import apart_m, join_stays
from stream_app.assignment.models.default.joins import NEVER_ODDS, PlaceAgreement, join_features, join_odds
from stream_app.assignment.models.default.silences import Owners, is_contested, silence_features, without_silence
from stream_app.assignment.models.default.surroundings import reachable_stays, surroundings_of
from stream_app.assignment.models.interface import Candidate
from stream_app.places.sphere import Floats
from stream_app.records.stays import Stay

SURE_ODDS = 3.0
"""Log-odds beyond which a choice is simply made, or not offered."""
_MOST_BLOCKS = 4
_LONG_S, _LIKELY_ODDS = 1800, 2.0
_ONE_STOP_M, _ONE_STOP_GAP_S = 80, 120


class DayStays:
    """The stays of some runs that could have been reached, in one list, with what lies between neighbours."""

    def __init__(self, runs: Sequence[list[Stay]]) -> None:
        reached = [reachable_stays(run) for run in runs]
        self.stays = [stay for run in reached for stay in run]
        self.run = [number for number, run in enumerate(reached) for _ in run]
        self.surroundings = [it for run in reached for it in surroundings_of(run)]
        self._joined: dict[range, Stay] = {}

    def joined(self, parts: range) -> Stay:
        """Return some stays in a row as one."""
        if parts not in self._joined:
            self._joined[parts] = join_stays(self.stays[parts.start : parts.stop])
        return self._joined[parts]

    def join_odds(self, agreements: Sequence[PlaceAgreement], weights: Floats) -> list[float]:
        """Return the log-odds that each stay and the next are one visit.

        Likely joins make longer stays, whose centres are surer. Outside a site, two of those that would not be joined
        directly are not joined through the brief stays at their edges either.
        """
        odds = [join_odds(features, weights) for features in self.join_features(agreements)]
        cuts = [0, *(at + 1 for at, it in enumerate(odds) if it < _LIKELY_ODDS), len(self.stays)]
        groups = ((parts, self.joined(parts)) for parts in starmap(range, pairwise(cuts)))
        long = [(parts, it) for parts, it in groups if it.length_s >= _LONG_S and it.fixes > 2 and not it.roaming]
        for (parts, stay), (later_parts, later) in pairwise(long):
            links = range(parts[-1], later_parts[0])
            weakest = min(links, key=odds.__getitem__)
            moves_about = stay.spread_m + later.spread_m > stay.accuracy_m + later.accuracy_m
            in_site = max(self.surroundings[at].wandering * moves_about + agreements[at].one_site for at in links)
            if odds[weakest] > -SURE_ODDS and in_site < 0.3:
                odds[weakest] = min(odds[weakest], join_odds(_as_neighbours(stay, later, agreements[weakest]), weights))
        return odds

    def links_within_stops(self, least_s: float) -> Iterator[int]:
        """Yield each stay that must join the next for a stop to reach `least_s`, as none of its parts does alone."""
        first = 0
        while first < len(self.stays):
            last = first
            while last + 1 < len(self.stays) and self._is_part_of_stop(first, last + 1, least_s):
                last += 1
            is_long = self.stays[last].end_s - self.stays[first].start_s >= least_s
            yield from range(first, last) if is_long else ()
            first = last + 1 if is_long else first + 1

    def _is_part_of_stop(self, first: int, at: int, least_s: float) -> bool:
        """Distance is from the first part, and a crawl has no parts, or a slow walk would be a row of stops."""
        start, before, stay = self.stays[first], self.stays[at - 1], self.stays[at]
        are_brief = all(it.length_s < least_s and not it.roaming for it in (before, stay))
        follows = self.run[first] == self.run[at] and 0 <= stay.start_s - before.end_s <= _ONE_STOP_GAP_S
        return are_brief and follows and apart_m(start, stay) <= _ONE_STOP_M and self.surroundings[at].crawling < 0.5

    def join_features(self, agreements: Sequence[PlaceAgreement]) -> Iterator[list[float] | None]:
        """Yield the features of each stay with the next."""
        for at, pair in enumerate(zip(pairwise(self.stays), pairwise(self.surroundings), agreements, strict=True)):
            (stay, following), around, places = pair
            yield join_features(stay, following, around, places) if self.run[at] == self.run[at + 1] else None

    def silence_features(self, own: Floats) -> dict[int, list[float]]:
        """Return the features of each contested silence, by its stay. `own` is how far each stay is a usual place."""
        return {
            at: silence_features(stay, own[at], own[at + 1] if self.ends_at_next(at) else 0.0)
            for at, stay in enumerate(self.stays)
            if is_contested(stay)
        }

    def ends_at_next(self, at: int) -> bool:
        """Return whether the fix after a stay's last belongs to the next stay."""
        return at + 1 < len(self.stays) and self.run[at] == self.run[at + 1] and not self.stays[at + 1].way_fixes

    def crawling(self, parts: Sequence[int]) -> float:
        """Return how far some stays together are part of a crawl."""
        crawled_s, total_s = 0.0, 0
        for at in parts:
            length_s = self.stays[at].length_s
            crawled_s, total_s = crawled_s + self.surroundings[at].crawling * length_s, total_s + length_s
        return crawled_s / total_s


def _as_neighbours(stay: Stay, later: Stay, places: PlaceAgreement) -> list[float] | None:
    """The join features that two stays would have with nothing between them."""
    stay, later = stay._replace(start_s=later.start_s - stay.length_s, end_s=later.start_s), later._replace(way_fixes=0)
    one, other = surroundings_of([stay, later])
    return join_features(stay, later, (one, other), places)


class _Edge(NamedTuple):
    """One way for a visit to begin or end."""

    time_s: int
    odds: float = 0.0
    chance: float = 1.0


class Proposal(NamedTuple):
    """A candidate, with what the joins and silences say of it."""

    candidate: Candidate
    blocks: range
    odds: float
    """The log-odds of its joins and silences, against having none of them."""
    chance: float
    """The share of its time that can be believed, given its silences."""
    crawling: float
    is_plain: bool
    """It is one block, with no silence that is in doubt."""


class DayCandidates:
    """A block is stays that are surely one. A candidate is one block or a few in a row, with a start and an end."""

    def __init__(self, day: DayStays, joins: list[float], owners: dict[int, Owners], sure: float) -> None:
        """`joins` is for each stay with the next, and `owners` for the contested silences."""
        self._day, self._joins, self._owners, self._sure = day, joins, owners, sure

    def proposals(self) -> list[Proposal]:
        """Return all the candidates, in order of their start."""
        blocks, found = _blocks(self._joins, self._sure), list[Proposal]()
        for first, block in enumerate(blocks):
            odds = 0.0
            for last in range(first, min(first + _MOST_BLOCKS, len(blocks))):
                if last > first:
                    at = blocks[last].start
                    if self._joins[at - 1] <= -self._sure:
                        break
                    # A join takes the silence in it too, so it stands against the best way to share that out.
                    odds += self._joins[at - 1] + max(it.odds for it in (*self._ends(at - 1), *self._starts(at)))
                found += self._variants(range(block.start, blocks[last].stop), range(first, last + 1), odds)
        return sorted(found, key=lambda proposal: proposal.candidate.stay.span)

    def _variants(self, parts: range, blocks: range, odds: float) -> Iterator[Proposal]:
        whole, crawling = self._day.joined(parts), self._day.crawling(parts)
        for number, (start, end) in enumerate(product(self._starts(parts[0]), self._ends(parts[-1]))):
            length_s = end.time_s - start.time_s
            silent_s = max(0, whole.silent_s + length_s - whole.length_s)
            stay = whole
            if (start.time_s, end.time_s, silent_s) != (whole.start_s, whole.end_s, whole.silent_s):
                stay = whole._replace(start_s=start.time_s, end_s=end.time_s, silent_s=silent_s)
            unseen_share = max(0, 1 - (whole.length_s - whole.unseen_s) / length_s)
            chance = 1 - (1 - start.chance * end.chance) * unseen_share
            candidate, is_plain = Candidate(stay, self._day.run[parts[0]]), number == 0 and len(blocks) == 1
            yield Proposal(candidate, blocks, odds + start.odds + end.odds, chance, crawling, is_plain)

    def _ends(self, at: int) -> list[_Edge]:
        stay = self._day.stays[at]
        if (owners := self._owners.get(at)) is None:
            return [_Edge(stay.end_s)]
        odds = log(owners.before / (1 - owners.before))
        if odds > self._sure:
            return [_Edge(stay.end_s, 0.0, owners.before)]
        longer = _Edge(stay.end_s, log(owners.before / owners.neither), owners.before)
        return [_Edge(without_silence(stay).end_s), *[longer] * (odds > -self._sure)]

    def _starts(self, at: int) -> list[_Edge]:
        stay, owners = self._day.stays[at], self._owners.get(at - 1)
        starts = [_Edge(stay.start_s)]
        if owners and self._day.ends_at_next(at - 1) and owners.after > owners.neither:
            before = self._day.stays[at - 1]
            start_s = stay.start_s - (before.end_s - without_silence(before).end_s)
            starts += [_Edge(start_s, log(owners.after / owners.neither), owners.after)] * (start_s < before.end_s)
        return starts


def _blocks(joins: list[float], sure: float) -> list[range]:
    """Join where it is sure. A long chain of unclear joins would outgrow any candidate, so its likeliest are too."""
    stops, unclear = list[int](), list[int]()
    for at, odds in enumerate([*joins, NEVER_ODDS]):
        if odds <= -sure:
            surplus = sorted(unclear, key=lambda it: -joins[it])[: max(0, len(unclear) + 1 - _MOST_BLOCKS)]
            stops += [it + 1 for it in unclear if not (it in surplus and joins[it] > 0)] + [at + 1]
            unclear = []
        elif odds <= sure:
            unclear.append(at)
    return [range(start, stop) for start, stop in pairwise([0, *stops, *[it + 1 for it in unclear]])]
