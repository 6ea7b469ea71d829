"""Parquet as a table of text cells, so that its columns are named and read by the same rules as those of CSV."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import Box, ReadOptions, WrongKindError, import_extra, in_box
from stream_app.formats.tables.columns import Layout, plain_name
from stream_app.formats.tables.table import Block, InputTable
from stream_app.records.errors import InputError

MAGIC = b"PAR1"
_BATCH_ROWS = 16_384
_GEOMETRY_NAMES = ("geometry", "geom", "wkbgeometry")
_WKB_POINT, _WKB_HAS_SRID = 1, 0x20000000


@dataclass(frozen=True)
class ParquetTable(InputTable):
    """A Parquet file read as a table. A row's number stands for its line."""

    geometry: str | None
    """The column of WKB points, if lat and lon come from it."""
    box: Box | None

    def blocks(self, numbers: Sequence[str] = ()) -> Iterator[Block]:
        """Yield the rows in blocks of text cells, skipping what is known to lie outside `box`. `numbers` is unused."""
        stored = [name for name in self.header if not self.geometry or name not in ("lat", "lon")]
        stored += [self.geometry] if self.geometry else []
        with _opened(self.file) as parquet:
            first = 1
            for group in range(parquet.num_row_groups):
                metadata = parquet.metadata.row_group(group)
                if self.box and not _may_reach(metadata, self.box):
                    first += metadata.num_rows
                    continue
                for batch in parquet.iter_batches(_BATCH_ROWS, [group], stored, use_threads=False):
                    if (block := self._block(batch, first)).lines:
                        yield block
                    first += len(batch)
                    if self.file.on_progress:
                        self.file.on_progress(self.file.size * (first - 1) // parquet.metadata.num_rows)

    def _block(self, batch: Any, first: int) -> Block:
        import pyarrow as pa

        table = pa.Table.from_batches([batch]).flatten()
        columns = dict(zip(table.column_names, table.columns, strict=True))
        if self.geometry:
            lons, lats = np.array([_point(wkb) for wkb in columns[self.geometry].to_pylist()]).reshape(-1, 2).T
            columns["lon"], columns["lat"] = pa.array(lons), pa.array(lats)
        wanted, kept = [columns[name] for name in self.header], np.arange(len(batch))
        if self.box:
            position = [wanted[self.fields[field]] for field in ("lat", "lon")]
            if all(pa.types.is_floating(column.type) for column in position):
                kept = np.flatnonzero(in_box(self.box, *map(np.asarray, position)))
        return Block((kept + first).tolist(), [_cells(column.take(kept)) for column in wanted])


def open_parquet(file: InputFile, options: ReadOptions, layout: Layout, box: Box | None = None) -> InputTable:
    """Open a Parquet file as a table.

    Raises WrongKindError if it lacks a required column. With a `box`, rows outside it may be left out, which saves
    reading most of a worldwide file.
    """
    with _opened(file) as parquet:
        schema = parquet.schema_arrow.empty_table().flatten().schema
    names: list[str] = schema.names
    geometry = None
    if not {"lat", "lon"} <= layout.find(names).keys():
        binary = [field.name for field in schema if "binary" in str(getattr(field.type, "storage_type", field.type))]
        geometry = next((name for name in binary if plain_name(name) in _GEOMETRY_NAMES), None)
        names = ["lat", "lon", *names] if geometry else names
    found = layout.find(names)
    if missing := layout.missing(found):
        has = ", ".join(names)[:120]
        raise WrongKindError(f"{file.name}: {layout.kind} need a column for {' and '.join(missing)}; found {has!r}")
    header = list(dict.fromkeys(names[position] for position in found.values()))
    return ParquetTable(file, options, ",", header, 0, layout.find(header), geometry, box)


@contextmanager
def _opened(file: InputFile) -> Iterator[Any]:
    arrow, parquet = (import_extra(module, "parquet", file.name) for module in ("pyarrow", "pyarrow.parquet"))
    with file.plain_path() as path, path.open("rb") as stream:
        try:
            yield parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
        except (arrow.ArrowException, OSError, UnicodeDecodeError) as error:
            raise InputError(f"{file.name}: the Parquet cannot be read: {str(error).strip()}") from None


def _may_reach(group: Any, box: Box) -> bool:
    columns = (group.column(index) for index in range(group.num_columns))
    known = {c.path_in_schema: c.statistics for c in columns if c.physical_type in ("FLOAT", "DOUBLE") and c.statistics}
    lons, lats = known.get("bbox.xmin") or known.get("longitude"), known.get("bbox.ymin") or known.get("latitude")
    if not (lons and lats and lons.has_min_max and lats.has_min_max):
        return True
    west, south, east, north = box
    slack = 1e-4  # boxes are stored in single precision, rounded outwards
    sides = (lons.max + slack >= west, lons.min <= east)
    return bool(lats.max + slack >= south and lats.min <= north and (all(sides) if west <= east else any(sides)))


def _cells(column: Any) -> list[str]:
    """A list gives its items, one a line."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        column = pc.binary_join(column.cast(pa.list_(pa.string())), "\n")
    elif pa.types.is_timestamp(column.type) and column.type.tz:
        column = pc.divide(column.cast(pa.timestamp("ms", "UTC"), safe=False).cast(pa.int64()).cast(pa.float64()), 1e3)
    cells: list[str] = column.cast(pa.string()).fill_null("").to_pylist()
    return cells


def _point(wkb: bytes | None) -> tuple[float, float]:
    """Longitude and latitude; NaN unless it is a point."""
    if wkb and len(wkb) >= 21:
        order = "<" if wkb[0] else ">"
        (kind,) = struct.unpack_from(order + "I", wkb, 1)
        start = 9 if kind & _WKB_HAS_SRID else 5
        if (kind & 0xFFFF) % 1000 == _WKB_POINT and len(wkb) >= start + 16:
            return struct.unpack_from(order + "dd", wkb, start)
    return nan, nan
