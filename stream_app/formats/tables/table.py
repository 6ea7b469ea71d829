"""Delimited text, read a block of columns at a time."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stream_app.formats.chosen_columns import column_index
from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions, WrongKindError
from stream_app.formats.tables.columns import Layout, plain_name
from stream_app.formats.text import decode_head, line_blocks
from stream_app.records.errors import InputError, RecordError

MAX_TITLE_LINES = 50
MAX_ROW_LINES = 200
_DELIMITERS = ",;\t|"


@dataclass(slots=True)
class Block:
    """Consecutive rows of a table, by column, with the line number of each row."""

    lines: Sequence[int]
    columns: list[Any]
    """Each is a sequence of text cells, or an array if its field was asked for as plain numbers and is that."""
    texts: Sequence[str] = ()
    """The rows as they were written, where arrays have replaced cells."""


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

    def cells(self, block: Block, field: str) -> Any:
        """Return a field's cells in the block, or blank ones if the table lacks the field."""
        return block.columns[self.fields[field]] if field in self.fields else [""] * len(block.lines)

    def reject(self, error: RecordError, block: Block, index: int, user_id: str | None = None) -> None:
        """Report the block's row at `index` as bad."""
        row = [block.texts[index]] if block.texts else [column[index] for column in block.columns]
        self._reject(error, row, block.lines[index], user_id)

    def quietly(self) -> "InputTable":
        """Return a copy that reports neither progress nor bad rows, for looking ahead."""
        return replace(self, file=self.file.quietly(), options=self.options.quietly())

    def text_cells(self, block: Block, field: str) -> Sequence[str]:
        """Return a field's cells as text, even if they have been read as numbers."""
        cells: Sequence[str] = self.cells(block, field)
        if isinstance(block.columns[position := self.fields[field]], np.ndarray):
            return [text.split(self.delimiter)[position] for text in block.texts]
        return cells

    def blocks(self, numbers: Sequence[str] = ()) -> Iterator[Block]:
        """Yield the rows below the header in blocks, rejecting those with too many cells.

        `numbers` are the fields that may well be plain numbers, likeliest first. Reading them so is quicker.
        """
        positions = [self.fields[field] for field in numbers if field in self.fields]
        attempts = [positions[:count] for count in range(len(positions), -1, -1)]
        unfinished: list[str] = []
        for first, lines in line_blocks(self.file, self.options):
            skipped = max(0, self.header_line + 1 - first)
            first, lines = first + skipped - len(unfinished), unfinished + lines[skipped:]
            plain = next(filter(None, (self._split_plain(first, lines, floats) for floats in attempts)), None)
            block, unfinished = (plain, []) if plain else self._split(first, lines, final=False)
            first += len(lines) - len(unfinished)
            if block.lines:
                yield block
        if unfinished:
            block, _ = self._split(first, unfinished, final=True)
            if block.lines:
                yield block

    def _split_plain(self, first: int, lines: list[str], floats: list[int]) -> Block | None:
        """The quick way, for lines that are all whole rows with no quotes."""
        if not lines or not all(lines) or '"' in "".join(lines):
            return None
        row_type = [("", float if position in floats else object) for position in range(len(self.header))]
        try:
            rows = np.loadtxt(lines, row_type, comments=None, delimiter=self.delimiter, ndmin=1)
        except ValueError:
            return None
        columns = [rows[f"f{i}"] if i in floats else rows[f"f{i}"].tolist() for i in range(len(self.header))]
        key = next(iter(self.fields.values()))
        if not floats and (self.header[key] in columns[key] or not all(map(str.strip, columns[key]))):
            return None  # the header again, or a blank row
        return Block(range(first, first + len(lines)), columns, lines) if len(rows) == len(lines) else None

    def _split(self, first: int, lines: list[str], final: bool) -> tuple[Block, list[str]]:
        """Also returns the lines of a last row whose quotes are still open."""
        width = len(self.header)
        row_lines, rows, done = [], [], 0
        for start, end, row in _rows(lines, self.delimiter, final):
            done = end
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

    def _reject(self, error: RecordError, row: list[str], line: int, user_id: str | None = None) -> None:
        self.options.reject(error, self.delimiter.join(row).encode(), self.file.at_line(line), user_id)


class _NearestHeader(NamedTuple):
    """The line that comes closest to being the header, for the error message."""

    line: int
    missing: list[str]
    names: list[str]


def open_csv(file: InputFile, options: ReadOptions, layout: Layout) -> InputTable:
    """Open a CSV file as a table.

    Its header is the first line that, split some way, names all that the layout requires. Raises WrongKindError if
    there is no such line, and InputError if a column that is used appears twice.
    """
    head = file.head()
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise WrongKindError(f"{file.name}: a workbook or a zip within a zip. Save it as CSV, or unpack it")
    lines = decode_head(head).replace("\0", "").split("\n")
    nearest = _NearestHeader(line=0, missing=list(layout.required), names=[])
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            header = _cells(line, delimiter)
            fields = layout.find(header)
            for field, column in options.columns.items() if layout.kind == "fixes" else ():
                fields.pop(field, None)
                if column and (index := column_index(header, column)) is not None:
                    fields[field] = index
            if not (missing := layout.missing(fields)):
                _refuse_duplicate_columns(file.at_line(number), header, fields)
                return InputTable(file, options, delimiter, header, number, fields)
            if len(missing) < len(nearest.missing):
                nearest = _NearestHeader(number, missing, header)
    number, missing, header = nearest
    if not any(map(str.strip, lines)):
        raise WrongKindError(f"{file.name}: the file is empty")
    if not header or not "".join(header).isprintable():
        wanted = ", ".join(layout.required)
        raise WrongKindError(
            f"{file.at_line(1)}: not a known format of {layout.kind}, nor CSV with a header of {wanted}"
        )
    has = ", ".join(name.strip() for name in header)[:120]
    raise WrongKindError(
        f"{file.at_line(number)}: {layout.kind} need a column for {' and '.join(missing)}; found {has!r}"
    )


def _refuse_duplicate_columns(where: str, header: list[str], fields: dict[str, int]) -> None:
    names = [name.strip().casefold() for name in header]
    for position in fields.values():
        if names.count(names[position]) > 1:
            raise InputError(f"{where}: two columns are named {plain_name(header[position])}; rename or remove one")


def _cells(line: str, delimiter: str) -> list[str]:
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
        yield start, start + 1, _cells(lines[start], delimiter)
        start += 1
