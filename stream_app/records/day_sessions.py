"""The `day-sessions` topic: a user's closed days, stay events and feedback, in the order that the solver takes them."""

from datetime import date
from typing import Annotated, Literal

import orjson
from pydantic import ConfigDict, Field, TypeAdapter

from stream_app.records.base import MAX_TEXT_LENGTH, Day, Id, OffsetTime, Record, load_json, validated
from stream_app.records.feedback import Feedback, parse_feedback
from stream_app.records.paths import PackedPath
from stream_app.records.stays import MAX_DAY_STAYS, SentStay


class _FromTracker(Record):
    schema_version: Literal[1] = 1
    user_id: Id
    sequence: int = Field(ge=0, lt=2**63, description="Counts up for each user, so that a repeat can be recognised.")


class DaySession(_FromTracker):
    """A closed day. It replaces an earlier session for the same day. A stay that crosses midnight is in both days."""

    type: Literal["day"] = "day"
    day: Day
    until: OffsetTime = Field(description="The user's midnight.")
    closed_by: Literal["fix", "tick", "flush"]
    ongoing: bool = Field(description="The last stay had not ended.")
    stays: list[SentStay] = Field(max_length=MAX_DAY_STAYS)
    path: PackedPath = Field(default=[])
    empty_days: list[tuple[date, date]] = Field(
        default=[],
        max_length=2,
        description="Ranges of days around this one that have no session, whatever was sent before.",
    )
    covered_s: list[tuple[int, int]] | None = Field(
        default=None,
        description="Set where some of the day's fixes are no longer kept: the epoch seconds in which fixes are close "
        "together. Earlier stays that this session does not cover remain.",
    )
    more: bool = Field(default=False, description="Later days follow at once, so solving can wait for them.")


class StayEvent(_FromTracker):
    """A stay that has just begun or ended, for the solver to name."""

    type: Literal["arrived", "departed"]
    stay: SentStay


class Flushed(_FromTracker):
    """All that a flush led to has been sent. Feedback that follows waits until it is solved."""

    type: Literal["flushed"] = "flushed"
    receipt: str = Field("", max_length=MAX_TEXT_LENGTH)


class PassedFeedback(_FromTracker):
    """Feedback in its place among the user's days. On the topic, the feedback's own fields stand beside these."""

    feedback: Feedback = Field(discriminator="action")
    source: str = ""
    ticket: str = ""

    def encode(self) -> bytes:
        """Return the record as one flat JSON object."""
        fields = self.model_dump(mode="json", exclude={"feedback"})
        return orjson.dumps(orjson.loads(self.feedback.encode()) | fields)


class Resume(Record):
    """Written by the solvers alone, to go on with a user's remaining work after other users have had their turn."""

    user_id: Id
    type: Literal["resume"] = "resume"


TrackerMessage = DaySession | StayEvent | Flushed | PassedFeedback
SolverInput = TrackerMessage | Resume | Feedback
TypedRecord = DaySession | StayEvent | Flushed | Resume
_TYPED: TypeAdapter[TypedRecord] = TypeAdapter(
    Annotated[TypedRecord, Field(discriminator="type")], config=ConfigDict(defer_build=True)
)
_PASSED = TypeAdapter(PassedFeedback)


def decode_solver_input(raw: bytes) -> SolverInput:
    """Parse a `day-sessions` record. Raises RecordError if it is none of the kinds above."""
    record = load_json(raw, len(raw))
    if not (isinstance(record, dict) and "action" in record):
        return validated(_TYPED, record)
    feedback = parse_feedback(record)
    return validated(_PASSED, record | {"feedback": feedback}) if "sequence" in record else feedback
