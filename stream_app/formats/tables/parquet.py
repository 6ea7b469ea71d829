"""Parquet as a table of text cells, so that its columns are named and read by the same rules as those of CSV."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import Box, ReadOptions, import_extra, in_box
from stream_app.formats.subjects import names_subject
from stream_app.formats.tables.columns import SAMPLE_CELLS, Layout, Sample, plain_name
from stream_app.formats.tables.fix_columns import FixLayout
from stream_app.formats.tables.headers import missing_columns_error
from stream_app.formats.tables.points import wkb_point
from stream_app.formats.tables.table import Block, InputTable
from stream_app.records.errors import DamagedFileError

MAGIC = b"PAR1"
_BATCH_ROWS = 16_384
_SAMPLE_ROWS = 300
_GEOMETRY_NAMES = ("geometry", "geom", "wkbgeometry")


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

        table = _as_table(batch).flatten()
        columns = dict(zip(table.column_names, table.columns, strict=True))
        if self.geometry:
            lons, lats = np.array([wkb_point(wkb) for wkb in columns[self.geometry].to_pylist()]).reshape(-1, 2).T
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
    of_fixes = isinstance(layout, FixLayout)
    with _opened(file) as parquet:
        first = next(parquet.iter_batches(_SAMPLE_ROWS, use_threads=False), None) if of_fixes else None
        top = (parquet.schema_arrow.empty_table() if first is None else _as_table(first)).flatten()
    names: list[str] = top.schema.names
    sample, geometry = _sample_of(top), None
    found = layout.match(names, sample)
    binary = [field.name for field in top.schema if "binary" in str(getattr(field.type, "storage_type", field.type))]
    if not {"lat", "lon"} <= layout.find(names).keys() | (layout.chosen if isinstance(layout, FixLayout) else {}):
        geometry = next((name for name in binary if plain_name(name) in _GEOMETRY_NAMES), None)
    if geometry:
        names = [*names, "lat", "lon"]
        found = layout.match(names, sample) | {"lat": len(names) - 2, "lon": len(names) - 1}
    if layout.missing(found):
        first_row = ",".join(cell for index in range(len(names)) for cell in sample(index)[:1])
        raise missing_columns_error(file.name, layout, names, sample, first_row)
    subjects = [name for index, name in enumerate(names) if of_fixes and names_subject(name) and sample(index)]
    header = list(dict.fromkeys([*(names[position] for position in found.values()), *subjects]))
    fields = {field: header.index(names[position]) for field, position in found.items()}
    return ParquetTable(file, options, ",", header, 0, fields, geometry, box)


def _as_table(batch: Any) -> Any:
    import pyarrow as pa

    return pa.Table.from_batches([batch])


def _sample_of(top: Any) -> Sample:
    import pyarrow as pa

    @cache
    def cells(index: int) -> list[str]:
        try:
            return list(filter(None, _cells(top.column(index))))[:SAMPLE_CELLS] if index < top.num_columns else []
        except pa.ArrowException:  # a type that has no text
            return []

    return cells


@contextmanager
def _opened(file: InputFile) -> Iterator[Any]:
    arrow, parquet = (import_extra(module, "parquet", file.name) for module in ("pyarrow", "pyarrow.parquet"))
    with file.plain_path() as path, path.open("rb") as stream:
        try:
            yield parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
        except (arrow.ArrowException, OSError, UnicodeDecodeError) as error:
            raise DamagedFileError(f"{file.name}: the Parquet cannot be read: {str(error).strip()}") from None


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
