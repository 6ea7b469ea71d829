"""What all place readers share: checking a place, and the bounding box."""

from typing import Any

from stream_app.formats.reading import Box
from stream_app.records.base import MAX_TEXT_LENGTH, checked_id
from stream_app.records.errors import RecordError
from stream_app.records.places import PlaceRow


def place_row(
    place_id: object, lat: object, lon: object, name: object = "", category: object = "", popularity: object = None
) -> PlaceRow:
    """Raises RecordError. The ranges are checked later, once it is known whether the file is swapped."""
    if not isinstance(lat, int | float) or not isinstance(lon, int | float) or lat != lat or lon != lon:
        raise RecordError("bad_position", "lat or lon is not a number")
    known = float(popularity) if isinstance(popularity, int | float) and 0 <= popularity < float("inf") else None
    return PlaceRow(checked_id(place_id, "id"), float(lat), float(lon), _text(name), _text(category), known)


def check_position(lat: float, lon: float) -> None:
    if not (-90 <= lat <= 90 and -180 <= lon <= 180):
        raise RecordError("bad_position", "lat or lon is out of range")
    if lat == lon == 0:
        raise RecordError("null_island", "the position is exactly 0, 0")


def in_box(box: Box, lat: Any, lon: Any) -> Any:
    """For numbers, or arrays of them."""
    west, south, east, north = box
    along = (west <= lon) & (lon <= east) if west <= east else (west <= lon) | (lon <= east)
    return along & (south <= lat) & (lat <= north)


def _text(value: object) -> str:
    return value.strip()[:MAX_TEXT_LENGTH] if type(value) is str else str(value) if type(value) is int else ""
