"""Check-ins: who was at which place when. Fitting counts them by category, and needs no fixes for them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from stream_app.formats.folders import read_each
from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tables.columns import FIXES, LABELS, Layout
from stream_app.formats.tables.numbers import texts
from stream_app.formats.tables.reader import open_table
from stream_app.formats.tables.times import TimeColumns

_SPELLINGS = {field: FIXES.spellings[field] for field in ("user_id", "time", "stamp", "date", "timezone")}
_CHECKINS = Layout(
    "check-ins", {**_SPELLINGS, "place_id": LABELS.spellings["place_id"]}, ("user_id", "place_id", "time")
)


class CheckIn(NamedTuple):
    """A user's presence at a place, at a time in epoch seconds."""

    user_id: str
    place_id: str
    time_s: float


def read_checkins(path: Path, options: ReadOptions) -> Iterator[CheckIn]:
    """Yield the check-ins in the tables at `path`. Raises InputError if there are none."""
    return read_each(path, options, _read, "found no check-ins")


def _read(file: InputFile, options: ReadOptions) -> Iterator[CheckIn]:
    table = open_table(file, options, _CHECKINS)
    times = TimeColumns(table, {"time": "date"})
    for block in table.blocks():
        times_s, errors = times.read(block, "time")
        users, places = texts(table.cells(block, "user_id")), texts(table.cells(block, "place_id"))
        for index, row in enumerate(zip(users, places, times_s.tolist(), strict=True)):
            if index in errors:
                table.reject(errors[index], block, index, None)
            else:
                yield CheckIn(*row)
