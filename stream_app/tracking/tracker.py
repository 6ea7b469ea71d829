"""The track step: one user's uploads, flushes, ticks and feedback in; days of stays and stay events out.

Every valid fix goes into the log. One that is later than all before it also goes to the live track. Any other is late:
it marks its day, which is tracked again from the log once late uploads pause. So the order of arrival changes nothing.

A tick or a flush publishes the open day as it stands, and changes nothing that later fixes meet.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray

from stream_app.records.compiled import WORTH_LOADING_ROWS, expect_rows
from stream_app.records.day_sessions import Flushed, PassedFeedback, decode_solver_input
from stream_app.records.day_set import LAST_DAY, day_number, utc_day
from stream_app.records.errors import DamagedValueError, RecordError
from stream_app.records.feedback import Feedback, Reprocess, Restore
from stream_app.records.fixes import Flush, Upload, time_of
from stream_app.records.stored import decode_stored, encode_stored, is_format_1
from stream_app.records.times import DAY_S, EARLIEST_S, zone_named
from stream_app.storage.user_rows import RowQueue, UserRows
from stream_app.tracking import format_1
from stream_app.tracking.arrivals import Arrivals
from stream_app.tracking.fix_arrays import NO_FIXES, FixArray, FixRun, fixes_in, joined, rows_of
from stream_app.tracking.fix_log import FULL_CHUNK_FIXES, MAX_DAY_FIXES, FixLog
from stream_app.tracking.late_days import retrack_late_days
from stream_app.tracking.messages import MessageWriter
from stream_app.tracking.presence import CLOCK_SKEW_S
from stream_app.tracking.state import TrackerOutput, TrackerState
from stream_app.tracking.stay_rules import DETECTORS, GIVE_UP_S, StayRules
from stream_app.tracking.track import Track, TrackSettings
from stream_app.tracking.validation import are_plain, reject_fix, usable_fixes

QUIET_AFTER_S = 120
LATE_PAUSE_S = 5
"""Late days are tracked again when no late fix has come for this long, or after LATE_WAIT_S at the most."""
LATE_WAIT_S = 60
_MOST_AT_ONE_TIME = 64
_RELEASED_AT_ONCE = 100
_COMPRESS_FROM_BYTES = 3072  # the state is written for nearly every upload
_DAY_FULL = RecordError("too_large", f"the user has {MAX_DAY_FIXES:,} fixes on that UTC day already")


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
        self._untracked = untracked
        """Fixes of a migrated state that the live track has not seen yet."""
        self._unwritten_count = sum(len(run.fixes) for run in state.unwritten)
        self._arrivals: Arrivals | None = None
        self._newest_s = time_of(state.newest[0]) if state.newest else EARLIEST_S
        """Counting the arrivals."""

    def step(self, message: Upload | Flush, received_s: float) -> TrackerOutput:
        """Work through one record completely."""
        out = TrackerOutput()
        if isinstance(message, Flush):
            self.flush(message.receipt, out)
        else:
            self.accept(message, received_s, out)
        self.advance(out)
        return out

    def accept(self, upload: Upload, received_s: float, out: TrackerOutput) -> None:
        """Check and keep an upload's fixes. `advance` may follow now or after more uploads, with the same result."""
        state, fixes = self.state, upload.fixes
        if (
            upload.backfill
            or upload.unreadable
            or not fixes
            or not are_plain(fixes, self._newest_s, received_s + CLOCK_SKEW_S)
        ):
            self._take_irregular(upload, received_s, out)
            return
        self._newest_s = fixes[-1][0]
        if received_s > state.uploaded_s:
            state.uploaded_s = received_s
        if self._arrivals is None:
            self._arrivals = Arrivals()
            self._note_upload(received_s)
        if self._arrivals.add(upload, received_s):
            self.advance(out)

    def advance(self, out: TrackerOutput) -> None:
        """Log the accepted fixes, and feed them to the live track. Call it before `encode`."""
        if untracked := self._untracked:
            self._untracked = None
            self._feed_live(FixArray.of([untracked]), out)
        if arrivals := self._arrivals:
            self._arrivals, fixes = None, arrivals.fixes()
            self.state.newest, self.state.newest_sender = [fixes.fix(-1)], fixes.senders[fixes.numbers[-1]]
            self._newest_s = time_of(self.state.newest[0])
            self._take_in_order(fixes, arrivals.received_s, out)
        if self.rows.damaged:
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
            self._write_log(out)
            # A local day can begin in the UTC day before.
            first_day = day_number(feedback.since) - 1 if feedback.since else 0
            for first, last in self.log.days.runs():
                self._mark_late(max(first, first_day), last, out)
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
            self._write_log(out)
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
        assert not (self._arrivals or self._untracked)
        return encode_stored(self.state, _COMPRESS_FROM_BYTES)

    def _take_irregular(self, upload: Upload, received_s: float, out: TrackerOutput) -> None:
        """Take an upload that may hold bad, repeated or late fixes, or fixes from a clock that is ahead."""
        state = self.state
        self.advance(out)
        if not (fixes := usable_fixes(upload, received_s, out.rejected)):
            return
        self._note_upload(received_s)
        if upload.backfill:
            self._take_late(fixes, received_s, out)
            state.announced.until_s = max(state.announced.until_s, float(fixes.times_s.max()))
        else:
            in_order, late = self._sort_out(fixes, out)
            for previous_s, time_s in pairwise([state.track.clock_s, *in_order.times_s.tolist()]):
                state.announced.watch_for_leap(previous_s, time_s, received_s)
            if in_order:
                self._take_in_order(in_order, [received_s], out)
            if late:
                self._take_late(late, received_s, out)
        self._newest_s = time_of(state.newest[0])

    def _sort_out(self, fixes: FixArray, out: TrackerOutput) -> tuple[FixArray, FixArray]:
        """Return one sender's fixes that are in order, and those that are late. Repeats of the newest are dropped."""
        state, (sender,), in_order, late = self.state, fixes.senders, [], []
        for at, fix in enumerate(fixes_in(fixes.rows)):
            ahead_s = time_of(fix) - time_of(state.newest[0]) if state.newest else inf
            is_tie = ahead_s == 0 and sender == state.newest_sender
            if is_tie and fix in state.newest:
                out.repeated += 1
            elif ahead_s > 0 or (is_tie and len(state.newest) < _MOST_AT_ONE_TIME):
                in_order.append(at)
                state.newest, state.newest_sender = [*state.newest, fix] if is_tie else [fix], sender
            else:
                late.append(at)
        return fixes[np.array(in_order, np.intp)], fixes[np.array(late, np.intp)]

    def _take_in_order(self, fixes: FixArray, received_s: list[float], out: TrackerOutput) -> None:
        """`received_s` has each sender's last upload."""
        self._keep(fixes, out)
        used = self._feed_live(fixes, out)
        out.accepted += len(used)
        out.other_device += len(fixes) - len(used)
        if len(used):  # so that an idle tablet does not hold the day open
            self.state.received_s, self.state.phase = received_s[fixes.numbers[used[-1]]], "active"

    def _take_late(self, fixes: FixArray, received_s: float, out: TrackerOutput) -> None:
        state = self.state
        state.first_late_s, state.last_late_s = state.first_late_s if state.late_days else received_s, received_s
        self._keep(fixes, out)
        out.accepted += len(fixes)
        for day, _ in fixes.by_utc_day():
            self._mark_late(day, day, out)
        latest = fixes.fix(int(fixes.times_s.argmax()))
        if not state.newest or time_of(latest) >= time_of(state.newest[0]):
            state.newest, state.newest_sender = [latest], None

    def _mark_late(self, first_day: int, last_day: int, out: TrackerOutput) -> None:
        if self.state.began_before_log:  # tracking again would lose those stays, so the solver gets them first
            self.state.began_before_log = False
            self._writer.send_day(self.state.track.open_day(self._settings), "tick", out)
        self.state.late_days.add(first_day, last_day)

    def _note_upload(self, received_s: float) -> None:
        state = self.state
        state.uploaded_s = max(state.uploaded_s, received_s)
        if state.logged_since_s is None:
            state.logged_since_s = state.uploaded_s

    def _keep(self, fixes: FixArray, out: TrackerOutput) -> None:
        unwritten = self.state.unwritten
        self._unwritten_count += len(fixes)
        if self._unwritten_count >= FULL_CHUNK_FIXES:
            self._write_log(out, fixes)
            return
        for run in fixes.runs():
            if unwritten and (unwritten[-1].device_id, unwritten[-1].zone) == (run.device_id, run.zone):
                unwritten[-1].fixes.extend(run.fixes)
            else:
                unwritten.append(run)

    def _write_log(self, out: TrackerOutput, fixes: FixArray = NO_FIXES) -> None:
        """Move the unwritten fixes to the log, and these after them."""
        state, self._unwritten_count = self.state, 0
        if state.unwritten:
            fixes, state.unwritten = joined([FixArray.of(state.unwritten), fixes]), []
        for refused in self.log.append(fixes, state.uploaded_s):
            out.rejected += [reject_fix(_DAY_FULL, fix, self.user_id) for fix in fixes_in(refused.rows)]
            state.late_days.add(utc_day(refused.times_s[0]))  # the live track may use them

    def _feed_live(self, fixes: FixArray, out: TrackerOutput) -> NDArray[np.intp]:
        """Returns the indexes of the fixes that the live track used."""
        state, is_used = self.state, []
        while fixes:
            day = utc_day(fixes.rows.item(0))
            if day != state.day:
                state.day = day
                self.log.set_start(day, state.track)
            open_day, (same_day, fixes) = state.track.calendar.day, fixes.split_at((day + 1) * DAY_S)
            is_used.append(self._writer.feed(state.track, same_day, out, days=not state.late_days))
            if state.late_days and state.track.calendar.day != open_day:
                state.late_days.add(day)  # the day that closed may lack fixes, and is sent when they are tracked
        return np.concatenate(is_used).nonzero()[0]

    def _work(self, out: TrackerOutput) -> None:
        state = self.state
        self._write_log(out)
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
            state.phase = "closed"
        else:
            state.phase = "ended"
            detector.announcer.gone()
        self._writer.send_presence(out)
        if state.phase != "quiet":
            self._write_log(out)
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
