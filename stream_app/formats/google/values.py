"""Positions and times, as the exports spell them."""

from typing import Any

from stream_app.formats.documents import at, number
from stream_app.records.errors import RecordError
from stream_app.records.times import epoch_seconds

Position = tuple[float, float]
_LARGEST_E7 = 1_800_000_000


def e7_position(record: Any, lat_key: str = "latitudeE7", lon_key: str = "longitudeE7") -> Position:
    """Some exports wrote negative values as unsigned 32-bit numbers."""
    fields = record if type(record) is dict else {}
    lat, lon = number(fields.get(lat_key), lat_key), number(fields.get(lon_key), lon_key)
    return (lat - 2**32 * (lat > _LARGEST_E7)) / 1e7, (lon - 2**32 * (lon > _LARGEST_E7)) / 1e7


def text_position(value: Any) -> Position:
    """From "12.3°, -45.6°" or "geo:12.3,-45.6", bare or under `latLng`."""
    text = value if type(value) is str else at(value, "latLng") or at(value, "LatLng")
    if type(text) is not str or text.count(",") != 1:
        raise RecordError("bad_position", "the position is not a latitude and a longitude")
    lat, lon = text.removeprefix("geo:").replace("°", "").split(",")
    return number(lat, "lat"), number(lon, "lon")


def time_at(record: Any, key: str) -> float:
    """Older files have milliseconds, under the same key with Ms added."""
    return epoch_seconds(at(record, key) or at(record, key + "Ms"))


def accuracy_at(record: Any, key: str) -> float:
    value = at(record, key)
    return 0.0 if value is None else number(value, key)
