"""`--columns`: the user's own word on which column, or which part of a JSON record, holds each field of a fix."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from stream_app.records.errors import RecordError

FIELDS = ("user_id", "device_id", "time", "date", "lat", "lon", "accuracy", "timezone")
REQUIRED_FIELDS = ("time", "lat", "lon")

ChosenColumns = Mapping[str, str]
"""For some of FIELDS: a name, a dotted path, a position from 1, or empty text for no column at all."""

_SYNONYMS = {"user": "user_id", "device": "device_id", "latitude": "lat", "longitude": "lon", "lng": "lon"}
_BETWEEN_PAIRS = re.compile(r",(?=\s*\w+\s*=)")  # so that a column's name may hold a comma


def parse_columns(text: str) -> dict[str, str]:
    """Parse text such as `user_id=van,time=gps.ts,lat=3`. Raises RecordError, saying what is wrong."""
    columns: dict[str, str] = {}
    for pair in _BETWEEN_PAIRS.split(text.strip().removesuffix(",")):
        field, equals, column = (part.strip() for part in pair.partition("="))
        field = _SYNONYMS.get(field.casefold(), field.casefold())
        if not equals or field not in FIELDS:
            problem = f"{pair.strip()[:64]!r} is not FIELD=COLUMN, where FIELD is one of {', '.join(FIELDS)}"
        elif field in columns:
            problem = f"{field} is given twice"
        elif position_in(column) == 0:
            problem = "positions count from 1"
        elif not column and field in REQUIRED_FIELDS:
            problem = f"{field} needs a column"
        else:
            columns[field] = column
            continue
        raise RecordError("bad_record", problem)
    return columns


def format_columns(columns: ChosenColumns) -> str:
    """Return the text that `parse_columns` reads as these columns."""
    return ",".join(f"{field}={columns[field]}" for field in FIELDS if field in columns)


def position_in(column: str) -> int | None:
    """Return the number that a column is given by, or None if it is given by name."""
    return int(column) if column.isdecimal() and len(column) < 7 else None


def column_index(names: Sequence[str], column: str) -> int | None:
    """Return the index of a chosen column among a table's names, or None.

    An exact name wins, then a position, then a name in another case.
    """
    stripped = [name.strip() for name in names]
    if column in stripped:
        return stripped.index(column)
    if position := position_in(column):
        return position - 1 if position <= len(names) else None
    return next((index for index, name in enumerate(stripped) if name.casefold() == column.casefold()), None)


def value_at_path(record: Any, path: str) -> Any:
    """Return the part of a JSON value at a key or a dotted path, or None. A number counts into a list, from 1."""
    while path:
        if type(record) is dict and path in record:  # a key may have dots of its own
            return record[path]
        step, _, path = path.partition(".")
        if type(record) is dict and step in record:
            record = record[step]
        elif type(record) in (list, dict) and (position := position_in(step)) and position <= len(record):
            record = (record if type(record) is list else list(record.values()))[position - 1]
        else:
            return None
    return record


def pick_fields(record: Any, columns: ChosenColumns) -> Any:
    """Return a JSON object or list as an object that has each chosen field under its own name.

    An object's other keys stay. A field whose column is missing or null is left out. Other values come back unchanged.
    """
    if type(record) not in (dict, list):
        return record
    fields = dict(record) if type(record) is dict else {}
    for field, column in columns.items():
        if column and (value := value_at_path(record, column)) is not None:
            fields[field] = value
        else:
            fields.pop(field, None)
    return fields
