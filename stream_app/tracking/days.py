"""The user's time zone, and the day that is open."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from stream_app.records.times import HOUR_S, midnight_after_s, zone_named, zone_of_position

MAX_DECLARED_ZONES = 8


@dataclass(slots=True)
class Calendar:
    """A user's open day, its time zone and its midnight.

    Days only move forward: flying back over the date line makes one day long, and never closes it twice.
    """

    day: str = ""
    zone: str = "UTC"
    midnight_s: float = 0.0
    review_s: float = 0.0
    """When to look again at the zone, which travel changes. Never after midnight."""
    declared: list[tuple[float, str]] = field(default_factory=list)
    """Zones that records have named, each with the time from which it holds."""

    def is_new(self, zone: str) -> bool:
        """Return whether `zone` differs from the zone that records last declared."""
        if not self.declared:
            return True
        _, latest_zone = self.declared[-1]
        return latest_zone != zone

    def declare(self, zone: str, from_s: float) -> None:
        """Note that records name `zone` from epoch time `from_s` on. A new user's first zone holds for all time."""
        from_s = from_s if self.declared or self.day else 0.0
        self.declared = [*self.declared[1 - MAX_DECLARED_ZONES :], (from_s, zone)]

    def drop_zones_before(self, time_s: float) -> None:
        """Forget when the zone that holds at `time_s` was declared, and the zones before it."""
        earlier = [(0.0, zone) for from_s, zone in self.declared if from_s <= time_s]
        self.declared = earlier[-1:] + self.declared[len(earlier) :]

    def zone_at(self, time_s: float, lat: float, lon: float, setting: str | None) -> str:
        """Return the zone at a time and position: the declared one, else `setting`, else the one on the map."""
        for from_s, zone in reversed(self.declared):
            if from_s <= time_s:
                return zone
        return setting or zone_of_position(lat, lon)

    def is_over(self, time_s: float, zone: str) -> bool:
        """Move to `zone`, and return whether the open day has ended there by `time_s`."""
        if self.day and zone != self.zone:
            self.midnight_s = midnight_after_s(date.fromisoformat(self.day), zone)
        self.zone = zone
        self.review_s = min(self.midnight_s, time_s + HOUR_S)
        return time_s >= self.midnight_s

    def open(self, time_s: float) -> None:
        """Open the day that holds `time_s`, or the day after the open one if that is later."""
        day = datetime.fromtimestamp(time_s, zone_named(self.zone)).date()
        if self.day:
            day = max(day, date.fromisoformat(self.day) + timedelta(days=1))
        self.day, self.midnight_s = day.isoformat(), midnight_after_s(day, self.zone)
        self.review_s = max(time_s + 1, min(self.midnight_s, time_s + HOUR_S))
