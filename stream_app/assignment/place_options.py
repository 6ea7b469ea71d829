"""The places that each of a day's stays could be at, as one table."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_app.places.groups import HOME, NOWHERE, OWN, WORK, group_of, personal_group_of
from stream_app.places.index import PlaceIndex, Search
from stream_app.places.sphere import Flags, Floats, Ints, distances_m, lengths_m, points_m
from stream_app.records.places import Place
from stream_app.records.stays import Stay

BUILDING_RADIUS_M = 80
"""A larger outline is a site, which holds places of its own."""
_MOST_OUTLINES, _OUTLINES_WITHIN_M = 12, 120
"""Other outlined places are offered by their pins, and measured as circles."""
_NONE: Ints = np.empty(0, np.int64)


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
        extras, groups, extra_stay, extra = _offered(points, radius_m, personal, remembered)
        self._extras: list[Place | None] = [None, *extras]
        keys = np.array([0, *[hash(place.id) for place in extras]])
        own_rows, has_outlines = index.rows_of(keys), outlines and index.has_outlines
        if outlines and OWN in groups:  # a mapped place that the user has renamed is still a place of its category
            groups = [
                group_of(place.category or "") if group == OWN and row >= 0 else group
                for place, group, row in zip(extras, groups, own_rows[1:].tolist(), strict=True)
            ]
        search = Search(count, radius_m, _MOST_OUTLINES if has_outlines else 0, _OUTLINES_WITHIN_M)
        stay, rows, is_close = index.around(points, search)
        outline_rows = _outline_rows(index, extras, groups) if has_outlines else np.full(len(keys), -1)
        # A mapped place is not offered beside the user's version of it, or beside the home that has its outline.
        if max(own_rows.max(), outline_rows.max()) >= 0:
            hidden = keys[extra] + extra_stay
            if has_outlines:
                buildings = np.where(outline_rows >= 0, index.keys[outline_rows], keys)
                hidden = np.concatenate([hidden, buildings[extra] + extra_stay])
            fresh = (positions_in(hidden, index.keys[rows] + stay) < 0).nonzero()[0]
            stay, rows, is_close = stay[fresh], rows[fresh], is_close[fresh]
        stay = np.concatenate([extra_stay, stay])
        order = stay.argsort(kind="stable")
        source = np.concatenate([extra, np.arange(len(keys), len(keys) + len(rows))])[order]

        def column(of_extras: ArrayLike, of_rows: NDArray[Any]) -> NDArray[Any]:
            return np.concatenate([of_extras, of_rows]).take(source, 0)

        categories = index.category[rows]
        self.stay: Ints = stay[order]
        self.key: Ints = column(keys, index.keys[rows])
        self._row: Ints = column(np.arange(-1, -1 - len(keys), -1), rows)
        self.category = column([0, *[hash(it.category or "") for it in extras]], index.category_keys[categories])
        self.group = column([NOWHERE, *groups], index.category_groups[categories])
        self.popularity = column(index.popularity_of(own_rows), index.popularity[rows])
        self.radius_m: Floats = column([0.0, *[it.radius_m or 0 for it in extras]], index.radius_m[rows])
        """Of a circle as large as the place, or 0 for a pin."""
        self._outlined = self._outline_rows = _NONE
        if has_outlines:
            outline_rows = column(outline_rows, np.where(is_close, rows, -1))
            outline_rows[(self._row < 0) & (self.radius_m > 0)] = -1  # the user's own radius wins
            self._outlined = (outline_rows >= 0).nonzero()[0]
            self._outline_rows = outline_rows[self._outlined]
            self.radius_m[self._outlined] = index.radius_m[self._outline_rows]
        self.is_place: Flags = self.group != NOWHERE
        self.firsts: Ints = (source == 0).nonzero()[0]
        """For each stay: its first option, which is `nowhere`."""
        pins = points_m([0, *[it.lat for it in extras]], [0, *[it.lon for it in extras]])
        self.points: Floats = column(pins, index.points.take(rows, 0))
        self.points[self.firsts] = points
        self.distance_m = lengths_m(self.points - points.take(self.stay, 0))

    def __len__(self) -> int:
        return len(self.stay)

    def of(self, stay: int) -> slice:
        """Return the slice that holds one stay's options."""
        return slice(self.firsts.item(stay), self.firsts.item(stay + 1) if stay + 1 < len(self.firsts) else len(self))

    def find(self, stay: Ints, key: Ints) -> Ints:
        """Return the option of each given stay that has the given place key, or -1."""
        return positions_in(self.key + self.stay, key + stay)

    def edge_distances_m(self, points: Floats) -> Floats:
        """Return each option's distance from its stay's point: to its outline, negative inside, or else to its pin."""
        from_points = points.take(self.stay, 0)
        distances: Floats = lengths_m(self.points - from_points) - self.radius_m
        if self._index.has_outlines:
            # A mapped outline that is not close must not seem so as a circle.
            np.maximum(distances, _OUTLINES_WITHIN_M / 2, out=distances, where=(self._row >= 0) & (self.radius_m > 0))
        if len(at := self._outlined):
            distances[at] = self._index.edge_distances_m(from_points.take(at, 0), self._outline_rows)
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
        return np.asarray(np.bincount(self.stay, which & (self.distance_m <= radius_m)), float)

    def place(self, option: int) -> Place | None:
        """Return an option's place, or None for `nowhere`."""
        return Place(**fields) if (fields := self.fields(option)) else None

    def fields(self, option: int) -> dict[str, Any] | None:
        """Return the fields of an option's place, or None, without the cost of making a Place."""
        row = self._row.item(option)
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


def positions_in(keys: Ints, wanted: Ints) -> Ints:
    """Return where each of the wanted keys is among `keys`, of which there is at least one, or -1."""
    order = keys.argsort()
    found = order.take(keys[order].searchsorted(wanted), mode="clip")
    return np.where(keys[found] == wanted, found, -1)


def _outline_rows(index: PlaceIndex, extras: Sequence[Place], groups: Sequence[int]) -> Ints:
    """For `nowhere` and each extra place, the row whose outline it has: its own, its building's, or -1."""
    buildings = [place.within if group in (HOME, WORK) else None for place, group in zip(extras, groups, strict=True)]
    rows = index.rows_of(np.array([0, *[hash((it or place).id) for it, place in zip(buildings, extras, strict=True)]]))
    radius_m, is_indoors = index.radius_m[rows], np.array([False, *map(bool, buildings)])
    return np.where((radius_m > 0) & ~(is_indoors & (radius_m > BUILDING_RADIUS_M)), rows, -1)


def _offered(
    points: Floats, radius_m: float, personal: Sequence[Place], remembered: Sequence[tuple[int, Place]]
) -> tuple[list[Place], list[int], Ints, Ints]:
    """Return the extra places, which are the personal and remembered ones, and their groups.

    Then come the stay and the number of each offer. Number 0 is `nowhere`, and the extra places count from 1.
    """
    extras = list({place.id: place for place in personal}.values())
    groups = [personal_group_of(place.category, place.name) for place in extras]
    own = {place.id: number for number, place in enumerate(extras, 1)}
    offers = dict.fromkeys([(stay, 0) for stay in range(len(points))])
    if extras:
        pins = points_m([place.lat for place in extras], [place.lon for place in extras])
        stays, positions = (distances_m(points, pins) <= [radius_m + (it.radius_m or 0) for it in extras]).nonzero()
        offers.update(dict.fromkeys(zip(stays.tolist(), (positions + 1).tolist(), strict=True)))
    numbers: dict[int, int] = {}  # by identity, since two labels can hold different versions of a place
    for stay, place in remembered:
        if (number := own.get(place.id) or numbers.get(id(place))) is None:
            extras.append(place)
            groups.append(group_of(place.category or ""))
            number = numbers[id(place)] = len(extras)
        offers[stay, number] = None
    both = np.fromiter(chain.from_iterable(offers), np.int64)
    return extras, groups, both[::2], both[1::2]
