"""Tracking days again from the log, after late fixes or a reprocess.

A day starts from the track that the log keeps for it. If it now ends with another track than the next day started
from, that day is tracked again too. The two agree again within a day or two, so the cost does not grow with history.
"""

from stream_app.records.stored import copy_of
from stream_app.tracking.fix_log import FixLog
from stream_app.tracking.messages import MessageWriter
from stream_app.tracking.state import TrackerOutput, TrackerState
from stream_app.tracking.track import Track, TrackSettings

SLICE_FIXES = 40_000
"""About this much is tracked at a time, so that one user's years of history hold up nobody else."""
_FIXES_A_DAY_COUNTS_AS = 1000


def retrack_late_days(
    state: TrackerState, log: FixLog, settings: TrackSettings, writer: MessageWriter, out: TrackerOutput
) -> None:
    """Track a slice of `state.late_days` again, earliest first, and send the local days that they close."""
    budget, sent_before = SLICE_FIXES, len(out.messages)
    while budget > 0 and (day := state.late_days.first()) is not None:
        previous = log.days.before(day)
        if day not in log.days:
            state.late_days.discard(day)
        elif previous is not None and log.joins(previous, day) and log.start(day) is None:
            state.late_days.add(previous)  # which ends by giving this day its start
        else:
            state.late_days.discard(day)
            budget -= max(_retrack(day, state, log, settings, writer, out), _FIXES_A_DAY_COUNTS_AS)
    writer.mark_more(out, sent_before, last_too=bool(state.late_days))


def _retrack(
    day: int, state: TrackerState, log: FixLog, settings: TrackSettings, writer: MessageWriter, out: TrackerOutput
) -> int:
    fixes, start = log.tidy(day), log.start(day)
    track = start or (copy_of(state.track) if day > state.day else Track())
    if fixes and track.clock_s > fixes.times_s[0]:  # it rests on fixes of this day that the log lacks
        track = Track()
    if track is not start:
        log.set_start(day, track)
    is_live, following = day >= state.day, log.days.after(day)
    writer.feed(track, fixes, out, events=is_live)
    if following is not None and log.joins(day, following):
        if log.start(following) != track:
            log.set_start(following, track)
            state.late_days.add(following)
    elif not is_live:  # what came next is no longer kept
        writer.send_day(track.open_day(settings, finished=True), "tick", out)
        if following is not None and following <= day + 2:  # it may hold the rest of the local day just sent
            state.late_days.add(following)
    if is_live:
        if track.clock_s > state.track.clock_s:
            state.phase, state.received_s = "active", max(state.received_s, state.last_late_s)
        state.track, state.day = track, day
        writer.send_presence(out)
        if following is None and state.phase in ("closed", "ended"):
            writer.send_open_day("tick", out)
    return len(fixes)
