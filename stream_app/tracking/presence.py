"""Which stays are announced as they happen, and when."""

from dataclasses import dataclass, field
from typing import Literal

from stream_app.records.geo import distance_m
from stream_app.records.stays import Stay

ARRIVAL_S = 180
QUIET_ARRIVAL_S = 60  # a phone that stood this long and then fell silent has most likely arrived
_SAME_SPOT_M = 75  # noise can end a cluster without the user leaving

PresenceEvent = tuple[Literal["arrived", "departed"], Stay]


@dataclass(slots=True)
class Announcer:
    """Collects a user's arrivals and departures in `events`.

    Arrivals and departures alternate, and a departure repeats its arrival's start.
    """

    present: Stay | None = None
    heard_until_s: float = 0.0
    """A tick has already announced what the fixes up to this time show."""
    events: list[PresenceEvent] = field(default_factory=list)

    def staying(self, stay: Stay) -> None:
        """Announce an arrival at this stay, or extend the stay already announced at the same spot."""
        self.seen_at(stay.lat, stay.lon)
        if self.present is None:
            self.present = stay
            self.events.append(("arrived", stay))
        elif self.present.start_s == stay.start_s:
            self.present = stay
        else:
            self.present = self.present._replace(end_s=stay.end_s)

    def seen_at(self, lat: float, lon: float) -> None:
        """Announce a departure if this position is away from the announced stay."""
        if self.present and distance_m(self.present.lat, self.present.lon, lat, lon) > _SAME_SPOT_M:
            self.gone()

    def gone(self) -> None:
        """Announce the departure from the announced stay, if there is one."""
        if self.present:
            self.events.append(("departed", self.present))
            self.present = None
