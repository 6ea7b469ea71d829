"""A place, as a record and as a row of a places file."""

from typing import NamedTuple

from pydantic import Field

from stream_app.records.base import MAX_TEXT_LENGTH, Id, Latitude, Longitude, Record


class Place(Record):
    """A place as visits name it, and as a user declares one of their own."""

    id: Id
    name: str | None = Field(None, max_length=MAX_TEXT_LENGTH)
    category: str | None = Field(None, max_length=MAX_TEXT_LENGTH)
    lat: Latitude
    lon: Longitude


class PlaceRow(NamedTuple):
    """A place as a file gives it. Files hold millions, so this is a tuple; empty text means unknown."""

    id: str
    lat: float
    lon: float
    name: str = ""
    category: str = ""
    popularity: float | None = None
