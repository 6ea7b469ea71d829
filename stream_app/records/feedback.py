"""The `feedback` topic: what users say about their own visits."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, TypeAdapter, model_validator

from stream_app.records.base import Id, InputTime, Record, validated
from stream_app.records.places import Place

MAX_LABEL_DAYS = 366


class _FromUser(Record):
    # `action` has a default for callers in Python, but a record must carry it.
    model_config = ConfigDict(json_schema_extra=lambda schema: schema["required"].append("action"))

    user_id: Id


class Confirm(_FromUser):
    """Confirms that a visit is right."""

    action: Literal["confirm"] = "confirm"
    visit_id: Id


class Reject(_FromUser):
    """Rejects a visit as one that did not happen."""

    action: Literal["reject"] = "reject"
    visit_id: Id


class Correct(_FromUser):
    """Corrects a visit to another place."""

    action: Literal["correct"] = "correct"
    visit_id: Id
    place_id: Id


class Label(_FromUser):
    """States that the user was at this place for this time, whatever the fixes say."""

    action: Literal["label"] = "label"
    start: InputTime
    end: InputTime
    place_id: Id

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if not timedelta(seconds=1) <= self.end - self.start <= timedelta(days=MAX_LABEL_DAYS):
            raise ValueError(f"end must be between a second and {MAX_LABEL_DAYS} days after start")
        return self


class AddPlace(_FromUser):
    """Adds a place of the user's own. The same id again replaces it."""

    action: Literal["add_place"] = "add_place"
    place: Place


class Forget(_FromUser):
    """Erases all that is kept about the user."""

    action: Literal["forget"] = "forget"


Feedback = Confirm | Reject | Correct | Label | AddPlace | Forget
FEEDBACK: TypeAdapter[Feedback] = TypeAdapter(Annotated[Feedback, Field(discriminator="action")])


def parse_feedback(record: object) -> Feedback:
    """Return a JSON value as the feedback that its `action` names. Raises RecordError if it is not valid."""
    return validated(FEEDBACK, record)
