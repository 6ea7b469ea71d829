"""Tables, in Parquet or in CSV as people save it: their columns, rows, numbers and times."""

from stream_app.formats.reading import Box, Reading
from stream_app.formats.sources import Source
from stream_app.formats.tables.columns import Layout
from stream_app.formats.tables.parquet import MAGIC, open_parquet
from stream_app.formats.tables.table import Table, open_csv


def open_table(source: Source, reading: Reading, layout: Layout, box: Box | None = None) -> Table:
    """Rows outside `box` may or may not be left out."""
    if source.head().startswith(MAGIC):
        return open_parquet(source, reading, layout, box)
    return open_csv(source, reading, layout)
