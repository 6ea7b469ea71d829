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
    """Fixes from one device, in any order. Oldest first is the cheapest."""

    points: list[Point] = Field(max_length=MAX_BATCH_FIXES)
    backfill: bool = Field(False, description="History being imported. It announces no presence.")


class FlushRequest(Record):
    """Tracks the user's late fixes, and closes their open day now."""

    user_id: Id
    type: Literal["flush"]
    receipt: Id | None = Field(None, description="Set by `import` and `reprocess`, to learn when the work is done.")


class Tick(Record):
    """Written by the trackers alone, when a user has work that is due by the clock, such as closing a day."""

    user_id: Id
    type: Literal["tick"] = "tick"
    time: InputTime


TrackPoints = SingleFix | FixBatch | FlushRequest
"""What producers send. Trackers add ticks, and pass feedback through, so that all is in one order."""
