"""Applies a user's feedback to their history, and keeps each verdict in step with the stays that come later.

Feedback confirms, corrects or rejects a visit, labels a span of time, or adds a place. What cannot be applied raises
RecordError.
"""

from collections.abc import Callable

from stream_app.assignment.candidates import SHORTEST_REMAINDER_S, Span, join_stays, outside, overlap_s
from stream_app.assignment.history import LABELLED_KINDS, VISIT_KINDS, HistoryEntry
from stream_app.assignment.models.interface import Model, Prediction
from stream_app.assignment.publisher import VisitPublisher
from stream_app.assignment.user_model import MAX_OWN_PLACES, UserModel
from stream_app.records.errors import RecordError
from stream_app.records.feedback import AddPlace, Confirm, Correct, Label, Reject
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.times import utc_offset_s, zone_of_position
from stream_app.records.visits import visit_id

FindPlace = Callable[[str], Place]
"""Looks up a place by its id, or raises RecordError."""


def extend_verdict(
    publisher: VisitPublisher,
    entry: HistoryEntry,
    stays: list[Stay],
    model: Model,
    next_start_s: int,
    open_end_s: int | None,
) -> HistoryEntry:
    """Update a verdict from the day's stays, publish it, and return the new entry.

    A label keeps its times and is recentred. A verdict on a visit grows with that visit, up to `next_start_s`.
    `open_end_s` is the end of the stay that is still ongoing, if any.
    """
    touching = [at for at, stay in enumerate(stays) if overlap_s(stay.span, entry.span) > 0]
    if not touching:
        return entry
    if entry.kind == "labelled":
        entry = recentre(entry, [stays[at] for at in touching])
    else:
        last = touching[-1]
        while last + 1 < len(stays) and model.continues(stays[last], stays[last + 1]):
            last += 1
        end_s = max(entry.end_s, min(stays[last].end_s, next_start_s))
        entry = entry._replace(end_s=end_s, ongoing=end_s == open_end_s)
    if entry.kind == "rejected":
        publisher.set_aside(entry)
    else:
        publisher.publish_verdict(entry, publisher.place_of(entry))
    return entry


def recentre(entry: HistoryEntry, stays: list[Stay]) -> HistoryEntry:
    """Return the entry centred on the stays that lie mostly within it, or else on one that covers most of it."""
    shared = {stay: overlap_s(stay.span, entry.span) for stay in stays}
    parts = [stay for stay in stays if 2 * shared[stay] >= min(stay.length_s, entry.end_s - entry.start_s)]
    if not parts:
        return entry
    centre = join_stays(parts)
    offset_s = utc_offset_s(entry.start_s, centre.timezone)
    return entry._replace(lat=centre.lat, lon=centre.lon, timezone=centre.timezone, offset_s=offset_s)


def judge_visit(publisher: VisitPublisher, feedback: Confirm | Reject | Correct, find_place: FindPlace) -> None:
    """Confirm, correct or reject one published visit. Raises RecordError if the visit or the place is unknown."""
    history = publisher.model.history
    entry = history.get(feedback.visit_id)
    if entry is None or entry.revision < 0:
        raise RecordError(
            "unknown_visit", "no visit has that id. It may be mistyped, too old, or of a day that is still open"
        )
    if isinstance(feedback, Reject):
        if entry.kind != "withdrawn":
            publisher.set_aside(entry._replace(kind="rejected"))
        return
    if entry.kind not in VISIT_KINDS and _has_visit_in(publisher.model, entry.span):
        raise RecordError("unknown_visit", "that visit was retracted, and another has taken its time")
    place = find_place(feedback.place_id) if isinstance(feedback, Correct) else publisher.place_of(entry)
    if entry.kind != "labelled":
        changed = entry.kind == "corrected" or (place.id if place else None) != entry.place_id
        entry = entry._replace(kind="corrected" if changed else "confirmed")
    publisher.publish_verdict(entry, place)


def add_label(publisher: VisitPublisher, label: Label, find_place: FindPlace) -> None:
    """Publish a label as a visit, and cut back any other visit in its way.

    The label takes over the id of the visit that it mostly matches.
    """
    user, place = publisher.model, find_place(label.place_id)
    start_s, end_s = int(label.start.timestamp()), int(label.end.timestamp())
    span = start_s, end_s
    if start_s < user.forgotten_until_s:
        raise RecordError("limit", "the label is older than the visits that can still be revised")
    touching = [it for it in user.history.values() if it.kind != "withdrawn" and overlap_s(it.span, span) > 0]
    touching.sort(key=lambda entry: entry.span)
    latest = max(user.history.values(), key=lambda entry: entry.end_s, default=None)
    zone = touching[0].timezone if touching else latest.timezone if latest else zone_of_position(place.lat, place.lon)
    entry = HistoryEntry.of(user.user_id, Stay(*span, place.lat, place.lon, timezone=zone), "labelled")
    # A label that saw no stay sits on its place's pin, which says nothing of where the user stood.
    seen = [it for it in touching if not ((pin := publisher.place_of(it)) and (pin.lat, pin.lon) == (it.lat, it.lon))]
    entry = recentre(entry, [Stay(*it.span, it.lat, it.lon, timezone=it.timezone) for it in seen])

    matches = [it for it in touching if it.kind in VISIT_KINDS and 2 * overlap_s(it.span, span) > it.end_s - it.start_s]
    if match := max(matches, key=lambda it: overlap_s(it.span, span), default=None):
        entry = entry._replace(visit_id=match.visit_id)
    else:
        entry = entry._replace(visit_id=_new_id(user, start_s))
    for other in touching:
        _cut_back(publisher, other, span, keeps_id=other is not match)
    publisher.publish_verdict(entry, place)


def add_place(user: UserModel, feedback: AddPlace) -> None:
    """Add or replace one of the user's own places. Raises RecordError beyond MAX_OWN_PLACES."""
    if feedback.place.id not in user.own_places and len(user.own_places) >= MAX_OWN_PLACES:
        raise RecordError("limit", f"a user can add at most {MAX_OWN_PLACES} places")
    user.own_places[feedback.place.id] = feedback.place


def _has_visit_in(user: UserModel, span: Span) -> bool:
    return any(it.kind in VISIT_KINDS and overlap_s(it.span, span) > 0 for it in user.history.values())


def _new_id(user: UserModel, start_s: int) -> str:
    user.labels += 1
    return visit_id(user.user_id, f"label {user.labels} {start_s}")


def _cut_back(publisher: VisitPublisher, entry: HistoryEntry, label: Span, keeps_id: bool) -> None:
    # A label that replaces another of the user's takes all of it. Otherwise every second of their verdict is kept.
    shortest_s = 1 if entry.kind in LABELLED_KINDS else SHORTEST_REMAINDER_S
    replaced = entry.kind in LABELLED_KINDS and not keeps_id
    pieces = outside(entry.span, [label], shortest_s) if entry.kind in VISIT_KINDS and not replaced else []
    if keeps_id and not pieces:
        publisher.set_aside(entry._replace(kind="withdrawn"))
    for at, (start_s, end_s) in enumerate(pieces):
        identity = entry.visit_id if keeps_id and at == 0 else _new_id(publisher.model, start_s)
        ongoing = entry.ongoing and end_s == entry.end_s
        piece = entry._replace(visit_id=identity, start_s=start_s, end_s=end_s, ongoing=ongoing)
        publisher.publish(piece, Prediction(publisher.place_of(entry), entry.confidence, []))
