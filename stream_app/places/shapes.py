"""Outlines in WKB as valid polygons in metres. Importing this loads shapely, so do it only once there is an outline."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from stream_app.places.planes import axes_at, flattened
from stream_app.places.sphere import Flags, Floats, Ints, lengths_m, points_m
from stream_app.records.geo import EARTH_RADIUS_M

Geometries = NDArray[Any]

_MIN_AREA_M2 = 0.01
_SEAM_M = 0.05
_POLYGONAL = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


class Shapes(NamedTuple):
    """The outlines that could be used, each on a map around its own centre."""

    numbers: Ints
    """Which of the given geometries these are."""
    centres: Floats
    polygons: Geometries
    radius_m: Floats
    """That of a circle of the same area."""
    reach_m: Floats
    """From the centre to the farthest corner."""


def parsed(outlines: Sequence[bytes | str | None], read: Callable[..., Geometries] = shapely.from_wkb) -> Geometries:
    """Return each WKB, or whatever `read` takes, as a geometry, or None if it cannot be read. Open rings are closed."""
    try:
        with np.errstate(invalid="ignore"):
            geometries = read(np.array(outlines, object), on_invalid="fix")
    except NotImplementedError:  # one curve fails the whole call
        return np.concatenate([parsed([it], read) for it in outlines]) if len(outlines) > 1 else np.array([None])
    return geometries


def is_polygonal(geometries: Geometries) -> Flags:
    """Return whether each geometry is a polygon or a multipolygon."""
    return np.isin(shapely.get_type_id(geometries), _POLYGONAL)


def shapes_of(geometries: Geometries) -> Shapes:
    """Project and repair geometries in longitude and latitude, leaving out those that enclose no area on Earth."""
    corners, owner = shapely.get_coordinates(geometries, return_index=True)
    usable = is_polygonal(geometries) & ~shapely.is_empty(geometries)
    # Some tools write a ring across the antimeridian with longitudes beyond 180.
    usable[owner[~(abs(corners) <= (360, 90)).all(1)]] = False
    numbers = np.flatnonzero(usable)
    if not len(numbers):
        return Shapes(numbers, np.empty((0, 3)), geometries[:0], np.empty(0), np.empty(0))
    polygons = geometries[numbers]
    if shapely.get_coordinate_dimension(polygons).max() > 2:
        polygons = shapely.force_2d(polygons)
    if len(numbers) < len(geometries):
        corners, owner = shapely.get_coordinates(polygons, return_index=True)
    firsts = owner.searchsorted(np.arange(len(numbers)))
    points = points_m(corners[:, 1], corners[:, 0])
    centres = np.minimum.reduceat(points, firsts) + np.maximum.reduceat(points, firsts)
    centres[lengths_m(centres) < 1] = 1, 0, 0  # an outline of the whole world has no middle
    centres *= (EARTH_RADIUS_M / lengths_m(centres))[:, None]
    spots = flattened(points, centres.take(owner, 0), axes_at(centres).take(owner, 0))
    polygons = shapely.set_coordinates(polygons, np.stack([spots.real, spots.imag], 1))
    invalid = ~shapely.is_valid(polygons)
    polygons[invalid] = shapely.make_valid(polygons[invalid], method="structure", keep_collapsed=False)
    # Where an outline was cut in two at the antimeridian, the cut is no edge.
    cut = np.unique(owner[abs(corners[:, 0]) == 180])
    for distance_m in (_SEAM_M, -_SEAM_M):
        polygons[cut] = shapely.buffer(polygons[cut], distance_m, join_style="mitre")
    areas = shapely.area(polygons)
    kept = (areas >= _MIN_AREA_M2) & is_polygonal(polygons)
    reach_m = np.maximum.reduceat(abs(spots), firsts) + _SEAM_M
    return Shapes(numbers[kept], centres[kept], polygons[kept], np.sqrt(areas[kept] / np.pi), reach_m[kept])


def corners_of(polygons: Geometries) -> tuple[NDArray[np.complex64], Flags, Ints]:
    """Return the corners of all rings in a row, whether each is its ring's last, and how many each polygon has."""
    spots = shapely.get_coordinates(polygons).astype(np.float32).view(np.complex64).ravel()
    sizes = shapely.get_num_coordinates(polygons).astype(np.int64)
    closes, ends = np.zeros(len(spots), bool), sizes.cumsum()
    closes[ends - 1] = True
    # Only the few with a hole or several parts need taking apart.
    is_simple = (shapely.get_type_id(polygons) == _POLYGONAL[0]) & (shapely.get_num_interior_rings(polygons) == 0)
    _, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(polygons[~is_simple])), return_index=True)
    closes[~is_simple.repeat(sizes)] = np.diff(ring, append=-1) != 0
    return spots, closes, sizes
