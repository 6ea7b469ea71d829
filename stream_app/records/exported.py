"""The parts of an export that have no topic of their own: verdicts, and days whose fixes are no longer kept."""

from datetime import timedelta
from typing import Literal, Self

from pydantic import Field, model_validator

from stream_app.records.base import Day, Id, Latitude, Longitude, OffsetTime, Probability, Record, Zone
from stream_app.records.paths import PackedPath
from stream_app.records.places import Place
from stream_app.records.stays import StayRecord
from stream_app.records.visits import Alternative

MAX_VERDICT_DAYS = 366
VerdictKind = Literal["labelled", "confirmed", "corrected", "rejected"]


class VerdictRecord(Record):
    """What the user has said about one interval of time."""

    kind: VerdictKind
    start: OffsetTime
    end: OffsetTime
    visit_id: Id | None = None
    place: Place | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    timezone: Zone = "UTC"
    grows_from: OffsetTime | None = Field(None, description="Set for a verdict on an ongoing visit: its end then.")
    is_pinned: bool = Field(False, description="The user gave lat and lon.")

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if not int(self.start.timestamp()) < int((self.grows_from or self.end).timestamp()) <= self.end.timestamp():
            raise ValueError("start must come before grows_from and end, and grows_from not after end")
        if self.end - self.start > timedelta(days=MAX_VERDICT_DAYS):
            raise ValueError(f"a verdict can last {MAX_VERDICT_DAYS} days at the most")
        return self


class KeptVisit(Record):
    """A visit from before there was a fix log. Its stay cannot be solved again, so the answer is kept."""

    start_s: int = Field(description="The start of its stay, in epoch seconds.")
    visit_id: Id
    place: Place | None
    confidence: Probability
    alternatives: list[Alternative] = Field([], max_length=5)
    optimal: bool = True


class DayRecord(Record):
    """A day's stays and path, for a day that cannot be tracked again."""

    day: Day
    until: OffsetTime
    ongoing: bool
    stays: list[StayRecord] = Field(max_length=1000)
    kept: list[KeptVisit] = Field([], max_length=1000)
    path: PackedPath = Field(default=[])
