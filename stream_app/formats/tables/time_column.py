"""A table's times, which may be split over a date column and a time column."""

from collections.abc import Iterator, Sequence

from stream_app.formats.tables.clock import Clock
from stream_app.formats.tables.columns import says_utc
from stream_app.formats.tables.dates import bare_date, is_clock
from stream_app.formats.tables.numbers import Floats
from stream_app.formats.tables.table import Block, Table
from stream_app.records.errors import RecordError


class TimeColumns:
    """`date_fields` gives, for each time field, the field to take the date from when a cell has none."""

    def __init__(self, table: Table, date_fields: dict[str, str]) -> None:
        self._table, self._date_fields = table, date_fields
        self._clocks = {
            field: Clock(table.source, table.reading, says_utc(table.header[table.fields[field]]), self._all)
            for field in date_fields
        }

    def read(self, block: Block, field: str) -> tuple[Floats, dict[int, RecordError]]:
        clock = self._clocks[field]
        if (seconds := clock.epochs(self._table.cells(block, field))) is not None:
            return seconds, {}
        return clock.column(self._texts(block, field), block.lines, self._table.cells(block, "timezone"))

    def _texts(self, block: Block, field: str) -> Sequence[str]:
        table = self._table
        cells = table.written(block, field)
        if not any(map(is_clock, cells[:20])):
            return cells
        if "stamp" in table.fields and table.fields["stamp"] != table.fields[field]:
            return table.written(block, "stamp")
        days = table.cells(block, self._date_fields[field])
        return [f"{bare_date(day)} {cell.strip()}" for day, cell in zip(days, cells, strict=True)]

    def _all(self) -> Iterator[tuple[int, str]]:
        for block in self._table.quietly().blocks():
            for field in self._date_fields:
                yield from zip(block.lines, self._texts(block, field), strict=True)
