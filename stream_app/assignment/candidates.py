"""Joining and cutting stays."""

from collections.abc import Iterable, Sequence
from itertools import chain
from math import sqrt
from operator import attrgetter, mul

import numpy as np

from stream_app.assignment.history import Timing, offset_at_s
from stream_app.places.sphere import points_m
from stream_app.records.floats import floats_of
from stream_app.records.geo import distance_m, moved_by, offset_m
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S

Span = tuple[int, int]
"""A start and an end, in epoch seconds."""
SHORTEST_REMAINDER_S = 10 * MINUTE_S  # less than this beside a label is only a difference of clocks
_GLIMPSE_FIXES, _VAGUE_M, _SPIKE_M = 2, 150, 50
_COLUMNS = (
    *("start_s", "end_s", "lat", "lon", "fixes", "silent_s", "spread_m", "accuracy_m", "turn_deg", "pace_m_s"),
    *("travel_accuracy_m", "roaming", "longest_silence_s"),
)
_numbers_of = attrgetter(*_COLUMNS)


def apart_m(stay: Stay, other: Stay) -> float:
    """Return the distance between two stays' centres, in metres."""
    return distance_m(stay.lat, stay.lon, other.lat, other.lon)


def may_be_spike(stay: Stay) -> bool:
    """Return whether a stay is so brief, or rests on so few fixes, that it may be an error within a visit."""
    return stay.length_s < 6 * MINUTE_S or (stay.fixes <= _GLIMPSE_FIXES and stay.length_s < 45 * MINUTE_S)


def overlap_s(span: Span, other: Span) -> int:
    """Return the seconds that two spans share. It is negative if a gap lies between them."""
    (start_s, end_s), (other_start_s, other_end_s) = span, other
    return min(end_s, other_end_s) - max(start_s, other_start_s)


def join_stays(parts: Sequence[Stay]) -> Stay:
    """Join stays in time order into one, weighting each by its length and its number of fixes.

    A glimpse far from the weightiest part may be a spike, and counts for little.
    """
    first, last = parts[0], parts[-1]
    if len(parts) == 1:
        return first
    weights = [sqrt(part.fixes * (part.length_s + 1)) for part in parts]
    main = parts[weights.index(max(weights))]
    for at, part in enumerate(parts):
        if part.fixes <= _GLIMPSE_FIXES or part.accuracy_m > _VAGUE_M:
            weights[at] /= 1 + (apart_m(part, main) / _SPIKE_M) ** 2
    total = sum(weights)

    def mean(values: Iterable[float]) -> float:
        return sum(map(mul, weights, values)) / total

    offsets = [offset_m(first.lat, first.lon, part.lat, part.lon) for part in parts]
    east_m, north_m = mean([x for x, _ in offsets]), mean([y for _, y in offsets])
    between_m2 = mean([(x - east_m) ** 2 + (y - north_m) ** 2 for x, y in offsets])
    lat, lon = moved_by(first.lat, first.lon, east_m, north_m)
    return first._replace(
        end_s=max(part.end_s for part in parts),
        lat=round(lat, 6),
        lon=round(lon, 6),
        fixes=sum(part.fixes for part in parts),
        silent_s=sum(part.silent_s for part in parts),
        spread_m=sqrt(between_m2 + mean([part.spread_m**2 for part in parts])),
        accuracy_m=mean([part.accuracy_m for part in parts]),
        turn_deg=90,
        pace_m_s=min(first.pace_m_s, last.pace_m_s),
        roaming=mean([part.roaming for part in parts]) > 0.5,
        exit_m=last.exit_m,
        exit_s=last.exit_s,
        onward_m_s=last.onward_m_s,
        longest_silence_s=max(last.longest_silence_s, *(max(it.longest_silence_s, it.unseen_s) for it in parts[:-1])),
        last_fix_s=last.last_fix_s,
    )


def recentre(span: Span, stays: Sequence[Stay]) -> Stay | None:
    """Return where the user stood during a span: the stays mostly within it, or one that covers most of it, joined."""
    start_s, end_s = span
    parts = [stay for stay in stays if 2 * overlap_s(stay.span, span) >= min(stay.length_s, end_s - start_s)]
    return join_stays(parts) if parts else None


def outside(span: Span, taken: Iterable[Span], shortest_s: int = SHORTEST_REMAINDER_S) -> list[Span]:
    """Return the pieces of a span that no `taken` span covers.

    A piece is left out if it is shorter than both `shortest_s` and three quarters of the span. A span that nothing
    touches comes back whole.
    """
    from_s, until_s = span
    cuts = sorted((start_s, end_s) for start_s, end_s in taken if start_s < until_s and from_s < end_s)
    if not cuts:
        return [span]
    pieces, start_s = [], from_s
    for cut_start_s, cut_end_s in [*cuts, (until_s, until_s)]:
        if cut_start_s - start_s >= min(shortest_s, max(1, 0.75 * (until_s - from_s))):
            pieces.append((start_s, cut_start_s))
        start_s = max(start_s, cut_end_s)
    return pieces


class StayColumns:
    """Some stays as arrays, named after the fields of Stay."""

    def __init__(self, stays: Sequence[Stay]) -> None:
        numbers = floats_of([*chain.from_iterable(map(_numbers_of, stays))]).reshape(-1, len(_COLUMNS))
        column = dict(zip(_COLUMNS, numbers.T.copy(), strict=True))
        self.start_s = column["start_s"]
        self.end_s = column["end_s"]
        self.fixes = column["fixes"]
        self.silent_s = column["silent_s"]
        self.spread_m = column["spread_m"]
        self.accuracy_m = column["accuracy_m"]
        self.turn_deg = column["turn_deg"]
        self.pace_m_s = column["pace_m_s"]
        self.travel_accuracy_m = column["travel_accuracy_m"]
        self.roaming = column["roaming"]
        self.is_wide = (self.roaming > 0) | (self.spread_m > _SPIKE_M + self.accuracy_m / 2)
        """The user moved about, so the centre says little."""
        self.longest_silence_s = column["longest_silence_s"]
        self.stays = stays
        self.timing = Timing(self.start_s, self.end_s, np.array([offset_at_s(it.start_s, it.timezone) for it in stays]))
        self.points = points_m(column["lat"], column["lon"])

    def __len__(self) -> int:
        return len(self.start_s)
