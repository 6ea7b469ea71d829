"""Place files, recognised by their content."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from stream_app.formats.documents import is_feature, is_json, recognised_records, text_of
from stream_app.formats.each_file import read_each, unnamed_user
from stream_app.formats.places.geojson import read_feature
from stream_app.formats.places.osm import OsmPlaces, read_extract
from stream_app.formats.places.overpass import read_element
from stream_app.formats.places.rows import Batch, Entry, batches_of, checked, entries_of
from stream_app.formats.places.tabular import read_table
from stream_app.formats.reading import DEFAULT_READING, Reading
from stream_app.formats.sources import Source
from stream_app.formats.swapped import told_swapped
from stream_app.formats.tables import open_table
from stream_app.formats.tables.columns import PERSONAL_PLACES, PLACES, Layout
from stream_app.formats.text import glimpse
from stream_app.records.errors import InputError
from stream_app.records.places import Place, PlaceRow


def read_places(path: Path, reading: Reading = DEFAULT_READING) -> Iterator[PlaceRow]:
    def read(source: Source, reading: Reading) -> Iterator[list[PlaceRow]]:
        return (rows for _, rows in checked(_batches(source, reading, PLACES), source, reading) if rows)

    if_none = "no place lies within --bbox, which is west,south,east,north" if reading.bbox else "found no places"
    return chain.from_iterable(read_each(path, reading, read, if_none))


def read_personal_places(path: Path, reading: Reading = DEFAULT_READING) -> dict[str, list[Place]]:
    """By user. The bounding box does not apply to them."""

    def read(source: Source, reading: Reading) -> Iterator[tuple[str, PlaceRow]]:
        for users, rows in checked(_batches(source, reading, PERSONAL_PLACES), source, reading):
            yield from zip((user_id or unnamed_user(source, reading) for user_id in users), rows, strict=True)

    places: dict[str, list[Place]] = {}
    for user_id, row in read_each(path, replace(reading, bbox=None), read, None):
        place = Place(id=row.id, name=row.name or None, category=row.category or None, lat=row.lat, lon=row.lon)
        places.setdefault(user_id, []).append(place)
    return places


def _batches(source: Source, reading: Reading, layout: Layout) -> Iterator[Batch]:
    head = source.head()
    start = glimpse(head)
    if head[6:15] == b"OSMHeader":
        return batches_of(read_extract(source, "pbf"))
    if re.match(r"\s*(<\?xml[^>]*>\s*)?<osm\b", start):
        return batches_of(read_extract(source, "osm"))
    if is_json(start):
        return batches_of(_read_json(source, reading))
    return read_table(open_table(source, reading, layout, None if told_swapped(reading, "places") else reading.bbox))


def _read_json(source: Source, reading: Reading) -> Iterator[Entry]:
    osm_places = OsmPlaces()

    def fits(key: str, record: Any) -> bool:
        return bool(key) or is_feature(record)

    def read(line: int, key: str, record: Any) -> Entry | None:
        if key == "remark":
            if "error" in text_of(record):
                raise InputError(f"{source.at(line)}: Overpass gave up, so places are missing: {record[:200]!r}")
            return None
        if key == "elements":
            place = read_element(record, osm_places)
            return (line, "", place) if place else None
        found = read_feature(record)
        return (line, *found) if found else None

    lists = ("elements", "features", "remark")
    records = recognised_records(source, reading, lists, "GeoJSON features or Overpass elements", fits)
    return entries_of(source, reading, records, read)
