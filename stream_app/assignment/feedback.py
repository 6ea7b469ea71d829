"""Applying feedback to a user's verdicts and places. What cannot be applied raises RecordError, and changes nothing."""

from collections.abc import Iterator, Sequence
from itertools import chain
from math import inf
from typing import cast

from stream_app.assignment.candidates import Span, overlap_s
from stream_app.assignment.days import Day
from stream_app.assignment.edits import Edit, drop_from_edits, note_edit, take_edit
from stream_app.assignment.publisher import NEXT_STATE, Judgement, Published
from stream_app.assignment.user_record import DISCOVERY_DAYS, UserRecord
from stream_app.assignment.verdicts import BLOCK_DAYS, MAX_BLOCK_VERDICTS, Verdict
from stream_app.places.groups import OWN, personal_group_of
from stream_app.places.index import PlaceIndex
from stream_app.records.day_set import LAST_DAY, day_number, utc_day
from stream_app.records.errors import RecordError
from stream_app.records.exported import VerdictKind
from stream_app.records.feedback import (
    AddPlace,
    Clear,
    Confirm,
    Correct,
    GivesVerdict,
    Label,
    Reject,
    RemovePlace,
    Restore,
    Undo,
)
from stream_app.records.places import Place, discovered_id
from stream_app.records.times import zone_of_position
from stream_app.records.visits import visit_id

MAX_OWN_PLACES = 200
_HIDES_DISCOVERED_M = 150

Change = Confirm | Reject | Correct | Label | Clear | Undo | AddPlace | RemovePlace | Restore


class FeedbackHandler:
    """Changes the facts in one UserRecord. `UserRecord.propagate` must follow."""

    def __init__(self, record: UserRecord, places: PlaceIndex, declared: Sequence[Place]) -> None:
        self._record, self._verdicts, self._places, self._declared = record, record.verdicts, places, declared

    def apply(self, feedback: Change) -> None:
        """Apply one piece of feedback."""
        match feedback:
            case Reject(visit_id=None, start=start, end=end) if start and end:
                self.reject_time((int(start.timestamp()), int(end.timestamp())))
            case Confirm() | Correct() | Reject():
                self._judge(feedback)
            case Label():
                self._label(feedback)
            case Clear():
                self._verdicts.clear(span_of(feedback), self._new_id)
            case Undo():
                self._undo(take_edit(self._record.rows, feedback.edit_id))
            case AddPlace():
                self._add_place(feedback.place)
            case RemovePlace():
                self._remove_place(feedback.place_id)
            case Restore():
                self._restore(feedback)
        if isinstance(feedback, GivesVerdict) and feedback.edit_id:
            note_edit(self._record.rows, feedback.edit_id, *self._verdicts.changes())

    def reject_time(self, span: Span) -> None:
        """Say that there was no visit in this span."""
        self._put(Verdict("rejected", *span))

    def _judge(self, feedback: Confirm | Correct | Reject) -> None:
        published = self._record.publisher.get(feedback.visit_id or "")
        if published is None:
            raise RecordError(
                "unknown_visit", "no visit has that id. It may be mistyped, or of a day that is still open"
            )
        visit, place = published.visit, published.visit.place
        judgement: Judgement = "no visit"
        if not isinstance(feedback, Reject):
            wanted = feedback.place_id if isinstance(feedback, Correct) else place and place.id
            judgement = "same place" if wanted == (place and place.id) else "other place"
            place = self._find_place(wanted, visit.start.timestamp(), published) if wanted else None
        elif visit.status == "retracted":  # or a repeat would overwrite what has been said of its time since
            return
        kind = cast(VerdictKind, NEXT_STATE[published.state][judgement])
        existing = (it for it in self._verdicts.overlapping(published.span) if it.visit_id == visit.visit_id)
        verdict = next(existing, None) or self._verdict_on(published)
        self._put(verdict._replace(kind=kind, place=None if kind == "rejected" else place))

    def _verdict_on(self, published: Published) -> Verdict:
        (start_s, end_s), visit, last = published.span, published.visit, self._record.days.last()
        days = (row for _, row in self._record.days.touching(published.span))
        zones = (stay.timezone for row in days for stay in row.linked if overlap_s(stay.span, published.span) > 0)
        # A flush calls the last stay final, but more fixes may still show it to go on.
        grows = last is not None and bool(last.linked) and end_s == last.linked[-1].end_s
        zone = next(zones, None) or zone_of_position(visit.lat, visit.lon)
        position = visit.lat, visit.lon
        return Verdict("confirmed", start_s, end_s, visit.visit_id, None, position, zone, end_s if grows else None)

    def _label(self, label: Label) -> None:
        """The label takes over the id of the visit that it mostly covers."""
        start_s, _ = span = span_of(label)
        place = self._find_place(label.place_id, start_s) if label.place_id else None
        covered = [
            (shared_s, its_id)
            for its_id, (from_s, until_s) in self._visits_in(span)
            if 2 * (shared_s := overlap_s((from_s, until_s), span)) > until_s - from_s
        ]
        # Until stays show where the user stood, it lies where an overwritten label did, or on its pin.
        earlier = next((it for it in self._verdicts.overlapping(span) if it.is_visit and it.position), None)
        position, zone = None, "UTC"
        if label.stood_at:
            position = label.stood_at.lat, label.stood_at.lon
            zone = self._zone_near(start_s) or zone_of_position(*position)
        elif earlier and not (earlier.place and earlier.position == (earlier.place.lat, earlier.place.lon)):
            position, zone = earlier.position, earlier.timezone
        elif place:
            position, zone = (place.lat, place.lon), self._zone_near(start_s) or zone_of_position(place.lat, place.lon)
        elif (last := self._record.days.get(self._nearest_day(start_s))) and last.linked:
            position, zone = (last.linked[-1].lat, last.linked[-1].lon), last.linked[-1].timezone
        its_id = max(covered)[1] if covered else self._new_id(start_s)
        self._put(Verdict("labelled", *span, its_id, place, position, zone, is_pinned=bool(label.stood_at)))

    def _visits_in(self, span: Span) -> Iterator[tuple[str, Span]]:
        for it in self._verdicts.overlapping(span):
            if it.is_visit and it.visit_id and it.start_s >= span[0]:  # else its first part remains, with the id
                yield it.visit_id, it.span
        for day, _ in self._record.days.touching(span):
            for its_id, start_s, end_s in self._record.publisher.listed(day) or ():
                if overlap_s((start_s, end_s), span) > 0 and not self._is_taken(its_id):
                    yield its_id, (start_s, end_s)

    def _put(self, verdict: Verdict) -> None:
        if not self._verdicts.has_room(verdict.span):
            raise RecordError("limit", f"a user can have {MAX_BLOCK_VERDICTS:,} verdicts in {BLOCK_DAYS} days")
        taken = verdict.visit_id
        self._verdicts.clear(verdict.span, lambda start_s: self._new_id(start_s, taken), taken)
        self._verdicts.add(verdict)

    def _new_id(self, start_s: int, also_taken: str | None = None) -> str:
        wanted = visit_id(self._record.user_id, f"label {start_s}")
        while wanted == also_taken or self._is_taken(wanted):
            wanted = visit_id(self._record.user_id, wanted)
        return wanted

    def _is_taken(self, wanted: str) -> bool:
        return self._verdicts.has_added(wanted) or self._record.publisher.is_users(wanted)

    def _undo(self, edit: Edit) -> None:
        timeline = self._verdicts
        present = {it for span in edit.spans for it in timeline.overlapping(span)}
        grown = [it.span for it in present if it.grows_from_s]
        for span in (*edit.spans, *grown):
            timeline.clear(span, self._new_id)
        remaining = {part.visit_id for it in present for part in timeline.overlapping(it.span)}
        freed = {it.visit_id for it in present} - remaining
        for verdict in edit.overwritten:
            if verdict.is_visit and verdict.visit_id not in freed and self._is_taken(verdict.visit_id or ""):
                verdict = verdict._replace(visit_id=self._new_id(verdict.start_s))
            place = verdict.place and self._record.own_places.get(verdict.place.id, verdict.place)  # if renamed since
            timeline.add(verdict._replace(place=place))

    def _restore(self, restore: Restore) -> None:
        verdicts = [Verdict.of(it) for it in restore.verdicts]
        if not all(self._verdicts.has_room(verdict.span) for verdict in verdicts):
            raise RecordError("limit", f"a user can have {MAX_BLOCK_VERDICTS:,} verdicts in {BLOCK_DAYS} days")
        for day in restore.days:
            if self._record.days.get(day_number(day.day)) is None:
                self._record.set_day(day_number(day.day), Day.of(day))
                self._record.paths.put(day_number(day.day), day.path)
        for verdict in verdicts:
            is_here = any(it.visit_id == verdict.visit_id for it in self._verdicts.overlapping(verdict.span))
            if verdict.is_visit and (not verdict.visit_id or (not is_here and self._is_taken(verdict.visit_id))):
                verdict = verdict._replace(visit_id=self._new_id(verdict.start_s))
            self._verdicts.clear(verdict.span, self._new_id, verdict.visit_id)
            self._verdicts.add(verdict)

    def _add_place(self, place: Place) -> None:
        own = self._record.own_places
        if place.id not in own and len(own) >= MAX_OWN_PLACES:
            raise RecordError("limit", f"a user can add at most {MAX_OWN_PLACES} places")
        if place.category is None:  # a new name does not change what kind of place it is
            roles = (it for it in ("home", "work") if place.id == discovered_id(self._record.user_id, it))
            category = next(chain(roles, (it.category for it in self._mapped(place.id))), None)
            place = place.model_copy(update={"category": category})
        if own.get(place.id) != place:
            self._change_place(place.id, place)

    def _remove_place(self, place_id: str) -> None:
        if place_id not in self._record.own_places and not self._naming(place_id):
            raise RecordError(
                "unknown_place", "the user has no place of their own with that id, and no verdict names it"
            )
        self._change_place(place_id, None)
        drop_from_edits(self._record.rows, place_id)

    def _change_place(self, place_id: str, place: Place | None) -> None:
        record, own = self._record, self._record.own_places
        pins = [it for it in (place, own.get(place_id), *self._mapped(place_id)) if it]
        record.rows.put(
            "places", {**own, place_id: place} if place else {k: v for k, v in own.items() if k != place_id}
        )
        for verdict in self._naming(place_id):
            pins += [verdict.place] if verdict.place and verdict.place not in pins else []
            if place:
                self._verdicts.replace(verdict, verdict._replace(place=place))
            else:
                self._verdicts.remove(verdict)
        # Whether a home or workplace is known matters everywhere, and a discovered one has no one pin.
        is_discovered = place_id.startswith(discovered_id(record.user_id, ""))
        reach_m = record.model.own_place_reach_m
        if is_discovered or reach_m == inf or any(personal_group_of(it.category, it.name) != OWN for it in pins):
            record.user.to_discover.add(0, LAST_DAY)
            record.user.to_solve.add(0, LAST_DAY)
            return
        for pin in pins:
            record.solve_again(record.spots.days_near(pin.lat, pin.lon, reach_m + (pin.radius_m or 0)))
            for day in record.spots.days_near(pin.lat, pin.lon, _HIDES_DISCOVERED_M + (pin.radius_m or 0)):
                record.user.to_discover.add(day, day + DISCOVERY_DAYS)

    def _naming(self, place_id: str) -> list[Verdict]:
        return [verdict for verdict in self._verdicts if verdict.place and verdict.place.id == place_id]

    def _mapped(self, place_id: str) -> Iterator[Place]:
        yield from (place for place in self._declared if place.id == place_id)
        if place := self._places.get(place_id):
            yield place

    def _find_place(self, place_id: str, time_s: float, published: Published | None = None) -> Place:
        """The user's own version of a place wins. One that has left the places file is still known from its visits."""

        def known() -> Iterator[Place | None]:
            yield self._record.own_places.get(place_id)
            yield from self._mapped(place_id)
            if published:
                yield published.visit.place
                yield from (Place(**it.model_dump()) for it in published.visit.alternatives)
            days, day = self._record.days, utc_day(time_s)
            for histories in (days.histories(day, day + DISCOVERY_DAYS), [days.history(self._nearest_day(time_s))]):
                yield from (place for history in histories for place in history.discovered)
            yield from (verdict.place for verdict in self._naming(place_id))

        if place := next((it for it in known() if it and it.id == place_id), None):
            return place
        raise RecordError("unknown_place", "no place has that id, in the places file or among the user's own")

    def _nearest_day(self, time_s: float) -> int | None:
        days, day = self._record.user.days, utc_day(time_s)
        return days.before(day + 1) or days.after(day)

    def _zone_near(self, time_s: float) -> str | None:
        row = self._record.days.get(self._nearest_day(time_s))
        return row.linked[-1].timezone if row and row.linked else None


def span_of(feedback: Label | Clear) -> Span:
    """Return the whole seconds that a piece of feedback covers."""
    return int(feedback.start.timestamp()), int(feedback.end.timestamp())
