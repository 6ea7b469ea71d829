"""The output formats for trips. Each writer takes trips as lines of JSON, and streams."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import IO, Any, get_args

import polyline

from stream_app.formats.plain_text import printable
from stream_app.formats.visits.writers import Writer, write_features, write_json_lines, write_rows
from stream_app.records.trips import Mode, Trip

_COLUMNS = [
    *("schema_version", "trip_id", "user_id", "start", "end", "minutes", "from_visit_id", "to_visit_id"),
    *("distance_m", "mode", *(f"{mode}_m" for mode in get_args(Mode)), "status", "revision"),
]
Position = tuple[float, float]


def write_csv(trips: Iterable[bytes], file: IO[str]) -> None:
    """Write a row for each trip, with its metres in each mode. `mode` is the one that went farthest."""
    rows = (_flat(trip) | {"path": trip.path} for trip in map(Trip.model_validate_json, trips))
    write_rows([*_COLUMNS, "path"], rows, file)


def write_geojson(trips: Iterable[bytes], file: IO[str]) -> None:
    """Write a feature for each trip, with a line for each leg that is not unknown."""
    write_features(((it.trip_id, _geometry(it), _flat(it)) for it in map(Trip.model_validate_json, trips)), file)


def write_table(trips: Iterable[bytes], file: IO[str]) -> None:
    """Write a line for each trip, for people to read."""
    for trip in map(Trip.model_validate_json, trips):
        times, modes = f"{trip.start:%a %Y-%m-%d %H:%M}-{trip.end:%H:%M}", ", ".join(leg.mode for leg in trip.legs)
        file.write(f"{printable(trip.user_id)}  {times}  {trip.distance_m / 1000:7.1f} km  {modes}\n")


TRIP_WRITERS: dict[str, Writer] = {
    "jsonl": write_json_lines,
    "csv": write_csv,
    "geojson": write_geojson,
    "table": write_table,
}


def _flat(trip: Trip) -> dict[str, Any]:
    metres: Counter[str] = Counter()
    for leg in trip.legs:
        metres[leg.mode] += leg.distance_m
    fields = trip.model_dump(mode="json") | {f"{mode}_m": metres[mode] for mode in get_args(Mode)}
    fields |= {
        "minutes": round((trip.end - trip.start).total_seconds() / 60, 1),
        "mode": max(metres, key=metres.__getitem__),
    }
    return {column: fields[column] for column in _COLUMNS}


def _geometry(trip: Trip) -> dict[str, object] | None:
    points, lines, first = polyline.decode(trip.path, geojson=True), list[list[Position]](), 0
    for leg in trip.legs:
        if leg.mode != "unknown":
            lines += _cut_at_antimeridian(points[first : leg.last_point + 1])
        first = leg.last_point
    return {"type": "MultiLineString", "coordinates": lines} if lines else None


def _cut_at_antimeridian(points: list[Position]) -> Iterator[list[Position]]:
    """As RFC 7946 asks, or a map would draw the line right round the world."""
    line = points[:1]
    for (lon, lat), (next_lon, next_lat) in pairwise(points):
        if abs(next_lon - lon) > 180:
            edge, width = 180 if lon > 0 else -180, 360 - abs(next_lon - lon)
            crossing = round(lat + (next_lat - lat) * abs(edge - lon) / (width or 1), 5)
            yield [*line, (edge, crossing)]
            line = [(-edge, crossing)]
        line.append((next_lon, next_lat))
    yield line
