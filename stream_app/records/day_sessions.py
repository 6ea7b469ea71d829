"""The `day-sessions` topic: a user's closed days, stay events and feedback, in the order that the solver takes them."""

from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field, TypeAdapter, model_validator

from stream_app.records.base import Id, Latitude, Longitude, Record, load_json, validated
from stream_app.records.feedback import Feedback, parse_feedback
from stream_app.records.times import DAY_S, EARLIEST_S, LATEST_S, zone_named

MAX_DAY_STAYS = 400


def _in_range(moment: datetime) -> datetime:
    if not EARLIEST_S - DAY_S <= moment.timestamp() <= LATEST_S:
        raise ValueError("the time is not between the years 1980 and 3000")
    return moment


OffsetTime = Annotated[AwareDatetime, AfterValidator(_in_range)]
Zone = Annotated[str, AfterValidator(lambda name: zone_named(name).key)]
Amount = Annotated[float, Field(ge=0, le=1e12)]


class StayRecord(Record):
    """Consecutive fixes around one spot. The solver may keep it, drop it, or join it to its neighbours."""

    model_config = ConfigDict(title="Stay")

    start: OffsetTime
    end: OffsetTime
    lat: Latitude
    lon: Longitude
    fixes: int = Field(ge=1, le=10**12)
    silent_s: Amount = Field(description="How much of it no fix vouches for.")
    spread_m: Amount = Field(description="The fixes' root mean square distance from the centre.")
    accuracy_m: Amount = Field(description="Their typical reported accuracy; 0 when none was reported.")
    detour_m: Amount = Field(description="How far the user got from the stay before this one, up to about 1 km.")
    turn_deg: Amount = Field(description="The change of heading from arriving to leaving; 90 when unknown.")
    pace_m_s: Amount = Field(description="The slower of the speeds of arriving and leaving.")
    travel_accuracy_m: Amount = Field(description="The typical reported accuracy on the user's latest journeys.")
    roaming: bool = Field(description="The user wandered about an area, such as a mall or a park.")
    timezone: Zone

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if int(self.end.timestamp()) <= int(self.start.timestamp()):
            raise ValueError("a stay must last at least a second")
        return self


class _FromTracker(Record):
    schema_version: Literal[1] = 1
    user_id: Id
    sequence: int = Field(ge=0, lt=2**63, description="Counts up for each user, so that a repeat can be recognised.")


class DaySession(_FromTracker):
    """A closed day. It replaces an earlier session for the same day. A stay that crosses midnight is in both days."""

    type: Literal["day"] = "day"
    day: date
    until: OffsetTime = Field(description="The user's midnight.")
    closed_by: Literal["fix", "tick", "flush"]
    ongoing: bool = Field(description="The last stay had not ended.")
    stays: list[StayRecord] = Field(max_length=MAX_DAY_STAYS)


class StayEvent(_FromTracker):
    """A stay that has just begun or ended, for the solver to name."""

    type: Literal["arrived", "departed"]
    stay: StayRecord


TrackerMessage = DaySession | StayEvent
SolverInput = TrackerMessage | Feedback
_TRACKER_MESSAGE: TypeAdapter[TrackerMessage] = TypeAdapter(Annotated[TrackerMessage, Field(discriminator="type")])


def decode_solver_input(raw: bytes) -> SolverInput:
    """Parse a `day-sessions` record as a day, a stay event or feedback. Raises RecordError if it is none."""
    record = load_json(raw)
    if isinstance(record, dict) and "action" in record:
        return parse_feedback(record)
    return validated(_TRACKER_MESSAGE, record)
