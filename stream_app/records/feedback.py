"""The `feedback` topic: what users say about their own visits."""

from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, model_validator

from stream_app.records.base import Id, InputTime, Latitude, Longitude, Record, is_none, validated
from stream_app.records.exported import MAX_VERDICT_DAYS, DayRecord, VerdictRecord
from stream_app.records.places import Place
from stream_app.records.times import epoch_seconds

MAX_RESTORED = 200
MAX_RESTORE_BYTES = 500_000


def _check_length(start: datetime, end: datetime) -> None:
    if not timedelta(seconds=1) <= end - start <= timedelta(days=MAX_VERDICT_DAYS):
        raise ValueError(f"end must be between a second and {MAX_VERDICT_DAYS} days after start")


def _as_day(value: object) -> object:
    """A time stands for its UTC date."""
    is_day = type(value) is date or (isinstance(value, str) and len(value) == len("2026-03-14") and "-" in value)
    return value if is_day else datetime.fromtimestamp(epoch_seconds(value), UTC).date()


FirstDay = Annotated[date, BeforeValidator(_as_day)]


class _FromUser(Record):
    # `action` has a default for callers in Python, but a record must carry it.
    model_config = ConfigDict(json_schema_extra=lambda schema: schema["required"].append("action"))

    user_id: Id


class GivesVerdict(_FromUser):
    """The base of the feedback that changes verdicts."""

    edit_id: Id | None = Field(
        default=None,
        exclude_if=is_none,
        description="A name of the sender's choice, by which `undo` takes back all the feedback that carries it.",
    )


class Confirm(GivesVerdict):
    """Confirms that a visit is right."""

    action: Literal["confirm"] = "confirm"
    visit_id: Id


class Reject(GivesVerdict):
    """Rejects one visit as one that did not happen, or, with start and end in place of visit_id, all in that time."""

    action: Literal["reject"] = "reject"
    visit_id: Id | None = None
    start: InputTime | None = None
    end: InputTime | None = None

    @model_validator(mode="before")
    @classmethod
    def _id_wins(cls, fields: object) -> object:
        # A client may send a whole visit back, with its times.
        has_id = isinstance(fields, dict) and fields.get("visit_id") is not None
        return {**fields, "start": None, "end": None} if has_id and isinstance(fields, dict) else fields

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.visit_id is None:
            if not (self.start and self.end):
                raise ValueError("give visit_id, or start and end")
            _check_length(self.start, self.end)
        return self


class Correct(GivesVerdict):
    """Corrects a visit to another place."""

    action: Literal["correct"] = "correct"
    visit_id: Id
    place_id: Id


class _ForSomeTime(GivesVerdict):
    start: InputTime
    end: InputTime

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        _check_length(self.start, self.end)
        return self


class Position(Record):
    """A point on the map."""

    lat: Latitude
    lon: Longitude


class Label(_ForSomeTime):
    """States that the user was at this place for this time, whatever the fixes say."""

    action: Literal["label"] = "label"
    place_id: Id | None = Field(None, description="Leave it out for a visit at no known place.")
    stood_at: Position | None = Field(
        default=None, exclude_if=is_none, description="Where the user was. Without it, the stays or the place tell."
    )


class Clear(_ForSomeTime):
    """Takes back the verdicts in this time, which returns it to the model."""

    action: Literal["clear"] = "clear"


class Undo(_FromUser):
    """Puts the verdicts back as they were before the feedback with this edit_id."""

    action: Literal["undo"] = "undo"
    edit_id: Id


class AddPlace(_FromUser):
    """Adds a place of the user's own. With the id of a known place, it renames or moves that place in every visit."""

    action: Literal["add_place"] = "add_place"
    place: Place


class RemovePlace(_FromUser):
    """Removes a place of the user's own. Its visits go back to the model."""

    action: Literal["remove_place"] = "remove_place"
    place_id: Id


class Reprocess(_FromUser):
    """Derives the user's visits again from their fixes and verdicts, with the present places and weights."""

    model_config = ConfigDict(populate_by_name=True)

    action: Literal["reprocess"] = "reprocess"
    since: FirstDay | None = Field(None, alias="from", description="The first day. Without it, all days.")


class Restore(_FromUser):
    """Puts back part of an export. `sojourn import` writes these."""

    action: Literal["restore"] = "restore"
    verdicts: list[VerdictRecord] = Field(default=[], max_length=MAX_RESTORED)
    days: list[DayRecord] = Field(default=[], max_length=MAX_RESTORED)
    days_without_fixes: list[tuple[date, date]] = Field(default=[], max_length=10_000)

    @model_validator(mode="after")
    def _fits_a_record(self) -> Self:
        if len(self.encode()) > MAX_RESTORE_BYTES:
            raise ValueError(f"one restore can have {MAX_RESTORE_BYTES:,} bytes at the most")
        return self


class Forget(_FromUser):
    """Erases all that is kept about the user."""

    action: Literal["forget"] = "forget"


Feedback = Confirm | Reject | Correct | Label | Clear | Undo | AddPlace | RemovePlace | Reprocess | Restore | Forget
FEEDBACK: TypeAdapter[Feedback] = TypeAdapter(
    Annotated[Feedback, Field(discriminator="action")], config=ConfigDict(defer_build=True)
)


def parse_feedback(record: object) -> Feedback:
    """Return a JSON value as the feedback that its `action` names. Raises RecordError if it is not valid."""
    return validated(FEEDBACK, record)
