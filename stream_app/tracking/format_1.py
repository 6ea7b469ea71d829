"""Opening a tracking state of format 1, which had a reorder buffer and no fix log."""

from dataclasses import dataclass, fields

from stream_app.records.day_set import utc_day
from stream_app.records.fixes import Fix, time_of
from stream_app.records.stays import MANY_FIXES
from stream_app.records.stored import decode_format_1
from stream_app.tracking.days import Calendar
from stream_app.tracking.detector import Detector
from stream_app.tracking.devices import Devices
from stream_app.tracking.fix_arrays import FixRun
from stream_app.tracking.fix_log import FixLog
from stream_app.tracking.presence import Announced
from stream_app.tracking.state import Phase, TrackerState
from stream_app.tracking.strolls import Stroll
from stream_app.tracking.track import Track


@dataclass
class _Buffer:
    held: list[Fix]
    released: Fix | None


@dataclass
class _Detector(Detector):
    area: Stroll | None = None
    """It took the place of the stays within it, once it was roaming."""

    def migrated(self) -> Detector:
        detector = Detector(**{it.name: getattr(self, it.name) for it in fields(Detector)})
        detector.way_fixes = MANY_FIXES
        if self.area and self.area.roaming:
            detector.stays, detector.stroll = (
                [it for it in self.stays if it.start_s < int(self.area.start_s)],
                self.area,
            )
        return detector


@dataclass
class _State:
    sequence: int
    received_s: float
    phase: Phase
    devices: Devices
    buffer: _Buffer
    calendar: Calendar
    detector: _Detector


def migrate(stored: bytes, log: FixLog) -> tuple[TrackerState, FixRun | None]:
    """Return the state in today's form, and the fixes that waited in its buffer, for the live track to take.

    Every day so far is marked as lost in the log, so that the solver keeps the visits of those days.
    """
    old = decode_format_1(stored, _State)
    held, released, device_id = old.buffer.held, old.buffer.released, old.devices.followed or ""
    track = Track(old.devices, old.calendar, old.detector.migrated(), released)
    state = TrackerState(old.sequence, track, received_s=old.received_s, phase=old.phase, uploaded_s=old.received_s)
    state.began_before_log = old.phase in ("active", "quiet")
    state.newest = held[-1:] or ([released] if released else [])
    if present := old.detector.announcer.present:
        zone = old.calendar.zone_at(present.start_s, present.lat, present.lon, old.calendar.zone)
        state.announced = Announced(present._replace(timezone=zone), present.start_s)
    elif old.phase != "active" and state.newest:  # a tick or a flush has announced what the held fixes show
        state.announced.until_s = time_of(state.newest[0])
    if released:
        state.day = utc_day(time_of(released))
        log.set_start(state.day, track)
    if state.newest:
        log.mark_lost(0, utc_day(time_of(state.newest[0])))
    if not held:
        return state, None
    state.unwritten, state.logged_since_s = [FixRun(device_id, "", list(held))], old.received_s
    return state, FixRun(device_id, "", held)
