"""The rules for reading a path that may be one file, a folder or a zip."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from stream_app.formats.google_exports import export_name
from stream_app.formats.input_files import InputFile, list_files
from stream_app.formats.read_options import NoFixesError, ReadOptions, WrongKindError
from stream_app.records.errors import DamagedFileError, InputError
from stream_app.records.rejected import Rejected

MAX_NOTES_OF_A_KIND = 5
T = TypeVar("T")


def default_user(file: InputFile, options: ReadOptions) -> str:
    """Return the user for a file that names none: the one in `options`, else the export's or the file's name."""
    return options.user or export_name(file) or file.stem


def skip_note(file: InputFile, error: WrongKindError) -> str:
    """Return the note for skipping a file of another kind in a folder or zip.

    Raises `error` if the user named the file itself, unless it is only empty of fixes.
    """
    if len(file.parts) == 1 and not isinstance(error, NoFixesError):
        raise error
    return f"passed over {error.problem}"


def damage_note(file: InputFile, error: DamagedFileError, rows_read: int) -> str:
    """Return the note for a damaged file in a folder or zip. Raises `error` if the user named the file itself."""
    if len(file.parts) == 1 or file.must_be_whole:
        raise error
    return f"{error}. " + (f"Kept the {rows_read:,} rows before that" if rows_read else "Nothing of it was read")


def note_skipped(notes: list[str], options: ReadOptions) -> None:
    """Report the first few notes on skipped files, and the number of the rest."""
    for note in notes[:MAX_NOTES_OF_A_KIND]:
        options.note(note)
    if len(notes) > MAX_NOTES_OF_A_KIND:
        options.note(f"passed over {len(notes) - MAX_NOTES_OF_A_KIND:,} more files")


def no_usable_rows_message(first_reject: str) -> str:
    """Return the error message for input whose rows were all rejected."""
    return f"{first_reject}, and no other row can be used"


def read_each(
    path: Path, options: ReadOptions, read: Callable[[InputFile, ReadOptions], Iterable[T]], if_none: str | None
) -> Iterator[T]:
    """Yield all that `read` finds in each file at `path`, noting files that are damaged or of another kind.

    Raises InputError if there are only bad rows or only skipped files, or if nothing is found and `if_none` gives a
    message for that.
    """
    first_rejects: list[str] = []
    rejected = found = 0
    skipped = []

    def on_rejected(reject: Rejected) -> None:
        nonlocal rejected
        rejected += 1
        if rejected <= MAX_NOTES_OF_A_KIND:
            first_rejects.append(f"{reject.source}: {reject.detail}")
        if options.on_rejected:
            options.on_rejected(reject)

    files = list_files([path])
    for file in files:
        found_before = found
        try:
            for item in read(file, replace(options, on_rejected=on_rejected)):
                found += 1
                yield item
        except WrongKindError as error:
            skipped.append(skip_note(file, error))
        except DamagedFileError as error:
            options.note(damage_note(file, error, found - found_before))
    note_skipped(skipped, options)
    if not found and rejected:
        raise InputError(no_usable_rows_message(first_rejects[0]))
    if not found and (if_none or len(skipped) == len(files)):
        raise InputError(f"{path}: {if_none or 'found nothing to read'}")
    if not options.on_rejected:
        for note in first_rejects:
            options.note(f"left out {note}")
        if rejected > MAX_NOTES_OF_A_KIND:
            options.note(f"{path}: left out {rejected:,} bad rows in all")
