"""What a cell looks like, for recognising columns by their values."""

import re
from collections.abc import Callable, Sequence

from stream_app.formats.tables.dates import (
    DateOrderError,
    bare_date,
    compact_clock,
    is_time_of_day,
    parse_datetime,
    spreadsheet_datetime,
)
from stream_app.formats.tables.numbers import parse_degrees, parse_quantity
from stream_app.formats.tables.points import parse_geometry, parse_point

_EPOCHS_S = (7e8, 4.2e9)  # 1992 to 2103: narrower than what is accepted, so that fewer other numbers pass
_COMPACT_MOMENT = re.compile(r"(19|20)\d{6}[ T_]?\d{4}")
_FRACTION = re.compile(r"[+-]?\d+[.,]\d+\s*[NSEW]?")
_SIDES = {"lat": {"n", "s", "north", "south"}, "lon": {"e", "w", "east", "west"}}


def mostly(is_kind: Callable[[str], bool], cells: Sequence[str]) -> bool:
    """Return whether more than half of the cells are of a kind."""
    return 2 * sum(map(is_kind, cells)) > len(cells)


def is_written_moment(cell: str) -> bool:
    """Return whether a cell spells out a date with a time of day."""
    try:
        parse_datetime(cell, None)
    except DateOrderError:
        return True
    except (ValueError, OverflowError):
        return False
    return True


def is_epoch(cell: str) -> bool:
    """Return whether a cell could be a recent time in epoch seconds, or in a thousandth of them, and so on."""
    number = parse_quantity(cell, ".")
    return any(_EPOCHS_S[0] < number / 1000**power < _EPOCHS_S[1] for power in range(4))


def is_moment(cell: str) -> bool:
    """Return whether a cell could be a date with a time of day, in any spelling that is read."""
    if is_epoch(cell) or _COMPACT_MOMENT.match(cell) or is_written_moment(cell):
        return True
    return spreadsheet_datetime(parse_quantity(cell, ".")) is not None


def is_clock(cell: str) -> bool:
    """Return whether a cell could be a time of day alone."""
    return is_time_of_day(cell) or (len(cell.partition(".")[0]) > 4 and compact_clock(cell) is not None)


def is_date(cell: str) -> bool:
    """Return whether a cell could be a date alone."""
    return is_written_moment(f"{bare_date(cell)} 12:00")


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, perhaps written as an angle."""
    return abs(parse_degrees(cell, "NSEW")) >= 0


def is_degrees(cell: str) -> bool:
    """Return whether a cell could be a latitude or a longitude."""
    return abs(parse_degrees(cell, "NSEW")) <= 360


def is_fraction(cell: str) -> bool:
    """Return whether a cell is a number with decimals, as a measurement is and an id is not."""
    return bool(_FRACTION.fullmatch(cell))


def is_geometry(cell: str) -> bool:
    """Return whether a cell is a point in WKT, hexadecimal WKB or GeoJSON."""
    return parse_geometry(cell) is not None


def is_point(cell: str) -> bool:
    """Return whether a cell holds both a latitude and a longitude."""
    return all(half == half for half in parse_point(cell))


def is_side(field: str, cell: str) -> bool:
    """Return whether a cell names a hemisphere of `field`, which is lat or lon."""
    return cell.strip().casefold() in _SIDES[field]


def data_cells(row: Sequence[str]) -> int:
    """Return how many of a row's cells are times, measurements or points, which a header's are not."""
    cells = (cell.strip() for cell in row[:100])
    return sum(is_fraction(it) or is_geometry(it) or is_epoch(it) or is_written_moment(it) for it in cells)
