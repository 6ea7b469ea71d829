"""Delimited text, read a block of columns at a time."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tables.numbers import is_blank
from stream_app.formats.text import line_blocks
from stream_app.records.errors import RecordError
from stream_app.records.floats import floats_of

MAX_ROW_LINES = 200
_ROW_MARK = -98_765
_decode_numbers = msgspec.json.Decoder(list[float]).decode


@dataclass
class Block:
    """Consecutive rows of a table, by column, with the line number of each row."""

    lines: Sequence[int]
    columns: list[Any]
    """Each is a sequence of text cells, or an array if its field was asked for as plain numbers and is that."""
    text: str = ""
    """The rows as they were written, where arrays have replaced cells."""

    @cached_property
    def texts(self) -> list[str]:
        """Each row of `text`."""
        return self.text.split("\n")


@dataclass(frozen=True)
class InputTable:
    """A CSV file whose header has been found and matched to the fields of a layout."""

    file: InputFile
    options: ReadOptions
    delimiter: str
    header: list[str]
    header_line: int
    fields: dict[str, int]
    """The column of each field that the table has."""
    _: KW_ONLY
    free_text: int | None = None
    """An unused column, such as an address, whose separators may have been written without quotes."""

    def cells(self, block: Block, field: str) -> Any:
        """Return a field's cells in the block, or blank ones if the table lacks the field."""
        return block.columns[self.fields[field]] if field in self.fields else [""] * len(block.lines)

    def reject(self, error: RecordError, block: Block, index: int, user_id: str | None = None) -> None:
        """Report the block's row at `index` as bad."""
        row = [block.texts[index]] if block.text else [column[index] for column in block.columns]
        self._reject(error, row, block.lines[index], user_id)

    def quietly(self) -> "InputTable":
        """Return a copy that reports neither progress nor bad rows, for looking ahead."""
        return replace(self, file=self.file.quietly(), options=self.options.quietly())

    def text_cells(self, block: Block, field: str) -> Sequence[str]:
        """Return a field's cells as text, even if they have been read as numbers."""
        cells: Sequence[str] = self.cells(block, field)
        if isinstance(cells, np.ndarray):
            return [text.split(self.delimiter)[self.fields[field]] for text in block.texts]
        return cells

    def blocks(self, numbers: Sequence[str] = ()) -> Iterator[Block]:
        """Yield the rows below the header in blocks, rejecting those with too many cells.

        `numbers` are the fields that may well be plain numbers, likeliest first. Reading them so is quicker.
        """
        positions = [self.fields[field] for field in numbers if field in self.fields]
        attempts = [positions[:count] for count in range(len(positions), -1, -1)]
        unfinished: list[str] = []
        for lines, text in line_blocks(self.file, self.options):
            skipped = max(0, self.header_line + 1 - lines.start)
            if skipped >= len(lines):
                continue
            text = "\n".join([*unfinished, text.split("\n", skipped)[-1]])
            lines = range(lines.start + skipped - len(unfinished), lines.stop)
            plain = self._split_numbers(lines, text, positions) or self._split_plain(lines, text, attempts)
            block, unfinished = (plain, []) if plain else self._split(lines.start, text.split("\n"), final=False)
            if block.lines:
                yield block
        if unfinished:
            block, _ = self._split(lines.stop - len(unfinished), unfinished, final=True)
            if block.lines:
                yield block

    def _split_numbers(self, lines: range, text: str, floats: list[int]) -> Block | None:
        """The quickest way, for lines that begin alike, as with one user's id, and go on with numbers alone.

        They are read as one JSON array, with a mark before each row. That parser is twice as fast as numpy's.
        """
        alike = len(self.header) - len(floats)
        if not floats or self.delimiter != "," or sorted(floats) != [*range(alike, len(self.header))]:
            return None
        first_line = text.partition("\n")[0]
        *shared, numbers = first_line.split(",", alike)
        start = first_line.removesuffix(numbers)
        if len(shared) < alike or '"' in start or "[" in text:
            return None
        if "\n" in (marked := text.replace(f"\n{start}", f",{_ROW_MARK},")):
            return None
        try:
            flat = _decode_numbers(f"[{_ROW_MARK},{marked[len(start) :]}]")
        except (msgspec.DecodeError, UnicodeEncodeError):
            return None
        values = floats_of(flat)
        row_starts = np.append(np.flatnonzero(values == _ROW_MARK), len(values))
        if not np.array_equal(row_starts, np.arange(len(lines) + 1) * (len(floats) + 1)):
            return None
        columns = values.reshape(len(lines), -1).T[1:].copy()
        return Block(lines, [*([cell] * len(lines) for cell in shared), *columns], text)

    def _split_plain(self, lines: range, text: str, attempts: list[list[int]]) -> Block | None:
        """The quick way, for lines that are all whole rows with no quotes. Each attempt names columns of numbers."""
        if '"' in text or not all(texts := text.split("\n")):
            return None
        width, key = len(self.header), next(iter(self.fields.values()))
        for floats in attempts:
            row_type = [("", float if position in floats else object) for position in range(width)]
            try:
                rows = np.loadtxt(texts, row_type, comments=None, delimiter=self.delimiter, ndmin=1)
            except ValueError:
                continue
            columns = [rows[f"f{i}"] if i in floats else rows[f"f{i}"].tolist() for i in range(width)]
            if not floats and (self.header[key] in columns[key] or not all(map(str.strip, columns[key]))):
                return None  # the header again, or a blank row
            if len(rows) == len(lines):
                return Block(lines, columns, text)
        return None

    def _split(self, first: int, lines: list[str], final: bool) -> tuple[Block, list[str]]:
        """Also returns the lines of a last row whose quotes are still open."""
        width = len(self.header)
        row_lines, rows, done = [], [], 0
        for start, end, row in _rows(lines, self.delimiter, final):
            done = end
            if len(row) > width and self.free_text is not None:
                row = self._rejoined(row, self.free_text)
            if len(row) != width:
                if "".join(row[width:]).strip():
                    detail = f"the row has {len(row)} cells and the header has {width}"
                    self._reject(RecordError("bad_record", detail), row, first + start)
                    continue
                row = (row + [""] * width)[:width]
            if row != self.header and "".join(row).strip():
                row_lines.append(first + start)
                rows.append(row)
        return Block(row_lines, list(zip(*rows, strict=True))), lines[done:]

    def _rejoined(self, row: list[str], column: int) -> list[str]:
        """The row with its extra cells put back into the free text, unless something else explains them."""
        end = column + 1 + len(row) - len(self.header)
        joined = [*row[:column], self.delimiter.join(row[column:end]), *row[end:]]
        if any(joined[self.fields[axis]].strip(" +-").isdecimal() for axis in ("lat", "lon")):
            return row  # a decimal comma
        if "".join(row[len(self.header) :]).strip():
            return joined if any(map(str.isalpha, joined[column])) else row
        # Blank cells at the end are mostly trailing separators, unless words have been pushed into a column of numbers.
        numbers = (row[self.fields[field]] for field in ("lat", "lon", "accuracy") if field in self.fields)
        return joined if any(cell[:2].isalpha() and not is_blank(cell) for cell in numbers) else row

    def _reject(self, error: RecordError, row: list[str], line: int, user_id: str | None = None) -> None:
        self.options.reject(error, self.delimiter.join(row).encode(), self.file.at_line(line), user_id)


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into its cells."""
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _rows(lines: list[str], delimiter: str, final: bool) -> Iterator[tuple[int, int, list[str]]]:
    """Each row with the range of its lines. A stray quote spoils its own line only, and swallows none after it."""
    start = 0
    while start < len(lines):
        base = start
        rest = (lines[index] + "\n" for index in range(base, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                if base + reader.line_num - start > MAX_ROW_LINES:
                    break
                yield start, base + reader.line_num, row
                start = base + reader.line_num
            else:
                return
        except csv.Error:
            if not final and base + reader.line_num == len(lines) and len(lines) - start <= MAX_ROW_LINES:
                return
        yield start, start + 1, split_line(lines[start], delimiter)
        start += 1
