"""Following one user's fixes in time order: which device to believe, which day it is, and where they stay."""

from bisect import bisect_left
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_app.records.fixes import Fix, time_of
from stream_app.records.stays import Stay
from stream_app.records.stored import copy_of
from stream_app.tracking.days import Calendar
from stream_app.tracking.detector import Detector
from stream_app.tracking.devices import Devices
from stream_app.tracking.fix_arrays import DeviceAndZone, FixArray, Rows
from stream_app.tracking.presence import PresenceEvent
from stream_app.tracking.stay_rules import GIVE_UP_S, StayRules

_FEWEST_WATCHED = 128


class TrackSettings(NamedTuple):
    """What a track is told from outside: the detector's rules, and the zone for fixes that name none."""

    rules: StayRules
    timezone: str | None
    announces: bool = True
    """Whether to find arrivals and departures too."""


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

    def feed(self, fixes: FixArray, settings: TrackSettings, findings: list[Finding]) -> NDArray[np.bool_]:
        """Take fixes that are no earlier than those before, and return for each whether its device was followed.

        Days that they close, arrivals and departures are added to `findings`.
        """
        (is_used := np.empty(len(fixes), bool)).fill(True)
        at, count = 0, len(fixes)
        while at < len(fixes):
            if all(self.devices.is_only(it[0]) and not self._declares_zone(it) for it in fixes.senders):
                self._use(fixes.rows[at:], settings, findings)
                break
            # Looking only so much further than last time keeps the cost linear, however often something changes.
            until = at + max(_FEWEST_WATCHED, 32 * count)
            ahead = (fixes[at:until] if at else fixes).narrowed()
            settled = self._watch(ahead)
            if count := len(settled):
                is_used[at : at + count] = settled
                self._use(ahead.rows.compress(settled, 0), settings, findings)
                at += count
            if count < len(ahead):
                is_used[at] = self._decide(fixes, at, settings, findings)
                at += 1
        return is_used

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

    def _declares_zone(self, sender: DeviceAndZone) -> bool:
        device_id, zone = sender
        return bool(zone) and device_id == self.devices.followed and self.calendar.is_new(zone)

    def _watch(self, fixes: FixArray) -> NDArray[np.bool_]:
        """For each of the first fixes, as far as they change neither the device nor the zone, whether to use it."""
        if self.last_fix is None or self.devices.followed is None or len(fixes) == 1:
            return np.zeros(0, bool)
        if any(declaring := [self._declares_zone(sender) for sender in fixes.senders]):
            fixes = fixes[: np.append(np.array(declaring)[fixes.numbers], True).argmax()]
        return self.devices.watch(fixes, self.calendar.review_s)

    def _decide(self, fixes: FixArray, at: int, settings: TrackSettings, findings: list[Finding]) -> bool:
        """Take one fix that may change the device or the zone, and return whether it was used."""
        (device_id, zone), fix, cluster = fixes.senders[fixes.numbers[at]], fixes.fix(at), self.detector.cluster
        if not self.devices.follows(device_id, fix, self.last_fix, cluster.first_s if cluster else 0.0):
            return False
        if self._declares_zone((device_id, zone)):
            self.calendar.declare(zone, time_of(fix))
        self._use(fixes.rows[at : at + 1], settings, findings)
        return True

    def _use(self, rows: Rows, settings: TrackSettings, findings: list[Finding]) -> None:
        calendar, done, at, times_s = self.calendar, 0, 0, rows[:, 0].data
        while (at := bisect_left(times_s, calendar.review_s, at)) < len(rows):
            time_s, lat, lon, _ = rows[at].tolist()
            if calendar.is_over(time_s, calendar.zone_at(time_s, lat, lon, settings.timezone)):
                self._detect(rows[done:at], settings, findings)
                self._begin_day(time_s, settings, findings)
                done = at
        self._detect(rows[done:], settings, findings)

    def _detect(self, rows: Rows, settings: TrackSettings, findings: list[Finding]) -> None:
        if len(rows):
            self.detector.feed(rows, settings.rules, announces=settings.announces)
            self.last_fix = tuple(rows[-1].tolist())
            if self.detector.announcer.events:
                findings += self.take_events(settings)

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
        return stay.as_sent(zone)
