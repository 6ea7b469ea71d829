"""A user's history: their stays on other days, each with what they have said of it."""

from collections.abc import Iterable
from functools import cached_property
from operator import itemgetter
from typing import Literal, NamedTuple, Self, get_args

import numpy as np

from stream_app.places.sphere import Flags, Floats, Ints, points_m
from stream_app.records.floats import floats_of
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.times import DAY_S, HOUR_S, utc_offset_s
from stream_app.records.user_cache import user_cache

Kind = Literal["unlabelled", "labelled", "confirmed", "corrected", "rejected"]
_KINDS = {kind: number for number, kind in enumerate(get_args(Kind))}
offset_at_s = user_cache(4096)(utc_offset_s)
"""`utc_offset_s`, for the starts of stays and verdicts, which each day's history asks for again."""


class HistoryEntry(NamedTuple):
    """One stay or visit, and what the user has said of it. The order of the fields is part of the stored format."""

    kind: Kind
    start_s: int
    end_s: int
    lat: float
    lon: float
    offset_s: int
    """Of the user's clock from UTC."""
    place: Place | None = None

    @classmethod
    def of(cls, stay: Stay, kind: Kind, place: Place | None = None) -> Self:
        """Make an entry from a stay."""
        return cls(kind, *stay.span, stay.lat, stay.lon, offset_at_s(stay.start_s, stay.timezone), place)


entry_key = itemgetter(*map(HistoryEntry._fields.index, ("start_s", "kind")))
"""What tells one of a user's entries from the others, and puts them in order."""
_NO_COLUMNS = [()] * len(HistoryEntry._fields)


class Timing:
    """The local day, hour and weekend flag of some stays, from their epoch seconds and UTC offsets in seconds."""

    def __init__(self, start_s: Floats, end_s: Floats, offset_s: Floats) -> None:
        self.start_s, self.length_s = start_s, np.maximum(end_s - start_s, 1.0)
        self._local_s = start_s + offset_s

    @cached_property
    def day(self) -> Floats:
        """The number of the local day on which each starts."""
        return np.floor(self._local_s / DAY_S)

    @cached_property
    def hour(self) -> Floats:
        """The local hour at which each starts, with its fraction."""
        return (self._local_s - self.day * DAY_S) / HOUR_S

    @cached_property
    def weekend(self) -> Flags:
        """Whether each starts on a Saturday or a Sunday."""
        return (self.day + 3) % 7 >= 5  # day 0 was a Thursday

    def hours_between(self, from_hour: int, to_hour: int) -> Floats:
        """Return how many hours of each stay fall between two local hours, on any day."""
        days, rest_s = np.divmod(np.array([self._local_s, self._local_s + self.length_s]), DAY_S)
        so_far = days * (to_hour - from_hour) + np.minimum(np.maximum(rest_s / HOUR_S, from_hour), to_hour)
        return np.asarray(so_far[1] - so_far[0])


class History:
    """A user's history entries as arrays, oldest first.

    Models learn only by reading these, so editing an entry undoes what it taught.
    """

    def __init__(self, entries: Iterable[HistoryEntry]) -> None:
        self.entries = sorted(entries, key=entry_key)
        names, *numbers, _ = zip(*self.entries, strict=True) if self.entries else _NO_COLUMNS
        start_s, end_s, self.lat, self.lon, offset_s = map(floats_of, numbers)
        self.timing = Timing(start_s, end_s, offset_s)
        self.points = points_m(self.lat, self.lon)
        kinds = np.frombuffer(bytes(map(_KINDS.__getitem__, names)), np.uint8)
        self.unjudged, self.rejected = kinds == _KINDS["unlabelled"], kinds == _KINDS["rejected"]
        self.is_labelled = ~(self.unjudged | self.rejected)
        self.has_corrections = _KINDS["corrected"] in kinds.tobytes()
        self.labelled = self.is_labelled.nonzero()[0]
        """Positions of the visits that the user labelled, confirmed or corrected. `labelled_*` follow this order."""

    @cached_property
    def labelled_places(self) -> list[Place | None]:
        """The place of each labelled visit."""
        return [self.entries[at].place for at in self.labelled.tolist()]

    @cached_property
    def labelled_keys(self) -> Ints:
        """The hash of each labelled visit's place id, or 0."""
        return np.array([hash(it.id) if it else 0 for it in self.labelled_places], np.int64)

    @cached_property
    def labelled_categories(self) -> Ints:
        """The hash of each labelled visit's category."""
        return np.array([hash((it and it.category) or "") for it in self.labelled_places], np.int64)

    @cached_property
    def distinct_places(self) -> tuple[Ints, Ints, Ints]:
        """The labelled places' keys in order, each one's first labelled visit, and each labelled visit's place."""
        return np.unique(self.labelled_keys, return_index=True, return_inverse=True)
