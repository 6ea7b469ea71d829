"""Whose fixes they are, where a file does not say and only names can tell."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from stream_app.formats.google_exports import export_name
from stream_app.formats.input_files import InputFile, bare_name
from stream_app.formats.tables.columns import name_words, word_set
from stream_app.records.errors import DamagedFileError
from stream_app.records.times import DAY_S

_WRITTEN_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.](?:0[1-9]|1[0-2])(?:[-_.][0-3]\d)?(?!\d)")
_COMPACT_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)(\d\d)(\d\d)(?:\d{4}|\d{6})?(?!\d)")
_NOBODY = word_set(
    "track tracks route routes point points location locations position positions fixes gps gpx csv json log logs "
    "history data export activity activities workout raw file files t z utc am pm mon tue wed thu fri sat sun"
)
"""Words that say what a file holds, and not whose it is."""


def repeated_stems(files: Iterable[InputFile]) -> set[str]:
    """Return the names, without extension, that files in several folders have."""
    counts = Counter(stem for stem, _ in {(file.stem, file.parts[:-1]) for file in files})
    return {stem for stem, count in counts.items() if count > 1}


def holder_name(file: InputFile, first_fix_s: float, is_repeated: bool) -> str | None:
    """Return the name of the folder or zip that says whose a file is, or None if the file's own name does.

    Its own says nothing if it is part of a Google export, a date, or a word like `gps` that `is_repeated` elsewhere.
    """
    if name := export_name(file):
        return name
    if file.parts[-2:-1] == file.parts[-1:]:  # as `without_account_extras` names them
        return file.stem
    year = _year_named(file.stem, first_fix_s)
    if len(file.parts) == 1 or not name_words(file.stem) <= _NOBODY:
        return None
    if not year and not (is_repeated and name_words(file.stem)):
        return None
    holders = [bare_name(part) if part.casefold().endswith(".zip") else part for part in file.parts[:-1]]
    telling, in_year = holders[0], False
    for holder in holders:
        in_year = holder == year or (in_year and len(holder) <= 2 and holder.isdecimal())
        words = name_words(holder)
        if not in_year and not (
            words <= _NOBODY and (words.issuperset(holder.casefold().split()) or _is_dated(holder))
        ):
            telling = holder
    return telling


def _is_dated(name: str) -> bool:
    return bool(_WRITTEN_DATE.search(name))


def _year_named(name: str, first_fix_s: float) -> str | None:
    """The year of the date in a name. Eight digits could also be someone's id, so the fixes must bear them out."""
    if written := _WRITTEN_DATE.search(name):
        return written[1]
    if compact := _COMPACT_DATE.search(name):
        with suppress(ValueError):
            year, month, day = map(int, compact.groups())
            if abs(datetime(year, month, day, tzinfo=UTC).timestamp() - first_fix_s) < 3 * DAY_S:
                return compact[1]
    return None


def without_account_extras(files: list[InputFile]) -> list[InputFile]:
    """Keep only the points of each Dawarich account among the files, named after the folder or zip that holds it.

    The rest of an account is its places and visits, and the files that its points were once imported from.
    """
    with_points = {file.parts[:-3] for file in files if file.parts[-3:-2] == ("points",)}
    accounts = {file.parts[:-1] for file in files if len(file.parts) > 1 and _marks_account(file, with_points)}
    kept = []
    for file in files:
        account = next((it for it in accounts if file.parts[: len(it)] == it), None)
        if account is None:
            kept.append(file)
        elif file.parts[len(account)] in ("points", "data.json"):
            kept.append(replace(file, parts=(*account, account[-1])))
    return kept


def _marks_account(file: InputFile, with_points: set[tuple[str, ...]]) -> bool:
    with suppress(DamagedFileError):
        if file.parts[-1] == "manifest.json" and file.parts[:-1] in with_points:
            return b'"format_version"' in file.head()
        if file.parts[-1] == "data.json":
            return bool(re.match(rb'\{\s*"counts"\s*:\s*\{\s*"areas"', file.head()))
    return False
