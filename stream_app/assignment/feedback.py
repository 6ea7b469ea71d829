"""The user's word, applied to their history. Raises RecordError for what cannot be applied."""

from collections.abc import Callable

from stream_app.assignment.history import STANDING, TOLD, Entry
from stream_app.assignment.ledger import Ledger
from stream_app.assignment.model import Guess
from stream_app.assignment.stays import SHORTEST_REMAINDER_S, outside, overlap_s
from stream_app.assignment.user_model import MAX_OWN_PLACES, UserModel
from stream_app.assignment.words import located
from stream_app.records.errors import RecordError
from stream_app.records.feedback import AddPlace, Confirm, Correct, Label, Reject
from stream_app.records.places import Place
from stream_app.records.summary import Summary
from stream_app.records.times import zone_of_position
from stream_app.records.visits import visit_id

FindPlace = Callable[[str], Place]


def judge_visit(ledger: Ledger, word: Confirm | Reject | Correct, find_place: FindPlace) -> None:
    history = ledger.model.history
    entry = history.get(word.visit_id)
    if entry is None or entry.revision < 0:
        raise RecordError(
            "unknown_visit", "no visit has that id. It may be mistyped, too old, or of a day that is still open"
        )
    if isinstance(word, Reject):
        if entry.kind != "withdrawn":
            ledger.set_aside(entry._replace(kind="denied"))
        return
    if entry.kind not in STANDING and _standing_in(ledger.model, entry.span):
        raise RecordError("unknown_visit", "that visit was retracted, and another has taken its time")
    place = find_place(word.place_id) if isinstance(word, Correct) else ledger.place_of(entry)
    if entry.kind != "labelled":
        changed = entry.kind == "corrected" or (place.id if place else None) != entry.place_id
        entry = entry._replace(kind="corrected" if changed else "confirmed")
    ledger.tell(entry, place)


def add_label(ledger: Ledger, label: Label, find_place: FindPlace) -> None:
    """The label takes over the id of the visit that it mostly matches. Any other visit in its way is cut back."""
    user, place = ledger.model, find_place(label.place_id)
    span = int(label.start.timestamp()), int(label.end.timestamp())
    if span[0] < user.forgotten_until_s:
        raise RecordError("limit", "the label is older than the visits that can still be revised")
    touching = [it for it in user.history.values() if it.kind != "withdrawn" and overlap_s(it.span, span) > 0]
    touching.sort(key=lambda entry: entry.span)
    latest = max(user.history.values(), key=lambda entry: entry.end_s, default=None)
    zone = touching[0].timezone if touching else latest.timezone if latest else zone_of_position(place.lat, place.lon)
    entry = Entry.of(user.user_id, Summary(*span, place.lat, place.lon, timezone=zone), "labelled")
    # A label that saw no stay sits on its place's pin, which says nothing of where the user stood.
    seen = [it for it in touching if not ((pin := ledger.place_of(it)) and (pin.lat, pin.lon) == (it.lat, it.lon))]
    entry = located(entry, [Summary(*it.span, it.lat, it.lon, timezone=it.timezone) for it in seen])

    matches = [it for it in touching if it.kind in STANDING and 2 * overlap_s(it.span, span) > it.end_s - it.start_s]
    if match := max(matches, key=lambda it: overlap_s(it.span, span), default=None):
        entry = entry._replace(visit_id=match.visit_id)
    else:
        entry = entry._replace(visit_id=_new_id(user, span[0]))
    for other in touching:
        _cut_back(ledger, other, span, keeps_id=other is not match)
    ledger.tell(entry, place)


def add_place(user: UserModel, word: AddPlace) -> None:
    if word.place.id not in user.own_places and len(user.own_places) >= MAX_OWN_PLACES:
        raise RecordError("limit", f"a user can add at most {MAX_OWN_PLACES} places")
    user.own_places[word.place.id] = word.place


def _standing_in(user: UserModel, span: tuple[int, int]) -> bool:
    return any(it.kind in STANDING and overlap_s(it.span, span) > 0 for it in user.history.values())


def _new_id(user: UserModel, start_s: int) -> str:
    user.labels += 1
    return visit_id(user.user_id, f"label {user.labels} {start_s}")


def _cut_back(ledger: Ledger, entry: Entry, label: tuple[int, int], keeps_id: bool) -> None:
    # A label that replaces another of the user's takes all of it. Otherwise every second of their word stands.
    shortest_s = 1 if entry.kind in TOLD else SHORTEST_REMAINDER_S
    replaced = entry.kind in TOLD and not keeps_id
    pieces = outside(entry.span, [label], shortest_s) if entry.kind in STANDING and not replaced else []
    if keeps_id and not pieces:
        ledger.set_aside(entry._replace(kind="withdrawn"))
    for at, (start_s, end_s) in enumerate(pieces):
        identity = entry.visit_id if keeps_id and at == 0 else _new_id(ledger.model, start_s)
        ongoing = entry.ongoing and end_s == entry.end_s
        piece = entry._replace(visit_id=identity, start_s=start_s, end_s=end_s, ongoing=ongoing)
        ledger.publish(piece, Guess(ledger.place_of(entry), entry.confidence, []))
