"""The way in to tables: recognises Parquet, a workbook or CSV by its content, and opens it as an `InputTable`."""

from collections.abc import Iterator

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import Box, ReadOptions, WrongKindError
from stream_app.formats.tables.columns import Layout
from stream_app.formats.tables.headers import open_csv
from stream_app.formats.tables.parquet import MAGIC, open_parquet
from stream_app.formats.tables.table import InputTable
from stream_app.formats.tables.workbooks import is_workbook, sheets_of


def open_table(file: InputFile, options: ReadOptions, layout: Layout, box: Box | None = None) -> InputTable:
    """Open a Parquet file, a CSV file or the first fitting sheet of a workbook as a table.

    Raises WrongKindError if it lacks a column that `layout` requires. Rows outside `box` may or may not be left out.
    """
    head = file.head()
    if head.startswith(MAGIC):
        return open_parquet(file, options, layout, box)
    if not is_workbook(head):
        return open_csv(file, options, layout)
    (_, table), *others = open_sheets(file, options, layout)
    for _, other in others:
        options.note(f"passed over {other.file.name}: only the first sheet of {layout.kind} is read")
    return table


def open_sheets(file: InputFile, options: ReadOptions, layout: Layout) -> Iterator[tuple[str, InputTable]]:
    """Yield the name and table of each sheet of a workbook that fits the layout. Raises WrongKindError if none does."""
    refusals, found = [], False
    for name, sheet in sheets_of(file):
        try:
            table = open_csv(sheet, options, layout)
        except WrongKindError as error:
            refusals.append(error)
            continue
        found = True
        yield name, table
    if not found:
        raise max(refusals, key=lambda error: bool(error.first_row))
    for refusal in refusals:
        options.note(f"passed over {refusal.problem}")
