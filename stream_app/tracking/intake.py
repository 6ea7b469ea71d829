"""Taking in one user's uploads.

Every valid fix goes into the log. One that is later than all before it also goes to the live track. Any other is late,
and marks its day.
"""

from bisect import bisect_left
from itertools import pairwise
from math import inf
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from stream_app.records.day_set import utc_day
from stream_app.records.errors import RecordError
from stream_app.records.fixes import PlainUpload, Upload, time_of
from stream_app.records.times import DAY_S, EARLIEST_S
from stream_app.tracking.arrivals import Arrivals
from stream_app.tracking.fix_arrays import NO_FIXES, FixArray, FixRun, fixes_in, joined
from stream_app.tracking.fix_log import FULL_CHUNK_FIXES, MAX_DAY_FIXES, FixLog
from stream_app.tracking.messages import MessageWriter
from stream_app.tracking.presence import CLOCK_SKEW_S
from stream_app.tracking.state import TrackerOutput, TrackerState
from stream_app.tracking.track import TrackSettings
from stream_app.tracking.validation import SURELY_APART_S, packed_if_plain, reject_fix, usable_fixes

_MOST_AT_ONE_TIME = 64
_time_of_point = attrgetter("time")
_DAY_FULL = RecordError("too_large", f"the user has {MAX_DAY_FIXES:,} fixes on that UTC day already")


class Intake:
    """Gathers uploads, and works them into a user's state and log together."""

    def __init__(
        self,
        user_id: str,
        state: TrackerState,
        log: FixLog,
        writer: MessageWriter,
        settings: TrackSettings,
        untracked: FixRun | None,
    ) -> None:
        """`untracked` has the fixes of a migrated state that the live track has not seen yet."""
        self._user_id, self._state, self._log = user_id, state, log
        self._writer, self._settings, self._untracked = writer, settings, untracked
        self._unwritten_count = sum(len(run.fixes) for run in state.unwritten)
        self._arrivals: Arrivals | None = None
        self._newest_s = time_of(state.newest[0]) if state.newest else EARLIEST_S
        """Counting the arrivals."""
        self._day_ends_s = _end_of_utc_day_s(self._newest_s)
        self._days_reached: list[tuple[int, float]] = []
        """Since the log was written: each new UTC day, and when the days before it last had an upload."""

    @property
    def is_settled(self) -> bool:
        """Whether the state and the log hold all that was accepted."""
        return not (self._arrivals or self._untracked)

    def accept(self, upload: Upload | PlainUpload, received_s: float, out: TrackerOutput) -> None:
        """Check and keep an upload's fixes. `advance` may follow now or after more uploads, with the same result."""
        state, points = self._state, () if upload.backfill or upload.unreadable else upload.points
        if not (packed := packed_if_plain(points, self._newest_s, received_s + CLOCK_SKEW_S)):
            if not (points and self._gather_overlapping(upload, received_s, out)):
                self._take_irregular(upload, received_s, out)
            return
        self._newest_s = newest_s = points[-1].time
        if newest_s >= self._day_ends_s:
            self._reach_day(points[0].time, newest_s, received_s)
        if received_s > state.uploaded_s:
            state.uploaded_s = received_s
        if self._arrivals is None:
            self._arrivals = Arrivals()
            self._note_upload(received_s)
        if self._arrivals.add(packed, upload.device_id, upload.timezone, received_s):
            self.advance(out)

    def advance(self, out: TrackerOutput) -> None:
        """Log the accepted fixes, and feed them to the live track."""
        if untracked := self._untracked:
            self._untracked = None
            self._feed_live(FixArray.of([untracked]), out)
        if arrivals := self._arrivals:
            self._arrivals, state, fixes = None, self._state, arrivals.fixes()
            self._keep(fixes, out)
            if in_order := arrivals.in_order(fixes):
                state.newest, state.newest_sender = [in_order.fix(-1)], fixes.senders[in_order.numbers[-1]]
                self._newest_s = time_of(state.newest[0])
                self._track_in_order(in_order, arrivals.received_s, out)
            out.accepted += len(fixes) - len(in_order)

    def write_log(self, out: TrackerOutput, fixes: FixArray = NO_FIXES) -> None:
        """Move the unwritten fixes to the log, and these after them."""
        state, self._unwritten_count = self._state, 0
        if state.unwritten:
            fixes, state.unwritten = joined([FixArray.of(state.unwritten), fixes]), []
        for refused in self._log.append(fixes, self._changed_s):
            out.rejected += [reject_fix(_DAY_FULL, fix, self._user_id) for fix in fixes_in(refused.rows)]
            state.late_days.add(utc_day(refused.times_s[0]))  # the live track may use them
        self._days_reached.clear()

    def mark_late(self, first_day: int, last_day: int, out: TrackerOutput) -> None:
        """Have a range of UTC days tracked again."""
        if self._state.began_before_log:  # tracking again would lose those stays, so the solver gets them first
            self._state.began_before_log = False
            self._writer.send_day(self._state.track.open_day(self._settings), "tick", out)
        self._state.late_days.add(first_day, last_day)

    def _gather_overlapping(self, upload: Upload | PlainUpload, received_s: float, out: TrackerOutput) -> bool:
        """Take an upload if it is plain but begins late on the newest fix's UTC day, as another device's often does."""
        points, day_starts_s = upload.points, self._day_ends_s - DAY_S
        packed = packed_if_plain(points, day_starts_s, min(self._day_ends_s - 1, received_s + CLOCK_SKEW_S))
        late = bisect_left(points, self._newest_s - SURELY_APART_S, key=_time_of_point)
        if not (packed and late) or (late < len(points) and points[late].time <= self._newest_s + SURELY_APART_S):
            return False
        # The live track sends no day once one is late, so the first late upload is worked through alone.
        if is_first := (day := utc_day(day_starts_s)) not in self._state.late_days:
            self.advance(out)
        self._note_upload(received_s)
        self._newest_s, self._arrivals = max(self._newest_s, points[-1].time), self._arrivals or Arrivals()
        if self._arrivals.add_overlapping(packed, late, upload.device_id, upload.timezone, received_s) or is_first:
            self.advance(out)
        self._note_late(points[0].time, received_s)
        self.mark_late(day, day, out)
        return True

    def _take_irregular(self, upload: Upload | PlainUpload, received_s: float, out: TrackerOutput) -> None:
        """Take an upload that may hold bad, repeated or late fixes, or fixes from a clock that is ahead."""
        state = self._state
        self.advance(out)
        if not (fixes := usable_fixes(upload, received_s, out.rejected)):
            return
        if (last_s := float(fixes.times_s.max())) >= self._day_ends_s:
            self._reach_day(float(fixes.times_s.min()), last_s, received_s)
        self._note_upload(received_s)
        if upload.backfill:
            self._take_late(fixes, received_s, out)
            state.announced.until_s = max(state.announced.until_s, last_s)
        else:
            in_order, late = self._sort_out(fixes, out)
            for previous_s, time_s in pairwise([state.track.clock_s, *in_order.times_s.tolist()]):
                state.announced.watch_for_leap(previous_s, time_s, received_s)
            if in_order:
                self._keep(in_order, out)
                self._track_in_order(in_order, [received_s], out)
            if late:
                self._take_late(late, received_s, out)
        self._newest_s = time_of(state.newest[0])

    def _reach_day(self, first_s: float, last_s: float, received_s: float) -> None:
        """Note the first upload to reach a UTC day, since earlier days must expire by their own uploads."""
        day, uploaded_s = utc_day(last_s), self._state.uploaded_s
        self._day_ends_s = _end_of_utc_day_s(last_s)
        if self._arrivals or self._unwritten_count:
            self._days_reached.append((utc_day(first_s), uploaded_s))
        if utc_day(first_s) < day:
            self._days_reached.append((day, max(uploaded_s, received_s)))

    def _changed_s(self, day: int) -> float:
        return next((uploaded_s for reached, uploaded_s in self._days_reached if day < reached), self._state.uploaded_s)

    def _sort_out(self, fixes: FixArray, out: TrackerOutput) -> tuple[FixArray, FixArray]:
        """Return one sender's fixes that are in order, and those that are late. Repeats of the newest are dropped."""
        state, (sender,), in_order, late = self._state, fixes.senders, [], []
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

    def _track_in_order(self, fixes: FixArray, received_s: list[float], out: TrackerOutput) -> None:
        """`received_s` has each sender's last upload."""
        used = self._feed_live(fixes, out)
        out.accepted += len(used)
        out.other_device += len(fixes) - len(used)
        if len(used):  # so that an idle tablet does not hold the day open
            self._state.received_s, self._state.phase = received_s[fixes.numbers[used[-1]]], "active"

    def _take_late(self, fixes: FixArray, received_s: float, out: TrackerOutput) -> None:
        state = self._state
        self._note_late(float(fixes.times_s.min()), received_s)
        self._keep(fixes, out)
        out.accepted += len(fixes)
        for day, _ in fixes.by_utc_day():
            self.mark_late(day, day, out)
        latest = fixes.fix(int(fixes.times_s.argmax()))
        if not state.newest or time_of(latest) >= time_of(state.newest[0]):
            state.newest, state.newest_sender = [latest], None

    def _note_late(self, earliest_s: float, received_s: float) -> None:
        state = self._state
        if not state.late_days:
            state.first_late_s, state.late_since_s = received_s, inf
        state.last_late_s, state.late_since_s = received_s, min(state.late_since_s, earliest_s)

    def _note_upload(self, received_s: float) -> None:
        state = self._state
        state.uploaded_s = max(state.uploaded_s, received_s)
        if state.logged_since_s is None:
            state.logged_since_s = state.uploaded_s

    def _keep(self, fixes: FixArray, out: TrackerOutput) -> None:
        unwritten = self._state.unwritten
        self._unwritten_count += len(fixes)
        if self._unwritten_count >= FULL_CHUNK_FIXES or self._days_reached:
            self.write_log(out, fixes)
            return
        runs = fixes.runs()
        if unwritten and unwritten[-1].device_id == runs[0].device_id and unwritten[-1].zone == runs[0].zone:
            unwritten[-1].fixes.extend(runs.pop(0).fixes)
        unwritten += runs

    def _feed_live(self, fixes: FixArray, out: TrackerOutput) -> NDArray[np.intp]:
        """Returns the indexes of the fixes that the live track used."""
        state, is_used = self._state, []
        while fixes:
            day = utc_day(fixes.rows.item(0))
            if day != state.day:
                state.day, state.bookmark = day, None
                self._log.set_start(day, state.track)
            open_day, (same_day, fixes) = state.track.calendar.day, fixes.split_at((day + 1) * DAY_S)
            is_used.append(self._writer.feed(state.track, same_day, out, days=not state.late_days))
            if state.late_days and state.track.calendar.day != open_day:
                state.late_days.add(day)  # the day that closed may lack fixes, and is sent when they are tracked
        return (is_used[0] if len(is_used) == 1 else np.concatenate(is_used)).nonzero()[0]


def _end_of_utc_day_s(time_s: float) -> float:
    return float((utc_day(time_s) + 1) * DAY_S)
