"""The output formats. Each writer takes visits as lines of JSON, and streams."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import orjson

from stream_app.records.visits import Visit

Writer = Callable[[Iterable[bytes], IO[str]], None]

_COLUMNS = [
    *("schema_version", "visit_id", "user_id", "start", "end", "minutes", "lat", "lon"),
    *("place_id", "place_name", "place_category", "place_lat", "place_lon"),
    *("confidence", "status", "source", "revision", "within_id", "within_name"),
]
# A spreadsheet runs a cell that starts like this, and in many countries it starts a new cell at a semicolon.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])|^(?=[\t\r])")


def as_spreadsheet_text(cell: str) -> str:
    """Return text with an apostrophe before whatever a spreadsheet would run as a formula."""
    return _FORMULA.sub(r"\1'", cell)


def write_json_lines(records: Iterable[bytes], file: IO[str]) -> None:
    """Write one record a line, as JSON."""
    file.writelines(record.decode() + "\n" for record in records)


def write_rows(columns: Sequence[str], rows: Iterable[dict[str, Any]], file: IO[str]) -> None:
    """Write rows as CSV, guarding cells that a spreadsheet would run."""
    file.write(",".join(columns) + "\n")
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for row in rows:
        cells = map(row.__getitem__, columns)
        writer.writerow(as_spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)


def write_features(features: Iterable[tuple[str, object, dict[str, Any]]], file: IO[str]) -> None:
    """Write a GeoJSON FeatureCollection, from each feature's id, geometry and properties."""
    file.write('{"type":"FeatureCollection","features":[')
    for index, (feature_id, geometry, properties) in enumerate(features):
        feature = {"type": "Feature", "id": feature_id, "geometry": geometry, "properties": properties}
        file.write((",\n" if index else "\n") + orjson.dumps(feature).decode())
    file.write("\n]}\n")


def write_csv(visits: Iterable[bytes], file: IO[str]) -> None:
    """Write visits as CSV.

    Its columns include those of a labels file, so a corrected copy can be given back as one.
    """
    write_rows(_COLUMNS, map(_flat, visits), file)


def write_geojson(visits: Iterable[bytes], file: IO[str]) -> None:
    """Write visits as a FeatureCollection of points. The properties are flat, as map tools like them."""
    rows = map(_flat, visits)
    write_features(
        ((it["visit_id"], {"type": "Point", "coordinates": [it["lon"], it["lat"]]}, it) for it in rows), file
    )


def write_table(visits: Iterable[bytes], file: IO[str]) -> None:
    """Write visits as a table for people to read."""
    from stream_app.formats.visits.terminal import print_visits  # the other formats need not load rich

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
    fields |= {f"within_{key}": value for key, value in fields.get("place_within", {}).items()}
    return {column: fields.get(column) for column in _COLUMNS}
