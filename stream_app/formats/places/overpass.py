"""The Overpass query for the places in a box, the reading of its reply, and the credit that its data needs."""

from collections.abc import Iterator
from math import nan
from pathlib import Path
from typing import Any

from stream_app.formats.input_files import list_files
from stream_app.formats.json_stream import json_records, text_of
from stream_app.formats.places.batches import PlaceEntry, batches_of, entries_of, valid_places
from stream_app.formats.places.osm import OSM_ID_PREFIXES, OsmPlaces, read_element
from stream_app.formats.places.visitable import overpass_filters
from stream_app.formats.read_options import Box, ReadOptions
from stream_app.places.index import PlaceIndex
from stream_app.records.errors import InputError
from stream_app.records.places import PlaceRow

CREDIT = "Places © OpenStreetMap contributors, ODbL"
LICENCE_URL = "https://www.openstreetmap.org/copyright"
QUERY_TIMEOUT_S = 180


class GaveUpError(InputError):
    """Overpass stopped part of the way through the query. The message holds nothing of the reply."""


def is_from_osm(places: PlaceIndex) -> bool:
    """Return whether places need OpenStreetMap's credit, going by the id of the first."""
    return len(places) > 0 and places.place(0).id.startswith(OSM_ID_PREFIXES)


def query_for(box: Box) -> str:
    """Return the query for all that may be a place in a box, with its tags and its whole outline."""
    west, south, east, north = box
    statements = "".join(f"nwr{tags}({south},{west},{north},{east});" for tags in overpass_filters())
    return f"[out:json][timeout:{QUERY_TIMEOUT_S}];({statements});out geom;"


def read_reply(path: Path) -> list[PlaceRow]:
    """Return the places in a saved reply, which may be none, in the order of their ids.

    Raises GaveUpError if the reply says that it is partial, and InputError if it is cut short or is something else.
    """
    with path.open("rb") as stream:
        if not stream.read(1024).lstrip().startswith(b"{"):
            raise InputError("the reply is not JSON")
    (file,), options, osm_places = list_files([path]), ReadOptions(swapped="none").quietly(), OsmPlaces()

    def read(line: int, key: str, record: Any) -> PlaceEntry | None:
        if key == "remark":
            _check_remark(text_of(record))
            return None
        if key != "elements" or type(record) is not dict or "type" not in record:
            raise InputError("the reply holds no list of elements")
        place = read_element(record, osm_places)
        return (line, "", nan, place) if place else None

    def entries() -> Iterator[PlaceEntry]:
        yield from entries_of(file, options, json_records(file, options, ("elements", "remark")), read)
        yield from ((0, "", nan, place) for place in osm_places.named_nodes())

    return sorted(place for *_, places in valid_places(batches_of(entries()), file, options) for place in places)


def _check_remark(remark: str) -> None:
    """Overpass sends status 200 before it runs the query, so a failure shows only in a remark after the elements."""
    if remark and ("error" in remark or not remark.startswith("runtime remark")):
        cause = "ran out of time" if "timed out" in remark else "ran out of memory" if "memory" in remark else "failed"
        raise GaveUpError(f"its query {cause}")
