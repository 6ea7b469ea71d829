"""The visits that the user confirmed. Only Semantic Location History marks them; the rest are Google's guesses."""

from typing import Any

from pydantic import TypeAdapter

from stream_app.formats.documents import at, text_of
from stream_app.formats.google.segments import duration
from stream_app.formats.google.values import e7_position
from stream_app.records.base import MAX_TEXT_LENGTH, validated
from stream_app.records.places import Place

_CATEGORIES = {"TYPE_HOME": "home", "TYPE_WORK": "work"}
_PLACE = TypeAdapter(Place)


def confirmed_visit(segment: Any) -> tuple[float, float, Place] | None:
    """Its start, its end and its place, since Google's ids match no places file."""
    visit = at(segment, "placeVisit")
    if at(visit, "placeConfidence") != "USER_CONFIRMED" and at(visit, "editConfirmationStatus") != "CONFIRMED":
        return None
    location = at(visit, "location")
    has_pin = at(location, "latitudeE7") is not None
    lat, lon = e7_position(location) if has_pin else e7_position(visit, "centerLatE7", "centerLngE7")
    category = _CATEGORIES.get(text_of(at(location, "semanticType")))
    name = text_of(at(location, "name")) or (category or "").title() or text_of(at(location, "address"))
    place_id = text_of(at(location, "placeId")) or f"{lat:.5f},{lon:.5f}"
    place = {"id": place_id, "name": name[:MAX_TEXT_LENGTH] or None, "category": category, "lat": lat, "lon": lon}
    return *duration(visit), validated(_PLACE, place)
