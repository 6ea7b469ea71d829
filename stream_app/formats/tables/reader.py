"""The way in to tables: recognises Parquet or CSV by its content, and opens either as an `InputTable`."""

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import Box, ReadOptions
from stream_app.formats.tables.columns import Layout
from stream_app.formats.tables.parquet import MAGIC, open_parquet
from stream_app.formats.tables.table import InputTable, open_csv


def open_table(file: InputFile, options: ReadOptions, layout: Layout, box: Box | None = None) -> InputTable:
    """Open a Parquet or CSV file as a table.

    Raises WrongKindError if it lacks a column that `layout` requires. Rows outside `box` may or may not be left out.
    """
    if file.head().startswith(MAGIC):
        return open_parquet(file, options, layout, box)
    return open_csv(file, options, layout)
