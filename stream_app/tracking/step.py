"""The track step. It updates a user's state in place, and reports into a `Tracked`.

A tick or a flush publishes the day as it stands, but leaves the detector as it was. So when more fixes come, the day
is published again, just as if it had never been closed early.
"""

from bisect import bisect_left
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date
from math import inf
from typing import Literal

from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix, Flush, Upload, fix_as_json
from stream_app.records.rejected import Rejected
from stream_app.records.sessions import DaySession, Stay, StayEvent, TrackerMessage
from stream_app.records.summary import Summary
from stream_app.records.times import EARLIEST_S, local_time, zone_named
from stream_app.tracking.checks import FUTURE_S, MAX_ACCURACY_M, checked
from stream_app.tracking.ordering import HOLD_S, JUMP, time_of
from stream_app.tracking.presence import QUIET_ARRIVAL_S
from stream_app.tracking.rules import BRIDGE_LIMIT_S, DETECTORS, StayRules
from stream_app.tracking.state import TrackState

REMEMBERED_BATCHES = 4


@dataclass(slots=True)
class Tracked:
    messages: list[TrackerMessage] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    accepted: int = 0
    repeated: int = 0
    other_device: int = 0


class Tracker:
    def __init__(
        self,
        detector: str | StayRules = "default",
        timezone: str | None = None,
        grace_s: float = 1800,
        live: bool = True,
    ) -> None:
        """A quiet phone's day closes `grace_s` after both midnight and its last upload. `live` adds stay events."""
        self.rules = DETECTORS[detector] if isinstance(detector, str) else detector
        self.timezone = timezone and zone_named(timezone).key
        self.grace_s = grace_s
        self.live = live

    def step(self, state: TrackState, message: Upload | Flush, received_s: float) -> Tracked:
        out = Tracked()
        if isinstance(message, Flush):
            self.flush(state, out)
        else:
            self.accept(state, message, received_s, out)
            self.advance(state, out)
        return out

    def accept(self, state: TrackState, upload: Upload, received_s: float, out: Tracked) -> None:
        """Check and queue fixes. `advance` may follow at once or much later, with the same result."""
        if upload.unreadable:
            out.rejected.extend(upload.unreadable)
        fixes = upload.fixes
        state.received_s = received_s
        if len(fixes) > 1 and self._is_resent(state, upload):
            out.repeated += len(fixes)
            return
        latest_s, queue, queued = received_s + FUTURE_S, state.buffer.held.append, 0
        newest_s = self._plain_after_s(state, upload)
        for fix in fixes:
            time_s, lat, lon, accuracy_m = fix
            # The usual fix is plainly good and in order. Any other takes the long way, which explains itself.
            if (
                newest_s < time_s <= latest_s
                and -90.0 <= lat <= 90.0
                and -180.0 <= lon <= 180.0
                and lat != 0.0
                and 0.0 <= accuracy_m < MAX_ACCURACY_M
            ):
                queue(fix)
                newest_s = time_s
                queued += 1
            else:
                self._accept_unusual(state, upload, fix, out)
                newest_s = self._plain_after_s(state, upload)
        if queued:
            out.accepted += queued
            state.phase = "active"

    def advance(self, state: TrackState, out: Tracked) -> None:
        jumped: list[Fix] = []
        self._detect(state, state.buffer.release(jumped), out)
        if jumped:
            self._reject_jumped(state, jumped, out)

    def flush(self, state: TrackState, out: Tracked) -> None:
        self._drain(state, inf, out)
        self._reject_jumped(state, state.buffer.held, out)
        state.buffer.held = []
        if state.phase != "ended":
            self._publish_ended(state, "flush", out)

    def due_s(self, state: TrackState) -> float | None:
        """The earliest time at which a tick has anything to do."""
        if state.phase == "active":
            return state.received_s + min(HOLD_S, self.grace_s)
        if state.phase == "quiet":
            return max(state.calendar.midnight_s, state.received_s) + self.grace_s
        if state.phase == "closed":
            return state.received_s + BRIDGE_LIMIT_S + self.grace_s
        return None

    def tick(self, state: TrackState, now_s: float, out: Tracked) -> None:
        while (due_s := self.due_s(state)) is not None and due_s <= now_s:
            self._drain(state, now_s, out)
            if state.phase == "active":
                state.detector.announce(QUIET_ARRIVAL_S)
                state.phase = "quiet"
            elif state.phase == "quiet":
                self._publish(state, *state.detector.stays_so_far(self.rules), "tick", out)
                state.phase = "closed"
            else:
                state.detector.announcer.gone()
                self._publish_ended(state, "tick", out)
            self._pass_on_events(state, out)

    @staticmethod
    def _is_resent(state: TrackState, upload: Upload) -> bool:
        """Apps resend a batch whose reply they missed. That is a repeat, and not a heap of late fixes."""
        digest = hash(tuple(upload.fixes))  # the hash of floats is the same in every process
        if digest in state.recent_batches and upload.fixes[-1][0] <= state.buffer.newest_s():
            return True
        state.recent_batches = [*state.recent_batches[1 - REMEMBERED_BATCHES :], digest]
        return False

    @staticmethod
    def _plain_after_s(state: TrackState, upload: Upload) -> float:
        """The time after which a good fix of this upload needs only queueing."""
        declared = state.calendar.declared
        if upload.timezone and not (declared and declared[-1][1] == upload.timezone):
            return inf
        return (state.buffer.newest_s() or EARLIEST_S) if state.devices.is_only(upload.device_id) else inf

    def _accept_unusual(self, state: TrackState, upload: Upload, given: Fix, out: Tracked) -> None:
        buffer, calendar = state.buffer, state.calendar
        jumped: list[Fix] = []
        self.advance(state, out)
        try:
            fix = checked(given, state.received_s)
            if not state.devices.follows(upload.device_id, fix, buffer.held[-1] if buffer.held else buffer.released):
                out.other_device += 1
            elif buffer.insert(fix, jumped):
                out.accepted += 1
                state.phase = "active"
                if upload.timezone and not (calendar.declared and calendar.declared[-1][1] == upload.timezone):
                    calendar.declare(upload.timezone, fix[0] if calendar.declared or calendar.day else 0.0)
            else:
                out.repeated += 1
        except RecordError as error:
            out.rejected.append(Rejected.of(error, _as_given(given), state.user_id))
        self._reject_jumped(state, jumped, out)

    @staticmethod
    def _reject_jumped(state: TrackState, jumped: list[Fix], out: Tracked) -> None:
        out.rejected.extend(Rejected.of(JUMP, fix_as_json(fix), state.user_id) for fix in jumped)

    def _drain(self, state: TrackState, until_s: float, out: Tracked) -> None:
        self.advance(state, out)
        self._detect(state, state.buffer.drain(until_s), out)

    def _detect(self, state: TrackState, fixes: list[Fix], out: Tracked) -> None:
        calendar, detector, done = state.calendar, state.detector, 0
        while done < len(fixes):
            time_s, lat, lon, _ = fixes[done]
            if time_s >= calendar.review_s and calendar.is_over(
                time_s, calendar.zone_at(time_s, lat, lon, self.timezone)
            ):
                self._publish(state, *detector.stays_so_far(self.rules), "fix", out)
                detector.open_day()
                calendar.open(time_s)
            until = bisect_left(fixes, calendar.review_s, done, key=time_of)
            detector.feed(fixes[done:until], self.rules)
            if detector.announcer.events:
                self._pass_on_events(state, out)
            done = until

    def _pass_on_events(self, state: TrackState, out: Tracked) -> None:
        announcer = state.detector.announcer
        for kind, summary in announcer.events if self.live else ():
            state.sequence += 1
            stay = self._stay(state, summary)
            out.messages.append(StayEvent(user_id=state.user_id, sequence=state.sequence, type=kind, stay=stay))
        announcer.events = []

    def _publish_ended(self, state: TrackState, closed_by: Literal["tick", "flush"], out: Tracked) -> None:
        ended = deepcopy(state.detector)
        ended.finish(self.rules)
        self._publish(state, ended.stays, False, closed_by, out)
        state.phase = "ended"

    def _publish(
        self,
        state: TrackState,
        stays: list[Summary],
        ongoing: bool,
        closed_by: Literal["fix", "tick", "flush"],
        out: Tracked,
    ) -> None:
        calendar = state.calendar
        if not calendar.day:
            return
        state.sequence += 1
        session = DaySession(
            user_id=state.user_id,
            sequence=state.sequence,
            day=date.fromisoformat(calendar.day),
            until=local_time(calendar.midnight_s, calendar.zone),
            closed_by=closed_by,
            ongoing=ongoing,
            stays=[self._stay(state, summary) for summary in stays],
        )
        out.messages.append(session)

    def _stay(self, state: TrackState, summary: Summary) -> Stay:
        middle_s = (summary.start_s + summary.end_s) / 2
        return summary.as_stay(state.calendar.zone_at(middle_s, summary.lat, summary.lon, self.timezone))


def _as_given(fix: Fix) -> dict[str, float | str]:
    """JSON has no NaN or infinity, and null would hide what was sent."""
    return {key: value if -inf < value < inf else str(value) for key, value in fix_as_json(fix).items()}
