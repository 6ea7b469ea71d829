"""Fixes from the exports: the recorded ones where there are any, and others derived from visits and routes."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from stream_app.formats.input_files import InputFile, bare_name
from stream_app.formats.json_stream import JsonRecord, at, items_at, number, text_of
from stream_app.formats.tracks.chunks import Sender, SentFix, checked_sender
from stream_app.records.base import MAX_TEXT_LENGTH, validated
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix
from stream_app.records.places import Place
from stream_app.records.times import DAY_S, MINUTE_S, epoch_seconds

_FIXED = re.compile(
    r"records|timeline|takeout|(semantic )?location[ -]history( \(timeline\))?|\d{4}(_[a-z]+)?", re.IGNORECASE
)


def export_name(file: InputFile) -> str | None:
    """The folder or zip that holds the export, if this file is part of one."""
    if ".json" not in file.parts[-1] or file.stem.isdigit() or not _FIXED.fullmatch(file.stem):
        return None
    holders = [bare_name(part) for part in file.parts[:-1]]
    return next((name for name in reversed(holders) if not _FIXED.fullmatch(name)), holders[0] if holders else None)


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


MAX_VISIT_DAYS = 92


class GoogleVisit(NamedTuple):
    start_s: float
    end_s: float
    position: Position
    nested: bool
    """Within another visit, as a shop is within a mall."""


def visit_in(segment: Any) -> GoogleVisit | None:
    if visit := at(segment, "placeVisit"):
        start_s, end_s = duration(visit)
        position = e7_position(visit, "centerLatE7", "centerLngE7") if "centerLatE7" in visit else None
        found = GoogleVisit(start_s, end_s, position or e7_position(at(visit, "location")), nested=False)
    elif visit := at(segment, "visit"):
        position = text_position(at(visit, "topCandidate", "placeLocation"))
        nested = text_of(at(visit, "hierarchyLevel")) not in ("", "0")
        found = GoogleVisit(time_at(segment, "startTime"), time_at(segment, "endTime"), position, nested)
    else:
        return None
    if not 0 <= found.end_s - found.start_s <= MAX_VISIT_DAYS * DAY_S:
        raise RecordError("bad_time", f"the visit ends before it starts, or over {MAX_VISIT_DAYS} days after")
    return found


def duration(entry: Any) -> tuple[float, float]:
    return time_at(at(entry, "duration"), "startTimestamp"), time_at(at(entry, "duration"), "endTimestamp")


def route_in(segment: Any) -> Iterator[Fix]:
    """The timed points of a journey or a path."""
    if journey := at(segment, "activitySegment"):
        for time_s, end in zip(duration(journey), ("startLocation", "endLocation"), strict=True):
            if at(journey, end, "latitudeE7") is not None:
                yield time_s, *e7_position(journey[end]), 0.0
        for point in items_at(journey, "simplifiedRawPath", "points"):
            yield (
                time_at(point, "timestamp"),
                *e7_position(point, "latE7", "lngE7"),
                accuracy_at(point, "accuracyMeters"),
            )
    for end in ("start", "end"):
        if position := at(segment, "activity", end):
            yield time_at(segment, end + "Time"), *text_position(position), 0.0
    for point in items_at(segment, "timelinePath"):
        minutes = at(point, "durationMinutesOffsetFromStartTime")
        when = at(point, "time") or time_at(segment, "startTime") + MINUTE_S * number(minutes, "the point's time")
        yield epoch_seconds(when), *text_position(at(point, "point")), 0.0


_CATEGORIES = {"TYPE_HOME": "home", "TYPE_WORK": "work"}
_PLACE = TypeAdapter(Place)


def confirmed_visit(segment: Any) -> tuple[float, float, Place] | None:
    """Its start, its end and its place, since Google's ids match no places file."""
    visit = at(segment, "placeVisit")
    if at(visit, "placeConfidence") != "USER_CONFIRMED" and at(visit, "editConfirmationStatus") != "CONFIRMED":
        return None
    location = at(visit, "location")
    has_pin = at(location, "latitudeE7") is not None
    lat, lon = e7_position(location) if has_pin else e7_position(visit, "centerLatE7", "centerLngE7")
    category = _CATEGORIES.get(text_of(at(location, "semanticType")))
    name = text_of(at(location, "name")) or (category or "").title() or text_of(at(location, "address"))
    place_id = text_of(at(location, "placeId")) or f"{lat:.5f},{lon:.5f}"
    place = {"id": place_id, "name": name[:MAX_TEXT_LENGTH] or None, "category": category, "lat": lat, "lon": lon}
    return *duration(visit), validated(_PLACE, place)


VISIT_STEP_S = 5 * MINUTE_S
_DERIVED = Sender(derived=True)


def is_segment(key: str, record: Any) -> bool:
    if key in ("timelineObjects", "semanticSegments"):
        return True
    kinds = ("visit", "activity", "timelinePath", "timelineMemory")
    return type(record) is dict and "startTime" in record and any(kind in record for kind in kinds)


def read_location(record: dict[str, Any]) -> list[SentFix]:
    """An item of Records.json."""
    fix = time_at(record, "timestamp"), *e7_position(record), accuracy_at(record, "accuracy")
    return [(_device(text_of(record.get("deviceTag"))), fix)]


@lru_cache(maxsize=64)
def _device(tag: str) -> Sender:
    return checked_sender(None, tag, "")


def read_raw_signal(record: Any) -> list[SentFix]:
    """The other signals are Wi-Fi scans and activities."""
    if not (position := at(record, "position")):
        return []
    return [
        (Sender(), (time_at(position, "timestamp"), *text_position(position), accuracy_at(position, "accuracyMeters")))
    ]


class Segments:
    """Paths and nested visits overlap the visits in time. There the outer visit alone says where the user was."""

    def __init__(self, records: Iterable[JsonRecord]) -> None:
        spans = []
        for _, key, record in records:
            with suppress(RecordError):
                if is_segment(key, record) and (visit := visit_in(record)) and not visit.nested:
                    spans.append((visit.start_s, visit.end_s))
        spans.sort()
        self._starts = [start_s for start_s, _ in spans]
        self._ends = list(accumulate((end_s for _, end_s in spans), max))

    def read(self, segment: Any) -> Iterator[SentFix]:
        fixes = route_in(segment)
        if visit := visit_in(segment):
            steps = range(0, round(visit.end_s - visit.start_s), VISIT_STEP_S)
            times = [*(visit.start_s + step for step in steps), visit.end_s]
            fixes = ((time_s, *visit.position, 0.0) for time_s in times)
        return ((_DERIVED, fix) for fix in fixes if (visit and not visit.nested) or not self._in_visit(fix[0]))

    def _in_visit(self, time_s: float) -> bool:
        last = bisect_left(self._starts, time_s + 1e-3) - 1
        return last >= 0 and time_s <= self._ends[last]
