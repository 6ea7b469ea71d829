"""Sojourn's own export: a zip with a folder of plain files for each user.

user.json        whose folder it is, and the days whose fixes are no longer kept
fixes.csv        every kept fix
visits.jsonl     the current visits, for other tools; an import derives them again
trips.jsonl      the current trips, likewise
verdicts.jsonl   labels, confirmations, corrections and rejections
places.jsonl     the user's own places
days.jsonl       the stays and paths of the days whose fixes are no longer kept
"""

import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from hashlib import blake2b
from typing import IO, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import TypeAdapter

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import DEFAULT_OPTIONS
from stream_app.formats.text import numbered_lines
from stream_app.formats.visits.writers import as_spreadsheet_text
from stream_app.records.base import Id, Record, load_json, validated
from stream_app.records.errors import InputError, RecordError
from stream_app.records.exported import DayRecord, VerdictRecord
from stream_app.records.feedback import MAX_RESTORE_BYTES, MAX_RESTORED, AddPlace, Restore
from stream_app.records.fixes import Fix
from stream_app.records.places import Place, discovered_id
from stream_app.records.trips import Trip
from stream_app.records.visits import Visit, visit_id

_MANIFEST, _FIXES, _VISITS, _TRIPS = "user.json", "fixes.csv", "visits.jsonl", "trips.jsonl"
_VERDICTS, _PLACES, _DAYS = "verdicts.jsonl", "places.jsonl", "days.jsonl"
_MARKER = "sojourn_export"
R = TypeVar("R", bound=Record)


class _Manifest(Record):
    sojourn_export: Literal[1]
    user_id: Id
    days_without_fixes: list[tuple[date, date]]


class UserExport(NamedTuple):
    """All that is exported of one user. Each part is read once."""

    user_id: str
    fixes: Iterable[tuple[str, str, Sequence[Fix]]]
    """In runs, each with its device and zone."""
    visits: Iterable[Visit]
    trips: Iterable[Trip]
    verdicts: Iterable[VerdictRecord]
    places: Iterable[Place]
    days: Iterable[DayRecord]
    days_without_fixes: list[tuple[date, date]]


def open_export(file: IO[bytes]) -> zipfile.ZipFile:
    """Start a zip to which `write_user` adds users."""
    return zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3)


def write_user(archive: zipfile.ZipFile, user: UserExport) -> None:
    """Add one user's folder to an export."""
    is_plain = re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,60}", user.user_id)
    digest = blake2b(user.user_id.encode(), digest_size=6).hexdigest()
    folder = "user-" + (user.user_id if is_plain else f"{re.sub(r'[^A-Za-z0-9]+', '_', user.user_id)[:40]}.{digest}")
    manifest = _Manifest(sojourn_export=1, user_id=user.user_id, days_without_fixes=user.days_without_fixes)
    with archive.open(f"{folder}/{_FIXES}", "w", force_zip64=True) as file:
        file.write(b"time,lat,lon,accuracy,device_id,timezone\n")
        for run in user.fixes:
            file.write(_csv_rows(*run).encode())
    parts: dict[str, Iterable[Record]] = {_VISITS: user.visits, _TRIPS: user.trips, _VERDICTS: user.verdicts}
    for name, records in (parts | {_PLACES: user.places, _DAYS: user.days, _MANIFEST: [manifest]}).items():
        with archive.open(f"{folder}/{name}", "w") as file:
            file.writelines(record.encode() + b"\n" for record in records)


def _csv_rows(device_id: str, zone: str, fixes: Sequence[Fix]) -> str:
    times_ms = np.rint([1000 * time_s for time_s, *_ in fixes]).astype("datetime64[ms]")
    times = np.datetime_as_string(times_ms, timezone="UTC").tolist()
    sender = '"{}",{}'.format(as_spreadsheet_text(device_id).replace('"', '""'), zone) if device_id else f",{zone}"
    rows = zip(times, fixes, strict=True)
    return "".join(f"{time},{lat:.6f},{lon:.6f},{metres or ''},{sender}\n" for time, (_, lat, lon, metres) in rows)


@dataclass
class ExportedUser:
    """One user's folder in an export that is being read."""

    manifest: _Manifest
    files: dict[str, InputFile]

    @property
    def user_id(self) -> str:
        """Whose folder it is."""
        return self.manifest.user_id

    @property
    def fixes(self) -> InputFile | None:
        """The file of fixes, which the track readers can read."""
        return self.files.get(_FIXES)

    def feedback(self, user_id: str | None = None) -> Iterator[AddPlace | Restore]:
        """Yield the feedback that puts back all but the fixes, for this user or for another.

        Raises InputError, naming the file and line, at a record that cannot be read.
        """
        owner = user_id or self.user_id
        for place in self._records(_PLACES, Place):
            yield AddPlace(user_id=owner, place=self._renamed(place, owner) or place)
        if self.manifest.days_without_fixes:
            yield Restore(user_id=owner, days_without_fixes=self.manifest.days_without_fixes)
        days = (it.model_copy(update={"kept": [self._moved(kept, owner) for kept in it.kept]}) for it in self._days())
        yield from (Restore(user_id=owner, days=some) for some in _portions(days))
        verdicts = (self._moved(it, owner) for it in self._records(_VERDICTS, VerdictRecord))
        yield from (Restore(user_id=owner, verdicts=some) for some in _portions(verdicts))

    def _days(self) -> Iterator[DayRecord]:
        return self._records(_DAYS, DayRecord)

    def _moved(self, record: R, owner: str) -> R:
        """No two users may share a visit's id, and a discovered place has its user's id in its own."""
        if owner == self.user_id:
            return record
        old_id, place = getattr(record, "visit_id", None), getattr(record, "place", None)
        return record.model_copy(
            update={"visit_id": old_id and visit_id(owner, old_id), "place": self._renamed(place, owner)}
        )

    def _renamed(self, place: Place | None, owner: str) -> Place | None:
        role = place.id.removeprefix(discovered_id(self.user_id, "")) if place else ""
        is_discovered = place and role != place.id and re.fullmatch("home|work|spot-[0-9a-f]+", role)
        return place.model_copy(update={"id": discovered_id(owner, role)}) if place and is_discovered else place

    def _records(self, name: str, kind: type[R]) -> Iterator[R]:
        return _read_records(self.files[name], kind) if name in self.files else iter(())


def split_exports(files: list[InputFile]) -> tuple[list[ExportedUser], list[InputFile]]:
    """Find the users' folders of exports among some files, zipped or unpacked. Returns them, and all other files."""
    folders: dict[str, dict[str, InputFile]] = {}
    for file in files:
        folder, _, name = file.name.replace("\\", "/").rpartition("/")
        if name in (_MANIFEST, _FIXES, _VISITS, _TRIPS, _VERDICTS, _PLACES, _DAYS):
            folders.setdefault(folder, {})[name] = file
    users = [
        ExportedUser(manifest, own)
        for own in folders.values()
        if _MANIFEST in own and (_VERDICTS in own or _MARKER.encode() in own[_MANIFEST].head())
        for manifest in [_read_manifest(own[_MANIFEST])]
    ]
    taken = {id(file) for user in users for file in user.files.values()}
    return users, [file for file in files if id(file) not in taken]


def _read_manifest(file: InputFile) -> _Manifest:
    text = "".join(line for _, line in numbered_lines(file, DEFAULT_OPTIONS))
    try:
        return validated(TypeAdapter(_Manifest), load_json(text.encode()))
    except RecordError as error:
        raise InputError(f"{file.name}: this export is damaged, or from a later release: {error.detail}") from None


def _read_records(file: InputFile, kind: type[R]) -> Iterator[R]:
    adapter = TypeAdapter(kind)
    for number, line in numbered_lines(file, DEFAULT_OPTIONS):
        try:
            yield validated(adapter, load_json(line.encode(), MAX_RESTORE_BYTES // 2))
        except RecordError as error:
            raise InputError(f"{file.at_line(number)}: {error.detail}") from None


def _portions(records: Iterable[R]) -> Iterator[list[R]]:
    """Lists that each fit one `restore`."""
    portion: list[R] = []
    size = 0
    for record in records:
        portion.append(record)
        if (size := size + len(record.encode())) > MAX_RESTORE_BYTES // 4 or len(portion) == MAX_RESTORED:
            yield portion
            portion, size = [], 0
    if portion:
        yield portion
