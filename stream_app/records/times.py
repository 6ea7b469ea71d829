"""Times as they come in (RFC 3339, epoch seconds or milliseconds) and go out (RFC 3339 with the user's offset)."""

from datetime import date, datetime, time, timedelta, timezone
from functools import lru_cache
from zoneinfo import ZoneInfo

from tzfpy import get_tz

from stream_app.records.errors import RecordError

MINUTE_S = 60
HOUR_S = 3600
DAY_S = 86_400

MILLISECONDS_FROM = 1e11  # as seconds this is the year 5138, as milliseconds 1973
EARLIEST_S = 315_964_800  # GPS time began on 1980-01-06
LATEST_S = 32_503_680_000  # the year 3000


def epoch_seconds(value: object) -> float:
    """Convert RFC 3339 text, an aware datetime, or epoch seconds or milliseconds to epoch seconds.

    Raises RecordError for anything else, or outside the years 1980 to 3000. Text needs an offset, because assuming one
    could move the fix by hours.
    """
    if isinstance(value, str):
        try:
            value = _rfc3339_seconds(value) if ":" in value else float(value)
        except ValueError:
            raise RecordError("bad_time", "time is not RFC 3339 with an offset, nor an epoch number") from None
    elif isinstance(value, datetime):
        return epoch_seconds(value.isoformat())
    elif isinstance(value, bool) or not isinstance(value, (int, float)):
        raise RecordError("bad_time", "time is missing, or is neither text nor a number")
    seconds = min(value, 1e18) / 1000 if value >= MILLISECONDS_FROM else float(value) if value > 0 else 0.0
    if not EARLIEST_S <= seconds < LATEST_S:
        raise RecordError("bad_time", "time is not between the years 1980 and 3000")
    return seconds


def _rfc3339_seconds(text: str) -> float:
    moment = datetime.fromisoformat(text.strip().upper())
    if moment.tzinfo is None:
        raise ValueError(text)
    return moment.timestamp()


@lru_cache(maxsize=1024)
def zone_named(name: str) -> ZoneInfo:
    """Return the time zone with this IANA name, or raise RecordError."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise RecordError("bad_timezone", f"{name[:64]!r} is not an IANA time zone such as Europe/Paris") from None


def zone_of_position(lat: float, lon: float) -> str:
    """Return the IANA name of the time zone at a position, or of a fixed offset by longitude if none is known."""
    try:
        return zone_named(get_tz(lon, lat)).key
    except RecordError:  # a gap between the map's polygons, or a zone newer than this machine's rules
        return f"Etc/GMT{-round(lon / 15):+d}"


def utc_offset_s(time_s: float, zone: str) -> int:
    """Return the seconds by which `zone` is ahead of UTC at an epoch time."""
    offset = datetime.fromtimestamp(time_s, zone_named(zone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def local_time(time_s: float, zone: str) -> datetime:
    """Convert epoch seconds to a datetime in `zone`, cut to the whole second.

    Its offset is fixed, because datetimes that share a ZoneInfo would subtract by the wall clock.
    """
    return datetime.fromtimestamp(int(time_s), _fixed_zone(utc_offset_s(time_s, zone)))


@lru_cache(maxsize=256)
def _fixed_zone(offset_s: int) -> timezone:
    return timezone(timedelta(seconds=offset_s))


def midnight_after_s(day: date, zone: str) -> float:
    """Return the epoch seconds at which `day` ends in `zone`."""
    return datetime.combine(day + timedelta(days=1), time(), zone_named(zone)).timestamp()
