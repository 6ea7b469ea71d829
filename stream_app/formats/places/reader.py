"""The way in to place files: recognises a file's format by its content, and reads shared or personal places.

The formats are OpenStreetMap extracts, Overpass replies, GeoJSON, CSV and Parquet.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from math import isnan, nan
from pathlib import Path
from typing import Any

from stream_app.formats.folders import default_user, read_each
from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import is_feature, is_json, recognised_records, text_of
from stream_app.formats.places.batches import PlaceBatch, PlaceEntry, batches_of, entries_of, valid_places
from stream_app.formats.places.geojson import read_feature
from stream_app.formats.places.layouts import PERSONAL_PLACES, PLACES
from stream_app.formats.places.osm import OsmPlaces, read_element, read_extract
from stream_app.formats.places.place_tables import open_place_table
from stream_app.formats.places.tabular import read_place_table
from stream_app.formats.read_options import DEFAULT_OPTIONS, ReadOptions
from stream_app.formats.swapped_coordinates import declared_swapped
from stream_app.formats.tables.columns import Layout
from stream_app.formats.text import decode_head
from stream_app.records.errors import InputError
from stream_app.records.places import Place, PlaceRow


def read_places(path: Path, options: ReadOptions = DEFAULT_OPTIONS) -> Iterator[PlaceRow]:
    """Yield the places at `path` that lie within `options.bbox`, if given. Raises InputError if there are none."""

    def read(file: InputFile, file_options: ReadOptions) -> Iterator[list[PlaceRow]]:
        return (rows for *_, rows in valid_places(_batches(file, file_options, PLACES), file, file_options) if rows)

    if_none = "no place lies within --bbox, which is west,south,east,north" if options.bbox else "found no places"
    return chain.from_iterable(read_each(path, options, read, if_none))


def read_personal_places(path: Path, options: ReadOptions = DEFAULT_OPTIONS) -> dict[str, list[Place]]:
    """Read users' own places at `path`, by user id. The bounding box does not apply to them."""

    def read(file: InputFile, file_options: ReadOptions) -> Iterator[tuple[str, float, PlaceRow]]:
        for users, radii_m, rows in valid_places(_batches(file, file_options, PERSONAL_PLACES), file, file_options):
            user_ids = (user_id or default_user(file, file_options) for user_id in users)
            yield from zip(user_ids, radii_m.tolist(), rows, strict=True)

    places: dict[str, list[Place]] = {}
    for user_id, radius_m, row in read_each(path, replace(options, bbox=None), read, None):
        place = Place(
            id=row.id,
            name=row.name or None,
            category=row.category or None,
            lat=row.lat,
            lon=row.lon,
            radius_m=None if isnan(radius_m) else radius_m,
        )
        places.setdefault(user_id, []).append(place)
    return places


def _batches(file: InputFile, options: ReadOptions, layout: Layout) -> Iterator[PlaceBatch]:
    head = file.head()
    start = decode_head(head)
    if head[6:15] == b"OSMHeader":
        return batches_of(read_extract(file, "pbf"))
    if re.match(r"\s*(<\?xml[^>]*>\s*)?<osm\b", start):
        return batches_of(read_extract(file, "osm"))
    if is_json(start):
        return batches_of(_read_json(file, options, layout))
    box = None if declared_swapped(options, "places") else options.bbox
    return read_place_table(open_place_table(file, options, layout, box))


def _read_json(file: InputFile, options: ReadOptions, layout: Layout) -> Iterator[PlaceEntry]:
    osm_places = OsmPlaces()

    def fits(key: str, record: Any) -> bool:
        return bool(key) or is_feature(record)

    def read(line: int, key: str, record: Any) -> PlaceEntry | None:
        if key == "remark":
            if "error" in text_of(record):
                raise InputError(f"{file.at_line(line)}: Overpass gave up, so places are missing: {record[:200]!r}")
            return None
        if key == "elements":
            place = read_element(record, osm_places)
            return (line, "", nan, place) if place else None
        found = read_feature(record, personal=layout is PERSONAL_PLACES)
        return (line, *found) if found else None

    lists = ("elements", "features", "remark")
    records = recognised_records(file, options, lists, "GeoJSON features or Overpass elements", fits)
    yield from entries_of(file, options, records, read)
    yield from ((0, "", nan, place) for place in osm_places.named_nodes())
