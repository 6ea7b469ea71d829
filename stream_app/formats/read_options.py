"""The options of every file reader: how to settle ambiguities, and where to report."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Literal

from stream_app.formats.chosen_columns import ChosenColumns
from stream_app.records.errors import InputError, RecordError
from stream_app.records.rejected import Rejected

DateOrder = Literal["dmy", "mdy", "ymd"]
Swapped = Literal["none", "tracks", "places", "both"]
Box = tuple[float, float, float, float]
"""West, south, east and north, in degrees. West is the larger where the box crosses the antimeridian."""


class WrongKindError(InputError):
    """The file plainly holds something else. In a folder it is skipped; named outright it is an error."""


@dataclass(frozen=True)
class ReadOptions:
    """How to read what a file leaves unclear, and where to report notes and bad rows."""

    user: str | None = None
    """Whose the rows are, where a file does not say."""
    times_in: str | None = None
    """The zone of times written without one."""
    date_order: DateOrder | None = None
    encoding: str | None = None
    """The code page of text that is not Unicode."""
    swapped: Swapped | None = None
    bbox: Box | None = None
    columns: ChosenColumns = field(default_factory=dict)
    """Where the fields of a fix are. Places and labels are not affected."""
    note: Callable[[str], None] = logging.getLogger("sojourn.files").warning
    """Hears what was assumed or passed over."""
    on_rejected: Callable[[Rejected], None] | None = None
    """Hears each bad row. Without it they become notes."""

    def reject(self, error: RecordError, original: object, where: str, user_id: str | None = None) -> None:
        """Report a bad row to `on_rejected`, or else as a note. `where` is its file and line."""
        if self.on_rejected is None:
            self.note(f"{where}: left out: {error.detail}")
        else:
            self.on_rejected(Rejected.of(error, original, user_id, where))

    def quietly(self) -> "ReadOptions":
        """Return a copy that reports nothing, for looking ahead."""
        return replace(self, note=lambda _: None, on_rejected=None)


DEFAULT_OPTIONS = ReadOptions()


def in_box(box: Box, lats: Any, lons: Any) -> Any:
    """Return whether each position lies in the box. Takes degrees, as numbers or arrays."""
    west, south, east, north = box
    along = (west <= lons) & (lons <= east) if west <= east else (west <= lons) | (lons <= east)
    return along & (south <= lats) & (lats <= north)


def import_extra(module: str, extra: str, file_name: str) -> Any:
    """Import an optional module. Raises InputError, with the command that installs it, if it is missing."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{file_name}: reading this needs the {extra} extra. Install it with: pip install {module.split('.')[0]}"
        ) from None


def checked_encoding(name: str) -> str:
    """Return the name of a code page. Raises RecordError if it is not known."""
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise RecordError("bad_record", f"{name[:64]!r} is not a known encoding, such as cp1251 or gbk") from None
    return name
