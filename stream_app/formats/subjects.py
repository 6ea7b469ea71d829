"""Notices when one user's fixes are really those of several people, animals or vehicles.

In time order such fixes leap back and forth, and the leaps vanish once the fixes are split by some unused column.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tables.cell_kinds import is_fraction
from stream_app.formats.tables.column_advice import columns_option
from stream_app.formats.tables.columns import name_words, word_set
from stream_app.formats.tracks.chunks import ROW, Chunk, RowArray
from stream_app.records.errors import InputError
from stream_app.records.geo import METRES_PER_DEGREE

SAMPLE_FIXES = 10_000
LEAP_M = 200.0
LEAP_SPEED_M_S = 40.0
MIN_LEAPS = 3
LEAP_SHARE = 0.2
"""The share of all steps that must be leaps. It is a tenth of this for a column that is named like an id."""
_TAKING_TURNS = 0.4
_SPAN_S = 600

_SUBJECT = word_set(
    "user person participant subject individual respondent animal bird collar vehicle veh bus taxi cab truck van car "
    "tram train bike scooter driver courier rider vessel ship mmsi imo aircraft icao callsign plate vin imei tracker"
)
_NAME = word_set("name label")
_ID = _NAME | word_set("id ids identifier ident uuid number no nr code key ref tag tid unit local track sheet")
# These change with the place or with the kind of fix, so they would explain the leaps of one person's noisy phone.
_NOT_SUBJECT = word_set(
    "provider source src type mode status state valid quality accuracy satellites sats hdop speed altitude alt ele "
    "elevation bearing heading course battery batt activity cell tower lac wifi ssid bssid network conn venue place "
    "poi cluster location stop station address street city country zone geohash category time timestamp date"
)


def names_subject(name: str) -> bool:
    """Return whether a column's name could be that of a subject's id, as `id`, `name` and `bus` could."""
    words = name_words(name)
    return bool(words & (_SUBJECT | _ID)) and not words & _NOT_SUBJECT


def checked_for_subjects(chunks: Iterator[Chunk], file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Pass on a file's chunks, and then raise InputError, with the option to give, if a column explains their leaps.

    Several devices or subjects that the file does not make users get a note.
    """
    if "user_id" in options.columns:
        yield from chunks
        return
    sample, devices, device_column, has_users = _Sample(), set[str](), "", False
    for chunk in chunks:
        sample.add(chunk)
        has_users = has_users or any(sender.user_id for sender in chunk.senders)
        if not has_users and (device_column := chunk.columns.get("device_id", device_column)):
            devices.update(sender.device_id for sender in chunk.senders if sender.device_id)
        yield chunk

    def option(field: str, column: str) -> str:
        others = {other: it for other, it in options.columns.items() if it != column}
        return columns_option({**others, field: column})

    if name := sample.column_of_subjects():
        raise InputError(
            f"{file.name}: the fixes leap back and forth, as if each value of {name!r} were someone else. To make each "
            f"a user, give {option('user_id', name)}. If they are one user's devices, give {option('device_id', name)}"
            + ("" if has_users else f", and to read them as they are, {option('user_id', '')}")
        )
    name = "" if has_users else device_column if len(devices) > 1 else sample.column_named_for_subjects()
    if name and (name != device_column or "device_id" not in options.columns):
        options.note(
            f"{file.name}: {name!r} has several values, and all were taken for one user's. To make each a user, give "
            + option("user_id", name)
        )


class _Sample:
    """The fixes of randomly chosen spans of time, with their unused columns.

    Whole spans keep the fixes that are neighbours in time, even if the file is sorted by subject.
    """

    def __init__(self) -> None:
        self._rows, self._ranks = np.empty(0, ROW), np.empty(0)
        self._columns: dict[str, NDArray[np.object_]] = {}
        self._senders: dict[tuple[str, str], int] = {}
        self._worst_rank = np.inf

    def add(self, chunk: Chunk) -> None:
        columns = {name: cells for name, cells in chunk.unused.items() if len(cells) and _may_tell(name, cells)}
        if not columns:
            return
        spans, within = np.divmod(chunk.rows["time"] / _SPAN_S, 1)
        ranks = spans.astype(np.int64) * 2_654_435_761 % 2**32 + within
        lats, lons = chunk.rows["lat"], chunk.rows["lon"]
        on_earth = (abs(lats) <= 90) & (abs(lons) <= 360) & ((lats != 0) | (lons != 0))
        if not len(kept := np.flatnonzero((ranks < self._worst_rank) & on_earth)):
            return
        rows, indexes = chunk.rows[kept], kept.tolist()
        codes = [self._senders.setdefault(sender[:2], len(self._senders)) for sender in chunk.senders]
        rows["sender"] = np.array(codes)[rows["sender"]]
        for name in dict.fromkeys([*self._columns, *columns]):
            added = np.full(len(kept), "", object)
            if name in columns:
                added[:] = list(map(columns[name].__getitem__, indexes))
            self._columns[name] = np.concatenate([self._columns.get(name, np.full(len(self._rows), "", object)), added])
        self._rows, self._ranks = np.concatenate([self._rows, rows]), np.concatenate([self._ranks, ranks[kept]])
        if len(self._rows) > 2 * SAMPLE_FIXES:
            best = np.sort(np.argpartition(self._ranks, SAMPLE_FIXES)[:SAMPLE_FIXES])
            self._rows, self._ranks = self._rows[best], self._ranks[best]
            self._columns = {name: cells[best] for name, cells in self._columns.items()}
            self._worst_rank = self._ranks.max()

    def column_of_subjects(self) -> str | None:
        """The unused column that best explains constant leaps, if any does."""
        if len(self._rows) <= MIN_LEAPS:
            return None
        steps = _Steps(self._rows, self._rows["sender"])
        if steps.far.sum() < max(MIN_LEAPS, LEAP_SHARE / 10 * len(steps.far)):
            return None
        ranked = [(rank, name) for name in self._columns if (rank := self._rank(name, steps))]
        return min(ranked)[1] if ranked else None

    def column_named_for_subjects(self) -> str | None:
        """An unused column that has several values and a name such as `animal_id`, if there is one."""
        named = (name for name in self._columns if (words := name_words(name)) & _SUBJECT and words <= _SUBJECT | _ID)
        return next((name for name in named if len(set(self._columns[name]) - {""}) > 1), None)

    def _rank(self, name: str, steps: "_Steps") -> tuple[int, ...] | None:
        """None unless the column explains the leaps. A lower rank is a better explanation."""
        numbers: dict[object, int] = {}
        values = np.array([numbers.setdefault(cell, len(numbers)) for cell in self._columns[name]])
        own = _Steps(self._rows, self._rows["sender"].astype(np.int64) * len(numbers) + values)
        is_id, is_subject = names_subject(name), bool(name_words(name) & _SUBJECT)
        switches = values[steps.before] != values[steps.after]
        leaps = switches & steps.leaps
        # Anything that differs from row to row explains all leaps. Subjects keep coming back.
        come_back = switches.sum() >= 2 * len(numbers) and len(own.far) >= len(steps.far) / 2
        # Subjects that report seldom are far apart without great speed. So are one person's places, but they stand
        # still, or change less often, or go by a name and not by an id.
        if come_back and is_id and name_words(name) - _NAME and switches.mean() > _TAKING_TURNS:
            leaps |= switches & steps.far & (steps.metres > 10 * (np.median(own.metres) or np.inf))
        needed = max(MIN_LEAPS, LEAP_SHARE / (10 if is_id else 1) * len(steps.far))
        if leaps.sum() < needed or own.leaps.sum() > leaps.sum() / 4 or not (come_back or is_subject):
            return None
        return not is_subject, not is_id, int(own.leaps.sum()), len(numbers)


class _Steps:
    """The steps from each fix to the next one in time of the same group."""

    def __init__(self, rows: RowArray, groups: NDArray[Any]) -> None:
        order = np.lexsort((rows["time"], groups))
        same = groups[order][1:] == groups[order][:-1]
        self.before, self.after = order[:-1][same], order[1:][same]
        start, end = rows[self.before], rows[self.after]
        east = ((end["lon"] - start["lon"] + 180) % 360 - 180) * np.cos(np.radians(start["lat"]))
        self.metres = np.hypot(east, end["lat"] - start["lat"]) * METRES_PER_DEGREE
        self.far = self.metres > LEAP_M + 2 * (start["accuracy"] + end["accuracy"])
        self.leaps = self.far & (self.metres > LEAP_SPEED_M_S * (end["time"] - start["time"]))


def _may_tell(name: str, cells: Sequence[object]) -> bool:
    """Whether a column could tell subjects apart. Measurements cannot."""
    if name_words(name) & _NOT_SUBJECT:
        return False
    return names_subject(name) or not is_fraction(str(cells[0]).strip())
