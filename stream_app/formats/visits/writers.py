"""The output formats. Each writer takes visits as lines of JSON, and streams."""

import csv
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

import orjson

from stream_app.formats.visits.terminal import print_visits
from stream_app.records.visits import Visit

Writer = Callable[[Iterable[bytes], IO[str]], None]

_COLUMNS = [
    *("schema_version", "visit_id", "user_id", "start", "end", "minutes", "lat", "lon"),
    *("place_id", "place_name", "place_category", "place_lat", "place_lon"),
    *("confidence", "status", "source", "revision"),
]
# A spreadsheet runs a cell that starts like this, and in many countries it starts a new cell at a semicolon.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])|^(?=[\t\r])")


def as_spreadsheet_text(cell: str) -> str:
    """Return text with an apostrophe before whatever a spreadsheet would run as a formula."""
    return _FORMULA.sub(r"\1'", cell)


def write_json_lines(visits: Iterable[bytes], file: IO[str]) -> None:
    """Write one visit a line, as JSON."""
    file.writelines(visit.decode() + "\n" for visit in visits)


def write_csv(visits: Iterable[bytes], file: IO[str]) -> None:
    """Write visits as CSV, guarding cells that a spreadsheet would run.

    Its columns include those of a labels file, so a corrected copy can be given back as one.
    """
    file.write(",".join(_COLUMNS) + "\n")
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for visit in visits:
        cells = map(_flat(visit).__getitem__, _COLUMNS)
        writer.writerow(as_spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)


def write_geojson(visits: Iterable[bytes], file: IO[str]) -> None:
    """Write visits as a FeatureCollection of points. The properties are flat, as map tools like them."""
    file.write('{"type":"FeatureCollection","features":[')
    for index, visit in enumerate(map(_flat, visits)):
        point = {"type": "Point", "coordinates": [visit["lon"], visit["lat"]]}
        feature = {"type": "Feature", "id": visit["visit_id"], "geometry": point, "properties": visit}
        file.write((",\n" if index else "\n") + orjson.dumps(feature).decode())
    file.write("\n]}\n")


def write_table(visits: Iterable[bytes], file: IO[str]) -> None:
    """Write visits as a table for people to read."""
    print_visits(map(Visit.model_validate_json, visits), file)


WRITERS: dict[str, Writer] = {
    "jsonl": write_json_lines,
    "csv": write_csv,
    "geojson": write_geojson,
    "table": write_table,
}


def format_of(path: Path) -> str:
    """Return the key of WRITERS that a file's extension asks for, or "jsonl"."""
    extension = Path(path.name.lower().removesuffix(".gz")).suffix
    return {".csv": "csv", ".geojson": "geojson", ".txt": "table"}.get(extension, "jsonl")


def _flat(line: bytes) -> dict[str, Any]:
    visit = Visit.model_validate_json(line)
    fields = orjson.loads(line) | {"minutes": round((visit.end - visit.start).total_seconds() / 60, 1)}
    fields |= {f"place_{key}": value for key, value in (fields["place"] or {}).items()}
    return {column: fields.get(column) for column in _COLUMNS}
