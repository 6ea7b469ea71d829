"""GeoJSON features as places. Their properties may be plain ones, OpenStreetMap's tags or Overture's columns."""

from functools import lru_cache
from hashlib import blake2b
from itertools import chain
from math import inf, nan
from typing import Any

from stream_app.formats.json_stream import items_at, text_of, value_at
from stream_app.formats.places.layouts import PERSONAL_PLACES
from stream_app.formats.places.osm import OSM_ID_PREFIXES, tags_of
from stream_app.formats.places.visitable import OSM_KEYS, is_closed, is_no_destination, is_region, osm_category
from stream_app.formats.places.wkb import DAMAGED, polygons_wkb
from stream_app.formats.positions import Position, centre
from stream_app.formats.tables.columns import CLOSURE_FIELDS, DIRECTORY_CATEGORY_FIELDS
from stream_app.formats.tables.numbers import parse_quantities, parse_quantity
from stream_app.records.errors import RecordError
from stream_app.records.fixes import parse_number
from stream_app.records.places import PlaceRow

_MAX_DEPTH = 4  # a MultiPolygon's


def read_feature(feature: Any, personal: bool = False) -> tuple[str, float, PlaceRow] | None:
    """Return a feature's user or nothing, its radius or NaN, and its place; None if it is closed or cannot be visited.

    Only a `personal` place has a radius. Raises RecordError if the coordinates give no position at all.
    """
    properties = value_at(feature, "properties")
    fields = _fields(properties)
    listed = next(filter(None, (fields.get(field) for field in DIRECTORY_CATEGORY_FIELDS)), "").partition("\n")[0]
    if is_no_destination(listed) or is_closed(*(fields.get(field, "") for field in CLOSURE_FIELDS)):
        return None
    from_directory = (
        any(field in fields for field in DIRECTORY_CATEGORY_FIELDS) or value_at(properties, "type") == "place"
    )
    category, name = listed if from_directory else fields.get("category", ""), fields.get("name", "")
    place_id = text_of(value_at(feature, "id")) or fields.get("id", "")
    tags = tags_of(value_at(properties, "tags") or properties)
    from_osm = place_id.startswith(OSM_ID_PREFIXES) or any(tags.get(key) for key in OSM_KEYS)
    if from_osm and not from_directory and "category" not in tags:
        if not (category := osm_category(tags) or ""):
            return None
        name = name or tags.get("name", "")
    geometry = value_at(feature, "geometry")
    positions, outline = _shape(items_at(geometry, "geometries") or [geometry])
    outline = b"" if is_region(tags) else outline
    lat, lon = positions[0] if len(positions) == 1 else centre(positions)
    # Without an id of its own a place gets one that survives reordering the file.
    place_id = place_id or blake2b(f"{lat:.6f},{lon:.6f},{name}".encode(), digest_size=8).hexdigest()
    popularity = parse_quantity(fields.get("popularity", ""), ".")
    hours = fields.get("opening_hours") or tags.get("opening_hours", "")
    place = PlaceRow(place_id, lat, lon, name, category, popularity if 0 <= popularity < inf else None, outline, hours)
    radius_m = parse_quantities([fields.get("radius_m", "")], ".", "m").item() if personal else nan
    return fields.get("user_id", ""), radius_m, place


def _fields(properties: Any) -> dict[str, str]:
    """As the cells of a table: `names.primary` is one name, and a list gives its items, one a line."""
    flat = {}
    for key, value in properties.items() if type(properties) is dict else ():
        if type(value) is dict:
            flat[f"{key}.primary"] = value.get("primary")
        elif value is not None:
            flat[key] = "\n".join(map(text_of, value)) if type(value) is list else value
    cells = {field: flat[key] for field, key in _keys(tuple(flat))}
    return {field: str(cell) if type(cell) is float else text_of(cell) for field, cell in cells.items()}


@lru_cache(maxsize=4096)
def _keys(keys: tuple[str, ...]) -> list[tuple[str, str]]:
    return [(field, keys[index]) for field, index in PERSONAL_PLACES.find(keys).items()]


def _shape(parts: list[Any]) -> tuple[list[Position], bytes]:
    """The positions that can be read, and the WKB of the parts that are polygons."""
    positions: list[Position] = []
    polygons: list[list[list[Position]]] = []
    errors: list[RecordError] = []
    for part in parts:
        kind, coordinates = value_at(part, "type"), value_at(part, "coordinates")
        if kind not in ("Polygon", "MultiPolygon"):
            positions += _positions(coordinates, errors)
            continue
        for rings in _list(coordinates) if kind == "MultiPolygon" else [coordinates]:
            polygons.append([_positions(ring, errors, 2) for ring in _list(rings)])
            positions += chain.from_iterable(polygons[-1])
    if not positions:
        raise errors[0] if errors else RecordError("bad_position", "the feature has no coordinates")
    return positions, b"" if not polygons else DAMAGED if errors else polygons_wkb(polygons)


def _list(value: Any) -> list[Any]:
    return value if type(value) is list else []


def _positions(coordinates: Any, errors: list[RecordError], depth: int = 1) -> list[Position]:
    if type(coordinates) is not list or not coordinates or depth > _MAX_DEPTH:
        return []
    if type(coordinates[0]) is list:
        return [position for part in coordinates for position in _positions(part, errors, depth + 1)]
    given_lon, given_lat, *_ = *coordinates, None
    try:
        lat, lon = parse_number(given_lat, "lat"), parse_number(given_lon, "lon")
        if depth > 1 and not (abs(lat) <= 180 and abs(lon) <= 360):
            raise RecordError("bad_position", "the outline is not in WGS 84 degrees")
    except RecordError as error:
        errors.append(error)
        return []
    return [(lat, lon)]
