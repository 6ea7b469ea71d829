"""Diaries of true visits: a table, or what the user confirmed in Google's Semantic Location History."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic import TypeAdapter

from stream_app.formats.documents import is_json, recognised_records
from stream_app.formats.each_file import read_each, unnamed_user
from stream_app.formats.google.labels import confirmed_visit
from stream_app.formats.reading import DEFAULT_READING, Reading
from stream_app.formats.sources import Source
from stream_app.formats.tables import open_table
from stream_app.formats.tables.columns import LABELS
from stream_app.formats.tables.numbers import texts
from stream_app.formats.tables.time_column import TimeColumns
from stream_app.formats.text import glimpse
from stream_app.formats.tracks.json_files import LISTS
from stream_app.records.base import validated
from stream_app.records.errors import RecordError
from stream_app.records.feedback import Label
from stream_app.records.places import Place
from stream_app.records.rejected import Rejected

_Found = tuple[str, Label, Place | None]
_LABEL = TypeAdapter(Label)
_ONLY_CONFIRMED = "visits that the user confirmed, which only Google's Semantic Location History marks"


@dataclass
class Diary:
    labels: list[Label] = field(default_factory=list)
    """Oldest first."""
    places: list[Place] = field(default_factory=list)
    """Places that the labels bring with them."""
    complete: bool = True
    """There was no other visit in the time that the labels span. Not so with a bad row, or with Google's."""
    origins: dict[float, str] = field(default_factory=dict)
    """Each label's file and line, by its start."""


def read_labels(path: Path, reading: Reading = DEFAULT_READING) -> dict[str, Diary]:
    """By user."""
    diaries: dict[str, Diary] = {}
    with_holes: set[str | None] = set()

    def read(source: Source, reading: Reading) -> Iterator[_Found]:
        def on_rejected(rejected: Rejected) -> None:
            with_holes.add(rejected.user_id)
            if reading.on_rejected:
                reading.on_rejected(rejected)

        reader = _read_google if is_json(glimpse(source.head())) else _read_table
        return reader(source, replace(reading, on_rejected=on_rejected))

    for origin, label, place in read_each(path, reading, read, f"found no labels: no rows, or no {_ONLY_CONFIRMED}"):
        diary = diaries.setdefault(label.user_id, Diary())
        diary.labels.append(label)
        diary.origins[label.start.timestamp()] = origin
        if place:
            diary.places.append(place)
            diary.complete = False
    for user_id, diary in diaries.items():
        diary.complete &= not with_holes & {user_id, None}
        diary.labels.sort(key=lambda label: label.start)
        diary.places = list({place.id: place for place in diary.places}.values())
    return diaries


def _read_google(source: Source, reading: Reading) -> Iterator[_Found]:
    user_id = unnamed_user(source, reading)
    records = recognised_records(source, reading, LISTS, _ONLY_CONFIRMED, lambda key, _: key == "timelineObjects")
    for line, _, record in records:
        try:
            if visit := confirmed_visit(record):
                start_s, end_s, place = visit
                yield source.at(line), _label(user_id, start_s, end_s, place.id), place
        except RecordError as error:
            reading.reject(error, record, source.at(line), user_id)


def _read_table(source: Source, reading: Reading) -> Iterator[_Found]:
    table = open_table(source, reading, LABELS)
    times = TimeColumns(table, {"start": "start_date", "end": "end_date"})
    owner = (reading.user or "") if "user_id" in table.fields else unnamed_user(source, reading)
    for block in table.blocks():
        (starts, start_errors), (ends, end_errors) = times.read(block, "start"), times.read(block, "end")
        users, places = texts(table.cells(block, "user_id")), texts(table.cells(block, "place_id"))
        for index, (user_id, start_s, end_s, place_id) in enumerate(zip(users, starts, ends, places, strict=True)):
            try:
                if problem := start_errors.get(index) or end_errors.get(index):
                    raise problem
                label = _label(user_id or owner, float(start_s), float(end_s), place_id)
                yield source.at(block.lines[index]), label, None
            except RecordError as error:
                table.reject(error, block, index, user_id or None)


def _label(user_id: str, start_s: float, end_s: float, place_id: str) -> Label:
    return validated(_LABEL, {"user_id": user_id, "start": start_s, "end": end_s, "place_id": place_id})
