"""When places are closed, by OpenStreetMap's `opening_hours`."""

import re
from collections.abc import Iterable
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np

from stream_app.places.sphere import Floats, Ints
from stream_app.records.times import DAY_S
from stream_app.records.user_cache import user_cache

MAX_HOURS_LENGTH = 1024
_MAX_SPAN_S = 28 * DAY_S  # a longer span is judged by its first weeks
_BY_THE_SUN = re.compile("sunrise|sunset|dawn|dusk", re.IGNORECASE)  # the parser would guess fixed times for these


class OpeningHours:
    """Distinct texts of opening hours by number, in one block that forked processes share."""

    def __init__(self, texts: Iterable[str]) -> None:
        encoded = [text.encode(errors="replace") for text in texts]
        self._text, self._bounds = b"".join(encoded), np.cumsum([0, *map(len, encoded)])

    def closed_share(self, numbers: Ints, start_s: float, end_s: float, zone: tzinfo) -> Floats:
        """Return the share of the span in which each of these hours say closed. Number -1 stands for no hours."""
        shares = dict.fromkeys(listed := numbers.tolist(), 0.0)
        for number in shares.keys() - {-1}:
            text = self._text[self._bounds[number] : self._bounds[number + 1]]
            shares[number] = _closed_share(text, start_s, min(max(end_s, start_s + 1), start_s + _MAX_SPAN_S), zone)
        return np.array([shares[number] for number in listed], float)


@lru_cache(maxsize=4096)
def _parsed(text: bytes) -> Any:
    import opening_hours

    hours = text.decode()
    if len(hours) > MAX_HOURS_LENGTH or _BY_THE_SUN.search(hours) or not opening_hours.validate(hours):
        return None
    return opening_hours.OpeningHours(hours)


def _closed_share(text: bytes, start_s: float, end_s: float, zone: tzinfo) -> float:
    from opening_hours import State

    closed_s = 0.0
    try:
        if (hours := _parsed(text)) is None:
            return 0.0
        for start, end in _wall_clock_spans(start_s, end_s, zone):
            for since, until, state, _ in hours.intervals(start, end):
                if state == State.CLOSED:
                    closed_s += (min(until or end, end) - max(since, start)).total_seconds()
    except BaseException as error:
        # The parser is in Rust, whose panics are no Exception and have no class to import.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        return 0.0
    return min(1.0, closed_s / (end_s - start_s))


@user_cache(16)
def _wall_clock_spans(start_s: float, end_s: float, zone: tzinfo) -> tuple[tuple[datetime, datetime], ...]:
    """The span as local times without a zone, cut where the clocks change."""
    start, end = datetime.fromtimestamp(start_s, zone), datetime.fromtimestamp(end_s, zone)
    if start.utcoffset() == end.utcoffset():
        return ((start.replace(tzinfo=None), end.replace(tzinfo=None)),)
    if end_s - start_s <= 1:
        return ()
    middle_s = (start_s + end_s) / 2
    return _wall_clock_spans(start_s, middle_s, zone) + _wall_clock_spans(middle_s, end_s, zone)
