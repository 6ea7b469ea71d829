"""Joining and cutting stays."""

from collections.abc import Iterable, Sequence
from math import sqrt

import numpy as np

from stream_app.assignment.history import Timing
from stream_app.places.sphere import points_m
from stream_app.records.geo import distance_m, moved_by, offset_m
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S, utc_offset_s

Span = tuple[int, int]
SHORTEST_REMAINDER_S = 10 * MINUTE_S  # less than this beside a label is only a difference of clocks


def apart_m(stay: Stay, other: Stay) -> float:
    return distance_m(stay.lat, stay.lon, other.lat, other.lon)


def overlap_s(span: Span, other: Span) -> int:
    return min(span[1], other[1]) - max(span[0], other[0])


def join_stays(parts: Sequence[Stay]) -> Stay:
    """One stay from several, weighted by how long each was and by how well it was seen."""
    first, last = parts[0], parts[-1]
    if len(parts) == 1:
        return first
    weights = [sqrt(part.fixes * (part.length_s + 1)) for part in parts]
    total = sum(weights)

    def mean(values: Iterable[float]) -> float:
        return sum(weight * value for weight, value in zip(weights, values, strict=True)) / total

    offsets = [offset_m(first.lat, first.lon, part.lat, part.lon) for part in parts]
    east_m, north_m = mean(x for x, _ in offsets), mean(y for _, y in offsets)
    between_m2 = mean((x - east_m) ** 2 + (y - north_m) ** 2 for x, y in offsets)
    lat, lon = moved_by(first.lat, first.lon, east_m, north_m)
    return first._replace(
        end_s=max(part.end_s for part in parts),
        lat=round(lat, 6),
        lon=round(lon, 6),
        fixes=sum(part.fixes for part in parts),
        silent_s=sum(part.silent_s for part in parts),
        spread_m=sqrt(between_m2 + mean(part.spread_m**2 for part in parts)),
        accuracy_m=mean(part.accuracy_m for part in parts),
        turn_deg=90,
        pace_m_s=min(first.pace_m_s, last.pace_m_s),
        roaming=mean(part.roaming for part in parts) > 0.5,
    )


def outside(span: Span, taken: Iterable[Span], shortest_s: int = SHORTEST_REMAINDER_S) -> list[Span]:
    """What is left of a span. If nothing touches it, it comes back whole however short it is."""
    cuts = sorted(it for it in taken if it[0] < span[1] and span[0] < it[1])
    if not cuts:
        return [span]
    pieces, start_s = [], span[0]
    for cut_start_s, cut_end_s in [*cuts, (span[1], span[1])]:
        if cut_start_s - start_s >= min(shortest_s, max(1, 0.75 * (span[1] - span[0]))):
            pieces.append((start_s, cut_start_s))
        start_s = max(start_s, cut_end_s)
    return pieces


class StayColumns:
    """Some stays, as arrays."""

    def __init__(self, stays: Sequence[Stay]) -> None:
        rows = [(*stay[:-1], utc_offset_s(stay.start_s, stay.timezone)) for stay in stays]
        columns = np.array(rows, float).reshape(-1, len(Stay._fields)).T
        self.start_s, self.end_s, lat, lon, self.fixes, self.silent_s, self.spread_m, self.accuracy_m = columns[:8]
        self.detour_m, self.turn_deg, self.pace_m_s, self.travel_accuracy_m, self.roaming, offset_s = columns[8:]
        self.timing = Timing(self.start_s, self.end_s, offset_s)
        self.points = points_m(lat, lon)

    def __len__(self) -> int:
        return len(self.start_s)
