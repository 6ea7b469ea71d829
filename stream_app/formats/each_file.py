"""The rules for reading a path that may be one file, a folder or a zip."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from stream_app.formats.google.names import export_name
from stream_app.formats.reading import Reading, WrongKindError
from stream_app.formats.sources import Source, sources_in
from stream_app.records.errors import InputError
from stream_app.records.rejected import Rejected

MAX_NOTES_OF_A_KIND = 5
T = TypeVar("T")


def unnamed_user(source: Source, reading: Reading) -> str:
    """Whose a file is that does not say."""
    return reading.user or export_name(source) or source.stem


def pass_over(source: Source, error: WrongKindError) -> str:
    """The note for a file of another kind that came in a folder or zip. Named outright, it is an error."""
    if len(source.parts) == 1:
        raise error
    return f"passed over {error}"


def note_passed_over(notes: list[str], reading: Reading) -> None:
    for note in notes[:MAX_NOTES_OF_A_KIND]:
        reading.note(note)
    if len(notes) > MAX_NOTES_OF_A_KIND:
        reading.note(f"passed over {len(notes) - MAX_NOTES_OF_A_KIND:,} more files")


def unusable(first_reject: str) -> str:
    return f"{first_reject}, and no other row can be used"


def read_each(
    path: Path, reading: Reading, read: Callable[[Source, Reading], Iterable[T]], if_none: str | None
) -> Iterator[T]:
    """All that `read` finds. Finding only bad rows is an error, and so is finding nothing, if there is a message."""
    first_rejects: list[str] = []
    rejected = found = 0
    passed_over = []

    def on_rejected(reject: Rejected) -> None:
        nonlocal rejected
        rejected += 1
        if rejected <= MAX_NOTES_OF_A_KIND:
            first_rejects.append(f"{reject.source}: {reject.detail}")
        if reading.on_rejected:
            reading.on_rejected(reject)

    sources = sources_in([path])
    for source in sources:
        try:
            for item in read(source, replace(reading, on_rejected=on_rejected)):
                found += 1
                yield item
        except WrongKindError as error:
            passed_over.append(pass_over(source, error))
    note_passed_over(passed_over, reading)
    if not found and rejected:
        raise InputError(unusable(first_rejects[0]))
    if not found and (if_none or len(passed_over) == len(sources)):
        raise InputError(f"{path}: {if_none or 'found nothing to read'}")
    if not reading.on_rejected:
        for note in first_rejects:
            reading.note(f"left out {note}")
        if rejected > MAX_NOTES_OF_A_KIND:
            reading.note(f"{path}: left out {rejected:,} bad rows in all")
