"""Worse phones and thinner maps, made from the given ones, so that the weights also hold where those are the rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random
from zlib import crc32

from msgspec import structs

from stream_app.records.fixes import Fix
from stream_app.records.geo import moved_by
from stream_app.records.places import PlaceRow
from stream_app.training.dataset import Dataset
from stream_app.training.labelled_days import Person

PhoneChange = Callable[[list[Fix], Random], list[Fix]]
MapChange = Callable[[Sequence[PlaceRow]], Sequence[PlaceRow]]


def sparse(fixes: list[Fix], random: Random) -> list[Fix]:
    """Thin the fixes to one every two, three or five minutes."""
    interval_s = random.choice((120, 180, 300))
    kept: list[Fix] = []
    last_s = 0.0
    for fix in fixes:
        time_s, *_ = fix
        if not kept or time_s - last_s >= interval_s:
            kept.append(fix)
            last_s = time_s
    return kept


def noisy(fixes: list[Fix], random: Random) -> list[Fix]:
    """Add some 15 m of error, which drifts over minutes, and remove the reported accuracy."""
    kept: list[Fix] = []
    east_m = north_m = last_s = 0.0
    for time_s, lat, lon, _ in fixes:
        memory = 0.5 ** ((time_s - last_s) / 120) if kept else 0.0
        fresh_m = 15 * (1 - memory**2) ** 0.5
        east_m, north_m = memory * east_m + random.gauss(0, fresh_m), memory * north_m + random.gauss(0, fresh_m)
        kept.append((time_s, *moved_by(lat, lon, east_m, north_m), 0.0))
        last_s = time_s
    return kept


def without_popularity(places: Sequence[PlaceRow]) -> Sequence[PlaceRow]:
    """Return the places with their popularity removed."""
    return [place._replace(popularity=None) for place in places]


def without_categories(places: Sequence[PlaceRow]) -> Sequence[PlaceRow]:
    """Return the places with their categories removed."""
    return [place._replace(category="") for place in places]


def with_gaps(places: Sequence[PlaceRow]) -> Sequence[PlaceRow]:
    """Remove one place in five, and all popularity, so that the model learns that sometimes no place fits."""
    return [place for place in without_popularity(places) if crc32(place.id.encode()) % 5]


def without_outlines(places: Sequence[PlaceRow]) -> Sequence[PlaceRow]:
    """Return the places as pins alone."""
    return [place._replace(outline=b"") for place in places]


def no_map(places: Sequence[PlaceRow]) -> Sequence[PlaceRow]:
    """Return no places at all."""
    return []


@dataclass(frozen=True)
class Augmentation:
    """One variant of the training data: how many of the first days count as labelled, and what is made worse."""

    labelled_days: int
    phone: PhoneChange | None = None
    map: MapChange | None = None
    declares: bool = True
    """Whether the user has declared home and work."""
    joins_only: bool = False
    """Whether to leave out the examples of places and of visits."""


_OF_PINS = (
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
_OF_OUTLINES = (
    *(Augmentation(days) for days in (10_000, 0, 5)),
    *(Augmentation(days, map=without_outlines) for days in (10_000, 0)),
    Augmentation(0, map=with_gaps),
    # Stays are joined without the map for a user's history, so those joins must hold on these phones too.
    Augmentation(0, map=no_map, joins_only=True),
)


def augmentations_for(dataset: Dataset) -> Sequence[Augmentation]:
    """Return the variants to fit a dataset in. Generated lives vary in their phones and maps already."""
    if dataset.is_generated:
        return Augmentation(0), Augmentation(2)
    return _OF_OUTLINES if 2 * sum(bool(it.outline) for it in dataset.places) > len(dataset.places) else _OF_PINS


def with_phone(person: Person, phone: PhoneChange | None) -> Person:
    """Return the person with `phone` applied to their fixes, in the same way on every run."""
    if phone is None:
        return person
    uploads = [structs.replace(upload, fixes=phone(upload.fixes, Random(person.user_id))) for upload in person.uploads]
    return replace(person, uploads=uploads)
