"""Following one user's fixes in time order: which device to believe, which day it is, and where they stay."""

from bisect import bisect_left
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from stream_app.records.fixes import Fix, time_of
from stream_app.records.stays import Stay
from stream_app.records.stored import copy_of
from stream_app.tracking.days import Calendar
from stream_app.tracking.detector import Detector
from stream_app.tracking.devices import Devices
from stream_app.tracking.fix_chunks import FixRun
from stream_app.tracking.presence import PresenceEvent
from stream_app.tracking.stay_rules import GIVE_UP_S, StayRules


class TrackSettings(NamedTuple):
    """What a track is told from outside: the detector's rules, and the zone for fixes that name none."""

    rules: StayRules
    timezone: str | None


class TrackedDay(NamedTuple):
    """A local day's stays, and its packed path."""

    day: date
    previous_day: date | None
    midnight_s: float
    zone: str
    stays: list[Stay]
    ongoing: bool
    path: list[int]


Finding = TrackedDay | PresenceEvent


@dataclass(slots=True)
class Track:
    """All that is remembered of the fixes so far. It depends only on those fixes and their order.

    The live track and a day that is tracked again from the log both run this code, so they agree.
    """

    devices: Devices = field(default_factory=Devices)
    calendar: Calendar = field(default_factory=Calendar)
    detector: Detector = field(default_factory=Detector)
    last_fix: Fix | None = None
    """The latest fix in use."""
    previous_day: date | None = None

    @property
    def clock_s(self) -> float:
        """The time of the latest fix in use, or 0."""
        return time_of(self.last_fix) if self.last_fix else 0.0

    def uses_all(self, device_id: str, zone: str) -> bool:
        """Return whether any further fixes from this sender are sure to be used."""
        return self.devices.is_only(device_id) and not (zone and self.calendar.is_new(zone))

    def feed(self, run: FixRun, settings: TrackSettings, findings: list[Finding]) -> int:
        """Take fixes that are no earlier than those before, and return how many came from the followed device.

        Days that they close, arrivals and departures are added to `findings`.
        """
        device_id, zone, fixes = run
        used = 0
        for at, fix in enumerate(fixes):
            if self.uses_all(device_id, zone):
                self._use(fixes[at:], settings, findings)
                return used + len(fixes) - at
            cluster = self.detector.cluster
            if self.devices.follows(device_id, fix, self.last_fix, cluster.first_s if cluster else 0.0):
                if zone and self.calendar.is_new(zone):
                    self.calendar.declare(zone, time_of(fix))
                self._use([fix], settings, findings)
                used += 1
        return used

    def open_day(self, settings: TrackSettings, finished: bool = False) -> TrackedDay | None:
        """Return the open day so far, or as it would be if no fix ever followed. The track does not change."""
        if not self.calendar.day:
            return None
        detector, calendar = self.detector, self.calendar
        if finished:
            (detector := copy_of(detector)).finish(settings.rules)
        stays, ongoing = detector.stays_so_far(settings.rules)
        stays = [self._with_zone(stay, settings) for stay in stays]
        day = date.fromisoformat(calendar.day)
        return TrackedDay(
            day, self.previous_day, calendar.midnight_s, calendar.zone, stays, ongoing, detector.path.packed()
        )

    def take_events(self, settings: TrackSettings) -> list[PresenceEvent]:
        """Remove and return the detector's arrivals and departures."""
        events, self.detector.announcer.events = self.detector.announcer.events, []
        return [(kind, self._with_zone(stay, settings)) for kind, stay in events]

    def _use(self, fixes: list[Fix], settings: TrackSettings, findings: list[Finding]) -> None:
        calendar, done = self.calendar, 0
        while done < len(fixes):
            time_s, lat, lon, _ = fixes[done]
            if time_s >= calendar.review_s and calendar.is_over(
                time_s, calendar.zone_at(time_s, lat, lon, settings.timezone)
            ):
                self._begin_day(time_s, settings, findings)
            until = bisect_left(fixes, calendar.review_s, done, key=time_of)
            self.detector.feed(fixes[done:until], settings.rules)
            if self.detector.announcer.events:
                findings += self.take_events(settings)
            self.last_fix, done = fixes[until - 1], until

    def _begin_day(self, time_s: float, settings: TrackSettings, findings: list[Finding]) -> None:
        if closed := self.open_day(settings):
            findings.append(closed._replace(ongoing=closed.ongoing and time_s - self.clock_s <= GIVE_UP_S))
            self.previous_day = closed.day
        self.detector.open_day()
        self.calendar.open(time_s)
        # What no longer matters is dropped, so that a changed day stops making a difference to the days after it.
        self.calendar.drop_zones_before(self.detector.open_since_s(time_s))
        self.devices.drop_silent(time_s)

    def _with_zone(self, stay: Stay, settings: TrackSettings) -> Stay:
        zone = self.calendar.zone_at((stay.start_s + stay.end_s) / 2, stay.lat, stay.lon, settings.timezone)
        return stay._replace(timezone=zone)
