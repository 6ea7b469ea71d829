"""Turning what a track finds into numbered messages for the solver."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stream_app.records.day_sessions import DaySession, StayEvent, TrackerMessage
from stream_app.records.day_set import LAST_DAY, date_of, day_number, utc_day
from stream_app.records.times import DAY_S, MINUTE_S, local_time
from stream_app.tracking.fix_arrays import FixArray, joined
from stream_app.tracking.fix_log import FixLog
from stream_app.tracking.presence import PresenceEvent
from stream_app.tracking.state import TrackerOutput, TrackerState
from stream_app.tracking.track import Finding, Track, TrackedDay, TrackSettings

ClosedBy = Literal["fix", "tick", "flush"]
_LONGEST_COVERED_GAP_S = 25 * MINUTE_S


def session_of(user_id: str, tracked: TrackedDay, closed_by: ClosedBy) -> DaySession:
    """Return a day as a session, not yet numbered."""
    return DaySession.model_construct(  # checking the stays and the path again would double the cost
        user_id=user_id,
        sequence=0,
        day=tracked.day,
        until=local_time(tracked.midnight_s, tracked.zone),
        closed_by=closed_by,
        ongoing=tracked.ongoing,
        stays=tracked.stays,
        path=tracked.path,
    )


class MessageWriter:
    """Adds one user's messages to a TrackerOutput, each with the next sequence number."""

    def __init__(self, user_id: str, state: TrackerState, log: FixLog, settings: TrackSettings) -> None:
        self._user_id, self._state, self._log, self._settings = user_id, state, log, settings

    def send(self, message: TrackerMessage, out: TrackerOutput, **changes: object) -> None:
        """Number a message and add it, with any changes to its fields."""
        self._state.sequence += 1
        out.messages.append(message.model_copy(update={"sequence": self._state.sequence, **changes}))

    def feed(
        self, track: Track, fixes: FixArray, out: TrackerOutput, days: bool = True, events: bool = True
    ) -> NDArray[np.bool_]:
        """Feed a track, and send the days that close and the events that are news. Returns which fixes it used."""
        trusted, doubtful = fixes.split_at(self.trusted_until_s())
        is_used = self._feed(track, trusted, out, days, events)
        return np.append(is_used, self._feed(track, doubtful, out, days, events=False)) if doubtful else is_used

    def send_presence(self, out: TrackerOutput) -> None:
        """Send the live track's waiting events, and a departure if it is no longer at the announced stay."""
        track, announced = self._state.track, self._state.announced
        events = track.take_events(self._settings)
        if track.clock_s < self.trusted_until_s() or self._state.phase == "ended":
            for event in events:
                self._send_events(announced.news_in(event), out)
            if track.detector.announcer.present is None:
                self._send_events(announced.depart(), out)

    def send_open_day(self, closed_by: ClosedBy, out: TrackerOutput) -> None:
        """Send the live track's open day, with its last stay ended if the user's phase says so."""
        tracked = self._state.track.open_day(self._settings, finished=self._state.phase == "ended")
        self.send_day(tracked, closed_by, out, is_last=True)

    def send_day(
        self, tracked: TrackedDay | None, closed_by: ClosedBy, out: TrackerOutput, is_last: bool = False
    ) -> None:
        """Send a day, saying which days around it are empty and whether the log lacks any of its fixes."""
        if tracked is None:
            return
        day, lost = day_number(tracked.day), self._log.lost
        gaps = [(day_number(tracked.previous_day) + 1 if tracked.previous_day else 0, day - 1)]
        gaps += [(day + 1, LAST_DAY)] * is_last
        empty = [(first, last) for first, last in gaps if first <= last and not lost.has_any(first - 1, last + 1)]
        self.send(
            session_of(self._user_id, tracked, closed_by),
            out,
            empty_days=[(date_of(first), date_of(last)) for first, last in empty],
            covered_s=self._covered_s(tracked) if lost.has_any(day - 1, day + 1) else None,
        )

    def mark_more(self, out: TrackerOutput, since: int, last_too: bool) -> None:
        """Mark the days among `out.messages[since:]` as followed by more, the last one only if `last_too`."""
        days = [at for at in range(since, len(out.messages)) if isinstance(out.messages[at], DaySession)]
        for at in days if last_too else days[:-1]:
            out.messages[at] = out.messages[at].model_copy(update={"more": True})

    def trusted_until_s(self) -> float:
        """Return the time from which fixes announce nothing yet, because a clock has leapt, or infinity."""
        return self._state.announced.trusted_until_s(self._state.uploaded_s)

    def _feed(self, track: Track, fixes: FixArray, out: TrackerOutput, days: bool, events: bool) -> NDArray[np.bool_]:
        findings: list[Finding] = []
        is_used = track.feed(fixes, self._settings, findings)
        for finding in findings:
            if not isinstance(finding, TrackedDay):
                self._send_events(self._state.announced.news_in(finding) if events else (), out)
            elif days:
                self.send_day(finding, "fix", out)
        return is_used

    def _send_events(self, events: Iterable[PresenceEvent], out: TrackerOutput) -> None:
        for kind, stay in events:
            self._state.sequence += 1
            sent = stay.as_sent(stay.timezone)
            out.messages.append(StayEvent(user_id=self._user_id, sequence=self._state.sequence, type=kind, stay=sent))

    def _covered_s(self, tracked: TrackedDay) -> list[tuple[int, int]]:
        until_s = tracked.midnight_s
        logged = map(self._log.read, self._log.days.between(utc_day(until_s - 2 * DAY_S), utc_day(until_s)))
        kept_s = joined([*logged, FixArray.of(self._state.unwritten)]).times_s.tolist()
        times_s = sorted(int(it) for it in kept_s if 0 < until_s - it <= 2 * DAY_S)
        breaks = [at for at, (one, other) in enumerate(pairwise(times_s), 1) if other - one > _LONGEST_COVERED_GAP_S]
        return [(times_s[start], times_s[end - 1]) for start, end in pairwise([0, *breaks, len(times_s)]) if times_s]
