"""Google's location exports: Records.json, Timeline Edits, Semantic Location History, and Timeline from a phone.

They give recorded fixes, fixes derived from visits and routes, and the visits that the user confirmed. A segment is one
entry of a timeline: a visit, a journey or a path. The readers raise RecordError for a bad record.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from stream_app.formats.derived_fixes import check_visit_length, round_trip_fixes, visit_fixes
from stream_app.formats.input_files import InputFile, bare_name
from stream_app.formats.json_stream import JsonRecord, items_at, text_of, value_at
from stream_app.formats.positions import Position
from stream_app.formats.sender import Sender
from stream_app.formats.tracks.chunks import SentFix, checked_sender
from stream_app.records.base import MAX_TEXT_LENGTH, validated
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix, parse_number
from stream_app.records.places import Place
from stream_app.records.times import MINUTE_S, epoch_seconds

_LARGEST_E7 = 1_800_000_000
_CATEGORIES = {"TYPE_HOME": "home", "TYPE_WORK": "work"}
_PLACE = TypeAdapter(Place)
_DERIVED = Sender(derived=True)
# What Google itself calls an export's files and folders. These names say nothing of whose it is.
_GOOGLE_NAMES = re.compile(
    r"records|timeline( edits)?|takeout|(semantic )?location[ -]history( \(timeline\))?|\d{4}(_[a-z]+)?", re.IGNORECASE
)


def export_name(file: InputFile) -> str | None:
    """Return the name of the folder or zip that holds the export, or None if the file is not part of one."""
    if ".json" not in file.parts[-1] or file.stem.isdigit() or not _GOOGLE_NAMES.fullmatch(file.stem):
        return None
    holders = [bare_name(part) for part in file.parts[:-1]]
    return next(
        (name for name in reversed(holders) if not _GOOGLE_NAMES.fullmatch(name)), holders[0] if holders else None
    )


def e7_position(record: Any, lat_key: str = "latitudeE7", lon_key: str = "longitudeE7") -> Position:
    """Read a position given in degrees times 10^7. Some exports wrote negative values as unsigned 32-bit numbers."""
    fields = record if type(record) is dict else {}
    lat, lon = parse_number(fields.get(lat_key), lat_key), parse_number(fields.get(lon_key), lon_key)
    return (lat - 2**32 * (lat > _LARGEST_E7)) / 1e7, (lon - 2**32 * (lon > _LARGEST_E7)) / 1e7


def text_position(value: Any) -> Position:
    """Read a position from "12.3°, -45.6°" or "geo:12.3,-45.6", bare or under `latLng`."""
    text = value if type(value) is str else value_at(value, "latLng") or value_at(value, "LatLng")
    if type(text) is not str or text.count(",") != 1:
        raise RecordError("bad_position", "the position is not a latitude and a longitude")
    lat, lon = text.removeprefix("geo:").replace("°", "").split(",")
    return parse_number(lat, "lat"), parse_number(lon, "lon")


def time_at(record: Any, key: str) -> float:
    """Read the time under `key` as epoch seconds. Older files have milliseconds, under the same key with Ms added."""
    return epoch_seconds(value_at(record, key) or value_at(record, key + "Ms"))


def accuracy_at(record: Any, key: str) -> float:
    """Read the accuracy under `key` in metres, or 0 if there is none."""
    value = value_at(record, key)
    return 0.0 if value is None else parse_number(value, key)


class GoogleVisit(NamedTuple):
    """A visit as Google detected it, with its times in epoch seconds."""

    start_s: float
    end_s: float
    position: Position
    nested: bool
    """Within another visit, as a shop is within a mall."""


def visit_in(segment: Any) -> GoogleVisit | None:
    """Return the segment's visit, or None. Raises RecordError if it has no possible length."""
    if visit := value_at(segment, "placeVisit"):
        start_s, end_s = _time_span(visit)
        position = e7_position(visit, "centerLatE7", "centerLngE7") if "centerLatE7" in visit else None
        found = GoogleVisit(start_s, end_s, position or e7_position(value_at(visit, "location")), nested=False)
    elif visit := value_at(segment, "visit"):
        position = text_position(value_at(visit, "topCandidate", "placeLocation"))
        nested = text_of(value_at(visit, "hierarchyLevel")) not in ("", "0")
        found = GoogleVisit(time_at(segment, "startTime"), time_at(segment, "endTime"), position, nested)
    else:
        return None
    check_visit_length(found.start_s, found.end_s)
    return found


def _time_span(entry: Any) -> tuple[float, float]:
    return time_at(value_at(entry, "duration"), "startTimestamp"), time_at(value_at(entry, "duration"), "endTimestamp")


def route_in(segment: Any) -> Iterator[Fix]:
    """Yield the timed points of a journey or a path as fixes."""
    if journey := value_at(segment, "activitySegment"):
        for time_s, end in zip(_time_span(journey), ("startLocation", "endLocation"), strict=True):
            if value_at(journey, end, "latitudeE7") is not None:
                yield time_s, *e7_position(journey[end]), 0.0
        for point in items_at(journey, "simplifiedRawPath", "points"):
            yield (
                time_at(point, "timestamp"),
                *e7_position(point, "latE7", "lngE7"),
                accuracy_at(point, "accuracyMeters"),
            )
        if not items_at(journey, "simplifiedRawPath", "points"):
            yield from round_trip_fixes(*_time_span(journey), _way_of(journey))
    for end in ("start", "end"):
        if position := value_at(segment, "activity", end):
            yield time_at(segment, end + "Time"), *text_position(position), 0.0
    for point in items_at(segment, "timelinePath"):
        minutes = value_at(point, "durationMinutesOffsetFromStartTime")
        when = value_at(point, "time") or time_at(segment, "startTime") + MINUTE_S * parse_number(
            minutes, "the point's time"
        )
        yield epoch_seconds(when), *text_position(value_at(point, "point")), 0.0


def _way_of(journey: Any) -> list[Position]:
    """The ends of a journey, and between them the points or stops that have no times."""
    between = [*items_at(journey, "waypointPath", "waypoints"), *items_at(journey, "transitPath", "transitStops")]
    way = []
    for point in (value_at(journey, "startLocation"), *between, value_at(journey, "endLocation")):
        with suppress(RecordError):
            way.append(e7_position(point, "latE7", "lngE7") if value_at(point, "latE7") else e7_position(point))
    return way


def confirmed_visit(segment: Any) -> tuple[float, float, Place] | None:
    """Return the start and end (epoch seconds) and the place of a visit that the user confirmed, or None.

    The place comes with it, since Google's ids match no places file.
    """
    visit = value_at(segment, "placeVisit")
    if (
        value_at(visit, "placeConfidence") != "USER_CONFIRMED"
        and value_at(visit, "editConfirmationStatus") != "CONFIRMED"
    ):
        return None
    location = value_at(visit, "location")
    has_pin = value_at(location, "latitudeE7") is not None
    lat, lon = e7_position(location) if has_pin else e7_position(visit, "centerLatE7", "centerLngE7")
    category = _CATEGORIES.get(text_of(value_at(location, "semanticType")))
    name = text_of(value_at(location, "name")) or (category or "").title() or text_of(value_at(location, "address"))
    place_id = text_of(value_at(location, "placeId")) or f"{lat:.5f},{lon:.5f}"
    place = {"id": place_id, "name": name[:MAX_TEXT_LENGTH] or None, "category": category, "lat": lat, "lon": lon}
    return *_time_span(visit), validated(_PLACE, place)


def is_segment(key: str, record: Any) -> bool:
    """Return whether a record, found under the top-level `key`, is a timeline segment."""
    if key in ("timelineObjects", "semanticSegments"):
        return True
    kinds = ("visit", "activity", "timelinePath", "timelineMemory")
    return type(record) is dict and "startTime" in record and any(kind in record for kind in kinds)


def recorded_fix_reader(key: str, record: Any) -> Callable[[Any], list[SentFix]] | None:
    """Return the reader for a record, found under the top-level `key`, if it is among Google's recorded signals."""
    if type(record) is dict and ("latitudeE7" in record or (key == "locations" and "deviceTag" in record)):
        return _read_location
    return _read_raw_signal if key == "rawSignals" else _read_edit if key == "timelineEdits" else None


def _read_location(record: dict[str, Any]) -> list[SentFix]:
    fix = time_at(record, "timestamp"), *e7_position(record), accuracy_at(record, "accuracy")
    return [(_device(text_of(record.get("deviceTag"))), fix)]


@lru_cache(maxsize=64)
def _device(tag: str) -> Sender:
    return checked_sender(None, tag, "")


def _read_edit(record: Any) -> list[SentFix]:
    if not (position := value_at(record, "rawSignal", "signal", "position")):
        return []
    point = e7_position(value_at(position, "point"), "latE7", "lngE7")
    fix = time_at(position, "timestamp"), *point, accuracy_at(position, "accuracyMm") / 1000
    return [(_device(text_of(record.get("deviceId"))), fix)]


def _read_raw_signal(record: Any) -> list[SentFix]:
    """No fix for a Wi-Fi scan or an activity."""
    if not (position := value_at(record, "position")):
        return []
    return [
        (Sender(), (time_at(position, "timestamp"), *text_position(position), accuracy_at(position, "accuracyMeters")))
    ]


class SegmentReader:
    """Derives fixes from the segments of one file, all of whose records it is first given.

    Paths and nested visits overlap the visits in time. There the outer visit alone says where the user was.
    """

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
        """Return fixes for a segment: those of a visit, or the points of a route."""
        fixes = route_in(segment)
        if visit := visit_in(segment):
            fixes = visit_fixes(visit.start_s, visit.end_s, visit.position)
        is_outer_visit = visit is not None and not visit.nested
        return (
            (_DERIVED, (time_s, lat, lon, accuracy_m))
            for time_s, lat, lon, accuracy_m in fixes
            if is_outer_visit or not self._in_visit(time_s)
        )

    def _in_visit(self, time_s: float) -> bool:
        last = bisect_left(self._starts, time_s + 1e-3) - 1
        return last >= 0 and time_s <= self._ends[last]
