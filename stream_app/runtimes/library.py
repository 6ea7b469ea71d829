"""The library interface: fixes and places in, visits out."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter

from stream_app.assignment.assigner import Assigner
from stream_app.places.index import PlaceIndex
from stream_app.records.base import Id, validated
from stream_app.records.errors import InputError, RecordError
from stream_app.records.feedback import Label
from stream_app.records.fixes import Fix, Upload, parse_track_record, time_of
from stream_app.records.places import Place, PlaceRow
from stream_app.records.rejected import Rejected
from stream_app.records.spellings import Spellings, shared_spellings
from stream_app.records.trips import Trip
from stream_app.records.visits import Visit
from stream_app.runtimes.in_memory import find_user_visits
from stream_app.tracking.tracker import Tracker

__all__ = ["InputError", "Rejected", "Trip", "Visit", "find_visits"]

Rows = Iterable[Mapping[str, Any]]
T = TypeVar("T")


class _CommonPlace(Place):
    popularity: float | None = None
    outline: str = ""
    opening_hours: str = ""

    def as_row(self) -> PlaceRow:
        outline = b""
        if self.outline:
            import shapely

            if (geometry := shapely.from_wkt(self.outline, on_invalid="ignore")) is None:
                raise InputError(f"places: the outline of {self.id!r} is not WKT")
            outline = geometry.wkb
        texts = self.name or "", self.category or ""
        return PlaceRow(self.id, self.lat, self.lon, *texts, self.popularity, outline, self.opening_hours)


class _PersonalPlace(Place):
    user_id: Id


class _SentFix(NamedTuple):
    fix: Fix
    device_id: str
    timezone: str | None


def find_visits(
    fixes: Rows,
    places: Rows = (),
    *,
    personal_places: Rows = (),
    labels: Rows = (),
    model: str = "default",
    timezone: str | None = None,
    on_rejected: Callable[[Rejected], None] | None = None,
    on_trip: Callable[[Trip], None] | None = None,
) -> list[Visit]:
    """Return every user's visits, by user and then by time.

    Each row is a mapping with the columns of the CSV file of that kind, so a `csv.DictReader` will do. Fixes may come
    in any order, and a time may also be a `datetime` with a zone. A fix or label that cannot be used raises InputError,
    unless `on_rejected` is there to take it. `on_trip` is given each trip, in the same order as the visits.
    """

    def reject(rejected: Rejected) -> None:
        if on_rejected is None:
            raise InputError(f"{rejected.reason}: {rejected.detail}")
        on_rejected(rejected)

    feeds, spellings = _feeds(fixes, reject)
    index = PlaceIndex(place.as_row() for place in _checked(places, _CommonPlace, "places"))
    personal: dict[str, list[Place]] = defaultdict(list)
    for own in _checked(personal_places, _PersonalPlace, "personal_places"):
        personal[spellings.resolve(own.user_id)].append(Place(**own.model_dump(exclude={"user_id"})))
    labels_by_user: dict[str, list[Label]] = defaultdict(list)
    for label in _checked(labels, Label, "labels"):
        user_id = spellings.resolve(label.user_id)
        labels_by_user[user_id].append(label.model_copy(update={"user_id": user_id}))
    assigner, tracker = Assigner(index, personal, model), Tracker(model, timezone)
    visits = []
    for user_id, uploads in sorted(feeds.items()):
        found = find_user_visits(
            user_id,
            uploads,
            tracker,
            assigner,
            labels_by_user[user_id],
            on_rejected=reject,
            finds_trips=on_trip is not None,
        )
        visits += found.visits
        for trip in found.trips:
            if on_trip is not None:
                on_trip(trip)
    return visits


def _filled(row: Mapping[str, Any]) -> dict[str, Any]:
    """An empty cell, or a data frame's NaN, is a missing value. Its scalars become Python's."""
    plain = ((name, value.item() if hasattr(value, "item") else value) for name, value in row.items())
    return {name: value for name, value in plain if value != "" and value == value}


def _checked(rows: Rows, kind: type[T], name: str) -> Iterator[T]:
    adapter = TypeAdapter(kind)
    for number, row in enumerate(rows):
        try:
            yield validated(adapter, _filled(row))
        except RecordError as error:
            raise InputError(f"{name}[{number}]: {error.detail}") from None


def _feeds(rows: Rows, reject: Callable[[Rejected], None]) -> tuple[dict[str, list[Upload]], Spellings]:
    fixes: dict[str, list[_SentFix]] = defaultdict(list)
    for number, row in enumerate(rows):
        try:
            message = parse_track_record(_filled(row))
        except RecordError as error:
            reject(Rejected.of(error, dict(row), source=f"fixes[{number}]"))
            continue
        if isinstance(message, Upload):
            fixes[message.user_id] += [_SentFix(fix, message.device_id, message.timezone) for fix in message.fixes]
            for unreadable in message.unreadable:
                reject(unreadable)
    feeds, spellings = {}, shared_spellings(fixes)
    for other in [user_id for user_id in fixes if spellings.resolve(user_id) != user_id]:
        fixes[spellings.resolve(other)] += fixes.pop(other)
    for user_id, own in fixes.items():
        runs = groupby(sorted(own, key=lambda sent: time_of(sent.fix)), key=attrgetter("device_id", "timezone"))
        feeds[user_id] = [Upload(user_id, [sent.fix for sent in run], *sender) for sender, run in runs]
    return feeds, spellings
