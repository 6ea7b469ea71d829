"""Places from OpenStreetMap as a file that --places reads, with the credit that their licence asks for."""

import csv
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO

import orjson
import shapely

from stream_app.formats.places.overpass import CREDIT, LICENCE_URL
from stream_app.records.errors import InputError
from stream_app.records.places import PlaceRow

PlaceWriter = Callable[[Iterable[PlaceRow], IO[str]], None]
_MAX_CELL_CHARACTERS = 131_072  # what the csv module reads


def writer_for(path: Path) -> PlaceWriter:
    """Return the writer for a file's extension, which is GeoJSON's if it has none. Raises InputError for others."""
    extension = Path(path.name.lower().removesuffix(".gz")).suffix
    if extension not in ("", ".geojson", ".json", ".csv"):
        raise InputError(f"{path}: places are written as .geojson or .csv, perhaps with .gz")
    return _write_csv if extension == ".csv" else _write_geojson


def _write_geojson(places: Iterable[PlaceRow], file: IO[str]) -> None:
    file.write(f'{{"type":"FeatureCollection","attribution":"{CREDIT}","license":"{LICENCE_URL}","features":[')
    for number, place in enumerate(places):
        shape = shapely.from_wkb(place.outline) if place.outline else shapely.Point(place.lon, place.lat)
        details = {"name": place.name, "category": place.category, "opening_hours": place.opening_hours}
        feature = {
            "type": "Feature",
            "id": place.id,
            "properties": {key: value for key, value in details.items() if value},
            "geometry": shapely.orient_polygons(shape).__geo_interface__,
        }
        file.write((",\n" if number else "\n") + orjson.dumps(feature).decode())
    file.write("\n]}\n")


def _write_csv(places: Iterable[PlaceRow], file: IO[str]) -> None:
    rows = csv.writer(file)
    rows.writerow(["id", "name", "category", "lat", "lon", "opening_hours", "outline", "attribution"])
    rows.writerows(
        [it.id, it.name, it.category, it.lat, it.lon, it.opening_hours, _wkt(it.outline) if it.outline else "", CREDIT]
        for it in places
    )


def _wkt(outline: bytes) -> str:
    """An outline too long for a cell loses detail until it fits. One of too many parts is left out."""
    shape = shapely.from_wkb(outline)
    for tolerance_deg in (0, 1e-5, 1e-4, 1e-3):
        text = str(shapely.to_wkt(shape.simplify(tolerance_deg) if tolerance_deg else shape, rounding_precision=7))
        if len(text) < _MAX_CELL_CHARACTERS:
            return text
    return ""
