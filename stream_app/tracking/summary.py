"""A finished stay, as tracking state keeps it until midnight."""

from typing import NamedTuple

from stream_app.records.sessions import Stay
from stream_app.records.times import local_time


class Summary(NamedTuple):
    """The fields of `Stay`, as a tuple of short numbers, because a day of them is written at every checkpoint."""

    start_s: int
    end_s: int
    lat: float
    lon: float
    fixes: int
    silent_s: int
    spread_m: int
    accuracy_m: int
    detour_m: int
    turn_deg: int = 90
    pace_m_s: float = 0.0
    roaming: bool = False

    def as_stay(self, zone: str) -> Stay:
        start, end = local_time(self.start_s, zone), local_time(self.end_s, zone)
        return Stay.model_validate({**self._asdict(), "start": start, "end": end, "timezone": zone})
