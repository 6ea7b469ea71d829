"""The track step. It updates a user's state in place, and reports into a `TrackerOutput`.

A tick or a flush works on a copy: it publishes the day as if no more fixes will come, and changes nothing that later
fixes meet. So they give the same visits as if the day had never been closed early.
"""

from bisect import bisect_left
from datetime import date
from typing import Literal

from stream_app.records.day_sessions import DaySession, StayEvent, StayRecord
from stream_app.records.fixes import Fix, Flush, Upload
from stream_app.records.stays import Stay
from stream_app.records.times import local_time, zone_named
from stream_app.tracking import validation
from stream_app.tracking.presence import QUIET_ARRIVAL_S
from stream_app.tracking.reorder_buffer import HOLD_S, time_of
from stream_app.tracking.state import TrackerOutput, TrackState
from stream_app.tracking.stay_rules import BRIDGE_LIMIT_S, DETECTORS, StayRules

ClosedBy = Literal["fix", "tick", "flush"]


class Tracker:
    """Makes closed days and live stay events from fixes. It holds only settings, so one serves all users."""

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

    def step(self, state: TrackState, message: Upload | Flush, received_s: float) -> TrackerOutput:
        """Apply one upload or flush that arrived at epoch time `received_s`, and return what came of it."""
        out = TrackerOutput()
        if isinstance(message, Flush):
            self.flush(state, out)
        else:
            self.accept(state, message, received_s, out)
            self.advance(state, out)
        return out

    def accept(self, state: TrackState, upload: Upload, received_s: float, out: TrackerOutput) -> None:
        """Check and queue fixes. `advance` may follow at once or much later, with the same result."""
        validation.accept(state, upload, received_s, out, self.advance)

    def advance(self, state: TrackState, out: TrackerOutput) -> None:
        """Run the detector over the queued fixes that have waited long enough, publishing each day that they close."""
        jumped: list[Fix] = []
        fixes, calendar, done = state.buffer.release(jumped), state.calendar, 0
        if jumped:
            validation.reject_jumped(state, jumped, out)
        while done < len(fixes):
            time_s, lat, lon, _ = fixes[done]
            if time_s >= calendar.review_s and calendar.is_over(
                time_s, calendar.zone_at(time_s, lat, lon, self.timezone)
            ):
                self._publish(state, state, "fix", out)
                state.detector.open_day()
                calendar.open(time_s)
            until = bisect_left(fixes, calendar.review_s, done, key=time_of)
            state.detector.feed(fixes[done:until], self.rules)
            if state.detector.announcer.events:
                self._pass_on_events(state, out)
            done = until

    def flush(self, state: TrackState, out: TrackerOutput) -> None:
        """Publish the open day now, as if no more fixes will come."""
        self.advance(state, out)
        validation.reject_jumped(state, state.buffer.take_jumped(), out)
        if state.phase != "ended":
            self._end(state, self._ahead(state, out), "flush", out)

    def due_s(self, state: TrackState) -> float | None:
        """Return the earliest epoch time at which a tick has anything to do, or None if it never will."""
        if state.phase == "active":
            return state.received_s + min(HOLD_S, self.grace_s)
        if state.phase == "quiet":
            return max(state.quiet_midnight_s, state.received_s) + self.grace_s
        if state.phase == "closed":
            return state.received_s + BRIDGE_LIMIT_S + self.grace_s
        return None

    def tick(self, state: TrackState, now_s: float, out: TrackerOutput) -> None:
        """Do what is due by `now_s` for a quiet user: announce the arrival, publish the day, then end the last stay."""
        while (due_s := self.due_s(state)) is not None and due_s <= now_s:
            self.advance(state, out)
            ahead = self._ahead(state, out, quiet=True)
            if state.phase == "active":
                state.phase, state.quiet_midnight_s = "quiet", ahead.calendar.midnight_s
            elif state.phase == "quiet":
                self._publish(state, ahead, "tick", out)
                state.phase = "closed"
            else:
                state.detector.announcer.gone()
                self._pass_on_events(state, out)
                self._end(state, ahead, "tick", out)

    def _ahead(self, state: TrackState, out: TrackerOutput, quiet: bool = False) -> TrackState:
        """A copy that has also seen the fixes that still wait. What it finds is announced now, and not again."""
        ahead, announcer = TrackState.decode(state.encode()), state.detector.announcer
        if not (fixes := state.buffer.credible(state.received_s)):
            return ahead
        if not ahead.calendar.day:
            time_s, lat, lon, _ = fixes[0]
            ahead.calendar.zone = ahead.calendar.zone_at(time_s, lat, lon, self.timezone)
            ahead.calendar.open(time_s)
        ahead.detector.announcer = announcer
        ahead.detector.feed(fixes, self.rules)
        if quiet:
            ahead.detector.announce(QUIET_ARRIVAL_S)
        announcer.heard_until_s = max(announcer.heard_until_s, time_of(fixes[-1]))
        ahead.detector.announcer = type(announcer)()
        self._pass_on_events(state, out)
        return ahead

    def _end(self, state: TrackState, ahead: TrackState, closed_by: ClosedBy, out: TrackerOutput) -> None:
        ahead.detector.finish(self.rules)
        self._publish(state, ahead, closed_by, out)
        state.phase = "ended"

    def _pass_on_events(self, state: TrackState, out: TrackerOutput) -> None:
        announcer = state.detector.announcer
        for kind, stay in announcer.events if self.live else ():
            state.sequence += 1
            record = self._record(state, stay)
            out.messages.append(StayEvent(user_id=state.user_id, sequence=state.sequence, type=kind, stay=record))
        announcer.events = []

    def _publish(self, state: TrackState, seen: TrackState, closed_by: ClosedBy, out: TrackerOutput) -> None:
        """The open day as `seen` has it."""
        if not seen.calendar.day:
            return
        stays, ongoing = seen.detector.stays_so_far(self.rules)
        state.sequence += 1
        session = DaySession(
            user_id=state.user_id,
            sequence=state.sequence,
            day=date.fromisoformat(seen.calendar.day),
            until=local_time(seen.calendar.midnight_s, seen.calendar.zone),
            closed_by=closed_by,
            ongoing=ongoing,
            stays=[self._record(state, stay) for stay in stays],
        )
        out.messages.append(session)

    def _record(self, state: TrackState, stay: Stay) -> StayRecord:
        middle_s = (stay.start_s + stay.end_s) / 2
        return stay.as_record(state.calendar.zone_at(middle_s, stay.lat, stay.lon, self.timezone))
