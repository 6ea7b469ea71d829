"""The `trips` topic."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from stream_app.records.base import Record
from stream_app.records.visits import Status, visit_id

Mode = Literal["walk", "bike", "vehicle", "flight", "unknown"]
Distance = Annotated[int, Field(ge=0, description="Along the path. Where there are no fixes, in a straight line.")]


def trip_id(user_id: str, from_visit_id: str | None) -> str:
    """Return the stable id of the trip that follows a visit or, for None, of the one before the user's first."""
    return visit_id(user_id, f"trip {from_visit_id or ''}")


class Leg(Record):
    """The part of a trip that was made in one way."""

    start: AwareDatetime
    end: AwareDatetime
    mode: Mode = Field(description="`unknown` where there are no fixes.")
    distance_m: Distance
    last_point: int = Field(
        ge=1, description="The point of the trip's path, counted from 0, at which this leg ends and the next begins."
    )


class Trip(Record):
    """The way from one visit to the next. Keep the highest revision of each trip_id."""

    schema_version: Literal[1] = 1
    trip_id: str
    revision: int = Field(ge=0)
    status: Status
    user_id: str
    start: AwareDatetime
    end: AwareDatetime
    from_visit_id: str | None = Field(description="Null if the user's fixes begin on the way.")
    to_visit_id: str | None = Field(description="Null if they end on the way, or have not reached a visit yet.")
    distance_m: Distance
    path: str = Field(description="An encoded polyline of precision 5. In an `unknown` leg it is no route.")
    legs: list[Leg] = Field(description="In order, from the trip's start to its end with no gap.")
