"""A user's history: their stays on other days, each with what they have said of it."""

from collections.abc import Iterable
from operator import attrgetter
from typing import Literal, NamedTuple, Self

import numpy as np

from stream_app.places.sphere import Floats, points_m
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.times import DAY_S, HOUR_S, utc_offset_s

Kind = Literal["unlabelled", "labelled", "confirmed", "corrected", "rejected"]
LABELLED_KINDS = frozenset({"labelled", "confirmed", "corrected"})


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
        return cls(kind, *stay.span, stay.lat, stay.lon, utc_offset_s(stay.start_s, stay.timezone), place)


class Timing:
    """The local day, hour and weekend flag of some stays, from their epoch seconds and UTC offsets in seconds."""

    def __init__(self, start_s: Floats, end_s: Floats, offset_s: Floats) -> None:
        self.start_s, self.length_s = start_s, np.maximum(end_s - start_s, 1.0)
        self._local_s = start_s + offset_s
        self.day = self._local_s // DAY_S
        self.hour = self._local_s % DAY_S / HOUR_S
        self.weekend = (self.day + 3) % 7 >= 5  # day 0 was a Thursday

    def hours_between(self, from_hour: int, to_hour: int) -> Floats:
        """Return how many hours of each stay fall between two local hours, on any day."""

        def so_far(local_s: Floats) -> Floats:
            days, rest_s = np.divmod(local_s, DAY_S)
            hours: Floats = days * (to_hour - from_hour) + np.minimum(np.maximum(rest_s / HOUR_S, from_hour), to_hour)
            return hours

        return so_far(self._local_s + self.length_s) - so_far(self._local_s)


class History:
    """A user's history entries as arrays, oldest first.

    Models learn only by reading these, so editing an entry undoes what it taught.
    """

    def __init__(self, entries: Iterable[HistoryEntry]) -> None:
        self.entries = sorted(entries, key=attrgetter("start_s", "kind"))
        columns = list(zip(*self.entries, strict=True)) or [()] * len(HistoryEntry._fields)
        column = dict(zip(HistoryEntry._fields, columns, strict=True))
        kinds = column["kind"]
        self.lat, self.lon = np.array(column["lat"], float), np.array(column["lon"], float)
        self.timing = Timing(*(np.array(column[name], float) for name in ("start_s", "end_s", "offset_s")))
        self.points = points_m(self.lat, self.lon)
        self.rejected = np.array([kind == "rejected" for kind in kinds], bool)
        self.is_labelled = np.array([kind in LABELLED_KINDS for kind in kinds], bool)
        self.labelled = np.flatnonzero(self.is_labelled)
        """Positions of the visits that the user labelled, confirmed or corrected. `labelled_*` follow this order."""
        self.labelled_places = [self.entries[at].place for at in self.labelled.tolist()]
        self.labelled_keys = np.array([hash(it.id) if it else 0 for it in self.labelled_places], np.int64)
        self.labelled_categories = np.array([hash((it and it.category) or "") for it in self.labelled_places], np.int64)
