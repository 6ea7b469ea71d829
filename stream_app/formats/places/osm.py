"""Places from OpenStreetMap: PBF and XML extracts, and the elements of an Overpass reply.

A way or a relation is pinned at the centre of its outline. Closed ways and multipolygons keep that outline.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain
from math import nan
from typing import Any

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import items_at, text_of, value_at
from stream_app.formats.places.batches import PlaceEntry
from stream_app.formats.places.relations import Member, relation_wkb
from stream_app.formats.places.visitable import OSM_KEYS, has_own_use, is_region, osm_category
from stream_app.formats.places.wkb import DAMAGED, polygons_wkb
from stream_app.formats.positions import Position, centre
from stream_app.formats.read_options import import_extra
from stream_app.places.tiles import SAME_PLACE_M
from stream_app.records.errors import InputError, RecordError
from stream_app.records.fixes import parse_number
from stream_app.records.geo import distance_m
from stream_app.records.places import PlaceRow

OSM_ID_PREFIXES = ("node/", "way/", "relation/")
_AREA_RELATIONS = ("multipolygon", "site", "building", "boundary")


class OsmPlaces:
    """Turns the elements of one file into places, giving one that is both a node and an outline only once.

    Nodes must come first. Those with a name are held back, since an outline may follow.
    """

    def __init__(self) -> None:
        self._nodes: dict[tuple[str, float, float], list[PlaceRow]] = {}

    def place(
        self, kind: str, osm_id: object, tags: Mapping[str, str], position: Position, outline: bytes = b""
    ) -> PlaceRow | None:
        """Return the element as a place, or None if it is no place or is held back.

        A way or a relation that repeats a node within SAME_PLACE_M gives that node its outline, and is None too.
        """
        if not is_place(kind, tags):
            return None
        name, category = tags.get("name") or tags.get("brand", ""), osm_category(tags) or ""
        lat, lon = position
        outline = b"" if tags.get("area") == "no" or is_region(tags) else outline
        place = PlaceRow(f"{kind}/{osm_id}", lat, lon, name, category, None, outline, tags.get("opening_hours", ""))
        key = name, round(lat, 1), round(lon, 1)
        if name and kind == "node":
            self._nodes.setdefault(key, []).append(place)
            return None
        for at, node in enumerate(nodes := self._nodes.get(key, [])):
            alike = node.category == category or not has_own_use(tags)
            if alike and distance_m(lat, lon, node.lat, node.lon) < SAME_PLACE_M:
                hours = node.opening_hours or place.opening_hours
                nodes[at] = node._replace(outline=node.outline or outline, opening_hours=hours)
                return None
        return place

    def named_nodes(self) -> Iterator[PlaceRow]:
        """Yield the places that were held back. Call it after the last element."""
        return chain.from_iterable(self._nodes.values())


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
    # Buildings and sites count only with a name, and asking for that spares a look at every house.
    elements = osmium.FileProcessor(extract).with_locations().with_filter(osmium.filter.KeyFilter(*OSM_KEYS, "name"))
    relations = []

    def positions(node_ids: list[int]) -> list[Position]:
        found = []
        for node_id in node_ids:
            with suppress(KeyError, TypeError):
                location = elements.node_location_storage.get(node_id)
                found.append((location.lat, location.lon))
        return found

    def whole(node_ids: list[int]) -> list[Position]:
        return found if len(found := positions(node_ids)) == len(node_ids) else []

    for element in elements:
        if "highway" in element.tags and not any(key in element.tags for key in (*OSM_KEYS, "building")):
            continue  # most named things are streets, and copying their tags is slow
        tags = dict(element.tags)
        if element.is_node():
            if element.location.valid():
                yield places.place("node", element.id, tags, (element.lat, element.lon))
        elif element.is_way():
            if is_place("way", tags) and (found := positions(refs := [node.ref for node in element.nodes])):
                outline = (
                    b"" if refs[0] != refs[-1] else polygons_wkb([[found]]) if len(found) == len(refs) else DAMAGED
                )
                yield places.place("way", element.id, tags, centre(found), outline)
        elif is_place("relation", tags):
            relations.append((element.id, tags, [(it.type, it.ref, it.role) for it in element.members]))
    way_ids = {ref for _, _, members in relations for kind, ref, _ in members if kind == "w" and ref > 0}
    ways = osmium.FileProcessor(extract, osmium.osm.WAY).with_filter(osmium.filter.IdFilter(way_ids)) if way_ids else ()
    way_nodes = {way.id: [node.ref for node in way.nodes] for way in ways}
    for relation_id, tags, members in relations:
        member_ways = [(role, way_nodes.get(ref, [])) for kind, ref, role in members if kind == "w"]
        node_ids = [ref for kind, ref, _ in members if kind == "n"]
        if found := positions(node_ids + [node_id for _, refs in member_ways for node_id in refs]):
            outline = _relation_outline(tags, [(role, whole(refs)) for role, refs in member_ways])
            yield places.place("relation", relation_id, tags, centre(found), outline)
    yield from places.named_nodes()


def _relation_outline(tags: Mapping[str, str], members: list[Member]) -> bytes:
    """A site only lists its parts, and a building may name one way as its outline."""
    if tags.get("type") in ("site", "building"):
        members = [("outer", way) for role, way in members if role in ("outline", "perimeter")]
    return relation_wkb(members) if members and not is_region(tags) else b""


def read_element(element: Any, places: OsmPlaces) -> PlaceRow | None:
    """Return an Overpass element as a place, or None. Raises RecordError if it lacks an id or a valid position."""
    kind, tags = text_of(value_at(element, "type")), tags_of(value_at(element, "tags"))
    if not is_place(kind, tags):
        return None
    if not (osm_id := text_of(value_at(element, "id"))):
        raise RecordError("bad_record", "the element has no id")
    return places.place(kind, osm_id, tags, _position(element), _outline(kind, tags, element))


def tags_of(value: Any) -> dict[str, str]:
    """Return a JSON object as tags with text values. Anything else gives no tags."""
    return {key: text_of(tag) for key, tag in value.items()} if type(value) is dict else {}


def _outline(kind: str, tags: Mapping[str, str], element: dict[str, Any]) -> bytes:
    if kind == "relation":
        ways = [member for member in items_at(element, "members") if value_at(member, "type") == "way"]
        if not any("geometry" in way for way in ways):
            return b""
        return _relation_outline(tags, [(text_of(way.get("role")), _whole_way(way)) for way in ways])
    points = items_at(element, "geometry")
    if not points or points[0] != points[-1]:
        return b""
    return polygons_wkb([[_whole_way(element)]])


def _whole_way(way: Any) -> list[Position]:
    """Empty if any position is bad or missing, as it is beyond the box of an `out geom(…)`."""
    try:
        return [_lat_lon(point) for point in items_at(way, "geometry")]
    except RecordError:
        return []


def _position(element: dict[str, Any]) -> Position:
    if bounds := element.get("bounds"):
        return centre([_lat_lon(bounds, "min"), _lat_lon(bounds, "max")])
    found = []
    for part in (element, *items_at(element, "members")):
        for point in items_at(part, "geometry"):
            with suppress(RecordError):
                found.append(_lat_lon(point))
    if found:
        return centre(found)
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
