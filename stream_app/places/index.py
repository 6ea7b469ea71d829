"""The spatial index of common places."""

from array import array
from collections.abc import Iterable
from datetime import tzinfo
from itertools import pairwise
from math import nan
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from stream_app.places.groups import group_of
from stream_app.places.opening_hours import OpeningHours
from stream_app.places.outlines import OutlinePacker
from stream_app.places.sphere import Floats, Ints, lengths_m, points_m
from stream_app.records.base import MAX_TEXT_LENGTH
from stream_app.records.places import EnclosingPlace, Place, PlaceRow
from stream_app.records.times import zone_named

_REMEMBERED_POINTS = 2048  # a day asks for most of its points twice, and again whenever it is solved anew


class Search(NamedTuple):
    """How many pins to find around a point and how far off, and the same for outlines."""

    pins: int
    pins_within_m: float
    outlines: int = 0
    outlines_within_m: float = 0


class PlaceIndex:
    """Finds common places by position or by id.

    It holds columns and one block of text, with no object per place, so that forked processes share it without copying.
    """

    def __init__(self, rows: Iterable[PlaceRow] = ()) -> None:
        numbers, whole, text = array("d"), array("q"), bytearray()
        codes: dict[str, int] = {"": 0}
        packer, rows_with_hours = OutlinePacker(), array("q")
        hours_codes: dict[str, int] = {}
        for place_id, lat, lon, name, category, popularity, outline, hours in rows:
            if outline:
                packer.add(len(numbers) // 3, outline)
            if hours:
                rows_with_hours.extend((len(numbers) // 3, hours_codes.setdefault(hours, len(hours_codes))))
            numbers.extend((lat, lon, nan if popularity is None else popularity))
            text += place_id.encode()
            id_end = len(text)
            text += name[:MAX_TEXT_LENGTH].encode()
            whole.extend((id_end, len(text), hash(place_id), codes.setdefault(category, len(codes))))
        self._text = text
        self._lat, self._lon, popularities = np.frombuffer(numbers).reshape(-1, 3).T
        self._id_end, self._name_end, self.keys, self.category = np.frombuffer(whole, np.int64).reshape(-1, 4).T
        self.categories = [name[:MAX_TEXT_LENGTH] for name in codes]
        self.category_keys = np.array([hash(name) for name in self.categories])
        self.category_groups = np.array([group_of(name) for name in self.categories])
        self.popularity = _relative(popularities)
        self._by_key = np.argsort(self.keys, kind="stable")
        self._sorted_keys = self.keys[self._by_key]
        self.points = points_m(self._lat, self._lon)
        self._tree = cKDTree(self.points, leafsize=32, balanced_tree=False)
        self._around: dict[tuple[Search, float, float, float], Ints] = {}
        self._hours = OpeningHours(hours_codes) if hours_codes else None
        self._hours_number = self._by_row(*np.frombuffer(rows_with_hours, np.int64).reshape(-1, 2).T)
        self._outlines = outlines = packer.finish()
        self.has_outlines, self.has_hours = outlines is not None, bool(hours_codes)
        self.radius_m: Floats = np.broadcast_to(0.0, len(self))
        """For each row: the radius of a circle as large as its outline, or 0 for a pin."""
        self._outline_number = self._within = np.broadcast_to(np.int64(-1), len(self))
        if outlines:
            self.radius_m = np.zeros(len(self))
            self.radius_m[outlines.rows] = outlines.radius_m
            self._outline_number = self._by_row(outlines.rows, np.arange(len(outlines.rows)))
            self._within = outlines.enclosing_rows(self._tree, self.radius_m)

    def __len__(self) -> int:
        return len(self.keys)

    def nearest(self, points: Floats, count: int, radius_m: float) -> tuple[Ints, Ints]:
        """Find up to `count` places within `radius_m` of each point from `points_m`, nearest first.

        Returns two arrays with an item for each match: the point's number, and the place's row.
        """
        if count < 1:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        rows = self._tree.query(points, count, distance_upper_bound=radius_m)[1].ravel()
        found = (rows < len(self)).nonzero()[0]
        return found // count, rows[found]

    def around(self, points: Floats, search: Search) -> tuple[Ints, Ints, Ints]:
        """Find what `outlines_near` does for each of one or more points, and then the rest of what `nearest` does.

        Returns three arrays with an item for each match: the point's number, the row, and 1 if its outline was found.
        """
        keys = [(search, x, y, z) for x, y, z in points.tolist()]
        known = {key: matches for key in keys if (matches := self._around.get(key)) is not None}
        if missing := {key: at for at, key in enumerate(keys) if key not in known}:
            known.update(zip(missing, self._search(points.take([*missing.values()], 0), search), strict=True))
            if len(self._around) >= _REMEMBERED_POINTS:
                self.clear_searches()
            self._around.update(known)
        by_point = [known[key] for key in keys]
        rows, is_outline = np.concatenate(by_point, axis=1)
        return np.arange(len(keys)).repeat([it.shape[1] for it in by_point]), rows, is_outline

    def clear_searches(self) -> None:
        """Forget the points that `around` was asked for."""
        self._around = {}

    def _search(self, points: Floats, search: Search) -> list[Ints]:
        """For each point, its rows above their flags."""
        point, rows = self.nearest(points, search.pins, search.pins_within_m)
        matches = np.zeros((2, len(rows)), np.int64)
        matches[0] = rows
        if self._outlines and search.outlines:
            more_points, more_rows = self.outlines_near(points, search.outlines, search.outlines_within_m)
            point, rows = np.concatenate([more_points, point]), np.concatenate([more_rows, rows])
            once = np.sort(np.unique(rows * len(points) + point, return_index=True)[1])
            once = once[point[once].argsort(kind="stable")]
            point, matches = point[once], np.array([rows[once], once < len(more_rows)])
        firsts = point.searchsorted(np.arange(len(points) + 1)).tolist()
        return [matches[:, start:end] for start, end in pairwise(firsts)]

    def outlines_near(self, points: Floats, count: int, radius_m: float) -> tuple[Ints, Ints]:
        """Find up to `count` places whose outline lies within `radius_m` of each point, wherever their pin is.

        The nearest come first, and the smallest first among those that hold the point. Returns what `nearest` does.
        """
        if not self._outlines or count < 1:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        point_numbers, outlines = self._outlines.near(points, count, radius_m)
        return point_numbers, self._outlines.rows[outlines]

    def edge_distances_m(self, points: Floats, rows: Ints) -> Floats:
        """Return the distance from each point to the edge of the matching row's outline, or to its pin if it has none.

        It is negative inside the outline. A hole is outside.
        """
        outlines = self._outline_number[rows]
        outlined = outlines >= 0
        if self._outlines and outlined.all():
            return self._outlines.edge_distances_m(points, outlines)
        distances = lengths_m(points - self.points[rows])
        if self._outlines:
            distances[outlined] = self._outlines.edge_distances_m(points[outlined], outlines[outlined])
        return distances

    def enclosing(self, lat: float, lon: float, than_row: int = -1) -> int:
        """Return the row of the smallest outline that holds a position and is larger than that of `than_row`, or -1."""
        if not self._outlines:
            return -1
        _, rows, _ = self.around(points_m([lat], [lon]), Search(0, 0, len(self), 0))
        larger = rows[self.radius_m[rows] > (self.radius_m[than_row] if than_row >= 0 else 0)]
        return int(larger[0]) if len(larger) else -1

    def as_enclosing(self, row: int) -> EnclosingPlace | None:
        """Return the place in a row as another's `within`, or None for row -1."""
        if row < 0:
            return None
        place_id, name = self._id_and_name(row)
        return EnclosingPlace(id=place_id, name=name)

    def closed_share(self, rows: Ints, start_s: float, end_s: float, zone: str | tzinfo) -> Floats:
        """Return, for each row, the share of the span in which its opening hours, read in `zone`, say it is closed.

        It is 0 where the hours are missing, are unknown or cannot be parsed.
        """
        if not self._hours:
            return np.zeros(len(rows))
        zone = zone_named(zone) if isinstance(zone, str) else zone
        return self._hours.closed_share(self._hours_number[rows], start_s, end_s, zone)

    def get(self, place_id: str) -> Place | None:
        """Return the place with this id, or None."""
        at = int(self._sorted_keys.searchsorted(hash(place_id)))
        if at < len(self) and (place := self.place(int(self._by_key[at]))).id == place_id:
            return place
        return None

    def rings(self, place_id: str) -> list[Floats]:
        """Return the rings of a place's outline, each as rows of latitude and longitude. A pin has none."""
        row = int(self.rows_of(np.array([hash(place_id)]))[0])
        number = int(self._outline_number[row]) if row >= 0 else -1
        return self._outlines.rings(number) if self._outlines and number >= 0 else []

    def place(self, row: int) -> Place:
        """Return the place in a row."""
        return Place(**self.fields(row))

    def popularity_of(self, rows: Ints) -> Floats:
        """Return the popularity of each row's place as a multiple of the typical, or 1 for row -1."""
        return np.where(rows >= 0, self.popularity[rows], 1.0) if len(self) else np.ones(len(rows))

    def rows_of(self, keys: Ints) -> Ints:
        """Return each place's row by the hash of its id, or -1 if it is not here."""
        if not len(self):
            return np.full(len(keys), -1)
        at = np.minimum(self._sorted_keys.searchsorted(keys), len(self) - 1)
        return np.where(self._sorted_keys[at] == keys, self._by_key[at], -1)

    def fields(self, row: int) -> dict[str, Any]:
        """Return the fields of the place in a row, without the cost of making a Place."""
        place_id, name = self._id_and_name(row)
        fields: dict[str, Any] = {
            "id": place_id,
            "name": name,
            "category": self.categories[self.category.item(row)] or None,
            "lat": self._lat.item(row),
            "lon": self._lon.item(row),
        }
        if self._outlines and (within := self.as_enclosing(self._within.item(row))):
            fields["within"] = within
        return fields

    def _id_and_name(self, row: int) -> tuple[str, str | None]:
        start, id_end = self._name_end.item(row - 1) if row else 0, self._id_end.item(row)
        return self._text[start:id_end].decode(), self._text[id_end : self._name_end.item(row)].decode() or None

    def _by_row(self, rows: Ints, values: Ints) -> Ints:
        """A column that is -1 but in `rows`. Without any it takes no memory."""
        if not len(rows):
            return np.broadcast_to(np.int64(-1), len(self))
        column = np.full(len(self), -1)
        column[rows] = values
        return column


def _relative(popularity: Floats) -> Floats:
    """As a multiple of the file's typical value, since one file counts visits and another rates from 0 to 1."""
    known = np.isfinite(popularity) & (popularity >= 0)
    positive = popularity[known & (popularity > 0)]
    if not len(positive):
        return np.ones(len(popularity))
    return np.where(known, popularity / np.exp(np.log(positive).mean()), 1.0)
