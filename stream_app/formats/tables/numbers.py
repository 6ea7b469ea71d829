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
    return cell.strip().casefold() in _BLANKS


def unwrapped(cell: str) -> str:
    """Without the guards that keep a spreadsheet from reformatting a cell: ="007" and '-73.9."""
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell[:1] == "'" and cell[1:2] in ("=", "+", "-", "@") else cell


def texts(cells: Sequence[str]) -> list[str]:
    joined = "\0" + "\0".join(cells)
    return list(map(unwrapped if "\0'" in joined or '="' in joined else str.strip, cells))


def decimal_mark(coordinates: Cells) -> str:
    """Coordinates have no thousands, so they tell what 1,234 means elsewhere in the table."""
    sample = "".join(map(str, coordinates[:100]))
    return "," if sample.count(",") > sample.count(".") else "."


def degrees(cell: str, hemispheres: str) -> float:
    """NaN if the cell is no coordinate. `hemispheres` is NS or EW."""
    with suppress(ValueError):
        return float(cell.replace(",", "."))
    cell = _ACCOUNTANTS_MINUS.sub(r"-\1\2", unwrapped(cell)[:60].translate(_TYPOGRAPHY))
    angle = _ANGLE.fullmatch(cell.upper())
    if not angle:
        return nan
    side = angle[1] + angle[6]
    whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in angle.group(3, 4, 5))
    if (side and (angle[2] or len(side) > 1 or side not in hemispheres)) or max(minutes, seconds) >= 60:
        return nan
    return (whole + minutes / 60 + seconds / 3600) * (-1 if angle[2] == "-" or side in ("S", "W") else 1)


def quantity(cell: str, mark: str) -> float:
    """NaN if the cell is no number. `mark` is the table's decimal mark."""
    cell = unwrapped(cell).translate(_TYPOGRAPHY).translate(_SPACERS)
    for separator, grouped in _GROUPED.items():
        if grouped.fullmatch(cell) and (separator != mark or cell.count(",") + cell.count(".") > 1):
            cell = cell.replace(separator, "")
            break
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return nan


def coordinates(cells: Cells, hemispheres: str) -> Floats:
    return _column(cells, lambda cell: degrees(cell, hemispheres))


def quantities(cells: Cells, mark: str, unit: str = "") -> Floats:
    """NaN for a blank, and -inf for a cell that is no number."""

    def read(cell: str) -> float:
        if cell not in known:
            value = quantity(cell.strip().lstrip("±").removesuffix(unit), mark)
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
