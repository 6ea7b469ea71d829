"""Excel and OpenDocument workbooks. Each sheet is written out as CSV, so that it is read by the same rules."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, time
from itertools import chain
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from stream_app.formats.input_files import InputFile, refuse_zip_bomb
from stream_app.formats.read_options import DEFAULT_OPTIONS, WrongKindError, import_extra
from stream_app.formats.xml_stream import xml_elements
from stream_app.records.errors import DamagedFileError

MAX_SHEET_CELLS = 50_000_000
_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_SHEET_PARTS = re.compile(rb"xl/(work|_rels|styles|theme|shared)|opendocument\.spreadsheet")
_CELL_COLUMN = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{1,9})\d""")
_CELL_ROW = re.compile(rb"""\br\s*=\s*["'][A-Za-z]{0,9}(\d{1,12})""")
_SCAN_BYTES = 1 << 22


def is_workbook(head: bytes) -> bool:
    """Return whether a file that starts with these bytes looks like a workbook."""
    return head.startswith(_OLD_EXCEL) or (head.startswith(_ZIP) and bool(_SHEET_PARTS.search(head)))


def sheets_of(file: InputFile) -> Iterator[tuple[str, InputFile]]:
    """Yield the name of each sheet that is not empty, and the sheet as a CSV file whose lines are its rows.

    Raises DamagedFileError if the workbook cannot be read or is too large, and WrongKindError if it is empty.
    """
    calamine = import_extra("python_calamine", "excel", file.name)
    found = False
    with file.plain_path() as path, path.open("rb") as stream:
        with _damage_reported(file):
            _refuse_huge_sheets(file, path)
            workbook = calamine.CalamineWorkbook.from_filelike(stream)
        for name in workbook.sheet_names:
            with _damage_reported(file):
                sheet = workbook.get_sheet_by_name(name)
                copy = _as_csv(file, name, sheet) if sheet.start else None
            if copy:
                found = True
                yield name, copy
    if not found:
        raise WrongKindError(f"{file.name}: the workbook is empty")


@contextmanager
def _damage_reported(file: InputFile) -> Iterator[None]:
    try:
        yield
    except (DamagedFileError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library's Rust code is no Exception
        raise DamagedFileError(
            f"{file.name}: the workbook cannot be read: it is damaged or encrypted ({str(error)[:200]})"
        ) from None


def _refuse_huge_sheets(file: InputFile, path: Path) -> None:
    """The library lays a sheet out in full, so two cells in opposite corners would take all memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        refuse_zip_bomb(file.name, sum(member.file_size for member in archive.infolist()), path.stat().st_size)
        if "xl/workbook.bin" in archive.namelist():
            raise DamagedFileError(f"{file.name}: Excel's binary format, .xlsb, is not read. Save it as .xlsx")
        spans = [_excel_spans(archive, member) for member in archive.namelist()]
        if "content.xml" in archive.namelist():
            spans.append(_open_document_spans(replace(file.quietly(), path=path, member="content.xml")))
        if any(cells > MAX_SHEET_CELLS for cells in chain(*spans)):
            raise DamagedFileError(f"{file.name}: a sheet spans more than {MAX_SHEET_CELLS:,} cells")


def _excel_spans(archive: zipfile.ZipFile, member: str) -> Iterator[int]:
    """How many cells a part spans so far, going by their addresses or, where they have none, by their number."""
    columns, rows, counted_rows, tail = 0, 0, 0, b""
    with archive.open(member) as part:
        while block := part.read(_SCAN_BYTES):
            text, tail = tail + block, block[-64:]
            lengths = [row.count(b"<c ") + row.count(b"<c>") for row in text.split(b"<row")]
            counted_rows += len(lengths) - 1
            columns = max([columns, *lengths, *map(_column_number, set(_CELL_COLUMN.findall(text)))])
            rows = max([rows, counted_rows, *map(int, set(_CELL_ROW.findall(text)))])
            yield columns * rows


def _open_document_spans(content: InputFile) -> Iterator[int]:
    """The same where rows and cells say how often they repeat. Blank ones at the end do not count."""
    row = column = width = 0
    is_filled = False
    for path, _, attributes, _, _ in xml_elements(content, DEFAULT_OPTIONS, "workbook"):
        repeats = next((int(value) for name, value in attributes.items() if name.endswith("-repeated")), 1)
        if path[-1].endswith("table-cell"):
            column += repeats
            if any(name.endswith("value-type") for name in attributes):
                width, is_filled = max(width, column), True
        elif path[-1] == "table-row":
            row += repeats
            yield row * width * is_filled
            column, is_filled = 0, False
        elif path[-1] == "table":
            row = width = 0


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _as_csv(file: InputFile, name: str, sheet: Any) -> InputFile:
    copy = NamedTemporaryFile(prefix="sojourn-")  # noqa: SIM115 - the result keeps it
    text = io.TextIOWrapper(copy, "utf-8-sig", newline="")
    csv.writer(text).writerows(map(_cell_text, row) for row in sheet.iter_rows())
    text.detach().flush()
    return replace(
        file.quietly(),
        name=f"{file.name}[{name}]",
        path=Path(copy.name),
        size=copy.tell(),
        member=None,
        piped_copy=copy,
    )


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, date) and not isinstance(value, datetime):  # how the library gives a time at midnight
        value = datetime.combine(value, time())
    return " ".join(str(value).splitlines())
