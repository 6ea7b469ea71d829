"""Times in files, as epoch seconds.

`TimeParser` reads single values and columns, settling their zone and the order of day and month. `TimeColumns` applies
it to a table, where a time may be split over a date column and a time column.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from math import nan

import numpy as np

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tables.columns import TIME_PARTS, says_utc
from stream_app.formats.tables.dates import (
    DateOrderError,
    bare_date,
    compact_clock,
    is_time_of_day,
    joined_time,
    order_shown,
    parse_datetime,
    spreadsheet_datetime,
)
from stream_app.formats.tables.numbers import Cells, Floats, is_blank, parse_quantity, strip_cell
from stream_app.formats.tables.table import Block, InputTable
from stream_app.records.errors import InputError, RecordError
from stream_app.records.times import EARLIEST_S, LATEST_S, MILLISECONDS_FROM, epoch_seconds, zone_named

_COMPACT = re.compile(r"(?P<date>(?:19|20)\d{6})[ T_]?(?P<time>\d{4}(?:\d\d)?)")
_ROUNDED = re.compile(r"\d[.,]?\d{0,7}[eE]\+?\d+")
_NUMBER = re.compile(r"[\d.,'’\s]+([eE]\+?\d+)?")


class TimeParser:
    """Reads one file's times, in row order, as epoch seconds.

    With `utc`, a time without a zone is in UTC. `look_ahead` gives all the file's times with their lines, in case a
    later date shows the order of a date.
    """

    def __init__(
        self,
        file: InputFile,
        options: ReadOptions,
        utc: bool = False,
        look_ahead: Callable[[], Iterable[tuple[int, str]]] = tuple,
    ) -> None:
        self._file, self._options, self._look_ahead = file, options, look_ahead
        self._zone: tzinfo | None = UTC if utc else zone_named(options.times_in) if options.times_in else None
        self._order = options.date_order
        self._previous_s: float | None = None
        self._noted_repeated_hour = False

    def epochs(self, cells: Cells) -> Floats | None:
        """Return a column as epoch seconds if it is plainly all epoch seconds or milliseconds, else None.

        This is much quicker than `column`.
        """
        try:
            numbers = cells if isinstance(cells, np.ndarray) else np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            return None
        # Larger numbers need a closer look, as 20260314093000 is a date, and so do suspiciously round ones.
        seconds = numbers / np.where((numbers >= MILLISECONDS_FROM) & (numbers < 1e13), 1000, 1)
        if not (seconds.min() >= EARLIEST_S and seconds.max() < LATEST_S and (seconds[:100] % 1000).any()):
            return None
        self._previous_s = float(seconds[-1])
        return seconds

    def column(
        self, cells: Sequence[str], lines: Sequence[int], zones: Sequence[str]
    ) -> tuple[Floats, dict[int, RecordError]]:
        """Return a column as epoch seconds, with NaN for each bad cell, and those cells' errors by index."""
        times, errors = [], {}
        for index, (cell, line, zone) in enumerate(zip(cells, lines, zones, strict=True)):
            try:
                times.append(self.seconds(cell, line, zone))
            except RecordError as error:
                times.append(nan)
                errors[index] = error
        return np.array(times), errors

    def seconds(self, value: object, line: int = 0, zone: str = "") -> float:
        """Return text, a number or a datetime as epoch seconds.

        `zone` is the row's own, for a time without an offset. Raises RecordError for a bad time, and InputError for one
        that needs an option.
        """
        if (type(value) is int or type(value) is float) and EARLIEST_S <= value < LATEST_S:
            self._previous_s = float(value)
            return self._previous_s
        try:
            if isinstance(value, str):
                value = self._read_text(value, line)
            if isinstance(value, int | float) and not isinstance(value, bool):
                value = _at_most_milliseconds(value)
            if isinstance(value, datetime):
                value = value.timestamp() if value.tzinfo else self._in_zone(value, line, zone.strip())
                value = value if value < LATEST_S else -1
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise RecordError("bad_time", "time is not a date with a time of day, nor an epoch number") from None
        self._previous_s = epoch_seconds(value)
        return self._previous_s

    def _read_text(self, text: str, line: int) -> datetime | float | None:
        if text[4:5] == "-" and text[13:14] == ":":
            with suppress(ValueError):
                return datetime.fromisoformat(text)
        text = strip_cell(text)
        if is_blank(text):
            return None
        if compact := _COMPACT.match(text):
            with suppress(ValueError):
                when = datetime.fromisoformat(f"{compact['date']}T{compact['time']}{text[compact.end() :]}")
                if not text.isdigit() or len(text) in (12, 14):
                    return when
        if _ROUNDED.fullmatch(text) and not parse_quantity(text, ".") % 1000 and self._previous_s is None:
            raise InputError(
                f"{self._file.at_line(line)}: the time {text!r} has lost its last digits, as happens in a spreadsheet. "
                "Format that column as a whole number and save it again"
            )
        if _NUMBER.fullmatch(text) and (number := parse_quantity(text, ".")) == number:
            return spreadsheet_datetime(number) or number
        try:
            return parse_datetime(text, self._order)
        except DateOrderError:
            self._settle_order(text, line)
            return parse_datetime(text, self._order)

    def _settle_order(self, text: str, line: int) -> None:
        shown = {order_shown(text): line}
        for other_line, other in self._look_ahead():
            shown.setdefault(order_shown(other), other_line)
        shown.pop(None, None)
        where = self._file.at_line(line)
        if self._order or not shown:
            raise InputError(
                f"{where}: the order of day and month in {text!r} is unclear. "
                "Give --date-order dmy (day first), mdy (month first) or ymd"
            )
        if len(shown) > 1:
            raise InputError(
                f"{where}: line {shown['dmy']} has the day first and line {shown['mdy']} the month. "
                "Mend the file, or give --date-order dmy or mdy"
            )
        (self._order,) = shown

    def _in_zone(self, wall: datetime, line: int, own_zone: str) -> float:
        zone = zone_named(own_zone) if own_zone and self._zone is not UTC else self._zone
        if zone is None:
            advice = "If it is local time give --timezone, such as Europe/Paris; if it is UTC give --times-in UTC"
            if self._previous_s is not None:  # the file's other times have one, so this is one bad row
                raise RecordError("bad_time", f"time has no time zone. {advice}")
            raise InputError(f"{self._file.at_line(line)}: the time {wall} has no time zone. {advice}")
        earlier, later = wall.replace(tzinfo=zone).timestamp(), wall.replace(tzinfo=zone, fold=1).timestamp()
        if later < earlier:
            raise RecordError("bad_time", f"clocks in {zone} skipped this time; is that the file's zone?")
        if later == earlier:
            return earlier
        if not self._noted_repeated_hour:
            self._noted_repeated_hour = True
            self._options.note(
                f"{self._file.at_line(line)}: clocks went back; row order tells the repeated hours apart"
            )
        return later if self._previous_s and self._previous_s > (earlier + later) / 2 else earlier


def _at_most_milliseconds(number: float) -> float:
    while MILLISECONDS_FROM * 1000 <= number < 1e20:  # microseconds or nanoseconds
        number /= 1000
    return number


def _are_day_numbers(cells: Sequence[str]) -> bool:
    """A spreadsheet's 45035.5417 would pass for 04:50:35, but has more decimals than a clock."""
    return any(len(cell.strip().partition(".")[2]) > 3 for cell in cells)


class TimeColumns:
    """Reads the time fields of a table.

    `date_fields` gives, for each time field, the field to take the date from when a cell has none.
    """

    def __init__(self, table: InputTable, date_fields: dict[str, str]) -> None:
        self._table, self._date_fields = table, date_fields
        self._compact: dict[str, bool] = {}
        self._sources: dict[str, int] = {}
        self._time_parsers = {
            field: TimeParser(table.file, table.options, says_utc(table.header[table.fields[field]]), self._all_times)
            for field in date_fields
        }

    def read(self, block: Block, field: str) -> tuple[Floats, dict[int, RecordError]]:
        """Return a field's times in the block as epoch seconds, and by index the errors of those that are NaN."""
        time_parser = self._time_parsers[field]
        if (seconds := time_parser.epochs(self._table.cells(block, field))) is not None:
            return seconds, {}
        return time_parser.column(self._texts(block, field), block.lines, self._table.cells(block, "timezone"))

    def sources(self) -> dict[str, str]:
        """Return, by field, the name of each other column that times or their dates have come from so far."""
        return {field: self._table.header[index].strip() for field, index in self._sources.items()}

    def _texts(self, block: Block, field: str) -> Sequence[str]:
        table = self._table
        cells = table.text_cells(block, field)
        if "year" in table.fields:
            return list(map(joined_time, *(table.text_cells(block, part) for part in TIME_PARTS.spellings)))
        if self._has_compact_clocks(field, cells):
            cells = [compact_clock(cell) or cell for cell in cells]
        if not any(map(is_time_of_day, cells[:20])):
            return cells
        if "stamp" in table.fields and table.fields["stamp"] != table.fields[field]:
            self._sources[field] = table.fields["stamp"]
            return table.text_cells(block, "stamp")
        if (date_field := self._date_fields[field]) in table.fields:
            self._sources[date_field] = table.fields[date_field]
        days = table.text_cells(block, date_field)
        return [f"{bare_date(day)} {cell.strip()}" for day, cell in zip(days, cells, strict=True)]

    def _has_compact_clocks(self, field: str, cells: Sequence[str]) -> bool:
        """Whether times are HHMMSS beside a date. Seconds since midnight would often have 60 or more in a pair."""
        if field not in self._compact:
            fields = self._table.fields
            has_date = fields.get(self._date_fields[field], fields[field]) != fields[field]
            numbers = [cell for cell in cells if cell.strip()[:1].isdecimal()] if has_date else []
            clocks = [cell for cell in numbers if compact_clock(cell)]
            is_long = any(len(cell.strip().partition(".")[0]) > 4 for cell in clocks)  # four digits could be HHMM
            self._compact[field] = is_long and len(clocks) > 0.9 * len(numbers) and not _are_day_numbers(clocks)
        return self._compact[field]

    def _all_times(self) -> Iterator[tuple[int, str]]:
        for block in self._table.quietly().blocks():
            for field in self._date_fields:
                yield from zip(block.lines, self._texts(block, field), strict=True)
