"""Tracking days again from the log, after late fixes or a reprocess.

A day starts from the track that the log keeps for it. If it now ends with another track than the next day started
from, that day is tracked again too. The two agree again within a day or two, so the cost does not grow with history.

Devices that each send batches make most uploads late. So the live day keeps a bookmark at its last late fixes, and the
next ones are tracked from there.
"""

from stream_app.records.stored import copy_of
from stream_app.tracking.fix_arrays import FixArray
from stream_app.tracking.fix_log import FixLog
from stream_app.tracking.messages import MessageWriter
from stream_app.tracking.state import Bookmark, TrackerOutput, TrackerState
from stream_app.tracking.track import Track, TrackSettings

SLICE_FIXES = 40_000
"""About this much is tracked at a time, so that one user's years of history hold up nobody else."""
_FIXES_A_DAY_COUNTS_AS = 1000


def retrack_from_bookmark(state: TrackerState, log: FixLog, writer: MessageWriter, out: TrackerOutput) -> bool:
    """Track all the late fixes if none is before the bookmark, and return whether that was so. It writes no row."""
    day, bookmark, sent_before = state.day, state.bookmark, len(out.messages)
    if not bookmark or state.late_days.runs() != [(day, day)] or state.late_since_s < bookmark.time_s:
        return False
    if (fixes := log.read_since(day, bookmark.time_s, bookmark.earlier_fixes, FixArray.of(state.unwritten))) is None:
        return False
    state.late_days.discard(day)
    _retrack_last_day(day, bookmark.track, bookmark.earlier_fixes, fixes, state, writer, out)
    writer.mark_more(out, sent_before, last_too=False)
    return True


def retrack_late_days(
    state: TrackerState, log: FixLog, settings: TrackSettings, writer: MessageWriter, out: TrackerOutput
) -> None:
    """Track a slice of `state.late_days` again, earliest first, and send the local days that they close."""
    budget, sent_before = SLICE_FIXES, len(out.messages)
    while budget > 0 and (day := state.late_days.first()) is not None:
        previous, state.bookmark = log.days.before(day), None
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
    if is_live and following is None:
        _retrack_last_day(day, track, 0, fixes, state, writer, out)
        return len(fixes)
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
        _make_live(day, track, state, writer, out)
    return len(fixes)


def _retrack_last_day(
    day: int,
    track: Track,
    earlier_fixes: int,
    fixes: FixArray,
    state: TrackerState,
    writer: MessageWriter,
    out: TrackerOutput,
) -> None:
    settled, rest = fixes.split_at(state.late_since_s)
    writer.feed(track, settled, out)
    count = earlier_fixes + len(settled)
    # Events that are held back must be found again.
    is_useful = count and state.late_since_s <= writer.trusted_until_s()
    state.bookmark = Bookmark(copy_of(track), state.late_since_s, count) if is_useful else None
    writer.feed(track, rest, out)
    _make_live(day, track, state, writer, out)
    if state.phase in ("closed", "ended"):
        writer.send_open_day("tick", out)


def _make_live(day: int, track: Track, state: TrackerState, writer: MessageWriter, out: TrackerOutput) -> None:
    if track.clock_s > state.track.clock_s:
        state.phase, state.received_s = "active", max(state.received_s, state.last_late_s)
    state.track, state.day = track, day
    writer.send_presence(out)
