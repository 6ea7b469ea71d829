"""The track step: one user's uploads, flushes, ticks and feedback in; days of stays and stay events out.

`Intake` takes the uploads, and marks the days that got late fixes. Those are tracked again from the log once late
uploads pause. So the order of arrival changes nothing.

A tick or a flush publishes the open day as it stands, and changes nothing that later fixes meet.
"""

from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from stream_app.records.compiled import WORTH_LOADING_ROWS, expect_rows
from stream_app.records.day_sessions import Flushed, PassedFeedback, decode_solver_input
from stream_app.records.day_set import LAST_DAY, day_number
from stream_app.records.errors import DamagedValueError
from stream_app.records.feedback import Feedback, Reprocess, Restore
from stream_app.records.fixes import Flush, Upload, time_of
from stream_app.records.stored import decode_stored, encode_stored, is_format_1
from stream_app.records.times import DAY_S, EARLIEST_S, zone_named
from stream_app.storage.user_rows import RowQueue, UserRows
from stream_app.tracking import format_1
from stream_app.tracking.fix_arrays import FixArray, FixRun, fixes_in, rows_of
from stream_app.tracking.fix_log import FixLog
from stream_app.tracking.intake import Intake
from stream_app.tracking.late_days import retrack_from_bookmark, retrack_late_days
from stream_app.tracking.messages import MessageWriter
from stream_app.tracking.state import TrackerOutput, TrackerState
from stream_app.tracking.stay_rules import DETECTORS, GIVE_UP_S, StayRules
from stream_app.tracking.track import Track, TrackSettings

QUIET_AFTER_S = 120
LATE_PAUSE_S = 5
"""Late days are tracked again when no late fix has come for this long, or after LATE_WAIT_S at the most."""
LATE_WAIT_S = 60
_RELEASED_AT_ONCE = 100
_COMPRESS_FROM_BYTES = 3072


class Tracker:
    """The settings of the track step, which all users share."""

    def __init__(
        self,
        detector: str | StayRules = "default",
        timezone: str | None = None,
        grace_s: float = 1800,
        keep_days: float | None = None,
        min_visit_s: float | None = None,
    ) -> None:
        """A quiet phone's day closes `grace_s` after both midnight and its last upload.

        A day's fixes are deleted `keep_days` after their last change, or never.
        With `min_visit_s`, every stop that long is passed on.
        """
        rules = DETECTORS[detector] if isinstance(detector, str) else detector
        if min_visit_s is not None:
            rules = replace(rules, shortest_s=min(rules.shortest_s, max(1.0, min_visit_s / 4)))
        self.settings = TrackSettings(rules, timezone and zone_named(timezone).key)
        self.grace_s = grace_s
        self.keep_s = inf if keep_days is None else keep_days * DAY_S

    def open(
        self, user_id: str, stored: bytes | None = None, rows: UserRows | None = None, now_s: float = 0.0
    ) -> "UserTracker":
        """Return the step for one user, from what `UserTracker.encode` gave. Without that the user is new.

        A state of format 1 is migrated, and a damaged one rebuilt from the log. Raises StateVersionError for a later
        format.
        """
        rows = rows or UserRows()
        if stored is None:
            return UserTracker(self, user_id, TrackerState(), rows)
        with suppress(DamagedValueError):
            if not is_format_1(stored):
                return UserTracker(self, user_id, decode_stored(stored, TrackerState), rows)
            state, untracked = format_1.migrate(stored, FixLog(rows))
            return UserTracker(self, user_id, state, rows, untracked)
        rows.set_aside("state", stored)
        return UserTracker(self, user_id, _rebuilt_state(FixLog(rows), now_s), rows)

    def load_machine_code(self) -> None:
        """Get ready to track many fixes. It blocks for about a second, and longer the first time on a machine."""
        expect_rows(WORTH_LOADING_ROWS)
        rows = rows_of((EARLIEST_S + second, 1.0, 1.0, 0.0) for second in range(100))
        two_devices = FixArray(rows, np.arange(len(rows)) % 2, [("a", "UTC"), ("b", "UTC")])
        Track().feed(two_devices, self.settings, [])

    def due_s(self, work_due_s: float | None, logged_since_s: float | None) -> float | None:
        """Return when a user next needs a tick, from the two times that their state gives and `keep_days`."""
        due_s = min(inf if work_due_s is None else work_due_s, (logged_since_s or inf) + self.keep_s)
        return None if due_s == inf else due_s


class UserTracker:
    """The track step for one user. Each method changes `state` and `rows`, and reports into a TrackerOutput."""

    def __init__(
        self, tracker: Tracker, user_id: str, state: TrackerState, rows: UserRows, untracked: FixRun | None = None
    ) -> None:
        self.user_id, self.state, self.rows, self.log = user_id, state, rows, FixLog(rows)
        self._tracker, self._settings = tracker, tracker.settings
        self._writer = MessageWriter(user_id, state, self.log, tracker.settings)
        self._held = RowQueue(rows, "held")
        """Flushes, and the feedback behind them, while late days are tracked."""
        self._intake = Intake(user_id, state, self.log, self._writer, tracker.settings, untracked)
        self.accept = self._intake.accept  # not wrapped in a method, as it is called for every record

    def step(self, message: Upload | Flush, received_s: float) -> TrackerOutput:
        """Work through one record completely."""
        out = TrackerOutput()
        if isinstance(message, Flush):
            self.flush(message.receipt, out)
        else:
            self.accept(message, received_s, out)
        self.advance(out)
        return out

    def advance(self, out: TrackerOutput) -> None:
        """Log the accepted fixes, and feed them to the live track. Call it before `encode`."""
        self._intake.advance(out)
        if self.rows.damaged:
            self.state.bookmark = None  # it rests on the log's counts
            out.rejected += self.rows.report_damage(self.user_id, "tracker")

    def flush(self, receipt: str, out: TrackerOutput) -> None:
        """Track the late days and publish the open one. If that takes long, it goes on with each tick."""
        self.advance(out)
        self._held.push(Flushed(user_id=self.user_id, sequence=0, receipt=receipt).encode())
        self._work(out)

    def pass_on(self, feedback: Feedback, source: str, ticket: str, out: TrackerOutput) -> None:
        """Send feedback to the solver, after all that earlier fixes and flushes lead to. It must not be a forget."""
        self.advance(out)
        passed = PassedFeedback(user_id=self.user_id, sequence=0, feedback=feedback, source=source, ticket=ticket)
        if isinstance(feedback, Restore):
            for since, until in feedback.days_without_fixes:
                self.log.mark_lost(day_number(since), day_number(until))
        if isinstance(feedback, Reprocess):
            self._intake.write_log(out)
            # A local day can begin in the UTC day before.
            first_day = day_number(feedback.since) - 1 if feedback.since else 0
            for first, last in self.log.days.runs():
                self._intake.mark_late(max(first, first_day), last, out)
            self._held.push(passed.encode())
            self.flush("", out)
        elif self._held:
            self._held.push(passed.encode())
        else:
            self._writer.send(passed, out)

    def tick(self, now_s: float, out: TrackerOutput) -> None:
        """Do what is due by `now_s`: a slice of late days, closing a quiet phone's day, or deleting old fixes."""
        state = self.state
        self.advance(out)
        if state.busy or (state.late_days and self._late_days_due_s() <= now_s):
            self._work(out)
        if state.busy or state.late_days:
            return
        while (due_s := self._phase_due_s()) is not None and due_s <= now_s:
            self._next_phase(out)
        if state.logged_since_s is not None and state.logged_since_s + self._tracker.keep_s <= now_s:
            self._intake.write_log(out)
            state.logged_since_s = self.log.expire(now_s - self._tracker.keep_s)

    def work_due_s(self) -> float | None:
        """Return when a tick next has work other than deleting old fixes. It is 0 while the user is busy."""
        state = self.state
        return 0.0 if state.busy else self._late_days_due_s() if state.late_days else self._phase_due_s()

    def due_s(self) -> float | None:
        """Return the earliest time at which a tick has anything to do."""
        return self._tracker.due_s(self.work_due_s(), self.state.logged_since_s)

    def encode(self) -> bytes:
        """Return the state, to be stored together with `rows.take_changes()`."""
        assert self._intake.is_settled
        return encode_stored(self.state, _COMPRESS_FROM_BYTES)

    def _work(self, out: TrackerOutput) -> None:
        state = self.state
        if self._held or not retrack_from_bookmark(state, self.log, self._writer, out):
            self._intake.write_log(out)
            retrack_late_days(state, self.log, self._settings, self._writer, out)
        for _ in range(0 if state.late_days else _RELEASED_AT_ONCE):
            if not self._held:
                break
            message = (raw := self._held.pop()) and decode_solver_input(raw)
            if isinstance(message, Flushed) and state.phase != "ended":
                state.phase = "ended"
                self._writer.send_open_day("flush", out)
            if isinstance(message, Flushed | PassedFeedback):
                self._writer.send(message, out)
        state.busy = bool(state.late_days or self._held)
        if state.phase in ("closed", "ended"):
            state.bookmark = None

    def _late_days_due_s(self) -> float:
        return min(self.state.last_late_s + LATE_PAUSE_S, self.state.first_late_s + LATE_WAIT_S)

    def _phase_due_s(self) -> float | None:
        state, grace_s = self.state, self._tracker.grace_s
        if state.phase == "active":
            return state.received_s + min(QUIET_AFTER_S, grace_s)
        if state.phase == "quiet":
            return max(state.track.calendar.midnight_s, state.received_s) + grace_s
        if state.phase == "closed":
            return state.received_s + GIVE_UP_S + grace_s
        return None

    def _next_phase(self, out: TrackerOutput) -> None:
        state, detector = self.state, self.state.track.detector
        if state.phase == "active":
            state.phase = "quiet"
            detector.announce_if_standing(self._settings.rules)
        elif state.phase == "quiet":
            state.phase, state.bookmark = "closed", None
        else:
            state.phase = "ended"
            detector.announcer.gone()
        self._writer.send_presence(out)
        if state.phase != "quiet":
            self._intake.write_log(out)
            self._writer.send_open_day("tick", out)


def _rebuilt_state(log: FixLog, now_s: float) -> TrackerState:
    """A state for a user whose own was damaged. Tracking their last logged day again restores the live track."""
    state = TrackerState(sequence=int(now_s * 1000), uploaded_s=now_s, last_late_s=now_s)  # above any number sent
    if (day := log.days.before(LAST_DAY)) is not None:
        state.late_days.add(day)
        state.busy, state.logged_since_s = True, 1.0
        state.newest = fixes_in(log.read(day).rows[-1:])
        state.announced.until_s = max(map(time_of, state.newest), default=0.0)
    return state
