"""The elements of an Overpass reply."""

from typing import Any

from stream_app.formats.documents import at, items_at, number, text_of
from stream_app.formats.places.osm import OsmPlaces, is_place
from stream_app.formats.places.rows import Position, centre
from stream_app.records.errors import RecordError
from stream_app.records.places import PlaceRow


def read_element(element: Any, places: OsmPlaces) -> PlaceRow | None:
    kind, tags = text_of(at(element, "type")), tags_of(at(element, "tags"))
    if not is_place(kind, tags):
        return None
    if not (osm_id := text_of(at(element, "id"))):
        raise RecordError("bad_record", "the element has no id")
    return places.place(kind, osm_id, tags, _position(element))


def tags_of(value: Any) -> dict[str, str]:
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
    lat, lon = number(at(point, prefix + "lat"), "lat"), number(at(point, prefix + "lon"), "lon")
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise RecordError("bad_position", "lat or lon is out of range")
    return lat, lon
