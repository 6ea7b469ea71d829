"""The outlines of places, packed in arrays, and the distances from points to them."""

from array import array
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from stream_app.places.planes import Spots, axes_at, flattened, lat_lon_of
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
        self._centres, self.radius_m, self._reach_m = measures[:, :3], measures[:, 3], measures[:, 4]
        self._axes = axes_at(self._centres)
        self._corners, self._closes = np.frombuffer(packed.corners, np.complex64), np.frombuffer(packed.closes, bool)
        self._sizes = np.frombuffer(packed.sizes, np.int64)
        self._firsts = self._sizes.cumsum() - self._sizes
        # A tree for each class of size, so that one airport does not widen the search for every house.
        classes = np.ceil(np.log(np.maximum(self._reach_m / _SMALL_REACH_M, 1)) / np.log(_CLASS_RATIO))
        self._classes = [
            (cKDTree(self._centres[numbers], leafsize=32, balanced_tree=False), numbers, self._reach_m[numbers].max())
            for numbers in (np.flatnonzero(classes == size) for size in np.unique(classes))
        ]

    def near(self, points: Floats, count: int, radius_m: float) -> tuple[Ints, Ints]:
        """Find up to `count` outlines within `radius_m` of each point: nearest first, then smallest, then by row."""
        limits_m = np.full(len(points), float(radius_m))
        tree, numbers, _ = self._classes[0]
        if radius_m > 0 and len(numbers) >= count:
            # Any `count` outlines bound how far off the nearest `count` can be, which spares most of a dense town.
            distances, found = tree.query(points, range(1, count + 1))
            limits_m = np.minimum(limits_m, (distances + self._reach_m[numbers[found]]).max(1))
        pairs = []
        for tree, numbers, reach_m in self._classes:
            point, found = _pairs(tree.query_ball_point(points, limits_m + reach_m))
            pairs.append((point, numbers[found]))
        point, outline = map(np.concatenate, zip(*pairs, strict=True))
        close = lengths_m(points[point] - self._centres[outline]) - self._reach_m[outline] <= limits_m[point]
        point, outline = point[close], outline[close]
        distances = np.maximum(self.edge_distances_m(points[point], outline), 0)
        order = np.lexsort((outline, self.radius_m[outline], distances, point))
        order = order[distances[order] <= radius_m]
        point, outline = point[order], outline[order]
        kept = np.arange(len(point)) - point.searchsorted(point) < count
        return point[kept], outline[kept]

    def edge_distances_m(self, points: Floats, outlines: Ints) -> Floats:
        """Return the distance from each point to the edge of the outline in the same row, negative inside."""
        distances = np.empty(len(outlines))
        for batch, firsts, starts, ends in self._edges(points, outlines):
            steps = ends - starts
            along = -(starts * steps.conj()).real / np.maximum(steps.real**2 + steps.imag**2, 1e-18)
            nearest = np.minimum.reduceat(abs(starts + along.clip(0, 1) * steps), firsts)
            distances[batch] = np.where(_surround(firsts, starts, ends), -nearest, nearest)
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
            for part, firsts, starts, ends in self._edges(pins.data[pin], by_size[rank]):
                inside = _surround(firsts, starts, ends)
                np.minimum.at(best, pin[part][inside], rank[part][inside])
        return np.append(self.rows[by_size], -1)[best]

    def _edges(self, points: Floats, outlines: Ints) -> Iterator[tuple[slice, Ints, Spots, Spots]]:
        """Batches of pairs, each with every pair's first edge and the edges' two ends as seen from its point."""
        spots, all_sizes = flattened(points, self._centres[outlines], self._axes[outlines]), self._sizes[outlines]
        for batch in _batches(all_sizes):
            sizes = all_sizes[batch]
            firsts = sizes.cumsum() - sizes
            corner = np.arange(sizes.sum()) + (self._firsts[outlines[batch]] - firsts).repeat(sizes)
            seen_from = spots[batch].repeat(sizes)
            following = corner + ~self._closes[corner]  # a ring's last corner gives an edge of no length
            yield batch, firsts, self._corners[corner] - seen_from, self._corners[following] - seen_from


def _surround(firsts: Ints, starts: Spots, ends: Spots) -> Flags:
    """Whether each run of edges surrounds the origin: a ray to the east then crosses an odd number of them."""
    rising = ends.imag > 0
    crosses = ((starts.imag > 0) != rising) & ((starts.real * ends.imag > starts.imag * ends.real) == rising)
    inside: Flags = np.logical_xor.reduceat(crosses, firsts)
    return inside


def _batches(sizes: Ints) -> list[slice]:
    if sizes.sum() <= _BATCH_ITEMS:
        return [slice(0, len(sizes))] if len(sizes) else []
    starts = np.flatnonzero(np.diff(sizes.cumsum() // _BATCH_ITEMS, prepend=-1))
    return [slice(start, end) for start, end in pairwise([*starts.tolist(), len(sizes)])]


def _pairs(matches: Any) -> tuple[Ints, Ints]:
    counts = np.fromiter(map(len, matches), np.int64, len(matches))
    return np.arange(len(matches)).repeat(counts), np.fromiter(chain.from_iterable(matches), np.int64)
