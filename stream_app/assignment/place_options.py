"""The places that each of a day's stays could be at, as one table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.places.groups import HOME, NOWHERE, OWN, WORK, group_of, personal_group_of
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Flags, Floats, Ints, distances_m, lengths_m, points_m
from stream_app.records.places import Place
from stream_app.records.stays import Stay

BUILDING_RADIUS_M = 80
"""A larger outline is a site, which holds places of its own."""
_MOST_OUTLINES, _OUTLINES_WITHIN_M = 12, 120
"""Other outlined places are offered by their pins, and measured as circles."""


class PlaceOptions:
    """The places that some stays could be at, as arrays with one item for each option.

    Listed stay by stay. Each stay's first option is `nowhere`: a stop at no known place.

    Places and categories are compared by the `hash` of their text. That differs between runs, so it must never decide
    an order.
    """

    def __init__(
        self,
        index: PlaceIndex,
        points: Floats,
        count: int,
        radius_m: float,
        personal: Sequence[Place],
        remembered: Sequence[tuple[int, Place]] = (),
        outlines: bool = False,
    ) -> None:
        """Offer each point its `count` nearest places, and the personal ones, within `radius_m`.

        `remembered` places are offered to the given stay however far off they lie. With `outlines`, so are the places
        whose outline is in reach, and a home or workplace takes the place of the building that it is in.
        """
        self._index = index
        offered = _offered(points, radius_m, personal, remembered)
        if outlines:  # a mapped place that the user has renamed is still a place of its category
            offered = [
                (stay, it, group_of(it.category or "") if group == OWN and index.get(it.id) else group)
                for stay, it, group in offered
            ]
        self._extras: list[Place | None] = [None] * len(points) + [place for _, place, _ in offered]
        extra_stay = np.array([*range(len(points)), *(stay for stay, _, _ in offered)], np.int64)
        extra_keys = np.array([hash(place.id) if place else 0 for place in self._extras], np.int64)
        stay, rows = index.nearest(points, count, radius_m)
        outline_rows, is_close = np.full(len(extra_stay), -1), np.zeros(len(rows), bool)
        if outlines and index.has_outlines:
            more_stays, more_rows = index.outlines_near(points, _MOST_OUTLINES, _OUTLINES_WITHIN_M)
            stay, rows = np.concatenate([more_stays, stay]), np.concatenate([more_rows, rows])
            once = np.sort(np.unique(rows * len(points) + stay, return_index=True)[1])
            stay, rows, is_close = stay[once], rows[once], once < len(more_rows)
            outline_rows[len(points) :] = _outline_rows(index, offered)
        hidden = np.where(outline_rows >= 0, index.keys[outline_rows], extra_keys) if len(index) else extra_keys
        fresh = _positions(np.concatenate([extra_keys + extra_stay, hidden + extra_stay]), index.keys[rows] + stay) < 0
        stay, rows = stay[fresh], rows[fresh]
        order = np.argsort(np.concatenate([extra_stay, stay]), kind="stable")

        def column(nowhere: object, extras: Sequence[object], common: NDArray[Any]) -> NDArray[Any]:
            return np.concatenate([np.array([nowhere] * len(points) + list(extras), common.dtype), common])[order]

        categories = index.category[rows]
        self.stay: Ints = np.concatenate([extra_stay, stay])[order]
        self.key: Ints = np.concatenate([extra_keys, index.keys[rows]])[order]
        self._row = np.concatenate([-1 - np.arange(len(extra_stay)), rows])[order]
        self.category = column(0, [hash(it.category or "") for _, it, _ in offered], index.category_keys[categories])
        self.group = column(NOWHERE, [group for _, _, group in offered], index.category_groups[categories])
        self.popularity = column(1, index.popularity_of(extra_keys[len(points) :]).tolist(), index.popularity[rows])
        pins = points_m([it.lat for _, it, _ in offered], [it.lon for _, it, _ in offered])
        self.points: Floats = np.concatenate([points, pins, index.points[rows]])[order]
        self.distance_m = lengths_m(self.points - points[self.stay])
        self._outline_row = np.concatenate([outline_rows, np.where(is_close[fresh], rows, -1)])[order]
        self.radius_m: Floats = column(0, [it.radius_m or 0 for _, it, _ in offered], index.radius_m[rows])
        """Of a circle as large as the place, or 0 for a pin."""
        self._outline_row[(self._row < 0) & (self.radius_m > 0)] = -1  # the user's own radius wins
        self._outlined = np.flatnonzero(self._outline_row >= 0)
        self.radius_m[self._outlined] = index.radius_m[self._outline_row[self._outlined]]
        self.is_place: Flags = self.group != NOWHERE
        self.firsts: Ints = np.flatnonzero(~self.is_place)
        """For each stay: its first option, which is `nowhere`."""

    def __len__(self) -> int:
        return len(self.stay)

    def of(self, stay: int) -> slice:
        """Return the slice that holds one stay's options."""
        return slice(self.firsts[stay], self.firsts[stay + 1] if stay + 1 < len(self.firsts) else len(self))

    def find(self, stay: Ints, key: Ints) -> Ints:
        """Return the option of each given stay that has the given place key, or -1."""
        return _positions(self.key + self.stay, key + stay)

    def edge_distances_m(self, points: Floats) -> Floats:
        """Return each option's distance from its stay's point: to its outline, negative inside, or else to its pin."""
        from_points = points[self.stay]
        distances: Floats = lengths_m(self.points - from_points) - self.radius_m
        # A mapped outline that is not close must not seem so as a circle.
        np.maximum(distances, _OUTLINES_WITHIN_M / 2, out=distances, where=(self._row >= 0) & (self.radius_m > 0))
        if len(at := self._outlined):
            distances[at] = self._index.edge_distances_m(from_points[at], self._outline_row[at])
        return distances

    def closed_shares(self, stays: Sequence[Stay]) -> Floats:
        """Return, for each option, the share of its stay in which its opening hours say that it is closed."""
        shares = np.zeros(len(self))
        if self._index.has_hours:
            rows = self._index.rows_of(self.key)
            for number, stay in enumerate(stays):
                mapped = np.flatnonzero((self.stay == number) & (rows >= 0))
                shares[mapped] = self._index.closed_share(rows[mapped], *stay.span, stay.timezone or "UTC")
        return shares

    def count_within(self, which: Flags, radius_m: float) -> Floats:
        """Count, for each stay, the options marked in `which` that lie within `radius_m`."""
        return np.bincount(self.stay, which & (self.distance_m <= radius_m)).astype(float)

    def place(self, option: int) -> Place | None:
        """Return an option's place, or None for `nowhere`."""
        return Place(**fields) if (fields := self.fields(option)) else None

    def fields(self, option: int) -> dict[str, Any] | None:
        """Return the fields of an option's place, or None, without the cost of making a Place."""
        row = int(self._row[option])
        if row >= 0:
            return self._index.fields(row)
        return vars(place) if (place := self._extras[-1 - row]) else None

    def shares(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the softmax of the options' scores within each stay, and each stay's log-sum-exp."""
        return softmax_by_stay(scores, self.firsts, self.stay)


def softmax_by_stay(scores: Floats, firsts: Ints, stay: Ints) -> tuple[Floats, Floats]:
    """Return the softmax of the options' scores within each stay, and each stay's log-sum-exp.

    `firsts` gives each stay's first option, and `stay` each option's stay.
    """
    highest = np.maximum.reduceat(scores, firsts)
    odds = np.exp(scores - highest[stay])
    totals = np.add.reduceat(odds, firsts)
    return odds / totals[stay], highest + np.log(totals)


def _outline_rows(index: PlaceIndex, offered: Sequence[tuple[int, Place, int]]) -> Ints:
    """For each personal or remembered place, the row whose outline it has: its own, its building's, or -1."""
    if not offered:
        return np.empty(0, np.int64)
    is_indoors = np.array([group in (HOME, WORK) and bool(place.within) for _, place, group in offered])
    ids = [
        it.within.id if indoors and it.within else it.id
        for (_, it, _), indoors in zip(offered, is_indoors, strict=True)
    ]
    rows = index.rows_of(np.array([hash(it) for it in ids], np.int64))
    radius_m = np.where(rows >= 0, index.radius_m[rows], 0)
    return np.where((radius_m > 0) & ~(is_indoors & (radius_m > BUILDING_RADIUS_M)), rows, -1)


def _positions(keys: Ints, wanted: Ints) -> Ints:
    order = keys.argsort()
    found = order[np.minimum(keys[order].searchsorted(wanted), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def _offered(
    points: Floats, radius_m: float, personal: Sequence[Place], remembered: Sequence[tuple[int, Place]]
) -> list[tuple[int, Place, int]]:
    own = {place.id: (place, personal_group_of(place.category, place.name)) for place in personal}
    ids = list(own)
    pins = points_m([place.lat for place, _ in own.values()], [place.lon for place, _ in own.values()])
    reach_m = [radius_m + (place.radius_m or 0) for place, _ in own.values()]
    stays, positions = (distances_m(points, pins) <= reach_m).nonzero()
    offered = {(stay, ids[at]): own[ids[at]] for stay, at in zip(stays.tolist(), positions.tolist(), strict=True)}
    for stay, place in remembered:
        offered[stay, place.id] = own.get(place.id) or (place, group_of(place.category or ""))
    return [(stay, place, group) for (stay, _), (place, group) in offered.items()]
