"""Fixes in CSV or Parquet, and in GeoLife's .plt, which is CSV under a fixed preamble."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.sender import Sender
from stream_app.formats.tables.columns import FIXES
from stream_app.formats.tables.numbers import decimal_mark, parse_coordinates, parse_quantities, strip_cell
from stream_app.formats.tables.table import Block, InputTable
from stream_app.formats.tables.times import TimeColumns
from stream_app.formats.tracks.chunks import ROW, Chunk, RowArray, checked_sender
from stream_app.records.errors import RecordError
from stream_app.records.times import zone_named

_METRES_PER_FOOT = 0.3048
_GEOLIFE_HEADER = ["lat", "lon", "zero", "altitude", "days", "date", "time (UTC)"]
_GEOLIFE_PREAMBLE_LINES = 6


def read_geolife(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a .plt file's fixes in chunks. The user is the folder above `Trajectory`."""
    folders = file.folders
    user_id = folders[-2] if len(folders) > 1 and folders[-1].casefold() == "trajectory" else ""
    table = InputTable(file, options, ",", _GEOLIFE_HEADER, _GEOLIFE_PREAMBLE_LINES, FIXES.find(_GEOLIFE_HEADER))
    return (replace(chunk, senders=[Sender(user_id)]) for chunk in read_fix_table(table))


def read_fix_table(table: InputTable) -> Iterator[Chunk]:
    """Yield a table's fixes in chunks, rejecting the bad rows."""
    times = TimeColumns(table, {"time": "date"})
    for block in table.blocks(numbers=("lat", "lon", "accuracy", "time")):
        rows = np.zeros(len(block.lines), ROW)
        rows["line"] = block.lines
        rows["time"], errors = times.read(block, "time")
        for field, hemispheres in (("lat", "NS"), ("lon", "EW")):
            rows[field] = parse_coordinates(table.cells(block, field), hemispheres)
            _mark(errors, np.isnan(rows[field]), RecordError("bad_position", f"{field} is not a number"))
        if "accuracy" in table.fields:
            rows["accuracy"] = _accuracies(table, block, errors)
        senders = _senders(table, block, rows, errors)
        for index in sorted(errors):
            table.reject(errors[index], block, index, senders[rows["sender"][index]].user_id or None)
        yield Chunk(np.delete(rows, list(errors)) if errors else rows, senders)


def _accuracies(table: InputTable, block: Block, errors: dict[int, RecordError]) -> RowArray:
    values = parse_quantities(table.cells(block, "accuracy"), decimal_mark(table.cells(block, "lat")), unit="m")
    _mark(errors, np.isinf(values), RecordError("bad_position", "accuracy is not a number"))
    in_feet = re.search(r"(ft|feet)\W*$", table.header[table.fields["accuracy"]], re.IGNORECASE)
    return np.where(values > 0, values, 0.0) * (_METRES_PER_FOOT if in_feet else 1)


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
