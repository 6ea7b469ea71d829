"""One user's stored rows, as a step sees them: named values, read on demand and written back together.

A step never touches a database. Its runtime gives it a `RowSource` to read from, and afterwards stores
`UserRows.take_changes()` in the same transaction or checkpoint as the step's state.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from stream_app.records.errors import DamagedValueError, RecordError
from stream_app.records.rejected import Rejected
from stream_app.records.stored import decode_stored, encode_stored

T = TypeVar("T")
RowChanges = dict[str, bytes | None]
"""Encoded rows by name. None deletes a row."""


class RowSource(Protocol):
    """Reads the stored rows of one user and one step."""

    def read(self, name: str) -> bytes | None:
        """Return a row's encoded value, or None if there is no such row."""

    def names(self) -> Iterable[str]:
        """Return the names of all the rows."""


@dataclass
class MemoryRows:
    """A `RowSource` in a dict."""

    values: dict[str, bytes] = field(default_factory=dict)

    def read(self, name: str) -> bytes | None:
        """Return a row's encoded value, or None if there is no such row."""
        return self.values.get(name)

    def names(self) -> Iterable[str]:
        """Return the names of all the rows."""
        return list(self.values)

    def write(self, changes: Mapping[str, bytes | None]) -> None:
        """Store what a step changed."""
        for name, value in changes.items():
            if value is None:
                self.values.pop(name, None)
            else:
                self.values[name] = value


@dataclass
class ChangedRows:
    """A `RowSource` that shows another with changes which are not stored yet."""

    source: RowSource
    changes: RowChanges

    def read(self, name: str) -> bytes | None:
        """Return a row's encoded value, or None if there is no such row."""
        return self.changes[name] if name in self.changes else self.source.read(name)

    def names(self) -> Iterable[str]:
        """Return the names of all the rows."""
        return [name for name in {*self.source.names(), *self.changes} if self.changes.get(name, b"") is not None]


class UserRows:
    """Decodes each row once, and holds changes until they are taken.

    A damaged row reads as missing, so that it stops nobody. Its bytes are moved to a row named `damaged/NAME`.
    """

    def __init__(self, source: RowSource | None = None) -> None:
        self._source = source or MemoryRows()
        self._values: dict[str, Any] = {}
        self._changed: set[str] = set()
        self.damaged: list[str] = []
        """The names of the rows found damaged and not yet reported."""

    @property
    def has_changes(self) -> bool:
        """Whether `take_changes` has anything to give."""
        return bool(self._changed)

    def get(self, name: str, kind: type[T]) -> T | None:
        """Return a row's value, or None. After changing it in place, `put` it.

        Raises StateVersionError if a later release wrote it.
        """
        if name not in self._values:
            raw = self._source.read(name)
            try:
                self._values[name] = None if raw is None else decode_stored(raw, kind)
            except DamagedValueError:
                self.set_aside(name, raw or b"")
                self.put(name, None)
        value: T | None = self._values[name]
        return value

    def put(self, name: str, value: object) -> None:
        """Set a row's value. None deletes the row."""
        self._values[name] = value
        self._changed.add(name)

    def set_aside(self, name: str, raw: bytes) -> None:
        """Keep the bytes of a damaged value, and note it for `report_damage`."""
        self.damaged.append(name)
        self.put(f"damaged/{name}", raw)

    def names(self, prefix: str) -> list[str]:
        """Return what follows `prefix` in the names that start with it. This lists all the user's rows."""
        names = {*self._source.names(), *self._changed} - {it for it in self._changed if self._values[it] is None}
        return sorted(name.removeprefix(prefix) for name in names if name.startswith(prefix))

    def take_changes(self) -> RowChanges:
        """Encode the changed rows, which the caller must store before the next read."""
        values, self._values, changed, self._changed = self._values, {}, self._changed, set()
        return {name: None if values[name] is None else encode_stored(values[name]) for name in sorted(changed)}

    def drop_unchanged(self) -> None:
        """Free the memory of the rows that have only been read."""
        self._values = {name: self._values[name] for name in self._changed}

    def report_damage(self, user_id: str, step: str) -> list[Rejected]:
        """Return a reject for each row found damaged since the last call."""
        names, self.damaged = self.damaged, []
        detail = f"a row that the {step} stored is damaged, and was set aside. Reprocess the user"
        # The rest of a name can be a cell of the map.
        return [Rejected.of(RecordError("damaged", detail), name.partition("/")[0], user_id, step) for name in names]


class RowQueue:
    """A first-in, first-out queue of bytes, with a row for each item so that it can be of any length."""

    def __init__(self, rows: UserRows, name: str) -> None:
        self._rows, self._name = rows, name

    def __bool__(self) -> bool:
        return self._bounds() is not None

    def push(self, item: bytes) -> None:
        """Add an item at the end."""
        first, end = self._bounds() or (0, 0)
        self._rows.put(f"{self._name}/{end}", item)
        self._rows.put(self._name, (first, end + 1))

    def pop(self) -> bytes | None:
        """Remove the first item and return it, or None if there is none or it is damaged."""
        if (bounds := self._bounds()) is None:
            return None
        first, end = bounds
        item = self._rows.get(f"{self._name}/{first}", bytes)
        self._rows.put(f"{self._name}/{first}", None)
        self._rows.put(self._name, (first + 1, end) if first + 1 < end else None)
        return item

    def _bounds(self) -> tuple[int, int] | None:
        known_damage = len(self._rows.damaged)
        bounds = self._rows.get(self._name, tuple[int, int])
        if len(self._rows.damaged) > known_damage and (numbers := [*map(int, self._rows.names(f"{self._name}/"))]):
            self._rows.put(self._name, bounds := (min(numbers), max(numbers) + 1))
        return bounds
