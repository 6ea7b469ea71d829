"""Reading one track file into the spool, and what is reported about it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import msgspec

from stream_app.formats.chosen_columns import FIELDS, format_columns
from stream_app.formats.folders import MAX_NOTES_OF_A_KIND, damage_note, no_usable_rows_message, skip_note
from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions, WrongKindError
from stream_app.formats.sender import Sender
from stream_app.formats.tracks.reader import read_track
from stream_app.records.errors import DamagedFileError, InputError
from stream_app.runtimes.files.external_sort import PageWriter, Spool
from stream_app.runtimes.files.reject_log import RejectLog

HOPELESS_AFTER_ROWS = 100_000


class FileReport(msgspec.Struct):
    """What a worker found in one file."""

    pages: tuple[int, int]
    """The offset and size, in the spool, of the `PAGE` entries of its fixes."""
    senders: list[Sender]
    users: list[str]
    rejects: list[object]
    notes: list[str]
    columns: dict[str, str]
    """The column that was taken for each field."""
    skipped: str | None
    """Why the file was passed over, if it was."""


def spool_track(file: InputFile, options: ReadOptions, spool: Spool, on_progress: Callable[[int], None]) -> bytes:
    """Read one file's fixes into the spool, and return its `FileReport` as JSON.

    Raises InputError if it needs an option, or if it was named outright and is damaged or has only unusable rows.
    """
    notes: list[str] = []
    columns: dict[str, str] = {}
    rejects, writer, fixes, skipped = RejectLog(spool), PageWriter(spool), 0, None
    options = replace(options, note=notes.append, on_rejected=rejects.add)
    try:
        for chunk in read_track(replace(file, on_progress=on_progress), options):
            if len(chunk.rows):
                writer.add(chunk)
                fixes += len(chunk.rows)
                columns = {**chunk.columns, **columns}
            elif not fixes and rejects.counts.total() > HOPELESS_AFTER_ROWS:
                break
    except WrongKindError as error:
        skipped = skip_note(file, error)
    except DamagedFileError as error:
        notes.append(damage_note(file, error, fixes))
    if not fixes and rejects.counts:
        problem = no_usable_rows_message(next(iter(rejects.examples.values())))
        if len(file.parts) == 1:
            raise InputError(problem)
        notes.append(problem)
    if fixes and (ignored := {field: it for field, it in options.columns.items() if it and field not in columns}):
        notes.append(f"{file.name}: read without {format_columns(ignored)} of --columns, which it has no use for")
    pages = writer.finish().tobytes()
    extent = spool.append(pages), len(pages)
    report = FileReport(extent, list(writer.senders), list(writer.users), rejects.export(), notes, columns, skipped)
    return msgspec.json.encode(report)


def notes_in(reports: Sequence[FileReport]) -> Iterator[str]:
    """Yield the files' notes. Of one that many files have alike, the first few and then the number of the rest."""
    counts: Counter[str] = Counter()
    for note in (note for report in reports for note in report.notes):
        counts[text := note.partition(": ")[2]] += 1
        if counts[text] <= MAX_NOTES_OF_A_KIND:
            yield note
    for text, count in counts.items():
        if count > MAX_NOTES_OF_A_KIND:
            yield f"{count - MAX_NOTES_OF_A_KIND:,} more files: {text}"


def column_lines(reports: Sequence[FileReport], files: Sequence[InputFile]) -> list[str]:
    """Return lines that say which column was taken for what, one for each of the first few ways."""
    ways: dict[str, list[str]] = {}
    for report, file in zip(reports, files, strict=True):
        if report.columns:
            ways.setdefault(", ".join(map("=".join, sorted(report.columns.items(), key=_order))), []).append(file.name)
    if len(ways) == 1:
        return [f"Columns: {way}" for way in ways]
    lines = [
        f"Columns of {names[0]}{f' and {len(names) - 1:,} more' if names[1:] else ''}: {way}"
        for way, names in list(ways.items())[:MAX_NOTES_OF_A_KIND]
    ]
    return lines + [f"Columns of other files: {len(ways) - len(lines):,} more ways"] * (len(ways) > len(lines))


def _order(pair: tuple[str, str]) -> int:
    return FIELDS.index(pair[0]) if pair[0] in FIELDS else len(FIELDS)
