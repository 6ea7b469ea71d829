"""Which stays are announced as they happen, and when."""

from dataclasses import dataclass, field
from math import inf
from typing import Literal

from stream_app.records.geo import distance_m
from stream_app.records.stays import Stay

ARRIVAL_S = 180
QUIET_ARRIVAL_S = 45  # a phone that stood this long and then fell silent has most likely arrived
CLOCK_SKEW_S = 600.0
_SAME_SPOT_M = 75, 150  # on a good phone, and at the most
_NOISES_AWAY = 3

PresenceEvent = tuple[Literal["arrived", "departed"], Stay]


def _is_at(stay: Stay, lat: float, lon: float) -> bool:
    """Noise can end a cluster without the user leaving. The noisier the fixes, the farther off the next one lies."""
    least_m, most_m = _SAME_SPOT_M
    reach_m = min(most_m, max(least_m, _NOISES_AWAY * max(stay.spread_m, stay.accuracy_m)))
    return distance_m(stay.lat, stay.lon, lat, lon) <= reach_m


@dataclass(slots=True)
class Announcer:
    """Collects a user's arrivals and departures in `events`.

    Arrivals and departures alternate, and a departure repeats its arrival's start.
    """

    present: Stay | None = None
    events: list[PresenceEvent] = field(default_factory=list)

    def staying(self, stay: Stay) -> None:
        """Announce an arrival at this stay, or extend the stay already announced at the same spot."""
        self.seen_along([(stay.lat, stay.lon)])
        if self.present is None:
            self.present = stay
            self.events.append(("arrived", stay))
        elif self.present.start_s == stay.start_s:
            self.present = stay
        else:
            self.present = self.present._replace(end_s=stay.end_s)

    def seen_along(self, positions: list[tuple[float, float]]) -> None:
        """Announce a departure if any of these positions is away from the announced stay."""
        if self.present and not all(_is_at(self.present, lat, lon) for lat, lon in positions):
            self.gone()

    def is_at(self, lat: float, lon: float) -> bool:
        """Return whether this position is at the announced stay."""
        return self.present is not None and _is_at(self.present, lat, lon)

    def gone(self) -> None:
        """Announce the departure from the announced stay, if there is one."""
        if self.present:
            self.events.append(("departed", self.present))
            self.present = None


@dataclass(slots=True)
class Announced:
    """What subscribers have heard. A day that is tracked again finds its events again, and this lets only news pass."""

    present: Stay | None = None
    until_s: float = 0.0
    """A stay that began by this time has been announced, or is history."""
    leap_s: float = 0.0
    """The time of the last fix that leapt from the present into the future, as when a clock is briefly wrong."""

    def watch_for_leap(self, previous_s: float, time_s: float, now_s: float) -> None:
        """Note two consecutive fixes' times. A clock that is always ahead makes no leap."""
        if 0 < previous_s <= now_s + CLOCK_SKEW_S < time_s and time_s - previous_s > CLOCK_SKEW_S:
            self.leap_s = time_s

    def trusted_until_s(self, now_s: float) -> float:
        """Return the time from which fixes must not be announced yet, or infinity."""
        return self.leap_s if self.leap_s > now_s + CLOCK_SKEW_S else inf

    def news_in(self, event: PresenceEvent) -> list[PresenceEvent]:
        """Return what to announce for an event, such that arrivals and departures still alternate."""
        (kind, stay), present = event, self.present
        if present and _is_at(present, stay.lat, stay.lon):
            if kind == "departed" and stay.end_s > present.start_s:
                self.present = stay._replace(start_s=present.start_s)
                return self.depart()
        elif kind == "departed":
            if present and present.start_s == stay.start_s:  # its centre has drifted
                self.present = stay
                return self.depart()
        elif self.until_s < stay.start_s:
            departure = self.depart()
            self.present, self.until_s = stay, stay.start_s
            return [*departure, event]
        return []

    def depart(self) -> list[PresenceEvent]:
        """Return the departure from the announced stay, if there is one."""
        present, self.present = self.present, None
        if present is None:
            return []
        self.until_s = max(self.until_s, present.end_s - 1)
        return [("departed", present)]
