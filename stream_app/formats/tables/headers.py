"""Opens delimited text as a table: finds its separator and header, or says why it has none that fits."""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

from stream_app.formats.input_files import InputFile
from stream_app.formats.known_formats import unread_format
from stream_app.formats.read_options import ReadOptions, WrongKindError
from stream_app.formats.tables.cell_kinds import data_cells
from stream_app.formats.tables.column_advice import suggested_option
from stream_app.formats.tables.columns import SAMPLE_CELLS, Layout, Sample, name_words, plain_name
from stream_app.formats.tables.fix_columns import FixLayout, holds_fixes
from stream_app.formats.tables.numbers import is_blank, strip_cell
from stream_app.formats.tables.table import InputTable, split_line
from stream_app.formats.text import decode_head
from stream_app.records.errors import InputError

MAX_TITLE_LINES = 50
_DELIMITERS = ",;\t|"
_SAMPLE_LINES = 300
_FREE_TEXT_WORDS = ("address", "description", "desc", "comment", "comments", "note", "notes", "annotation")


class _Start(NamedTuple):
    """One way in which a table might begin."""

    delimiter: str
    names: list[str]
    """The header, or the positions from 1 if there is none."""
    header_line: int
    """The last line above the rows."""
    headerless: bool


class _Head:
    """The first lines of a file, split into cells as they are needed."""

    def __init__(self, text: str) -> None:
        self.lines = text.replace("\0", "").split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
        self.row = cache(lambda index, delimiter: split_line(self.lines[index], delimiter))

    def starts(self, layout: Layout, delimiters: str) -> Iterator[_Start]:
        """Yield each line, split each way, as a header, or as the first row if it holds fixes with nothing above."""
        widths_above = dict.fromkeys(delimiters, 0)
        for index in range(min(len(self.lines), MAX_TITLE_LINES)):
            for delimiter in delimiters if self.lines[index].strip() else ():
                cells = self.row(index, delimiter)
                if not (isinstance(layout, FixLayout) and layout.missing(layout.find(cells)) and data_cells(cells) > 1):
                    yield _Start(delimiter, cells, index + 1, headerless=False)
                elif widths_above[delimiter] != len(cells):
                    yield _Start(delimiter, [str(it + 1) for it in range(len(cells))], index, headerless=True)
                widths_above[delimiter] = len(cells)

    def sample(self, start: _Start) -> Sample:
        """Return the first cells of each column under this start."""

        @cache
        def cells(column: int) -> list[str]:
            rows = (self.row(index, start.delimiter) for index in range(start.header_line, len(self.lines)))
            filled = (strip_cell(row[column]) for row in rows if column < len(row) and not is_blank(row[column]))
            return list(islice(filter(None, filled), SAMPLE_CELLS))

        return cells

    def first_row(self, start: _Start) -> int | None:
        """Return the index of the first line under this start that is not blank."""
        return next((index for index in range(start.header_line, len(self.lines)) if self.lines[index].strip()), None)


def open_csv(file: InputFile, options: ReadOptions, layout: Layout) -> InputTable:
    """Open a CSV file as a table.

    Its header is the first line that, split some way, gives all that the layout requires. Raises WrongKindError if
    there is no such line, and InputError if a column that is used appears twice.
    """
    raw = file.head()
    if known := unread_format(raw):
        raise WrongKindError(f"{file.name}: {known}")
    head, of_fixes = _Head(decode_head(raw)), isinstance(layout, FixLayout)
    start = _best_start(head, layout, _DELIMITERS) or (_best_start(head, layout, " ") if of_fixes else None)
    if start is None:
        raise _refusal(file, head, layout)
    fields = layout.match(start.names, head.sample(start))
    _refuse_duplicate_columns(file.at_line(start.header_line), start.names, fields, layout)
    free_text = _free_text_column(start.names, fields) if of_fixes else None
    return InputTable(file, options, start.delimiter, start.names, start.header_line, fields, free_text=free_text)


def _best_start(head: _Head, layout: Layout, delimiters: str) -> _Start | None:
    """Where values alone show the fields, any line above them fits. The one that names the most is the header."""
    fitting = []
    for start in head.starts(layout, delimiters):
        fields = layout.match(start.names, sample := head.sample(start))
        if layout.missing(fields):
            continue
        if not isinstance(layout, FixLayout) or _is_surely_header(start, layout):
            return start
        if holds_fixes(fields, sample):
            fitting.append(start)
            below = start.header_line + start.headerless
            if below < len(head.lines) and data_cells(head.row(below, start.delimiter)) > 1:
                break
    return max(fitting, key=lambda it: (len(layout.find(it.names)), sum(map(bool, it.names))), default=None)


def _is_surely_header(start: _Start, layout: FixLayout) -> bool:
    """Positions fit any line, and a title's words can look like names. In those cases the values have to agree."""
    named = {field: not column.isdecimal() for field, column in layout.chosen.items()}
    usual = layout.find(start.names)
    return start.delimiter != " " and all(named.get(field, field in usual) for field in layout.required)


def _free_text_column(names: list[str], fields: dict[str, int]) -> int | None:
    unused = [index for index in range(len(names)) if index not in fields.values()]
    return next((index for word in _FREE_TEXT_WORDS for index in unused if word in name_words(names[index])), None)


def _refuse_duplicate_columns(where: str, header: list[str], fields: dict[str, int], layout: Layout) -> None:
    names = [name.strip().casefold() for name in header]
    chosen = layout.chosen if isinstance(layout, FixLayout) else {}
    for field, position in fields.items():
        is_chosen = any(fields.get(other) == position and column.isdecimal() for other, column in chosen.items())
        if names[position] and names.count(names[position]) > 1 and not is_chosen:
            advice = f", or give --columns {field}={position + 1}" if isinstance(layout, FixLayout) else ""
            raise InputError(
                f"{where}: two columns are named {plain_name(header[position])}; rename or remove one{advice}"
            )


def _refusal(file: InputFile, head: _Head, layout: Layout) -> WrongKindError:
    if not any(map(str.strip, head.lines)):
        return WrongKindError(f"{file.name}: the file is empty")

    def fitness(start: _Start) -> tuple[int, int]:
        index = head.first_row(start)
        row = [] if index is None else head.row(index, start.delimiter)
        named = len(layout.find(start.names).keys() & layout.required) * (start.delimiter != " ")
        return named, data_cells(row) if len(start.names) == len(row) > 1 else 0

    start = max(head.starts(layout, _DELIMITERS + " "), key=fitness, default=None)
    if start is None or not any(fitness(start)) or not "".join(start.names).isprintable():
        wanted = ", ".join(layout.required)
        return WrongKindError(
            f"{file.at_line(1)}: not a known format of {layout.kind}, nor CSV with a header of {wanted}"
        )
    index = head.first_row(start)
    where = file.at_line(start.header_line + start.headerless)
    first_row = "" if index is None else head.lines[index]
    return missing_columns_error(where, layout, start.names, head.sample(start), first_row, start.headerless)


def _listed(fields: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(fields[:-1]), *fields[-1:]]))


def missing_columns_error(
    where: str, layout: Layout, names: list[str], sample: Sample, first_row: str, headerless: bool = False
) -> WrongKindError:
    """Return the error for a table that lacks a column. For fixes it has the first row, and the option to type."""
    missing = layout.missing(layout.match(names, sample))
    has = "no header" if headerless else repr(", ".join(name.strip() for name in names)[:300])
    problem = f"{layout.kind} need a column for {_listed(missing)}; found {has}"
    if not isinstance(layout, FixLayout):
        return WrongKindError(f"{where}: {problem}")
    if absent := [layout.chosen[field] for field in missing if field in layout.chosen]:
        problem = f"there is no column {absent[0]!r}, which --columns names; found {has}"
    elif not missing:
        problem = f"the columns for time, lat and lon hold other values; found {has}"
    option = suggested_option(names, sample, layout.chosen, headerless)
    return WrongKindError(f"{where}: {problem}. If it holds fixes, say where, as in: {option}", first_row)
