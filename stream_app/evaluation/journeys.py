"""Real journeys and stop diaries, which name no places. They show false visits, and whether a stop is found whole.

No weight is fitted on either.
"""

import csv
import gzip
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from statistics import fmean

import numpy as np

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.models.default.model import DefaultModel
from stream_app.evaluation.study import ResultTable, Study
from stream_app.formats.read_options import ReadOptions
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import lengths_m, points_m
from stream_app.records.errors import InputError, RecordError
from stream_app.records.times import epoch_seconds
from stream_app.runtimes.files.feeds import read_feeds
from stream_app.runtimes.in_memory import find_user_visits
from stream_app.tracking.tracker import Tracker

Span = tuple[float, float]
_SHORTEST_STOP_S = 300
_WHOLE_SHARE = 0.8
_STOP_WITHIN_M, _MOVED_M, _MOVED_IN_S = 100, 150, 120


def journey_scores(study: Study, folder: Path, options: ReadOptions) -> Iterator[ResultTable]:
    """Score a folder with tracks/, and a truth.csv of `user_id, start, end, kind` whose kinds are TRAVEL and DWELL."""
    visits, legs, false_visits = _visits_by_user(study, folder / "tracks", options), 0, 0
    stops: list[tuple[bool, bool]] = []
    for user_id, start, end, kind in _rows(folder / "truth.csv", "user_id", "start", "end", "kind"):
        span = _seconds(start, folder), _seconds(end, folder)
        if kind == "TRAVEL":
            legs += 1
            false_visits += sum(_shared_s(span, it) >= 0.9 * (it[1] - it[0]) for it in visits[user_id])
        elif kind == "DWELL" and span[1] - span[0] >= _SHORTEST_STOP_S:
            stops.append(_found_and_whole(span, visits[user_id], least_s=60))
    rows = [["False visits for every 100 legs", legs, 100 * false_visits / max(1, legs)], *_stop_rows(stops)]
    yield ResultTable(
        "journeys", "Journeys", "Stops are those of five minutes or more.", ["Measure", "Of", "Score"], rows
    )


def diary_scores(study: Study, folder: Path, options: ReadOptions) -> Iterator[ResultTable]:
    """Score a folder of CSV files with `user_id, timestamp, latitude, longitude, stop`.

    A diary says "stopped" wherever nothing was written down, so only labels that the fixes bear out are scored.
    """
    visits, stops, leaks = _visits_by_user(study, folder, options), list[tuple[bool, bool]](), list[bool]()
    for path in sorted(folder.glob("*.csv*")):
        rows = _rows(path, "user_id", "timestamp", "latitude", "longitude", "stop")
        fixes = sorted(
            (_seconds(time, path), float(lat), float(lon), stop == "TRUE") for _, time, lat, lon, stop in rows
        )
        for is_stop, some in groupby(fixes, key=lambda fix: fix[3]):
            times_s, lat, lon, _ = np.array(list(some)).T
            points, own = points_m(lat, lon), visits[rows[0][0]]
            if not is_stop:
                is_moving = lengths_m(points - points[times_s.searchsorted(times_s - _MOVED_IN_S)]) > _MOVED_M
                leaks += [any(start_s <= it <= end_s for start_s, end_s in own) for it in times_s[is_moving].tolist()]
            elif times_s[-1] - times_s[0] >= _SHORTEST_STOP_S:
                is_credible = (lengths_m(points - np.median(points, axis=0)) <= _STOP_WITHIN_M).mean() >= 0.9
                stops += [_found_and_whole((times_s[0], times_s[-1]), own, least_s=0)] * bool(is_credible)
    table = [*_stop_rows(stops), ["Moving fixes that fall inside a visit", len(leaks), fmean(leaks or [0])]]
    yield ResultTable(
        "diaries", "Stop diaries", "Stops are those of five minutes or more.", ["Measure", "Of", "Score"], table
    )


def _visits_by_user(study: Study, tracks: Path, options: ReadOptions) -> defaultdict[str, list[Span]]:
    visits: defaultdict[str, list[Span]] = defaultdict(list)
    with read_feeds([tracks], options) as feeds:
        for at, user_id in enumerate(feeds.users):
            assigner = Assigner(PlaceIndex(), {}, DefaultModel(study.weights_for(at)))
            found = find_user_visits(user_id, feeds.arrays(user_id), Tracker(), assigner).visits
            visits[user_id] = [(visit.start.timestamp(), visit.end.timestamp()) for visit in found]
    return visits


def _rows(path: Path, *columns: str) -> list[list[str]]:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig", newline="") as file:
            return [[row[column] for column in columns] for row in csv.DictReader(file)]
    except (OSError, KeyError, UnicodeDecodeError):
        raise InputError(f"{path}: expected a CSV file in UTF-8 with the columns {', '.join(columns)}") from None


def _seconds(text: str, path: Path) -> float:
    try:
        return epoch_seconds(text)
    except RecordError as error:
        raise InputError(f"{path}: {error.detail}") from None


def _shared_s(span: Span, other: Span) -> float:
    return min(span[1], other[1]) - max(span[0], other[0])


def _found_and_whole(stop: Span, visits: Sequence[Span], least_s: float) -> tuple[bool, bool]:
    shares_s = [shared_s for visit in visits if (shared_s := _shared_s(stop, visit)) > least_s]
    return bool(shares_s), len(shares_s) == 1 and shares_s[0] >= _WHOLE_SHARE * (stop[1] - stop[0])


def _stop_rows(stops: Sequence[tuple[bool, bool]]) -> list[list[object]]:
    found, whole = np.array(stops or [(False, False)]).mean(axis=0).tolist()
    return [
        ["Stops that a visit overlaps", len(stops), found],
        ["Stops that one visit covers to 80%", len(stops), whole],
    ]
