"""Fixes as the track step takes them, and the reading of `track-points` records.

Millions of fixes pass through here, so they are plain tuples and are read by hand. `track_points.py` describes the
same records as models, for the schema.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap
from operator import itemgetter
from typing import Annotated, Any, ClassVar

import msgspec
import orjson
from msgspec.structs import astuple

from stream_app.records.base import MAX_RECORD_BYTES, MAX_TEXT_LENGTH, checked_id
from stream_app.records.errors import RecordError
from stream_app.records.rejected import Rejected
from stream_app.records.times import EARLIEST_S, LATEST_S, epoch_seconds, zone_named

MAX_BATCH_FIXES = 10_000

Fix = tuple[float, float, float, float]
"""Epoch seconds, latitude, longitude, and accuracy in metres (0 when unknown)."""
time_of = itemgetter(0)


class PlainPoint(msgspec.Struct, gc=False):
    """A fix as msgspec reads it from JSON."""

    time: Annotated[float, msgspec.Meta(ge=EARLIEST_S, lt=LATEST_S)]
    lat: float
    lon: float
    accuracy: float = 0.0


class Upload(msgspec.Struct, gc=False):
    """Fixes from one device, in their given order. The track step checks their values."""

    user_id: str
    fixes: list[Fix]
    device_id: str = ""
    timezone: str | None = None
    unreadable: Sequence[Rejected] = ()
    """Entries of the same upload that could not be read as fixes."""
    backfill: bool = False
    """The fixes are history being imported: they are tracked later, and announce no presence."""

    @property
    def points(self) -> list[PlainPoint]:
        """The fixes, as a `PlainUpload` holds them."""
        return list(starmap(PlainPoint, self.fixes))

    def encode(self) -> bytes:
        """Return the upload as a `track-points` record, without its unreadable entries."""
        record: dict[str, object] = {"user_id": self.user_id}
        if self.device_id:
            record["device_id"] = self.device_id
        if self.timezone:
            record["timezone"] = self.timezone
        if self.backfill:
            record["backfill"] = True
        record["points"] = [fix_as_json(fix) for fix in self.fixes]
        return orjson.dumps(record)


@dataclass(slots=True)
class Flush:
    """A request to track the user's late fixes and close their open day now."""

    user_id: str
    receipt: str = ""
    """A name that the solver notes once it has published all that the flush leads to."""

    def encode(self) -> bytes:
        """Return the request as a `track-points` record."""
        receipt = {"receipt": self.receipt} if self.receipt else {}
        return orjson.dumps({"user_id": self.user_id, "type": "flush", **receipt})


def fix_as_json(fix: Fix) -> dict[str, float]:
    """Return a fix as a point of a `track-points` record, leaving out an unknown accuracy."""
    time_s, lat, lon, accuracy_m = fix
    if accuracy_m:
        return {"time": time_s, "lat": lat, "lon": lon, "accuracy": accuracy_m}
    return {"time": time_s, "lat": lat, "lon": lon}


_NO_BATCH = ()  # a batch is read as a list


class PlainUpload(msgspec.Struct, gc=False):
    """The usual `track-points` record, as `plain_upload` reads it. The track step takes it as it does an `Upload`."""

    user_id: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_TEXT_LENGTH)]
    device_id: Annotated[str, msgspec.Meta(max_length=MAX_TEXT_LENGTH)] = ""
    timezone: str | None = None
    points: Annotated[Sequence[PlainPoint], msgspec.Meta(max_length=MAX_BATCH_FIXES)] = _NO_BATCH
    """Also the one fix of a record that has no batch."""
    backfill: bool = False
    time: float | str | None = None
    lat: float | None = None
    lon: float | None = None
    accuracy: float | None = None
    unreadable: ClassVar[Sequence[Rejected]] = ()

    @property
    def fixes(self) -> list[Any]:
        """The points, as an `Upload` holds them."""
        return list(map(astuple, self.points))


_decode_plain = msgspec.json.Decoder(PlainUpload).decode
_EARLIEST_S, _LATEST_S = float(EARLIEST_S), float(LATEST_S)  # comparing a float with an int is slow


def plain_upload(raw: bytes) -> PlainUpload | None:
    """Read the usual record as `parse_track_record` would, in a third of the time. Return None for any other."""
    if len(raw) > MAX_RECORD_BYTES:
        return None
    try:
        record = _decode_plain(raw)
        if record.timezone is not None:
            zone_named(record.timezone)
        if record.points is not _NO_BATCH:
            return record
        time_s, lat, lon = record.time, record.lat, record.lon
        if lat is None or lon is None or record.backfill:
            return None
        if type(time_s) is not float or not _EARLIEST_S <= time_s < _LATEST_S:
            time_s = epoch_seconds(time_s)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, RecordError):
        return None
    record.points = (PlainPoint(time_s, lat, lon, record.accuracy or 0.0),)
    return record


def parse_track_record(record: Any) -> Upload | Flush:
    """Read the JSON value of a `track-points` record as an upload or a flush.

    Raises RecordError for a record that is unusable as a whole. A bad entry of a batch goes to `unreadable`, and spares
    the others.
    """
    if type(record) is not dict:
        raise RecordError("bad_record", "the record is not a JSON object")
    user_id = checked_id(record.get("user_id"), "user_id")
    if (kind := record.get("type")) is not None and "points" not in record and "lat" not in record:
        if kind == "flush":
            return Flush(user_id, checked_id(record["receipt"], "receipt") if record.get("receipt") else "")
        raise RecordError("bad_record", 'the record has no fix, and its type is not "flush"')
    device_id = record.get("device_id")
    device_id = "" if device_id is None or device_id == "" else checked_id(device_id, "device_id")
    if (timezone := record.get("timezone")) is not None:
        zone_named(checked_id(timezone, "timezone"))
    points = record.get("points")
    if points is None:
        return Upload(user_id, [parse_fix(record)], device_id, timezone)
    if type(points) is not list:
        raise RecordError("bad_record", "points is not a list")
    if len(points) > MAX_BATCH_FIXES:
        raise RecordError("too_large", f"the batch has {len(points):,} fixes and the limit is {MAX_BATCH_FIXES:,}")
    backfill = record.get("backfill") is True
    if len(plain := _plain_fixes(points)) == len(points):
        return Upload(user_id, plain, device_id, timezone, backfill=backfill)
    fixes, unreadable = [], []
    for point in points:
        try:
            fixes.append(parse_fix(point))
        except RecordError as error:
            unreadable.append(Rejected.of(error, point, user_id))
    return Upload(user_id, fixes, device_id, timezone, unreadable or (), backfill)


def _plain_fixes(points: list[Any]) -> list[Fix]:
    """A short cut for a batch that is all plain numbers: the same as `parse_fix`, in half the time."""
    try:
        return [
            (time_s + 0.0, lat, lon, accuracy_m + 0.0)
            for point in points
            if EARLIEST_S <= (time_s := point["time"]) < LATEST_S
            and type(lat := point["lat"]) is type(lon := point["lon"]) is float
            and type(accuracy_m := point.get("accuracy", 0.0)) is not bool
        ]
    except (KeyError, TypeError, OverflowError):
        return []


def parse_fix(point: Any) -> Fix:
    """Read one JSON point as a fix, or raise RecordError. The range of its position is not checked here."""
    try:
        time_s, lat, lon = point["time"], point["lat"], point["lon"]
    except KeyError as error:
        raise RecordError("bad_record", f"the fix has no {error.args[0]}") from None
    except TypeError:
        raise RecordError("bad_record", "the fix is not a JSON object") from None
    if type(time_s) is str or type(time_s) not in (int, float) or not EARLIEST_S <= time_s < LATEST_S:
        time_s = epoch_seconds(time_s)
    if type(lat) is not float or type(lon) is not float:
        lat, lon = parse_number(lat, "lat"), parse_number(lon, "lon")
    accuracy_m = point.get("accuracy", 0.0)
    if type(accuracy_m) is not float:
        accuracy_m = 0.0 if accuracy_m is None else parse_number(accuracy_m, "accuracy")
    return time_s + 0.0, lat, lon, accuracy_m


def parse_number(value: object, field: str) -> float:
    """Return a number, or its text, as a float. Raises RecordError (`bad_position`) naming `field` otherwise."""
    if type(value) is int or type(value) is str or isinstance(value, float):
        try:
            return float(value)
        except (ValueError, OverflowError):
            pass
    raise RecordError("bad_position", f"{field} is missing or is not a number")
