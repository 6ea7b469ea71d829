"""A stay as both steps work with it and store it."""

from operator import attrgetter
from typing import NamedTuple, Self

from stream_app.records.day_sessions import StayRecord
from stream_app.records.times import local_time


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
