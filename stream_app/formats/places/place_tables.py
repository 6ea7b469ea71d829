"""Opens CSV or Parquet as a table of places, whose geometry column may hold outlines."""

import struct
from dataclasses import dataclass, replace
from typing import Any

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import Box, ReadOptions, WrongKindError
from stream_app.formats.tables.columns import Layout
from stream_app.formats.tables.parquet import ParquetTable
from stream_app.formats.tables.reader import open_table
from stream_app.formats.tables.table import Block, InputTable

_MAX_POINT_BYTES = 41  # with a reference system, a height and a measure
_PINS = "\0pins"  # a name that no column has


def open_place_table(file: InputFile, options: ReadOptions, layout: Layout, box: Box | None) -> InputTable:
    """Open a table as `open_table` does, but let a geometry column stand in for latitude and longitude."""
    try:
        table = open_table(file, options, layout, box)
    except WrongKindError as error:
        try:
            table = open_table(file, options, replace(layout, required=("id", "outline")))
        except WrongKindError:
            raise error from None
    if isinstance(table, ParquetTable) and "outline" in table.fields:
        return _OutlinedParquet(**vars(table))
    return table


@dataclass(frozen=True)
class _OutlinedParquet(ParquetTable):
    """Gives the WKB of whatever is more than a point as hexadecimal text, as a CSV file would."""

    def _block(self, batch: Any, first: int) -> Block:
        import pyarrow as pa

        name = self.header[self.fields["outline"]]
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        if self.geometry:
            columns[_PINS] = _pins(columns[self.geometry])
        kind = str(getattr(columns[name].type, "storage_type", columns[name].type))
        if "binary" in kind:
            columns[name] = pa.array([wkb.hex() if _is_shape(wkb) else "" for wkb in columns[name].to_pylist()])
        elif "string" not in kind:
            columns[name] = pa.nulls(len(batch), pa.string())
        table = replace(self, geometry=self.geometry and _PINS)
        return ParquetTable._block(table, pa.RecordBatch.from_pydict(columns), first)


def _is_shape(wkb: bytes | None) -> bool:
    return wkb is not None and len(wkb) > _MAX_POINT_BYTES


def _pins(column: Any) -> Any:
    """A column of WKB, with each shape replaced by the point at its middle."""
    import pyarrow as pa

    cells = column.to_pylist()
    if not (shapes := [index for index, wkb in enumerate(cells) if _is_shape(wkb)]):
        return column
    from stream_app.formats.places.geometry_cells import geometries_in, pins_of

    for index, lat, lon in zip(shapes, *pins_of(geometries_in([cells[index] for index in shapes])), strict=True):
        cells[index] = struct.pack("<BIdd", 1, 1, lon, lat)
    return pa.array(cells, pa.binary())
