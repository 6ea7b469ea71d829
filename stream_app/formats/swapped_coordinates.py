"""Latitude and longitude the wrong way round, or not in degrees at all."""

from typing import Literal

from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tables.numbers import Floats
from stream_app.records.errors import InputError

SAMPLE_SIZE = 25
Kind = Literal["tracks", "places"]


def declared_swapped(options: ReadOptions, kind: Kind) -> bool:
    """Return whether --swapped covers this kind of file."""
    return options.swapped in (kind, "both")


def is_swapped(options: ReadOptions, kind: Kind, where: str, lats: Floats, lons: Floats) -> bool:
    """Return whether to exchange latitude and longitude, which only --swapped can ask for.

    Raises InputError if a sample of the positions is not in degrees or, without --swapped, makes sense only the other
    way round.
    """
    step = len(lats) // SAMPLE_SIZE + 1
    sample = [position for position in zip(lats[::step].tolist(), lons[::step].tolist(), strict=True) if any(position)]
    if sample and all(max(abs(lat), abs(lon)) > 360 for lat, lon in sample):
        raise InputError(f"{where}: the positions are not in degrees; convert them to WGS 84 latitude and longitude")
    if options.swapped or any(is_inhabited(lat, lon) for lat, lon in sample):
        return declared_swapped(options, kind)
    if sum(is_inhabited(lon, lat) for lat, lon in sample) > len(sample) / 2:
        raise InputError(
            f"{where}: latitude and longitude look swapped: as written they lie at sea, in Antarctica or off the "
            f"globe. Give --swapped {kind} to exchange them, or --swapped none if they are right"
        )
    return False


def is_inhabited(lat: float, lon: float) -> bool:
    """Return whether a position lies on or near land, outside Antarctica."""
    from tzfpy import get_tz

    # The open sea has only the nautical zones.
    return -60 < lat < 84 and abs(lon) <= 180 and not (get_tz(lon, lat) or "Etc/").startswith("Etc/")
