"""All that the solver remembers of one user, its bounds, and its stored form."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any, Self

from stream_app.assignment.history import VERDICT_KINDS, VISIT_KINDS, History, HistoryEntry
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.stored import decode_stored, encode_stored

FORMAT_VERSION = 1
MAX_OWN_PLACES = 200
MAX_ENTRIES = {"predicted": 600, "dropped": 200, "verdict": 700, "withdrawn": 100}
_RECENT_VERDICTS = 200
_PLACE_FIELDS = tuple(Place.model_fields)
_STORED_KINDS = {"predicted": "guessed", "dropped": "passed", "rejected": "denied"}
_KINDS_BY_STORED: dict[str, Any] = {stored: kind for kind, stored in _STORED_KINDS.items()}


@dataclass(slots=True)
class UserModel:
    """One user's history, their places, and the stays carried over midnight.

    The fields of this class and its parts are the stored format: a change needs a new version and a migration.
    """

    user_id: str
    sequence: int = -1
    day: str = ""
    history: dict[str, HistoryEntry] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    """Those that the history names, so that it outlives a change of the places file."""
    own_places: dict[str, Place] = field(default_factory=dict)
    carried_in: list[Stay] = field(default_factory=list)
    """The stays of the last visit before `day`, which may run on into it."""
    carries_on: bool = False
    carried_out: list[Stay] = field(default_factory=list)
    labels: int = 0
    forgotten_until_s: int = 0
    """The end of the latest visit that the history no longer holds."""
    cached_history: History | None = field(default=None, compare=False)
    """The history as columns, kept between stay events. It is not stored."""

    def clear(self) -> None:
        """Forget everything but the user's id."""
        empty = UserModel(self.user_id)
        for part in fields(self):
            setattr(self, part.name, getattr(empty, part.name))

    def trim(self) -> None:
        """Forget the oldest entries of each kind beyond MAX_ENTRIES. Among verdicts, repeats of a place go first."""
        kinds: dict[str, list[HistoryEntry]] = {kind: [] for kind in MAX_ENTRIES}
        for entry in self.history.values():
            kinds["verdict" if entry.kind in VERDICT_KINDS else entry.kind].append(entry)
        for kind, entries in kinds.items():
            if len(entries) <= MAX_ENTRIES[kind]:
                continue
            entries.sort(key=lambda entry: (entry.start_s, entry.visit_id), reverse=True)
            for entry in (_rarest_first(entries) if kind == "verdict" else entries)[MAX_ENTRIES[kind] :]:
                del self.history[entry.visit_id]
                if entry.kind in VISIT_KINDS:
                    self.forgotten_until_s = max(self.forgotten_until_s, entry.end_s)
        named = {entry.place_id for entry in self.history.values()}
        self.places = {place_id: place for place_id, place in self.places.items() if place_id in named}

    def encode(self) -> bytes:
        """Return the model in its stored form."""
        state = {part.name: getattr(self, part.name) for part in fields(self) if part.compare}
        state["history"] = [(key, _STORED_KINDS.get(kind, kind), *rest) for key, kind, *rest in self.history.values()]
        for name in ("places", "own_places"):
            state[name] = [[getattr(place, key) for key in _PLACE_FIELDS] for place in state[name].values()]
        return encode_stored(FORMAT_VERSION, state)

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        """Read a model from the bytes that `encode` gave."""
        state = decode_stored(raw, FORMAT_VERSION, "user model")
        state["history"] = {
            key: HistoryEntry(key, _KINDS_BY_STORED.get(kind, kind), *rest) for key, kind, *rest in state["history"]
        }
        for name in ("places", "own_places"):
            places = (Place(**dict(zip(_PLACE_FIELDS, row, strict=True))) for row in state[name])
            state[name] = {place.id: place for place in places}
        for name in ("carried_in", "carried_out"):
            state[name] = [Stay(*row) for row in state[name]]
        return cls(**state)


def _rarest_first(newest_first: list[HistoryEntry]) -> list[HistoryEntry]:
    newer: Counter[str | None] = Counter()
    ranks = []
    for position, entry in enumerate(newest_first):
        ranks.append(0 if position < _RECENT_VERDICTS else newer[entry.place_id])
        newer[entry.place_id] += 1
    return [newest_first[position] for position in sorted(range(len(ranks)), key=ranks.__getitem__)]
