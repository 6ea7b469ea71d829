"""Positions as tables write them: both halves in one cell, or scaled, or with the hemisphere in the column's name."""

import re
import struct
from math import nan

from stream_app.formats.positions import Position
from stream_app.formats.tables.columns import name_words
from stream_app.formats.tables.numbers import parse_degrees

SEMICIRCLES_PER_DEGREE = 2**31 / 180
_WKB_POINT, _WKB_HAS_SRID = 1, 0x20000000
_HEX_WKB = re.compile(r"(?:\\x|0x)?(0[01](?:[0-9a-f]{2}){20,40})", re.IGNORECASE)
_X_THEN_Y = re.compile(
    r"""(?:SRID=\d+;\s*)?POINT\s*Z?M?\s*\(\s*([^\s,]+)[\s,]+([^\s,)]+)[^()]*\)"""
    r"""|\{.*coordinates["']\s*:\s*\[\s*([^\s,\[]+)\s*,\s*([^\s,\]]+).*\}""",
    re.IGNORECASE,
)
_LON_BEFORE_LAT = re.compile(r"(lon|lng).*lat", re.IGNORECASE)


def wkb_point(wkb: bytes | None) -> tuple[float, float]:
    """Return the longitude and latitude of a point in WKB, or NaN for anything else."""
    if wkb and len(wkb) >= 21:
        order = "<" if wkb[0] else ">"
        (kind,) = struct.unpack_from(order + "I", wkb, 1)
        start = 9 if kind & _WKB_HAS_SRID else 5
        if (kind & 0xFFFF) % 1000 == _WKB_POINT and len(wkb) >= start + 16:
            return struct.unpack_from(order + "dd", wkb, start)
    return nan, nan


def parse_geometry(cell: str) -> Position | None:
    """Return the position of a point in WKT, hexadecimal WKB or GeoJSON, or None if the cell is none of these."""
    cell = cell[:300].strip()
    if match := _X_THEN_Y.fullmatch(cell):
        lon_text, lat_text = filter(None, match.groups())
        return parse_degrees(lat_text, "NS"), parse_degrees(lon_text, "EW")
    if match := _HEX_WKB.fullmatch(cell):
        lon, lat = wkb_point(bytes.fromhex(match[1]))
        return (lat, lon) if lat == lat else None
    return None


def parse_point(cell: str, name: str = "") -> Position:
    """Return the position in a cell that holds both halves, or NaN.

    Of two plain numbers the latitude comes first, unless the column's `name` has them the other way round.
    """
    if position := parse_geometry(cell):
        return position
    text = cell[:100].strip("()[] ").removeprefix("geo:")
    for separator in (";", ", ", ",", None):
        if len(halves := text.split(separator)) == 2 and (separator != "," or "." in text):  # not a decimal comma
            lat_text, lon_text = reversed(halves) if _LON_BEFORE_LAT.search(name) else halves
            return parse_degrees(lat_text, "NS"), parse_degrees(lon_text, "EW")
    return nan, nan


def units_per_degree(name: str) -> float:
    """Return how many of a coordinate column's units make a degree, such as 10,000,000 for `latE7`."""
    if "semicircles" in name_words(name):
        return SEMICIRCLES_PER_DEGREE
    power = re.search(r"(?:lat|lon|lng|long|itude)[\W_]*1?e([567])\W*$", name, re.IGNORECASE)
    return 10.0 ** int(power[1]) if power else 1.0


def counts_backwards(name: str) -> bool:
    """Return whether a coordinate column's name says that it holds degrees south or west, as `Longitude (W)` does."""
    words = name_words(name)
    return bool(words & {"s", "south", "w", "west"}) and not words & {"n", "north", "e", "east"}
