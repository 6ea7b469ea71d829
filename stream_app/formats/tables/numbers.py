"""Numbers as spreadsheets and people write them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Cells = Sequence[str] | NDArray[Any]
"""Text, or numbers that have been read already."""

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n", "unknown"}
_TYPOGRAPHY = str.maketrans("−–－．，０１２３４５６７８９", "---.,0123456789")
_SPACERS = str.maketrans("", "", " \xa0\u202f'’")
_ACCOUNTANTS_MINUS = re.compile(r"^\(([\d.,]+)\)$|^([\d.,]+)-$")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (".,", ",.")}
_DECIMAL = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"""([NSEW]?)\s*([+-]?){_DECIMAL}\s*(?:[°º]\s*(?:{_DECIMAL}\s*['′’]\s*(?:{_DECIMAL}\s*(?:"|″|”|''))?)?)?\s*([NSEW]?)"""
)


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty or stands for no value, as "N/A" does."""
    return cell.strip().casefold() in _BLANKS


def strip_cell(cell: str) -> str:
    """Strip a cell of spaces, and of the guards that keep a spreadsheet from reformatting it: ="007" and '-73.9."""
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell[:1] == "'" and cell[1:2] in ("=", "+", "-", "@") else cell


def texts(cells: Sequence[str]) -> list[str]:
    """Apply `strip_cell` to a whole column."""
    joined = "\0" + "\0".join(cells)
    return list(map(strip_cell if "\0'" in joined or '="' in joined else str.strip, cells))


def decimal_mark(coordinate_cells: Cells) -> str:
    """Return the table's decimal mark, "." or ",".

    Coordinates have no thousands, so they tell what 1,234 means elsewhere in the table.
    """
    sample = "" if isinstance(coordinate_cells, np.ndarray) else "".join(coordinate_cells[:100])
    return "," if sample.count(",") > sample.count(".") else "."


def parse_degrees(cell: str, hemispheres: str) -> float:
    """Parse a coordinate, decimal or with minutes and seconds, as degrees.

    NaN if the cell is no coordinate. `hemispheres` is NS or EW.
    """
    with suppress(ValueError):
        return float(cell.replace(",", "."))
    cell = _ACCOUNTANTS_MINUS.sub(r"-\1\2", strip_cell(cell)[:60].translate(_TYPOGRAPHY))
    angle = _ANGLE.fullmatch(cell.upper())
    if not angle:
        return nan
    side_before, sign, *parts, side_after = angle.groups()
    side = side_before + side_after
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if (side and (sign or len(side) > 1 or side not in hemispheres)) or max(minutes, seconds) >= 60:
        return nan
    return (whole + minutes / 60 + seconds / 3600) * (-1 if sign == "-" or side in ("S", "W") else 1)


def parse_quantity(cell: str, mark: str) -> float:
    """Parse a number that may have thousands separators, or return NaN. `mark` is the table's decimal mark."""
    cell = strip_cell(cell).translate(_TYPOGRAPHY).translate(_SPACERS)
    for separator, grouped in _GROUPED.items():
        if grouped.fullmatch(cell) and (separator != mark or cell.count(",") + cell.count(".") > 1):
            cell = cell.replace(separator, "")
            break
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return nan


def parse_coordinates(cells: Cells, hemispheres: str) -> Floats:
    """Parse a column of coordinates as degrees, with NaN for a bad cell. `hemispheres` is NS or EW."""
    return _column(cells, lambda cell: parse_degrees(cell, hemispheres))


def parse_quantities(cells: Cells, mark: str, unit: str = "") -> Floats:
    """Parse a column of numbers that may end in `unit`, with NaN for a blank and -inf for a cell that is no number."""

    def read(cell: str) -> float:
        if cell not in known:
            value = parse_quantity(cell.strip().lstrip("±").removesuffix(unit), mark)
            known[cell] = value if value == value or is_blank(cell) else -np.inf
        return known[cell]

    known: dict[str, float] = {}
    return _column(cells, read) if mark == "." else np.fromiter(map(read, cells), float, len(cells))


def _column(cells: Cells, read: Callable[[str], float]) -> Floats:
    if isinstance(cells, np.ndarray):
        return cells
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return np.fromiter(map(read, cells), float, len(cells))
