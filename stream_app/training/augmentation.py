"""Worse phones and thinner maps, made from the given ones, so that the weights also hold where those are the rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random
from zlib import crc32

from stream_app.records.fixes import Fix
from stream_app.records.geo import moved_by
from stream_app.records.places import PlaceRow
from stream_app.training.labelled_days import Person

PhoneChange = Callable[[list[Fix], Random], list[Fix]]
MapChange = Callable[[Sequence[PlaceRow]], Sequence[PlaceRow]]


def sparse(fixes: list[Fix], random: Random) -> list[Fix]:
    """A fix every two to five minutes."""
    interval_s = random.choice((120, 180, 300))
    kept: list[Fix] = []
    for fix in fixes:
        if not kept or fix[0] - kept[-1][0] >= interval_s:
            kept.append(fix)
    return kept


def noisy(fixes: list[Fix], random: Random) -> list[Fix]:
    """Some 15 m more error, which drifts over minutes, and no reported accuracy."""
    kept: list[Fix] = []
    east_m = north_m = 0.0
    for time_s, lat, lon, _ in fixes:
        memory = 0.5 ** ((time_s - kept[-1][0]) / 120) if kept else 0.0
        fresh_m = 15 * (1 - memory**2) ** 0.5
        east_m, north_m = memory * east_m + random.gauss(0, fresh_m), memory * north_m + random.gauss(0, fresh_m)
        kept.append((time_s, *moved_by(lat, lon, east_m, north_m), 0.0))
    return kept


def without_popularity(places: Sequence[PlaceRow]) -> Sequence[PlaceRow]:
    return [place._replace(popularity=None) for place in places]


def without_categories(places: Sequence[PlaceRow]) -> Sequence[PlaceRow]:
    return [place._replace(category="") for place in places]


def with_gaps(places: Sequence[PlaceRow]) -> Sequence[PlaceRow]:
    """One place in five are missing, which is where the model learns that sometimes none fits."""
    return [place for place in without_popularity(places) if crc32(place.id.encode()) % 5]


def no_map(places: Sequence[PlaceRow]) -> Sequence[PlaceRow]:
    return []


@dataclass(frozen=True)
class Augmentation:
    labelled_days: int
    phone: PhoneChange | None = None
    map: MapChange | None = None
    declares: bool = True
    """Whether the user has declared home and work."""


AUGMENTATIONS = (
    Augmentation(10_000),
    Augmentation(0),
    Augmentation(4),
    Augmentation(8),
    Augmentation(7, phone=sparse),
    Augmentation(2, phone=noisy),
    Augmentation(0, map=with_gaps),
    Augmentation(0, declares=False),
    Augmentation(7, map=without_categories),
    Augmentation(0, map=no_map, declares=False),
)


def with_phone(person: Person, phone: PhoneChange | None) -> Person:
    if phone is None:
        return person
    uploads = [replace(upload, fixes=phone(upload.fixes, Random(person.user_id))) for upload in person.uploads]
    return replace(person, uploads=uploads)
