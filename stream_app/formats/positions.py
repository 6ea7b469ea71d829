"""A latitude and a longitude, and the centre of an outline of them."""

from collections.abc import Sequence
from math import nan

from stream_app.records.geo import wrapped_lon

Position = tuple[float, float]
"""Latitude and longitude, in degrees."""


def centre(positions: Sequence[Position]) -> Position:
    """Return the middle of the box around an outline, as Overpass does. NaN for no positions."""
    if not positions:
        return nan, nan
    _, first_lon = positions[0]
    lats, offsets = [lat for lat, _ in positions], [wrapped_lon(lon - first_lon) for _, lon in positions]
    return round((min(lats) + max(lats)) / 2, 7), round(wrapped_lon(first_lon + (min(offsets) + max(offsets)) / 2), 7)
