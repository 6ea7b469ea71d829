"""The `day-sessions` topic: all that a user's solver hears, in one order."""

from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, Field, TypeAdapter

from stream_app.records.base import Id, Latitude, Longitude, Record, load_json, validated
from stream_app.records.feedback import Feedback, parse_feedback
from stream_app.records.times import zone_named

MAX_DAY_STAYS = 400


class Stay(Record):
    """Consecutive fixes around one spot."""

    start: AwareDatetime
    end: AwareDatetime
    lat: Latitude
    lon: Longitude


class _FromTracker(Record):
    schema_version: Literal[1] = 1
    user_id: Id
    sequence: int = Field(ge=0, description="Counts up for each user, so that a repeat can be told from news.")
    timezone: Annotated[str, AfterValidator(lambda name: zone_named(name).key)]


class DaySession(_FromTracker):
    """A closed day. It replaces whatever earlier sessions said about the time from `since` on."""

    type: Literal["day"] = "day"
    day: date
    since: AwareDatetime = Field(description="The day's start, or that of a stay that runs into it.")
    until: AwareDatetime = Field(description="The user's midnight.")
    closed_by: Literal["fix", "tick", "flush"]
    ongoing: bool = Field(description="The last stay had not ended.")
    stays: list[Stay] = Field(max_length=MAX_DAY_STAYS)


class StayEvent(_FromTracker):
    """A stay that has just begun or ended, for the solver to name."""

    type: Literal["arrived", "departed"]
    stay: Stay


TrackerMessage = DaySession | StayEvent
SolverInput = TrackerMessage | Feedback
_TRACKER_MESSAGE: TypeAdapter[TrackerMessage] = TypeAdapter(Annotated[TrackerMessage, Field(discriminator="type")])


def decode_solver_input(raw: bytes) -> SolverInput:
    record = load_json(raw)
    if isinstance(record, dict) and "action" in record:
        return parse_feedback(record)
    return validated(_TRACKER_MESSAGE, record)
