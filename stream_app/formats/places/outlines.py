"""The checks that outlines pass. Importing this loads shapely, so do it only once there is an outline."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from stream_app.formats.read_options import Box, in_box
from stream_app.places.planes import axes_at, flattened, lat_lon_of
from stream_app.places.shapes import parsed, shapes_of
from stream_app.places.sphere import Floats, points_m
from stream_app.records.places import PlaceRow

MAX_AREA_KM2 = 100
MAX_REACH_KM = 25
DAMAGED_NOTE = "damaged or without area"
TOO_LARGE_NOTE = f"over {MAX_AREA_KM2} km² or {2 * MAX_REACH_KM} km across"


class CheckedOutlines(NamedTuple):
    """An item for each outline given. One with a problem is empty, and has a radius of 0."""

    outlines: list[bytes]
    lats: Floats
    lons: Floats
    radius_m: Floats
    problems: list[str]


def checked_outlines(outlines: Sequence[bytes], lats: Floats, lons: Floats, swapped: bool) -> CheckedOutlines:
    """Drop the outlines that are damaged or too large, and move each pin that lies outside its outline onto it."""
    geometries = parsed(outlines)
    if swapped:
        geometries = shapely.transform(geometries, lambda corners: corners[:, ::-1])
    shapes = shapes_of(geometries)
    fits = (np.pi * shapes.radius_m**2 <= MAX_AREA_KM2 * 1e6) & (shapes.reach_m <= MAX_REACH_KM * 1e3)
    problems = np.full(len(outlines), DAMAGED_NOTE, object)
    problems[shapes.numbers] = np.where(fits, "", TOO_LARGE_NOTE)
    numbers, centres, polygons = shapes.numbers[fits], shapes.centres[fits], shapes.polygons[fits]
    kept, radius_m = np.full(len(outlines), b"", object), np.zeros(len(outlines))
    kept[numbers] = shapely.to_wkb(geometries[numbers], output_dimension=2, byte_order=1)
    radius_m[numbers] = shapes.radius_m[fits]
    pins = flattened(points_m(lats[numbers], lons[numbers]), centres, axes_at(centres))
    outside = ~shapely.contains_xy(polygons, pins.real, pins.imag)
    x, y = shapely.get_coordinates(shapely.point_on_surface(polygons[outside])).T
    lats, lons = lats.copy(), lons.copy()
    lats[numbers[outside]], lons[numbers[outside]] = np.round(lat_lon_of(x + 1j * y, centres[outside]), 7)
    return CheckedOutlines(kept.tolist(), lats, lons, radius_m, problems.tolist())


def reaches_into(box: Box, place: PlaceRow) -> bool:
    """Return whether a place's pin, or any of its outline, lies in a box."""
    if (has_pin := bool(in_box(box, place.lat, place.lon))) or not place.outline:
        return has_pin
    west, south, east, north = box
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    outline = shapely.from_wkb(place.outline)
    return any(shapely.box(left, south, right, north).intersects(outline) for left, right in spans)
