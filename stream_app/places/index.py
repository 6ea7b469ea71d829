"""The spatial index of common places."""

from array import array
from collections.abc import Iterable
from math import nan
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from stream_app.places.groups import group_of
from stream_app.places.sphere import Floats, Ints, points_m
from stream_app.records.base import MAX_TEXT_LENGTH
from stream_app.records.places import Place, PlaceRow


class PlaceIndex:
    """Finds common places by position or by id.

    It holds columns and one block of text, with no object per place, so that forked processes share it without copying.
    """

    def __init__(self, rows: Iterable[PlaceRow] = ()) -> None:
        numbers, whole, text = array("d"), array("q"), bytearray()
        codes: dict[str, int] = {"": 0}
        for place_id, lat, lon, name, category, popularity in rows:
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

    def __len__(self) -> int:
        return len(self.keys)

    def nearest(self, points: Floats, count: int, radius_m: float) -> tuple[Ints, Ints]:
        """Find up to `count` places within `radius_m` of each point from `points_m`, nearest first.

        Returns two arrays with an item for each match: the point's number, and the place's row.
        """
        distances, rows = self._tree.query(points, range(1, count + 1), distance_upper_bound=radius_m)
        found = np.isfinite(distances)
        point_numbers, _ = found.nonzero()
        return point_numbers, rows[found]

    def get(self, place_id: str) -> Place | None:
        """Return the place with this id, or None."""
        at = int(self._sorted_keys.searchsorted(hash(place_id)))
        if at < len(self) and (place := self.place(int(self._by_key[at]))).id == place_id:
            return place
        return None

    def place(self, row: int) -> Place:
        """Return the place in a row."""
        return Place(**self.fields(row))

    def popularity_of(self, keys: Ints) -> Floats:
        """Return each place's popularity as a multiple of the typical, by the hash of its id; 1 if it is not here."""
        if not len(self):
            return np.ones(len(keys))
        at = np.minimum(self._sorted_keys.searchsorted(keys), len(self) - 1)
        return np.where(self._sorted_keys[at] == keys, self.popularity[self._by_key[at]], 1.0)

    def fields(self, row: int) -> dict[str, Any]:
        """Return the fields of the place in a row, without the cost of making a Place."""
        start, id_end = self._name_end.item(row - 1) if row else 0, self._id_end.item(row)
        return {
            "id": self._text[start:id_end].decode(),
            "name": self._text[id_end : self._name_end.item(row)].decode() or None,
            "category": self.categories[self.category.item(row)] or None,
            "lat": self._lat.item(row),
            "lon": self._lon.item(row),
        }


def _relative(popularity: Floats) -> Floats:
    """As a multiple of the file's typical value, since one file counts visits and another rates from 0 to 1."""
    known = np.isfinite(popularity) & (popularity >= 0)
    positive = popularity[known & (popularity > 0)]
    if not len(positive):
        return np.ones(len(popularity))
    return np.where(known, popularity / np.exp(np.log(positive).mean()), 1.0)
