"""A place, as a record and as a row of a places file."""

from typing import Annotated, NamedTuple

from pydantic import Field

from stream_app.records.base import MAX_TEXT_LENGTH, Id, Latitude, Longitude, Record, is_none

MAX_RADIUS_M = 5000


class EnclosingPlace(Record):
    """The mapped place whose outline holds another, such as a shop's mall."""

    id: Id
    name: str | None = Field(None, max_length=MAX_TEXT_LENGTH)


Within = Annotated[
    EnclosingPlace | None, Field(exclude_if=is_none, description="Left out if no larger outline holds the place.")
]


class Place(Record):
    """A place as visits name it, and as a user declares one of their own."""

    id: Id
    name: str | None = Field(None, max_length=MAX_TEXT_LENGTH)
    category: str | None = Field(None, max_length=MAX_TEXT_LENGTH)
    lat: Latitude
    lon: Longitude
    within: Within = None
    radius_m: float | None = Field(
        default=None, gt=0, le=MAX_RADIUS_M, exclude_if=is_none, description="How far a user's own place extends."
    )


class PlaceRow(NamedTuple):
    """A place as a file gives it. Files hold millions, so this is a tuple; empty text means unknown."""

    id: str
    lat: float
    lon: float
    name: str = ""
    category: str = ""
    popularity: float | None = None
    outline: bytes = b""
    """A polygon or multipolygon in longitude and latitude, as WKB."""
    opening_hours: str = ""
    """In OpenStreetMap's syntax."""


REGULAR_SPOT = "regular spot"
"""The category of a discovered place that is neither home nor work."""


def discovered_id(user_id: str, role: str) -> str:
    """Return the id of a place that Sojourn finds by itself, such as the user's home."""
    return f"{user_id[:200]}-{role}"
