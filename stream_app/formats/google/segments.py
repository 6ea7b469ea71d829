"""The visits and routes of Semantic Location History and of the Android and iOS Timeline exports."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from stream_app.formats.documents import at, items_at, number, text_of
from stream_app.formats.google.values import Position, accuracy_at, e7_position, text_position, time_at
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix
from stream_app.records.times import DAY_S, MINUTE_S, epoch_seconds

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
