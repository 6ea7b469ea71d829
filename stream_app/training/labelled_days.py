"""A labelled feed, and its days of stays."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple, Self

from stream_app.assignment.candidates import recentre
from stream_app.assignment.history import HistoryEntry
from stream_app.assignment.models.default.silences import is_contested, without_silence
from stream_app.places.index import PlaceIndex
from stream_app.records.day_sessions import DaySession
from stream_app.records.feedback import Label
from stream_app.records.fixes import Upload
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.visits import Visit
from stream_app.runtimes.in_memory import track_feed
from stream_app.tracking.tracker import Tracker

_AT_THE_DOOR_S, _ONE_WAY_S = 300, 1800


class VisitSpan(NamedTuple):
    """A visit, true or predicted, as far as scoring needs it."""

    start_s: float
    end_s: float
    place_id: str | None
    confidence: float = 1.0
    alternatives: Sequence[str] = ()

    @classmethod
    def of_label(cls, label: Label) -> Self:
        """Make a true visit from a label."""
        return cls(label.start.timestamp(), label.end.timestamp(), label.place_id)

    @classmethod
    def of_visit(cls, visit: Visit) -> Self:
        """Make a predicted visit from a published record."""
        place_id, others = visit.place.id if visit.place else None, [other.id for other in visit.alternatives]
        return cls(visit.start.timestamp(), visit.end.timestamp(), place_id, visit.confidence, others)


def matching_visit(truth: Sequence[VisitSpan], start_s: float, end_s: float) -> int | None:
    """Return the position of the true visit that holds the middle of a span, or None. `truth` is in time order."""
    middle_s = (start_s + end_s) / 2
    at = bisect_right(truth, middle_s, key=lambda visit: visit.start_s) - 1
    return at if at >= 0 and middle_s <= truth[at].end_s else None


@dataclass(frozen=True)
class Person:
    """One user of a dataset: their fixes, personal places and true visits."""

    user_id: str
    uploads: Sequence[Upload]
    personal: Sequence[Place]
    labels: Sequence[Label]
    """Oldest first. Fitting may use these."""
    truth: Sequence[Label] = ()
    """The visits that follow, for scoring alone."""

    def places(self, index: PlaceIndex, declares: bool = True) -> dict[str, Place]:
        """Return the places that the person's labels and truth name, by id, with their personal ones if declared."""
        named = (index.get(label.place_id or "") for label in (*self.labels, *self.truth))
        return {place.id: place for place in (*named, *(self.personal if declares else ())) if place}

    def sessions(self, tracker: Tracker) -> list[DaySession]:
        """Track the person's fixes, and return their closed days."""
        outputs = track_feed(self.user_id, self.uploads, tracker, inf)
        return [message for out in outputs for message in out.messages if isinstance(message, DaySession)]


@dataclass
class LabelledDay:
    """One day's detected stays and true visits.

    A stay or a true visit that crosses midnight is in one day only: that in which the stay ends.
    """

    stays: list[Stay] = field(default_factory=list)
    truth: list[VisitSpan] = field(default_factory=list)
    all_truth: Sequence[VisitSpan] = ()
    """Of all the person's days."""
    is_partial: bool = False
    """There may have been other visits too."""

    def visit_at(self, time_s: float) -> VisitSpan | None:
        """Return the true visit at a time, or None."""
        at = matching_visit(self.all_truth, time_s, time_s)
        return None if at is None else self.all_truth[at]

    def true_visit(self, stay: Stay) -> VisitSpan | None:
        """Return the true visit that holds the middle of a stay, leaving out a silence that was spent elsewhere."""
        return self.visit_at(_middle_s(stay, self.all_truth))

    def owns_silence(self, stay: Stay) -> bool:
        """Return whether the visit that was going on at a stay's last fix lasted into the silence after it."""
        return _owns_silence(stay, self.all_truth)

    def is_known(self, stay: Stay) -> bool:
        """Return whether the labels say if a stay was a visit. Partial ones do in a short gap between two."""
        middle_s = sum(stay.span) / 2
        at = bisect_right(self.all_truth, middle_s, key=lambda visit: visit.start_s)
        if not self.is_partial or self.true_visit(stay):
            return True
        return 0 < at < len(self.all_truth) and self.all_truth[at].start_s - self.all_truth[at - 1].end_s <= _ONE_WAY_S

    def history_entries(self, places: Mapping[str, Place]) -> list[HistoryEntry]:
        """Return the entries that a user's history holds once they have labelled this day."""
        entries = [
            HistoryEntry.of(
                without_silence(stay) if is_contested(stay) else stay, "unlabelled" if self.is_partial else "rejected"
            )
            for stay in self.stays
            if self.true_visit(stay) is None
        ]
        for visit in self.truth:
            start_s, end_s = span = int(visit.start_s), int(visit.end_s)
            if inside := [stay for stay in self.stays if self.true_visit(stay) == visit]:
                centre = (recentre(span, inside) or inside[0])._replace(start_s=start_s, end_s=end_s)
                entries.append(HistoryEntry.of(centre, "labelled", places.get(visit.place_id or "")))
        return entries


def _owns_silence(stay: Stay, truth: Sequence[VisitSpan]) -> bool:
    at = matching_visit(truth, stay.end_s - stay.unseen_s, stay.end_s)
    if at is None:
        return False
    # One that began soon after the last fix is that fix's own, unless the user was still on their way to it.
    lead_s = truth[at].start_s - stay.last_fix_s
    return lead_s <= 0 or (
        lead_s <= _AT_THE_DOOR_S and truth[at].end_s < stay.last_fix_s + stay.exit_s + _AT_THE_DOOR_S
    )


def _middle_s(stay: Stay, truth: Sequence[VisitSpan]) -> float:
    if is_contested(stay) and not _owns_silence(stay, truth):
        return (stay.start_s + stay.last_fix_s) / 2
    return sum(stay.span) / 2


def labelled_days(
    sessions: Sequence[DaySession], labels: Sequence[Label], is_partial: bool = False
) -> list[LabelledDay]:
    """Pair each session's stays with its true visits. A day that the labels do not cover is empty."""
    truth = [VisitSpan.of_label(label) for label in labels]
    days = [LabelledDay([], [], truth, is_partial) for _ in sessions]
    if not truth or not days:
        return days
    day_of_visit: dict[int, int] = {}
    for number, session in enumerate(sessions):
        following = sessions[number + 1].stays if number + 1 < len(sessions) else []
        for stay in session.stays:
            covered = truth[0].start_s <= sum(stay.span) / 2 <= truth[-1].end_s
            if covered and not (following and stay.start_s >= following[0].start_s):
                at = matching_visit(truth, *[_middle_s(stay, truth)] * 2)
                days[number if at is None else day_of_visit.setdefault(at, number)].stays.append(stay)
    midnights_s = [session.until.timestamp() for session in sessions]
    for at, visit in enumerate(truth):
        by_time = min(len(days) - 1, sum(midnight_s < visit.end_s for midnight_s in midnights_s))
        days[day_of_visit.get(at, by_time)].truth.append(visit)
    return days
