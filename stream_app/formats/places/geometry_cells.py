"""Geometries in the cells of a table: WKT, or WKB in hexadecimal digits or as bytes. Importing this loads shapely."""

import re
from collections.abc import Sequence

import numpy as np
import shapely

from stream_app.formats.places.wkb import DAMAGED
from stream_app.formats.positions import centre
from stream_app.places.shapes import Geometries, is_polygonal, parsed
from stream_app.places.sphere import Floats

_SRID = re.compile(r"^SRID=\d+;", re.IGNORECASE)


def geometries_in(cells: Sequence[str] | Sequence[bytes]) -> Geometries:
    """Return each cell's geometry, or None if it is blank or cannot be read."""
    is_wkt = np.array([isinstance(cell, str) and cell[:1].isalpha() for cell in cells], bool)
    given, geometries = np.array([cell or None for cell in cells], object), np.full(len(cells), None)
    with np.errstate(invalid="ignore", over="ignore"):
        is_wkb = ~is_wkt & given.astype(bool)
        geometries[is_wkb] = parsed(given[is_wkb].tolist())
        geometries[is_wkt] = parsed([_SRID.sub("", cell) for cell in given[is_wkt]], shapely.from_wkt)
    return geometries


def outlines_of(cells: Sequence[str], geometries: Geometries) -> list[bytes]:
    """Return the WKB of each polygon, DAMAGED for a cell that could not be read, and nothing for a point or a line."""
    outlines = np.full(len(cells), b"", object)
    outlines[shapely.is_missing(geometries) & np.fromiter(map(bool, cells), bool)] = DAMAGED
    polygonal = is_polygonal(geometries)
    outlines[polygonal] = shapely.to_wkb(geometries[polygonal])
    return list(outlines)


def pins_of(geometries: Geometries) -> tuple[Floats, Floats]:
    """Return the latitude and longitude of the middle of the box around each geometry, or NaN."""
    west, south, east, north = shapely.bounds(geometries).T
    with np.errstate(invalid="ignore", over="ignore"):
        lats, lons = ((south + north) / 2).round(7), ((west + east) / 2).round(7)
        across = ((east - west > 180) | (abs(lons) > 180)) & (west >= -360) & (east <= 360)
    for index in np.flatnonzero(across):
        lats[index], lons[index] = centre(shapely.get_coordinates(geometries[index])[:, ::-1].tolist())
    return lats, lons
