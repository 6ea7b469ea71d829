"""Fixes from the exports: the recorded ones where there are any, and others derived from visits and routes."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate
from typing import Any

from stream_app.formats.documents import Found, at, text_of
from stream_app.formats.google.segments import route_in, visit_in
from stream_app.formats.google.values import accuracy_at, e7_position, text_position, time_at
from stream_app.formats.tracks.chunks import Entry, Sender, checked_sender
from stream_app.records.errors import RecordError
from stream_app.records.times import MINUTE_S

VISIT_STEP_S = 5 * MINUTE_S
_DERIVED = Sender(derived=True)


def is_segment(key: str, record: Any) -> bool:
    if key in ("timelineObjects", "semanticSegments"):
        return True
    kinds = ("visit", "activity", "timelinePath", "timelineMemory")
    return type(record) is dict and "startTime" in record and any(kind in record for kind in kinds)


def read_location(record: dict[str, Any]) -> list[Entry]:
    """An item of Records.json."""
    fix = time_at(record, "timestamp"), *e7_position(record), accuracy_at(record, "accuracy")
    return [(_device(text_of(record.get("deviceTag"))), fix)]


@lru_cache(maxsize=64)
def _device(tag: str) -> Sender:
    return checked_sender(None, tag, "")


def read_raw_signal(record: Any) -> list[Entry]:
    """The other signals are Wi-Fi scans and activities."""
    if not (position := at(record, "position")):
        return []
    return [
        (Sender(), (time_at(position, "timestamp"), *text_position(position), accuracy_at(position, "accuracyMeters")))
    ]


class Segments:
    """Paths and nested visits overlap the visits in time. There the outer visit alone says where the user was."""

    def __init__(self, records: Iterable[Found]) -> None:
        spans = []
        for _, key, record in records:
            with suppress(RecordError):
                if is_segment(key, record) and (visit := visit_in(record)) and not visit.nested:
                    spans.append((visit.start_s, visit.end_s))
        spans.sort()
        self._starts = [start_s for start_s, _ in spans]
        self._ends = list(accumulate((end_s for _, end_s in spans), max))

    def read(self, segment: Any) -> Iterator[Entry]:
        fixes = route_in(segment)
        if visit := visit_in(segment):
            steps = range(0, round(visit.end_s - visit.start_s), VISIT_STEP_S)
            times = [*(visit.start_s + step for step in steps), visit.end_s]
            fixes = ((time_s, *visit.position, 0.0) for time_s in times)
        return ((_DERIVED, fix) for fix in fixes if (visit and not visit.nested) or not self._in_visit(fix[0]))

    def _in_visit(self, time_s: float) -> bool:
        last = bisect_left(self._starts, time_s + 1e-3) - 1
        return last >= 0 and time_s <= self._ends[last]
