"""The outlines of places, packed in arrays, and the distances from points to them."""

from array import array
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from stream_app.places.planes import axes_at, flattened, lat_lon_of
from stream_app.places.sphere import Flags, Floats, Ints, lengths_m

_BATCH_OUTLINES = 4096
_BATCH_ITEMS = 1 << 15  # edges or pairs worked on at once: bounds memory, and fits the processor's cache
_SMALL_REACH_M, _CLASS_RATIO = 64, 4


class OutlinePacker:
    """Takes outlines one by one and packs them in batches, so that loading never holds many geometries."""

    def __init__(self) -> None:
        self._waiting: dict[int, bytes] = {}
        self.rows, self.sizes, self.measures = array("q"), array("q"), array("d")
        self.corners, self.closes = bytearray(), bytearray()

    def add(self, row: int, outline: bytes) -> None:
        """Take a row's WKB. One that cannot be read or has no area is dropped."""
        self._waiting[row] = outline
        if len(self._waiting) >= _BATCH_OUTLINES:
            self._pack()

    def finish(self) -> "Outlines | None":
        """Return the outlines, or None if there are none."""
        if self._waiting:
            self._pack()
        return Outlines(self) if self.rows else None

    def _pack(self) -> None:
        from stream_app.places.shapes import corners_of, parsed, shapes_of

        shapes = shapes_of(parsed(list(self._waiting.values())))
        corners, closes, sizes = corners_of(shapes.polygons)
        self.rows.frombytes(np.array(list(self._waiting), np.int64)[shapes.numbers].tobytes())
        self.sizes.frombytes(sizes.tobytes())
        self.measures.frombytes(np.column_stack([shapes.centres, shapes.radius_m, shapes.reach_m]).tobytes())
        self.corners += corners.tobytes()
        self.closes += closes.tobytes()
        self._waiting.clear()


class Outlines:
    """Outlines by number, in the order of their rows. Each is a run of corners on a flat map around its centre.

    There is no object per outline, and queries write nothing, so forked processes share it all.
    """

    def __init__(self, packed: OutlinePacker) -> None:
        self.rows: Ints = np.frombuffer(packed.rows, np.int64)
        measures = np.frombuffer(packed.measures).reshape(-1, 5)
        self._centres = measures[:, :3].copy()  # or each `take` would copy it
        self.radius_m, self._reach_m = measures[:, 3:].T.copy()
        self._axes = axes_at(self._centres)
        self._corners, self._closes = np.frombuffer(packed.corners, np.complex64), np.frombuffer(packed.closes, bool)
        self._sizes = np.frombuffer(packed.sizes, np.int64)
        self._firsts = self._sizes.cumsum() - self._sizes
        # A tree for each class of size, so that one airport does not widen the search for every house.
        classes = np.ceil(np.log(np.maximum(self._reach_m / _SMALL_REACH_M, 1)) / np.log(_CLASS_RATIO))
        self._by_class = classes.argsort(kind="stable")
        _, self._class_firsts = np.unique(classes[self._by_class], return_index=True)
        self._classes = [
            (cKDTree(self._centres[numbers], leafsize=32, balanced_tree=False), numbers, self._reach_m[numbers].max())
            for numbers in np.split(self._by_class, self._class_firsts[1:])
        ]

    def near(self, points: Floats, count: int, radius_m: float) -> tuple[Ints, Ints]:
        """Find up to `count` outlines within `radius_m` of each point: nearest first, then smallest, then by row."""
        limits_m = np.full(len(points), float(radius_m))
        tree, numbers, _ = self._classes[0]
        if radius_m > 0 and len(numbers) >= count:
            # Any `count` outlines bound how far off the nearest `count` can be, which spares most of a dense town.
            distances, found = tree.query(points, count)
            farthest_m = (distances + self._reach_m[numbers[found]]).reshape(len(points), count).max(1)
            limits_m = np.minimum(limits_m, farthest_m)
        by_class = [tree.query_ball_point(points, limits_m + reach_m) for tree, _, reach_m in self._classes]
        search, found = _pairs([*chain.from_iterable(by_class)])
        size_class, point = np.divmod(search, max(1, len(points)))
        outline = self._by_class[self._class_firsts[size_class] + found]
        centre_m = lengths_m(points.take(point, 0) - self._centres.take(outline, 0))
        close = centre_m - self._reach_m[outline] <= limits_m[point]
        point, outline = point[close], outline[close]
        distances = np.maximum(self.edge_distances_m(points.take(point, 0), outline), 0)
        order = np.lexsort((outline, self.radius_m[outline], distances, point))
        order = order[distances[order] <= radius_m]
        point, outline = point[order], outline[order]
        kept = np.arange(len(point)) - point.searchsorted(point) < count
        return point[kept], outline[kept]

    def edge_distances_m(self, points: Floats, outlines: Ints) -> Floats:
        """Return the distance from each point to the edge of the outline in the same row, negative inside."""
        distances = np.empty(len(outlines))
        for batch, rings in self._rings_around(points, outlines):
            nearest_m = rings.nearest_m()
            distances[batch] = np.where(rings.surround(), -nearest_m, nearest_m)
        return distances

    def rings(self, outline: int) -> list[Floats]:
        """Return an outline's rings, holes too, each as rows of latitude and longitude."""
        own = slice(self._firsts[outline], self._firsts[outline] + self._sizes[outline])
        corners = self._corners[own].astype(np.complex128)
        positions = np.column_stack(lat_lon_of(corners, self._centres[[outline] * len(corners)]))
        return np.split(positions, np.flatnonzero(self._closes[own])[:-1] + 1)

    def enclosing_rows(self, pins: Any, radius_m: Floats) -> Ints:
        """For each pin of a KD-tree, return the row of the smallest outline over its `radius_m` around it, or -1."""
        best = np.full(pins.n, len(self.rows))
        by_size = self.radius_m.argsort(kind="stable")
        centres, reach_m = self._centres[by_size], self._reach_m[by_size]
        for batch in _batches(pins.query_ball_point(centres, reach_m, return_length=True) + 1):
            rank, pin = _pairs(pins.query_ball_point(centres[batch], reach_m[batch], return_sorted=False))
            rank += batch.start
            undecided = (best[pin] > rank) & (self.radius_m[by_size[rank]] > radius_m[pin])
            rank, pin = rank[undecided], pin[undecided]
            for part, rings in self._rings_around(pins.data.take(pin, 0), by_size[rank]):
                inside = rings.surround()
                np.minimum.at(best, pin[part][inside], rank[part][inside])
        return np.append(self.rows[by_size], -1)[best]

    def _rings_around(self, points: Floats, outlines: Ints) -> Iterator[tuple[slice, "_Rings"]]:
        """Batches of pairs, each outline as seen from its point."""
        spots = flattened(points, self._centres.take(outlines, 0), self._axes.take(outlines, 0))
        all_sizes = self._sizes[outlines]
        for batch in _batches(all_sizes):
            sizes = all_sizes[batch]
            ends = sizes.cumsum()
            firsts = ends - sizes
            corner = np.arange(ends[-1]) + (self._firsts[outlines[batch]] - firsts).repeat(sizes)
            corners, spot = self._corners.take(corner), spots[batch]
            x, y = corners.real - spot.real.repeat(sizes), corners.imag - spot.imag.repeat(sizes)
            yield batch, _Rings(firsts, x, y, ~self._closes.take(corner[:-1]))


class _Rings(NamedTuple):
    """The corners of some outlines in a row, in metres from a point of each one's own."""

    firsts: Ints
    """For each outline: its first corner."""
    x: Floats
    y: Floats
    is_edge: Flags
    """For each corner but the last: the next is of the same ring."""

    def nearest_m(self) -> Floats:
        """Return each outline's distance from its point."""
        x, y = self.x[:-1], self.y[:-1]
        east, north = self.x[1:] - x, self.y[1:] - y
        along = (x * east + y * north) / np.minimum(-(east * east + north * north), -1e-18)
        along = np.minimum(np.maximum(along, 0), 1) * self.is_edge
        return np.sqrt(np.minimum.reduceat((x + along * east) ** 2 + (y + along * north) ** 2, self.firsts))

    def surround(self) -> Flags:
        """Return whether each outline surrounds its point: a ray to the east then crosses an odd number of edges."""
        x, y, is_north = self.x, self.y, self.y > 0
        crosses = (is_north[:-1] != is_north[1:]) & ((x[:-1] * y[1:] > y[:-1] * x[1:]) == is_north[1:])
        inside: Flags = np.logical_xor.reduceat(crosses & self.is_edge, self.firsts)
        return inside


def _batches(sizes: Ints) -> list[slice]:
    if sizes.sum() <= _BATCH_ITEMS:
        return [slice(0, len(sizes))] if len(sizes) else []
    starts = np.flatnonzero(np.diff(sizes.cumsum() // _BATCH_ITEMS, prepend=-1))
    return [slice(start, end) for start, end in pairwise([*starts.tolist(), len(sizes)])]


def _pairs(matches: Any) -> tuple[Ints, Ints]:
    counts = np.fromiter(map(len, matches), np.int64, len(matches))
    return np.arange(len(matches)).repeat(counts), np.fromiter(chain.from_iterable(matches), np.int64)
