"""Places from OpenStreetMap: PBF and XML extracts, and the elements of an Overpass reply.

A way or a relation is placed at the centre of its outline.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from math import nan
from typing import Any

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import items_at, text_of, value_at
from stream_app.formats.places.batches import PlaceEntry
from stream_app.formats.places.visitable import OSM_KEYS, osm_category
from stream_app.formats.positions import Position, centre
from stream_app.formats.read_options import import_extra
from stream_app.records.errors import InputError, RecordError
from stream_app.records.fixes import parse_number
from stream_app.records.geo import distance_m
from stream_app.records.places import PlaceRow

SAME_PLACE_M = 100
_AREA_RELATIONS = ("multipolygon", "site", "building", "boundary")


class OsmPlaces:
    """Turns the elements of one file into places, giving one that is both a node and an outline only once.

    Nodes must come first.
    """

    def __init__(self) -> None:
        self._nodes: dict[tuple[str, str, float, float], list[Position]] = {}

    def place(self, kind: str, osm_id: object, tags: Mapping[str, str], position: Position) -> PlaceRow | None:
        """Return the element as a place, or None if it is no place or repeats a node within SAME_PLACE_M."""
        if not is_place(kind, tags):
            return None
        name, category = tags.get("name") or tags.get("brand", ""), osm_category(tags) or ""
        lat, lon = position
        key = name, category, round(lat, 1), round(lon, 1)
        if name and kind == "node":
            self._nodes.setdefault(key, []).append(position)
        elif any(distance_m(lat, lon, *node) < SAME_PLACE_M for node in self._nodes.get(key, ())):
            return None
        return PlaceRow(f"{kind}/{osm_id}", lat, lon, name, category)


def is_place(kind: str, tags: Mapping[str, str]) -> bool:
    """Return whether a node, way or relation with these tags is a place that one can visit."""
    return osm_category(tags) is not None and (kind != "relation" or tags.get("type") in (None, *_AREA_RELATIONS))


def read_extract(file: InputFile, file_format: str) -> Iterator[PlaceEntry]:
    """Yield the places of an extract whose `file_format` is "pbf" or "osm".

    Raises InputError if it cannot be read, or if osmium is not installed.
    """
    osmium = import_extra("osmium", "osm", file.name)
    with file.plain_path() as path:
        try:
            # An absolute path, since osmium takes "-" for standard input and "http:…" for an address.
            places = _places(osmium, osmium.io.File(str(path.absolute()), file_format))
            yield from ((0, "", nan, place) for place in places if place)
        except (RuntimeError, UnicodeDecodeError, osmium.InvalidLocationError) as error:
            raise InputError(f"{file.name}: the OpenStreetMap file cannot be read: {error}") from None


def _places(osmium: Any, extract: Any) -> Iterator[PlaceRow | None]:
    """An extract cuts through ways and relations at its edge, so each is placed by the parts that are there."""
    places = OsmPlaces()
    elements = osmium.FileProcessor(extract).with_locations().with_filter(osmium.filter.KeyFilter(*OSM_KEYS))
    relations = []

    def positions(node_ids: list[int]) -> list[Position]:
        found = []
        for node_id in node_ids:
            with suppress(KeyError, TypeError):
                location = elements.node_location_storage.get(node_id)
                found.append((location.lat, location.lon))
        return found

    for element in elements:
        tags = dict(element.tags)
        if element.is_node():
            if element.location.valid():
                yield places.place("node", element.id, tags, (element.lat, element.lon))
        elif element.is_way():
            if is_place("way", tags) and (outline := positions([node.ref for node in element.nodes])):
                yield places.place("way", element.id, tags, centre(outline))
        elif is_place("relation", tags):
            relations.append((element.id, tags, [(member.type, member.ref) for member in element.members]))
    way_ids = {ref for _, _, members in relations for kind, ref in members if kind == "w" and ref > 0}
    ways = osmium.FileProcessor(extract, osmium.osm.WAY).with_filter(osmium.filter.IdFilter(way_ids)) if way_ids else ()
    way_nodes = {way.id: [node.ref for node in way.nodes] for way in ways}
    for relation_id, tags, members in relations:
        node_ids = [ref for kind, ref in members if kind == "n"]
        node_ids += [node_id for kind, ref in members if kind == "w" for node_id in way_nodes.get(ref, ())]
        if outline := positions(node_ids):
            yield places.place("relation", relation_id, tags, centre(outline))


def read_element(element: Any, places: OsmPlaces) -> PlaceRow | None:
    """Return an Overpass element as a place, or None. Raises RecordError if it lacks an id or a valid position."""
    kind, tags = text_of(value_at(element, "type")), tags_of(value_at(element, "tags"))
    if not is_place(kind, tags):
        return None
    if not (osm_id := text_of(value_at(element, "id"))):
        raise RecordError("bad_record", "the element has no id")
    return places.place(kind, osm_id, tags, _position(element))


def tags_of(value: Any) -> dict[str, str]:
    """Return a JSON object as tags with text values. Anything else gives no tags."""
    return {key: text_of(tag) for key, tag in value.items()} if type(value) is dict else {}


def _position(element: dict[str, Any]) -> Position:
    if bounds := element.get("bounds"):
        return centre([_lat_lon(bounds, "min"), _lat_lon(bounds, "max")])
    if outline := [_lat_lon(point) for point in items_at(element, "geometry") if point]:
        return centre(outline)
    if "center" not in element and "lat" not in element:
        raise RecordError("bad_position", 'the element has no position; end the query with "out center;"')
    return _lat_lon(element.get("center", element))


def _lat_lon(point: Any, prefix: str = "") -> Position:
    lat, lon = (
        parse_number(value_at(point, prefix + "lat"), "lat"),
        parse_number(value_at(point, prefix + "lon"), "lon"),
    )
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise RecordError("bad_position", "lat or lon is out of range")
    return lat, lon
