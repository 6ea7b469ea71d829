"""Opening a user's model of format 1, which held about twelve weeks of visits in one value and no stays."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal, NamedTuple

from stream_app.assignment.candidates import overlap_s
from stream_app.assignment.days import Day
from stream_app.assignment.publisher import USERS_VISIT_STATES, Listed, Published, VisitState
from stream_app.assignment.user_record import UserRecord
from stream_app.assignment.verdicts import Verdict
from stream_app.records.day_set import DaySet, date_of, day_number
from stream_app.records.exported import KeptVisit
from stream_app.records.geo import distance_m
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.stored import decode_format_1
from stream_app.records.times import local_time, midnight_after_s, zone_of_position
from stream_app.records.visits import Visit, visit_id

_Kind = Literal["guessed", "passed", "labelled", "confirmed", "corrected", "denied", "withdrawn"]
_STATES: dict[_Kind, VisitState] = {
    "guessed": "predicted",
    "passed": "withdrawn",
    "labelled": "labelled",
    "confirmed": "confirmed",
    "corrected": "corrected",
    "denied": "rejected",
    "withdrawn": "withdrawn",
}
_ASSUMED_FIXES = 10
_SAME_SITE_M = 500
_NEVER_TRIMMED_BELOW = 100
"""The old history was trimmed kind by kind, and this was the lowest of the limits."""


class _Entry(NamedTuple):
    visit_id: str
    kind: _Kind
    start_s: int
    end_s: int
    lat: float
    lon: float
    timezone: str
    offset_s: int
    place_id: str | None
    day: str
    ongoing: bool
    revision: int
    digest: str
    confidence: float


_PlaceRow = tuple[str, str | None, str | None, float, float]


@dataclass
class OldModel:
    """The fields of format 1 that still matter."""

    sequence: int
    day: str
    history: list[_Entry]
    places: list[_PlaceRow]
    own_places: list[_PlaceRow]
    carried_out: list[Stay]
    """The stays of the last visit."""


class _OldVisit(NamedTuple):
    published: Published
    zone: str


def decode(stored: bytes) -> OldModel:
    """Read a model of format 1. Raises DamagedValueError."""
    return decode_format_1(stored, OldModel)


def migrate(old: OldModel, last_records: Iterable[Visit], record: UserRecord) -> None:
    """Fill an empty record with the old model's visits, verdicts and places, without publishing anything.

    `last_records` are the newest revisions of the user's visits, where the runtime has them. They hold the visits that
    the model had forgotten, and the alternatives, which it never kept.
    """
    record.user.sequence = old.sequence
    if old.own_places:
        record.rows.put("places", _places(old.own_places))
    last_records = list(last_records)
    if not last_records and len(old.history) >= _NEVER_TRIMMED_BELOW:
        record.user.forgotten_until_s = max(entry.start_s for entry in old.history)
    visits = sorted(_old_visits(old, last_records, record.user_id), key=lambda it: it.published.span)
    last_day = day_number(date.fromisoformat(old.day)) if old.day else None
    tail = (old.carried_out[0].start_s, old.carried_out[-1].end_s) if old.carried_out else (0, 0)
    days: dict[int, Day] = {}
    listed: defaultdict[int, list[Listed]] = defaultdict(list)

    def add_stay(stay: Stay) -> int:
        day = day_number(local_time(stay.end_s - 1, stay.timezone).date())
        day = day if last_day is None else min(day, last_day)
        row = days.setdefault(day, Day(int(midnight_after_s(date_of(day), stay.timezone)), False, []))
        row.stays = sorted([*row.stays, stay])
        return day

    tail_days = [add_stay(stay) for stay in old.carried_out]
    for published, zone in visits:
        visit, state = published.visit, published.state
        stay = Stay(*published.span, visit.lat, visit.lon, _ASSUMED_FIXES, timezone=zone)
        in_tail = overlap_s(published.span, tail) > 0
        if in_tail and visit.status == "ongoing":
            days[tail_days[-1]].ongoing = True
        if state == "predicted":
            published.day = tail_days[-1] if in_tail else add_stay(stay)
            listed[published.day].append(Listed(visit.visit_id, *published.span))
            if not in_tail:
                days[published.day].kept.append(KeptVisit(start_s=stay.start_s, **visit.model_dump()))
        if visit.revision >= 0:
            record.publisher.put(published)
    # A rejection of a visit that others have since replaced must not cover those.
    current = [it.published.span for it in visits if it.published.visit.status != "retracted"]
    for published, zone in visits:
        visit, state, span = published.visit, published.state, published.span
        if state not in ("labelled", "confirmed", "corrected", "rejected"):
            continue
        if state == "rejected" and any(overlap_s(span, it) > 0 for it in current):
            continue
        grows_from_s = span[1] if span[1] == tail[1] and state != "labelled" else None
        place = visit.place if state in USERS_VISIT_STATES else None
        record.verdicts.clear(span, lambda start_s: visit_id(record.user_id, f"label {start_s}"))
        record.verdicts.add(Verdict(state, *span, visit.visit_id, place, (visit.lat, visit.lon), zone, grows_from_s))
        if state != "labelled" and overlap_s(span, tail) <= 0 and span[1] <= (tail[0] or span[1]):
            # For the model, if the verdict is cleared.
            add_stay(Stay(*span, visit.lat, visit.lon, _ASSUMED_FIXES, timezone=zone))
    for day, row in sorted(days.items()):
        record.set_day(day, row)
        record.publisher.put_listed(day, listed[day])
    record.propagate()
    record.publisher.discard_drafts()
    record.user.to_solve, record.user.to_cut, record.judged_days = DaySet(), DaySet(), set()


def _places(rows: list[_PlaceRow]) -> dict[str, Place]:
    return {
        key: Place(id=key, name=name, category=category, lat=lat, lon=lon) for key, name, category, lat, lon in rows
    }


def _old_visits(old: OldModel, last_records: Iterable[Visit], user_id: str) -> Iterable[_OldVisit]:
    records, places = {visit.visit_id: visit for visit in last_records}, _places(old.places)
    for entry in old.history:
        state = _STATES[entry.kind]
        is_retracted = state in ("rejected", "withdrawn")
        visit = records.pop(entry.visit_id, None)
        if visit is None or is_retracted:  # a rejection may have grown since it was published
            visit = Visit.model_construct(
                visit_id=entry.visit_id,
                revision=entry.revision,
                status="retracted" if is_retracted else "ongoing" if entry.ongoing else "final",
                user_id=user_id,
                start=local_time(entry.start_s, entry.timezone),
                end=local_time(entry.end_s, entry.timezone),
                lat=entry.lat,
                lon=entry.lon,
                place=visit.place if visit else _place_of(entry, places, user_id),
                confidence=0.0 if is_retracted else entry.confidence,
                alternatives=[],
                source="model" if state in ("predicted", "withdrawn") else "user",
            )
        yield _OldVisit(Published(state, None, visit), entry.timezone)
    for visit in records.values():
        by_user, is_retracted = visit.source == "user", visit.status == "retracted"
        state = ("rejected" if by_user else "withdrawn") if is_retracted else "confirmed" if by_user else "predicted"
        yield _OldVisit(Published(state, None, visit), _zone_of(visit.start, visit.lat, visit.lon))


def _place_of(entry: _Entry, places: dict[str, Place], user_id: str) -> Place | None:
    """The model kept only the latest pin of a discovered home or workplace, and the user may have moved since."""
    place = places.get(entry.place_id or "")
    if place is None or entry.kind != "guessed" or place.id not in (f"{user_id}-home", f"{user_id}-work"):
        return place
    is_near = distance_m(place.lat, place.lon, entry.lat, entry.lon) <= _SAME_SITE_M
    return place if is_near else place.model_copy(update={"lat": entry.lat, "lon": entry.lon})


def _zone_of(start: datetime, lat: float, lon: float) -> str:
    """A record has only an offset. The zone on the map is taken if it agrees."""
    zone, offset = zone_of_position(lat, lon), start.utcoffset()
    if offset is None or offset == local_time(start.timestamp(), zone).utcoffset() or offset.seconds % 3600:
        return zone
    return f"Etc/GMT{-round(offset.total_seconds() / 3600):+d}"
