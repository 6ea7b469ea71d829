"""Fixes in CSV, Parquet or a workbook, and in GeoLife's .plt, which is CSV under a fixed preamble."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.sender import Sender
from stream_app.formats.tables.cell_kinds import is_side
from stream_app.formats.tables.columns import FIXES, plain_name
from stream_app.formats.tables.fix_columns import fix_layout, metres_per_unit
from stream_app.formats.tables.numbers import Floats, decimal_mark, parse_coordinates, parse_quantities, strip_cell
from stream_app.formats.tables.points import counts_backwards, parse_point, units_per_degree
from stream_app.formats.tables.reader import open_sheets, open_table
from stream_app.formats.tables.table import Block, InputTable
from stream_app.formats.tables.times import TimeColumns
from stream_app.formats.tracks.chunks import ROW, Chunk, RowArray, checked_sender
from stream_app.records.errors import RecordError
from stream_app.records.times import zone_named

SHEET = "sheet"
"""What `--columns` calls the name of a workbook's sheet."""

_GEOLIFE_HEADER = ["lat", "lon", "zero", "altitude", "days", "date", "time (UTC)"]
_GEOLIFE_PREAMBLE_LINES = 6
_COLUMBUS_COLUMNS = {"tag", "date", "time", "latitudens", "longitudeew"}


def read_geolife(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a .plt file's fixes in chunks. The user is the folder above `Trajectory`."""
    folders = file.folders
    user_id = folders[-2] if len(folders) > 1 and folders[-1].casefold() == "trajectory" else ""
    table = InputTable(file, options, ",", _GEOLIFE_HEADER, _GEOLIFE_PREAMBLE_LINES, FIXES.find(_GEOLIFE_HEADER))
    return (Chunk(chunk.rows, [Sender(user_id)]) for chunk in _chunks(table))


def read_table(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the fixes of a CSV or Parquet file in chunks, rejecting the bad rows."""
    return _chunks(open_table(file, options, fix_layout(options.columns)))


def read_workbook(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the fixes of every sheet that has any, in chunks."""
    by_sheet = {field: SHEET for field in ("user_id", "device_id") if options.columns.get(field) == SHEET}
    layout = fix_layout({**options.columns, **dict.fromkeys(by_sheet, "")})
    for name, table in open_sheets(file, options, layout):
        for chunk in _chunks(table):
            senders = [sender._replace(**dict.fromkeys(by_sheet, name)) for sender in chunk.senders]  # type: ignore[arg-type]
            unused = chunk.unused if by_sheet else {**chunk.unused, SHEET: [name] * len(chunk.rows)}
            yield Chunk(chunk.rows, senders, {**chunk.columns, **by_sheet}, unused)


def _chunks(table: InputTable) -> Iterator[Chunk]:
    if _COLUMBUS_COLUMNS.issubset(map(plain_name, table.header)):  # these loggers write the date as YYMMDD
        table = replace(table, options=replace(table.options, date_order=table.options.date_order or "ymd"))
    times = TimeColumns(table, {"time": "date"})
    names = [name.strip() or str(index + 1) for index, name in enumerate(table.header)]
    columns = {field: names[index] for field, index in table.fields.items() if field not in ("date", "stamp")}
    for block in table.blocks(numbers=("lat", "lon", "accuracy", "time")):
        rows = np.zeros(len(block.lines), ROW)
        rows["line"] = np.arange(lines.start, lines.stop) if type(lines := block.lines) is range else lines
        rows["time"], errors = times.read(block, "time")
        rows["lat"], rows["lon"] = _positions(table, block, errors)
        if "accuracy" in table.fields:
            rows["accuracy"] = _accuracies(table, block, errors)
        senders = _senders(table, block, rows, errors)
        unused = {name: block.columns[it] for it, name in enumerate(names) if it not in table.fields.values()}
        for index in sorted(errors):
            table.reject(errors[index], block, index, senders[rows["sender"][index]].user_id or None)
        if errors:
            rows = np.delete(rows, list(errors))
            unused = {name: np.delete(np.array(cells, object), list(errors)) for name, cells in unused.items()}
        yield Chunk(rows, senders, columns | times.sources(), unused)


def _positions(table: InputTable, block: Block, errors: dict[int, RecordError]) -> tuple[Floats, Floats]:
    if table.fields["lat"] == table.fields["lon"]:
        name = table.header[table.fields["lat"]]
        lats, lons = np.array([parse_point(cell, name) for cell in table.text_cells(block, "lat")]).T
    else:
        lats, lons = _degrees(table, block, "lat", "NS", errors), _degrees(table, block, "lon", "EW", errors)
    for field, degrees in (("lat", lats), ("lon", lons)):
        _mark(errors, np.isnan(degrees), RecordError("bad_position", f"{field} is not a number"))
    return lats, lons


def _degrees(table: InputTable, block: Block, field: str, hemispheres: str, errors: dict[int, RecordError]) -> Floats:
    name = table.header[table.fields[field]]
    degrees = parse_coordinates(table.cells(block, field), hemispheres) / units_per_degree(name)
    if f"{field}_side" not in table.fields:
        return -abs(degrees) if counts_backwards(name) else degrees
    cells = table.cells(block, f"{field}_side")
    signs = {cell: 0 if not is_side(field, cell) else -1 if cell.strip()[0] in "SsWw" else 1 for cell in set(cells)}
    sign = np.array([signs[cell] for cell in cells])
    # A minus sign needs no letter, but must not contradict one.
    unclear = np.where(degrees < 0, sign > 0, (sign == 0) & (degrees > 0))
    _mark(errors, unclear, RecordError("bad_position", f"the hemisphere of {field} is missing or contradicts its sign"))
    return np.where(sign < 0, -abs(degrees), degrees)


def _accuracies(table: InputTable, block: Block, errors: dict[int, RecordError]) -> RowArray:
    mark = "." if table.fields["lat"] == table.fields["lon"] else decimal_mark(table.cells(block, "lat"))
    values = parse_quantities(table.cells(block, "accuracy"), mark, unit="m")
    _mark(errors, np.isinf(values), RecordError("bad_position", "accuracy is not a number"))
    return np.where(values > 0, values, 0.0) * metres_per_unit(table.header[table.fields["accuracy"]])


def _senders(table: InputTable, block: Block, rows: RowArray, errors: dict[int, RecordError]) -> list[Sender]:
    """Fills in `rows["sender"]`."""
    columns = [table.cells(block, field) for field in ("user_id", "device_id", "timezone")]
    if all(column.count(column[0]) == len(column) for column in columns):
        codes = {tuple(column[0] for column in columns): 0}
    else:
        codes = {}
        rows["sender"] = [codes.setdefault(key, len(codes)) for key in zip(*columns, strict=True)]
    senders = []
    for key, code in codes.items():
        user_id, device_id, zone = map(strip_cell, key)
        try:
            user = user_id or table.options.user or ""
            senders.append(checked_sender(user if "user_id" in table.fields else None, device_id, _zone_name(zone)))
        except RecordError as error:
            senders.append(Sender())
            _mark(errors, rows["sender"] == code, error)
    return senders


@lru_cache(maxsize=256)
def _zone_name(cell: str) -> str:
    """Such a column often holds offsets or abbreviations. Only a time that depends on one is rejected."""
    try:
        return cell and zone_named(cell).key
    except RecordError:
        return ""


def _mark(errors: dict[int, RecordError], bad: RowArray, error: RecordError) -> None:
    for index in np.flatnonzero(bad).tolist():
        errors.setdefault(index, error)
