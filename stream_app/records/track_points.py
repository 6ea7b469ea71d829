"""The `track-points` topic, as models. `fixes.py` reads the same records without them, for speed."""

from typing import Literal

from pydantic import Field

from stream_app.records.base import Id, InputTime, Latitude, Longitude, Record
from stream_app.records.fixes import MAX_BATCH_FIXES


class Point(Record):
    """A time and a position, as a device reported them."""

    time: InputTime
    lat: Latitude
    lon: Longitude
    accuracy: float | None = Field(None, description="Metres. Zero or less means unknown.")


class _Sender(Record):
    user_id: Id
    device_id: str | None = None
    timezone: str | None = Field(None, description="An IANA name. It wins over --timezone and the position.")


class SingleFix(Point, _Sender):
    """One fix."""


class FixBatch(_Sender):
    """Fixes from one device, oldest first."""

    points: list[Point] = Field(max_length=MAX_BATCH_FIXES)


class FlushRequest(Record):
    """Closes the user's open day now."""

    user_id: Id
    type: Literal["flush"]


class Tick(Record):
    """Written by the trackers alone, for a user who has gone quiet, so that their day closes."""

    user_id: Id
    type: Literal["tick"] = "tick"
    time: InputTime


TrackPoints = SingleFix | FixBatch | FlushRequest
"""What producers send. Trackers add ticks, and pass feedback through, so that all is in one order."""
