"""A user's history: their earlier stays, each with what became of it."""

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Literal, NamedTuple, Self

import numpy as np

from stream_app.places.sphere import Floats, points_m
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.times import DAY_S, HOUR_S, utc_offset_s
from stream_app.records.visits import visit_id

Kind = Literal["predicted", "dropped", "labelled", "confirmed", "corrected", "rejected", "withdrawn"]
"""The model keeps a stay (`predicted`) or drops it (`dropped`); the user says where it was, or that it was no visit
(`rejected`). A `withdrawn` entry teaches nothing, and only holds the revision of a visit that was retracted."""

LABELLED_KINDS = frozenset({"labelled", "confirmed", "corrected"})
VISIT_KINDS = LABELLED_KINDS | {"predicted"}
VERDICT_KINDS = LABELLED_KINDS | {"rejected"}


class HistoryEntry(NamedTuple):
    """One earlier stay or visit, and what became of it. The order of the fields is part of the stored format."""

    visit_id: str
    kind: Kind
    start_s: int
    end_s: int
    lat: float
    lon: float
    timezone: str
    offset_s: int
    place_id: str | None = None
    day: str = ""
    """The ISO date of the session that made it."""
    ongoing: bool = False
    revision: int = -1
    digest: str = ""
    """A hash of the record last published; empty once that is retracted."""
    confidence: float = 0.0

    @property
    def span(self) -> tuple[int, int]:
        """The start and end, in epoch seconds."""
        return self.start_s, self.end_s

    def renamed(self, user_id: str) -> Self:
        """Return the entry with a new visit id, derived from its present one."""
        return self._replace(visit_id=visit_id(user_id, self.visit_id))

    @classmethod
    def of(cls, user_id: str, stay: Stay, kind: Kind, day: str = "", ongoing: bool = False) -> Self:
        """Make an unpublished entry from a stay, with a visit id derived from the stay's start."""
        offset_s = utc_offset_s(stay.start_s, stay.timezone)
        identity = visit_id(user_id, str(stay.start_s))
        return cls(
            identity,
            kind,
            stay.start_s,
            stay.end_s,
            stay.lat,
            stay.lon,
            stay.timezone,
            offset_s,
            day=day,
            ongoing=ongoing,
        )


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
    """A user's history entries as arrays, oldest first, without the withdrawn ones.

    Models learn only by reading these, so editing an entry undoes what it taught.
    """

    def __init__(self, entries: Iterable[HistoryEntry], places: Mapping[str, Place]) -> None:
        self.entries = sorted([it for it in entries if it.kind != "withdrawn"], key=attrgetter("start_s", "visit_id"))
        columns = list(zip(*self.entries, strict=True)) or [()] * len(HistoryEntry._fields)
        column = dict(zip(HistoryEntry._fields, columns, strict=True))
        kinds, place_ids = column["kind"], column["place_id"]
        self.lat, self.lon = np.array(column["lat"], float), np.array(column["lon"], float)
        self.timing = Timing(*(np.array(column[name], float) for name in ("start_s", "end_s", "offset_s")))
        self.points = points_m(self.lat, self.lon)
        self.rejected = np.array([kind == "rejected" for kind in kinds], bool)
        self.is_labelled = np.array([kind in LABELLED_KINDS for kind in kinds], bool)
        self.labelled = np.flatnonzero(self.is_labelled)
        """Positions of the visits that the user labelled, confirmed or corrected. `labelled_*` follow this order."""
        self.labelled_places = [places.get(place_ids[at]) for at in self.labelled.tolist()]
        self.labelled_keys = np.array([hash(it.id) if it else 0 for it in self.labelled_places], np.int64)
        self.labelled_categories = np.array([hash((it and it.category) or "") for it in self.labelled_places], np.int64)
