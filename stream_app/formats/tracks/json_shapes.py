"""Takes a JSON record apart: its single values under dotted names, and the collections that might hold fixes."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

from stream_app.formats.tables.columns import FIXES

MAX_DEPTH = 8
"""How many objects deep a field is looked for, and how many lists deep a list of fixes."""
_MAX_FIELDS = 200
_NESTED = frozenset({dict, list})
_NUMBERS = (int, float)


class Collection(NamedTuple):
    """The items of a list, or the members of an object of like objects."""

    path: str
    items: list[Any]
    keys: list[str] | None = None


class Parts(NamedTuple):
    """A record, taken apart."""

    values: dict[str, Any]
    collections: list[Collection]


def take_apart(record: dict[str, Any] | list[Any]) -> Parts:
    """Return a record's parts. A list's own values are named by position, from 1."""
    if isinstance(record, list):
        if record and type(record[0]) in _NESTED:
            return Parts({}, [Collection("", record)])
        record = {str(position): value for position, value in enumerate(record[:_MAX_FIELDS], 1)}
    if _NESTED.isdisjoint(map(type, record.values())):
        return Parts(record, [])
    parts = Parts({}, [])
    _add_object(parts, "", record, 0)
    return parts


def _add_object(parts: Parts, path: str, record: dict[str, Any], depth: int) -> None:
    if rows := _rows_of_columns(record):
        parts.collections.append(Collection(path, rows))
        record = {key: value for key, value in record.items() if type(value) not in _NESTED}
    elif _are_alike(record):
        parts.collections.append(Collection(path, list(record.values()), list(record)))
        return
    for key, value in record.items():
        name = f"{path}.{key}" if path else key
        if type(value) is dict and value.get("type") == "Point" and _is_pair(value.get("coordinates")):
            parts.values[name] = "POINT ({} {})".format(*value["coordinates"])
        elif type(value) is dict:
            if depth < MAX_DEPTH:
                _add_object(parts, name, value, depth + 1)
        elif type(value) is not list:
            parts.values[name] = value
        elif _is_pair(value):
            parts.values[name] = str(value[:2])
        elif (value and type(value[0]) in _NESTED) or name == "points":
            parts.collections.append(Collection(name, value))


def _is_pair(value: Any) -> bool:
    return type(value) is list and len(value) in (2, 3) and all(type(it) in _NUMBERS for it in value)


def _are_alike(record: dict[str, Any]) -> bool:
    """Whether an object is a list in all but name, as Firebase writes one."""
    if len(record) < 2 or any(type(value) is not dict for value in record.values()):
        return False
    first, second = islice(record.values(), 2)
    return len(record) > _MAX_FIELDS or len(first.keys() & second.keys()) > 1


def _rows_of_columns(record: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows of an object that has a whole column under each key, as pandas writes one."""
    columns = {key: value for key, value in record.items() if type(value) in _NESTED and value}
    if not 3 <= len(columns) <= _MAX_FIELDS or FIXES.missing(found := FIXES.find(names := list(columns))):
        return []
    lats = columns[names[found["lat"]]]
    cells: dict[str, Iterable[Any]] = {
        key: map(column.get, lats) if type(column) is dict else column
        for key, column in columns.items()
        if type(column) is type(lats) and len(column) == len(lats)
    }
    return [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
