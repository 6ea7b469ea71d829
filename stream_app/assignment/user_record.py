"""All that the solver knows of one user, and keeping what is derived in step with the facts.

The facts are each day's stays and path, the verdicts and the user's own places. A day's visits depend only on:

- its linked stays, and the verdicts in their time;
- the stays and verdicts of the HISTORY_DAYS before it;
- what is remembered at the spots of its stays, from any time;
- the user's own places, and the home and workplace discovered around that day.

Each change marks exactly the days that it can reach in those ways. So the visits never depend on the order of changes.
"""

from collections.abc import Iterable

from stream_app.assignment.candidates import Span, overlap_s
from stream_app.assignment.days import Day, DayHistory, DayRows
from stream_app.assignment.history import HistoryEntry
from stream_app.assignment.models.interface import Model, Prediction
from stream_app.assignment.partial_days import merge_partial_day
from stream_app.assignment.publisher import Draft, VisitPublisher
from stream_app.assignment.spots import REMEMBERED_WITHIN_M, Spots
from stream_app.assignment.stay_verdicts import NEAR_IN_TIME_S, grow_verdict, history_entries, locate_label
from stream_app.assignment.trips.day_paths import DayPaths
from stream_app.assignment.user_model import UserModel
from stream_app.assignment.verdicts import Verdict, VerdictTimeline
from stream_app.records.day_sessions import DaySession
from stream_app.records.day_set import day_number, utc_day
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S
from stream_app.storage.user_rows import UserRows

HISTORY_DAYS = 28
DISCOVERY_DAYS = 56
"""Home, work and regular spots are found from this many days, and are then offered as many days back."""
DISCOVERY_STAY_S = 15 * MINUTE_S
DISCOVERED_REACH_M = 150


def own_places_in(rows: UserRows) -> dict[str, Place]:
    """Return the places that a user has added, by id, from the solver's rows."""
    return rows.get("places", dict[str, Place]) or {}


class UserRecord:
    """One user's rows. After changing days or verdicts, call `propagate`."""

    def __init__(self, user_id: str, user: UserModel, rows: UserRows, model: Model) -> None:
        self.user_id, self.user, self.rows, self.model = user_id, user, rows, model
        self.days = DayRows(rows, user.days)
        self.paths = DayPaths(rows, user)
        self.verdicts = VerdictTimeline(rows, user.verdict_blocks)
        self.spots = Spots(rows, user.days)
        self.publisher = VisitPublisher(user_id, user, rows)
        self.judged_days: set[int] = set()
        """Days that a verdict has just changed, to be solved before all others."""
        self._changed_days: set[int] = set()
        self._cut_days: set[int] = set()
        self._changed_spans: list[Span] = []

    @property
    def own_places(self) -> dict[str, Place]:
        """The places that the user has added, by id."""
        return own_places_in(self.rows)

    @property
    def has_facts(self) -> bool:
        """Whether the user has any day, verdict or place."""
        return bool(self.user.days or self.verdicts or self.own_places)

    def open_end_s(self) -> int | None:
        """Return the end so far of the user's last stay, if it is still going on."""
        last = self.days.last()
        return last.linked[-1].end_s if last and last.ongoing and last.linked else None

    def take_session(self, session: DaySession) -> None:
        """Store a day from the tracker in place of the one before, and delete the days that it says are empty."""
        for first, last in session.empty_days:
            for day in self.user.days.between(day_number(first), day_number(last)):
                if not ((row := self.days.get(day)) and row.kept):
                    self.set_day(day, None)
        day, stays = day_number(session.day), sorted(session.stays)
        row, old = Day(int(session.until.timestamp()), session.ongoing, stays), self.days.get(day)
        path = session.path
        if session.covered_s is not None or (old and old.kept):
            path = self.paths.merged(day, path, session.covered_s or [])
            neighbours = {it: self.days.get(it) for it in (self.user.days.before(day), self.user.days.after(day)) if it}
            row, trimmed = merge_partial_day(row, session.covered_s or [], old, neighbours)
            for number, neighbour in trimmed.items():
                self.set_day(number, neighbour)
        self.set_day(day, row)
        self.paths.put(day, path, goes_on=session.closed_by == "fix")

    def set_day(self, day: int, row: Day | None) -> None:
        """Store a day's given fields, or delete the day, and link it and its neighbours."""
        old = self.days.get(day)
        if old and row:
            if (old.until_s, old.ongoing, old.stays, old.kept) == (row.until_s, row.ongoing, row.stays, row.kept):
                return
            row.linked, row.floor_s, row.cut_s = old.linked, old.floor_s, old.cut_s
        self.days.put(day, row)
        self._note_changed(day, old)
        if row is None:
            self.spots.move_stays(day, old.linked if old else [], [])
            self.paths.put(day, [])
            self.publisher.draft_day(day, [])
        following = self.user.days.after(day)
        if not (old and row):
            self.user.to_discover.add(day, following or day)
        previous = self.days.get(before := self.user.days.before(day))
        is_appended = row and previous and not old and following is None
        if row and previous and is_appended:  # there are no trips after the last day, so this one's are all new
            self.user.route_again(*sorted((previous.until_s, row.until_s)))
        elif not (old and row and old.until_s == row.until_s):
            self.user.to_route.add((before or 1) - 1, day + 2)
        if previous and before is not None:
            if previous.ongoing and not (old and row):  # it may have become the last day, or ceased to be
                self._note_changed(before, previous, is_only_cut=bool(is_appended))
            if row is None:
                self._cut(before, None)
        for number in self.user.days.between(day):
            if not self.link_day(number) and number > day:
                break

    def link_day(self, day: int, afresh: bool = False) -> bool:
        """Link a day to the one before, and return whether that changed it. `afresh` rebuilds all that it leads to."""
        if (row := self.days.get(day)) is None:
            return False
        old_linked, old_floor_s, before = row.linked, row.floor_s, self.user.days.before(day)
        row.link(self.days.get(before), self.model)
        if before is not None:
            self._cut(before, row.linked[0].start_s if row.linked else None)
        if not afresh and (row.linked, row.floor_s) == (old_linked, old_floor_s):
            return False
        self.days.put(day, row)
        self.spots.move_stays(day, old_linked, row.linked)
        self._note_changed(day, row)
        if old_linked:
            self._changed_spans.append((old_linked[0].start_s, old_linked[-1].end_s))
        return True

    def propagate(self) -> None:
        """Bring verdicts' positions and growth, the history and the spots up to date, and mark the days to solve."""
        self._follow_stays(self._changed_spans)
        removed, added = self.verdicts.take_changes()
        if removed or added:  # a verdict may now have room to grow, and a new label has yet to be located
            self._follow_stays([verdict.span for verdict in (*removed, *added)])
            gone_too, added_too = self.verdicts.take_changes()
            removed = [*removed, *(it for it in gone_too if it not in added)]
            added = [*(it for it in added if it not in gone_too), *added_too]
            self._take_verdict_changes(removed, added)
        for day in sorted(self._changed_days | self._cut_days):
            (self.user.to_solve if day in self._changed_days else self.user.to_cut).add(day)
            self._update_history(day)
        self._changed_days, self._cut_days, self._changed_spans = set(), set(), []
        marked = self.user.to_solve
        for entry, reaches_back in self.spots.take_remembered_changes():
            first = 0 if reaches_back else utc_day(entry.end_s)
            self.solve_again(self.spots.days_near(entry.lat, entry.lon, REMEMBERED_WITHIN_M, first, but=marked))

    def solve_again(self, days: Iterable[int]) -> None:
        """Mark days to be solved."""
        for day in days:
            self.user.to_solve.add(day)

    def is_rejected(self, span: Span) -> bool:
        """Return whether rejections cover most of a span."""
        start_s, end_s = span
        rejections = (it for it in self.verdicts.overlapping(span) if not it.is_visit)
        return 2 * sum(overlap_s(it.span, span) for it in rejections) > end_s - start_s

    def draft_verdict(self, verdict: Verdict) -> None:
        """Draft the visit that a verdict makes, if it makes one."""
        if verdict.is_visit and verdict.position and verdict.visit_id:
            stay = Stay(*verdict.span, *verdict.position, timezone=verdict.timezone)
            ongoing = verdict.grows_from_s is not None and verdict.end_s == self.open_end_s()
            prediction = Prediction(verdict.place, 1.0, [])
            self.publisher.draft_verdict(Draft(verdict.visit_id, verdict.kind, stay, prediction, ongoing))

    def _cut(self, day: int, cut_s: int | None) -> None:
        if (row := self.days.get(day)) is None or row.cut_s == cut_s:
            return
        is_earlier = cut_s is not None and (row.cut_s is None or cut_s < row.cut_s)
        settled, row.cut_s = row.settled, cut_s
        self.days.put(day, row)
        if row.settled != settled:
            self._note_changed(day, row, is_only_cut=is_earlier)

    def _note_changed(self, day: int, row: Day | None, is_only_cut: bool = False) -> None:
        (self._cut_days if is_only_cut else self._changed_days).add(day)
        if row and row.linked:
            self._changed_spans.append((row.linked[0].start_s, row.linked[-1].end_s))

    def _follow_stays(self, spans: list[Span]) -> None:
        """Locate the labels near these spans again, and let the verdicts on ongoing visits there grow or shrink."""
        for start_s, end_s in _united(spans, NEAR_IN_TIME_S) if self.verdicts else ():
            for verdict in self.verdicts.overlapping((start_s, end_s)):
                if verdict.kind == "labelled":
                    self.verdicts.replace(verdict, locate_label(verdict, self.days))
                elif verdict.grows_from_s is not None:
                    self.verdicts.replace(verdict, grown := grow_verdict(verdict, self.days, self.verdicts, self.model))
                    self.draft_verdict(grown)  # its stay may have ended where it was

    def _take_verdict_changes(self, removed: list[Verdict], added: list[Verdict]) -> None:
        self.publisher.withdraw((it.visit_id for it in removed if it.is_visit and it.visit_id), None)
        for verdict in added:
            self.draft_verdict(verdict)
        gone, come = ([entry for it in some if (entry := it.as_entry())] for some in (removed, added))
        self.spots.change_judged(gone, come)
        for entry in (*gone, *come):
            self._teach(entry, utc_day(entry.start_s) - 1, utc_day(entry.end_s))
        for span in _united([verdict.span for verdict in (*removed, *added)], 0):
            days = {day for day, _ in self.days.touching(span)}
            self._changed_days |= days
            self.judged_days |= days

    def _update_history(self, day: int) -> None:
        row, old = self.days.get(day), self.days.history(day)
        if row is None and day in self.user.days:  # damaged, and so better left as it was
            return
        entries = history_entries(row.settled, self.verdicts, self.model) if row else []
        if entries != old.entries or (row is None and old.discovered):
            self.days.put_history(day, DayHistory(entries, old.discovered if row else []))
        gone, come = {*old.entries} - {*entries}, {*entries} - {*old.entries}
        self.spots.change_judged(*([it for it in some if it.kind == "rejected"] for some in (gone, come)))
        for entry in gone | come:
            self._teach(entry, day + 1, day)
            if entry.kind == "rejected":  # these count on their own day too
                self.user.to_solve.add(day)
        if row is None:
            self.solve_again(self.days_offered(day, old.discovered))

    def days_offered(self, day: int, places: Iterable[Place]) -> set[int]:
        """Return the days, not yet marked to be solved, that places discovered on this day can bear on."""
        first, marked = day - DISCOVERY_DAYS, self.user.to_solve
        return set().union(
            *(self.spots.days_near(it.lat, it.lon, DISCOVERED_REACH_M, first, day, marked) for it in places)
        )

    def _teach(self, entry: HistoryEntry, first_day: int, last_day: int) -> None:
        """Mark the days whose history has gained or lost an entry."""
        self.user.to_solve.add(first_day, last_day + HISTORY_DAYS)
        if entry.end_s - entry.start_s >= DISCOVERY_STAY_S:
            self.user.to_discover.add(first_day, last_day + DISCOVERY_DAYS)


def _united(spans: list[Span], margin_s: int) -> list[Span]:
    """The spans, widened by the margin and joined where they then touch."""
    united: list[Span] = []
    for start_s, end_s in sorted(spans):
        if united and start_s - margin_s <= united[-1][1]:
            united[-1] = united[-1][0], max(united[-1][1], end_s + margin_s)
        else:
            united.append((start_s - margin_s, end_s + margin_s))
    return united
