"""Labels, which are a user's true visits: from a table, or confirmed in Google's Semantic Location History."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic import TypeAdapter

from stream_app.formats.folders import default_user, read_each
from stream_app.formats.google_exports import confirmed_visit
from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import is_json, recognised_records
from stream_app.formats.read_options import DEFAULT_OPTIONS, ReadOptions
from stream_app.formats.tables.columns import LABELS
from stream_app.formats.tables.numbers import texts
from stream_app.formats.tables.reader import open_table
from stream_app.formats.tables.times import TimeColumns
from stream_app.formats.text import decode_head
from stream_app.formats.tracks.json_tracks import RECORD_LIST_KEYS
from stream_app.records.base import validated
from stream_app.records.errors import DamagedFileError, RecordError
from stream_app.records.feedback import Label
from stream_app.records.places import Place
from stream_app.records.rejected import Rejected
from stream_app.records.spellings import Spellings

_LabelRow = tuple[str, Label, Place | None]
_LABEL = TypeAdapter(Label)
_ONLY_CONFIRMED = "visits that the user confirmed, which only Google's Semantic Location History marks"


@dataclass
class UserLabels:
    """One user's labels, with the places that they bring and where each was read."""

    labels: list[Label] = field(default_factory=list)
    """Oldest first."""
    places: list[Place] = field(default_factory=list)
    """Places that the labels bring with them."""
    complete: bool = True
    """There was no other visit in the time that the labels span. Not so with a bad row, or with Google's."""
    origins: dict[float, str] = field(default_factory=dict)
    """Each label's file and line, by its start."""


def read_labels(
    path: Path, options: ReadOptions = DEFAULT_OPTIONS, spellings: Spellings | None = None
) -> dict[str, UserLabels]:
    """Read the labels at `path`, by user id as `spellings` has it. Raises InputError if there are none."""
    spelled = (spellings or Spellings()).adopt
    by_user: dict[str, UserLabels] = {}
    users_with_bad_rows: set[str | None] = set()

    def read(file: InputFile, file_options: ReadOptions) -> Iterator[_LabelRow]:
        def on_rejected(rejected: Rejected) -> None:
            users_with_bad_rows.add(rejected.user_id and spelled(rejected.user_id))
            if file_options.on_rejected:
                file_options.on_rejected(rejected)

        try:
            reader = _read_google if is_json(decode_head(file.head())) else _read_table
            yield from reader(file, replace(file_options, on_rejected=on_rejected))
        except DamagedFileError:
            users_with_bad_rows.add(None)  # anyone's labels may have been lost
            raise

    for origin, label, place in read_each(path, options, read, f"found no labels: no rows, or no {_ONLY_CONFIRMED}"):
        label = label.model_copy(update={"user_id": spelled(label.user_id)})
        user_labels = by_user.setdefault(label.user_id, UserLabels())
        user_labels.labels.append(label)
        user_labels.origins[label.start.timestamp()] = origin
        if place:
            user_labels.places.append(place)
            user_labels.complete = False
    for user_id, user_labels in by_user.items():
        user_labels.complete &= not users_with_bad_rows & {user_id, None}
        user_labels.labels.sort(key=lambda label: label.start)
        user_labels.places = list({place.id: place for place in user_labels.places}.values())
    return by_user


def _read_google(file: InputFile, options: ReadOptions) -> Iterator[_LabelRow]:
    user_id = default_user(file, options)
    records = recognised_records(
        file, options, RECORD_LIST_KEYS, _ONLY_CONFIRMED, lambda key, _: key == "timelineObjects"
    )
    for line, _, record in records:
        try:
            if visit := confirmed_visit(record):
                start_s, end_s, place = visit
                yield file.at_line(line), _label(user_id, start_s, end_s, place.id), place
        except RecordError as error:
            options.reject(error, record, file.at_line(line), user_id)


def _read_table(file: InputFile, options: ReadOptions) -> Iterator[_LabelRow]:
    table = open_table(file, options, LABELS)
    times = TimeColumns(table, {"start": "start_date", "end": "end_date"})
    owner = (options.user or "") if "user_id" in table.fields else default_user(file, options)
    for block in table.blocks():
        (starts, start_errors), (ends, end_errors) = times.read(block, "start"), times.read(block, "end")
        users, places = texts(table.cells(block, "user_id")), texts(table.cells(block, "place_id"))
        for index, (user_id, start_s, end_s, place_id) in enumerate(zip(users, starts, ends, places, strict=True)):
            try:
                if problem := start_errors.get(index) or end_errors.get(index):
                    raise problem
                label = _label(user_id or owner, float(start_s), float(end_s), place_id)
                yield file.at_line(block.lines[index]), label, None
            except RecordError as error:
                table.reject(error, block, index, user_id or None)


def _label(user_id: str, start_s: float, end_s: float, place_id: str) -> Label:
    return validated(_LABEL, {"user_id": user_id, "start": start_s, "end": end_s, "place_id": place_id})
