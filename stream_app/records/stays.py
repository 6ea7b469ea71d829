"""A stay, as it is written in records and as both steps work with it."""

from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any, NamedTuple, Self

from pydantic import ConfigDict, Field, GetCoreSchemaHandler, GetPydanticSchema, model_validator
from pydantic_core import CoreSchema, core_schema

from stream_app.records.base import Latitude, Longitude, OffsetTime, Record, Zone
from stream_app.records.times import zone_named

MAX_DAY_STAYS = 400
MANY_FIXES = 100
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
    unseen_s: Amount = Field(0, description="How much of its end lies after its last fix. The solver may take it off.")
    way_fixes: Amount = Field(MANY_FIXES, description="The fixes since the stay before; 100 for more, or unknown.")
    entry_m: Amount = Field(0, description="The distance from the fix before its first.")
    entry_s: Amount = Field(0, description="The time from that fix; 0 when unknown.")
    exit_m: Amount = Field(0, description="The distance to the fix after its last.")
    exit_s: Amount = Field(0, description="The time to that fix; 0 when unknown.")
    onward_m_s: Amount = Field(0, description="The speed just after that fix.")
    longest_silence_s: Amount = Field(0, description="The longest silence between two of its fixes.")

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
    way_fixes: float = MANY_FIXES
    entry_m: float = 0
    entry_s: float = 0
    exit_m: float = 0
    exit_s: float = 0
    onward_m_s: float = 0
    longest_silence_s: float = 0
    last_fix_s: int = 0
    """0 if it ends there. A time, unlike `unseen_s`, stays true when the stay is cut."""

    @property
    def unseen_s(self) -> int:
        """The seconds at its end that lie after its last fix."""
        return max(0, self.end_s - max(self.last_fix_s, self.start_s)) if self.last_fix_s else 0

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
        end_s, unseen_s = int(stay.end.timestamp()), int(stay.unseen_s)
        fields: tuple[Any, ...] = (
            int(stay.start.timestamp()),
            end_s,
            *_SHARED_FIELDS(stay),
            unseen_s and max(1, end_s - unseen_s),
        )
        return cls(*fields)

    def as_sent(self, zone: str) -> Self:
        """Return the stay in the IANA zone `zone`, as it is after the way through a `StayRecord`."""
        unseen_s = self.unseen_s
        fields: tuple[Any, ...] = (*self[:_ZONE], zone, *self[_ZONE + 1 : -1], unseen_s and self.end_s - unseen_s)
        return tuple.__new__(type(self), fields)

    def as_record(self) -> StayRecord:
        """Convert to a `StayRecord`."""
        return StayRecord.model_validate(_record_fields(self))


_SHARED_FIELDS = attrgetter(*(name for name in Stay._fields if name not in ("start_s", "end_s", "last_fix_s")))
_ZONE = Stay._fields.index("timezone")
_RECORD_FIELDS = tuple(StayRecord.model_fields)


def _record_fields(stay: Stay) -> dict[str, Any]:
    zone = zone_named(stay.timezone)
    start, end = datetime.fromtimestamp(stay.start_s, zone), datetime.fromtimestamp(stay.end_s, zone)
    values = (start, end, *stay[2 : _ZONE + 1], stay.unseen_s, *stay[_ZONE + 1 : -1])
    return dict(zip(_RECORD_FIELDS, values, strict=True))


def _as_record_in_json(_: object, handler: GetCoreSchemaHandler) -> CoreSchema:
    kinds = {name: handler.generate_schema(it.annotation) for name, it in StayRecord.model_fields.items()}
    fields = core_schema.typed_dict_schema({name: core_schema.typed_dict_field(it) for name, it in kinds.items()})
    return core_schema.no_info_wrap_validator_function(
        lambda value, as_record: value if type(value) is Stay else Stay.of(as_record(value)),
        handler.generate_schema(StayRecord),
        serialization=core_schema.plain_serializer_function_ser_schema(_record_fields, return_schema=fields),
    )


SentStay = Annotated[Stay, GetPydanticSchema(_as_record_in_json)]
"""A field that is a `StayRecord` in JSON, and is checked as one when read, but holds a `Stay`."""
