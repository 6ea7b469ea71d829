"""Latitude and longitude the wrong way round."""

from collections.abc import Sequence
from typing import Literal

from stream_app.formats.reading import Reading
from stream_app.records.errors import InputError

SAMPLE_SIZE = 25
Kind = Literal["tracks", "places"]


def is_swapped(reading: Reading, kind: Kind, where: str, positions: Sequence[tuple[float, float]]) -> bool:
    """What --swapped says. Without it, positions that make sense only the other way round are an error."""
    if reading.swapped:
        return reading.swapped in (kind, "both")
    sample = [position for position in positions[:: len(positions) // SAMPLE_SIZE + 1] if any(position)]
    if any(_inhabited(lat, lon) for lat, lon in sample):
        return False
    if sum(_inhabited(lon, lat) for lat, lon in sample) > len(sample) / 2:
        raise InputError(
            f"{where}: latitude and longitude look swapped: as written they lie at sea, in Antarctica or off the "
            f"globe. Give --swapped {kind} to exchange them, or --swapped none if they are right"
        )
    return False


def _inhabited(lat: float, lon: float) -> bool:
    from tzfpy import get_tz

    # The open sea has only the nautical zones.
    return -60 < lat < 84 and abs(lon) <= 180 and not (get_tz(lon, lat) or "Etc/").startswith("Etc/")
