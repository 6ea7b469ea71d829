"""A stay, as it is written in records and as both steps work with it."""

from operator import attrgetter
from typing import Annotated, NamedTuple, Self

from pydantic import ConfigDict, Field, model_validator

from stream_app.records.base import Latitude, Longitude, OffsetTime, Record, Zone
from stream_app.records.times import local_time

MAX_DAY_STAYS = 400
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


class Stay(NamedTuple):
    """Consecutive fixes around one spot: the fields of `StayRecord`, with times in epoch seconds.

    It is a tuple of short values because a day of them is written at every checkpoint.
    """

    start_s: int
    end_s: int
    lat: float
    lon: float
    fixes: int = 1
    silent_s: float = 0
    spread_m: float = 0
    accuracy_m: float = 0
    detour_m: float = 0
    turn_deg: float = 90
    pace_m_s: float = 0
    travel_accuracy_m: float = 0
    roaming: bool = False
    timezone: str = ""

    @property
    def length_s(self) -> int:
        """The seconds from start to end."""
        return self.end_s - self.start_s

    @property
    def span(self) -> tuple[int, int]:
        """The start and the end, in epoch seconds."""
        return self.start_s, self.end_s

    @classmethod
    def of(cls, stay: StayRecord) -> Self:
        """Convert a `StayRecord`, cutting its times to whole seconds."""
        return cls(int(stay.start.timestamp()), int(stay.end.timestamp()), *_SHARED_FIELDS(stay))

    def as_record(self, zone: str) -> StayRecord:
        """Convert to a `StayRecord` with its times in the IANA zone `zone`."""
        start, end = local_time(self.start_s, zone), local_time(self.end_s, zone)
        return StayRecord.model_validate({**self._asdict(), "start": start, "end": end, "timezone": zone})


_SHARED_FIELDS = attrgetter(*(name for name in Stay._fields if name not in ("start_s", "end_s")))
