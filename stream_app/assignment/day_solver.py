"""Solving one day: gathering what the model may know, and filling the time that no verdict covers."""

from collections.abc import Iterator, Sequence
from itertools import chain, groupby

import numpy as np

from stream_app.assignment.candidates import Span, outside, overlap_s
from stream_app.assignment.choose_visits import choose_visits
from stream_app.assignment.days import Day, DayHistory
from stream_app.assignment.history import History, HistoryEntry, entry_key
from stream_app.assignment.models.interface import ModelContext, Prediction
from stream_app.assignment.publisher import Draft
from stream_app.assignment.user_record import (
    DISCOVERED_REACH_M,
    DISCOVERY_DAYS,
    DISCOVERY_STAY_S,
    HISTORY_DAYS,
    UserRecord,
)
from stream_app.places.index import PlaceIndex
from stream_app.records.day_set import utc_day
from stream_app.records.exported import KeptVisit
from stream_app.records.geo import distance_m
from stream_app.records.places import REGULAR_SPOT, Place
from stream_app.records.stays import Stay
from stream_app.records.times import DAY_S, MINUTE_S
from stream_app.records.visits import visit_id

_ASSUMED_REST_S = 30 * MINUTE_S
_SAME_SITE_M = 60
_NO_HISTORY = History(())


class DaySolver:
    """Reads a UserRecord, and writes only discovered places and drafts of visits to it."""

    def __init__(self, record: UserRecord, places: PlaceIndex, declared: Sequence[Place]) -> None:
        self._record, self._places, self._declared = record, places, declared

    def discover(self, day: int) -> None:
        """Look for home, work and regular spots in the days before this one, and mark the days a change reaches."""
        record, days = self._record, self._record.days
        entries = self._entries(day - DISCOVERY_DAYS, day - 1, day * DAY_S)
        long = [entry for entry in entries if entry.end_s - entry.start_s >= DISCOVERY_STAY_S]
        before, old = days.history(days.numbers.before(day)).discovered, days.history(day)
        # A pin stays where it was first found, or every night would revise all the visits there.
        pinned = (
            next((it for it in before if it.category == place.category and _apart_m(it, place) <= _SAME_SITE_M), place)
            for place in record.model.discover_places(self._context(long, ()))
        )
        found = list(dict.fromkeys(pinned))
        if found != old.discovered:
            changed = [it for it in {*found} ^ {*old.discovered} if it not in before or it not in found]
            reached = {it: row.linked for it in record.days_offered(day, changed) if (row := days.get(it))}
            offered = {it: self._discovered_for(it, stays) for it, stays in reached.items()}
            days.put_history(day, DayHistory(old.entries, found))
            record.user.to_discover.add(days.numbers.after(day) or day + 1)
            record.solve_again([day, *(it for it in reached if self._discovered_for(it, reached[it]) != offered[it])])

    def solve(self, day: int) -> bool:
        """Draft the day's visits, and return whether the solve was proven optimal."""
        record, row = self._record, self._record.days.get(day)
        if row is None:
            return True
        if not row.linked:
            record.publisher.draft_day(day, [])
            return True
        kept = {it.start_s: it for it in row.kept}
        taken = [it.span for it in record.verdicts.overlapping((row.linked[0].start_s, row.linked[-1].end_s))]
        kept_stays = [stay for stay in row.linked if stay.start_s in kept]
        own_stays = [stay for stay in row.linked if stay.start_s not in kept]
        runs = _free_runs(own_stays, [*taken, *(stay.span for stay in kept_stays)])
        drafts, optimal = list[Draft](), True
        if runs or kept_stays:
            entries = self._history(day, row.linked, min(row.until_s, (day + 2) * DAY_S))
            context = self._context(entries, self._discovered_for(day, row.linked))
            drafts, optimal = self._choose(row, runs, context)
            for stay in kept_stays:
                drafts += self._kept_drafts(stay, kept[stay.start_s], taken, context)
        is_open = row.ongoing and record.user.days.after(day) is None
        cut_s = row.cut_s or row.linked[-1].end_s
        end_s = min(cut_s, row.linked[-1].end_s)
        record.publisher.draft_day(
            day,
            [
                Draft(
                    self._free_id(draft.visit_id),
                    "predicted",
                    draft.stay if draft.stay.end_s <= end_s else draft.stay._replace(end_s=end_s),
                    self._with_own_places(draft.prediction),
                    is_open and draft.stay.end_s >= row.linked[-1].end_s,
                    draft.optimal,
                )
                for draft in drafts
                if min(draft.stay.end_s, cut_s) - draft.stay.start_s >= (record.model.min_visit_s or 1)
            ],
        )
        return optimal

    def cut(self, day: int) -> bool:
        """Do what `solve` would for a day whose only change is an earlier `cut_s`, or return False if it takes a solve.

        The model chooses among all the linked stays, so its choice stands.
        """
        row = self._record.days.get(day)
        if not (row and row.linked and row.cut_s and row.cut_s <= row.linked[-1].end_s) or row.kept:
            return False
        return self._record.publisher.cut_day(day, row.cut_s)

    def predict_live(self, stays: Sequence[tuple[Stay, bool]]) -> Iterator[Prediction]:
        """Yield the best place for each stay of a day that has not closed. Each comes with whether it has ended.

        Neighbours of which the same is known are scored together, which takes little longer than one.
        """
        days = self._record.days

        def known(stay_and_ended: tuple[Stay, bool]) -> tuple[list[HistoryEntry], list[Place]]:
            stay, _ = stay_and_ended
            day = utc_day(stay.end_s) + 1
            return self._history(day, [stay], stay.start_s), days.history(days.numbers.before(day + 1)).discovered

        for (entries, discovered), some in groupby(stays, known):
            predictions = self._record.model.predict_stays(list(some), self._context(entries, discovered))
            yield from map(self._with_own_places, predictions)

    def _history(self, day: int, stays: Sequence[Stay], until_s: int) -> list[HistoryEntry]:
        """What the model may learn from for these stays, of a day that ends at `until_s`."""
        record = self._record
        entries = self._entries(day - HISTORY_DAYS, day - 1, until_s)
        if record.verdicts:
            # The day's own rejections count too, as its own labels do.
            entries += [it for it in record.days.history(day).entries if it.kind == "rejected"]
            present = {*map(entry_key, entries)}
            entries += record.spots.remembered_near(stays, day * DAY_S, present)
        return entries

    def _context(self, entries: list[HistoryEntry], discovered: Sequence[Place]) -> ModelContext:
        added = list(self._record.own_places.values())
        personal = [
            self._with_within(it) if it.category in ("home", "work") else it for it in (*self._declared, *added)
        ]
        history = History(entries) if entries else _NO_HISTORY
        return ModelContext(self._record.user_id, self._places, personal, history, added, discovered)

    def _entries(self, first_day: int, last_day: int, until_s: int) -> list[HistoryEntry]:
        record = self._record
        stays = chain.from_iterable([history.entries for history in record.days.histories(first_day, last_day)])
        return [*stays, *record.verdicts.entries((first_day * DAY_S, until_s))]

    def _discovered_for(self, day: int, stays: Sequence[Stay]) -> list[Place]:
        """The day's own discovered places. A spot that it visits takes its latest role of the weeks that follow."""
        own = self._record.days.history(day).discovered
        later = self._record.days.histories(day, day + DISCOVERY_DAYS)
        # Most days find what the day before did.
        lists = [found for found, _ in groupby(each.discovered for each in reversed(later))]
        visited = [
            place
            for place in dict.fromkeys(chain.from_iterable(lists))
            if any(_apart_m(place, stay) <= DISCOVERED_REACH_M for stay in stays)
        ]
        by_spot: list[Place] = []
        for place in [*sorted(visited, key=lambda it: it.category == REGULAR_SPOT), *own]:
            if all(_apart_m(place, it) > _SAME_SITE_M for it in by_spot):
                by_spot.append(place)
        # Of two homes, as around a move, the one that was visited wins, and then the day's own.
        by_id = {it.id: it for it in sorted(by_spot, key=lambda it: (it in visited, it in own))}
        return sorted(by_id.values(), key=lambda place: place.id)

    def _choose(self, row: Day, runs: list[list[Stay]], context: ModelContext) -> tuple[list[Draft], bool]:
        if not runs:
            return [], True
        if row.ongoing and (last := runs[-1][-1]).end_s == row.linked[-1].end_s:
            # A phone that falls silent once it is still shows only the start of a stay.
            extra_s = max(0, min(row.until_s - last.end_s, _ASSUMED_REST_S))
            runs[-1][-1] = last._replace(end_s=last.end_s + extra_s, silent_s=last.silent_s + extra_s)
        visits, optimal = choose_visits(runs, context, self._record.model)
        return [
            Draft(self._id_at(candidate.stay.start_s), "predicted", candidate.stay, prediction, optimal=optimal)
            for candidate, prediction in visits
        ], optimal

    def _kept_drafts(self, stay: Stay, kept: KeptVisit, taken: list[Span], context: ModelContext) -> list[Draft]:
        """A kept visit changes its place only for one that the user has named at its spot, or a home or workplace."""
        prediction = Prediction(kept.place, kept.confidence, kept.alternatives)
        named = chain(context.history.labelled_places, context.added, context.discovered or ())
        [anew] = self._record.model.predict_stays([(stay, True)], context)
        if anew.place and anew.place.id in {it.id for it in named if it} - {kept.place and kept.place.id}:
            prediction = anew
        return [
            Draft(
                kept.visit_id if start_s == stay.start_s else self._id_at(start_s),
                "predicted",
                stay._replace(start_s=start_s, end_s=end_s),
                prediction,
                optimal=kept.optimal,
            )
            for start_s, end_s in outside(stay.span, taken)
        ]

    def _id_at(self, start_s: int) -> str:
        return visit_id(self._record.user_id, str(start_s))

    def _free_id(self, wanted: str) -> str:
        """A label may have taken over the id of this start and lie elsewhere. Then the stay needs another."""
        while self._record.verdicts and self._record.publisher.is_users(wanted):
            wanted = visit_id(self._record.user_id, wanted)
        return wanted

    def _with_within(self, place: Place) -> Place:
        index = self._places
        if not index.has_outlines or place.within or place.radius_m:
            return place
        row = int(index.rows_of(np.array([hash(place.id)]))[0])
        return place.model_copy(update={"within": index.as_enclosing(index.enclosing(place.lat, place.lon, row))})

    def _with_own_places(self, prediction: Prediction) -> Prediction:
        """A place that the user has renamed or moved can still be found under its old pin. One of their own
        says what it is within.
        """
        (place, confidence, others), own = prediction, self._record.own_places
        if not (own or self._places.has_outlines):
            return prediction
        if place and (place.id in own or place in self._declared):
            place = self._with_within(own.get(place.id, place))
        others = [it.model_copy(update=vars(own[it.id])) if it.id in own else it for it in others]
        return Prediction(place, confidence, others)


def _apart_m(one: Place, other: Place | Stay) -> float:
    return distance_m(one.lat, one.lon, other.lat, other.lon)


def _free_runs(stays: list[Stay], taken: list[Span]) -> list[list[Stay]]:
    """What is left of the stays, broken wherever taken time lies between two."""
    if not taken:
        return [stays] if stays else []
    runs: list[list[Stay]] = []
    for stay in stays:
        for start_s, end_s in outside(stay.span, taken):
            if not runs or any(overlap_s((runs[-1][-1].end_s, start_s), span) > 0 for span in taken):
                runs.append([])
            runs[-1].append(stay._replace(start_s=start_s, end_s=end_s))
    return runs
