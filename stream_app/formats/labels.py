"""Diaries of true visits."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from stream_app.formats.reading import DEFAULT_READING, Reading
from stream_app.formats.sources import Source, sources_in
from stream_app.formats.tables.columns import LABELS
from stream_app.formats.tables.numbers import unwrapped
from stream_app.formats.tables.table import open_table
from stream_app.formats.tables.time_column import TimeColumns
from stream_app.records.errors import RecordError
from stream_app.records.feedback import Label, parse_feedback
from stream_app.records.places import Place


@dataclass
class Diary:
    labels: list[Label] = field(default_factory=list)
    """Oldest first."""
    places: list[Place] = field(default_factory=list)
    """Places that the labels bring with them."""
    complete: bool = True
    """There was no other visit in the time that the labels span."""


def read_labels(path: Path, reading: Reading = DEFAULT_READING) -> dict[str, Diary]:
    diaries: dict[str, Diary] = {}
    for source in sources_in([path]):
        for label in _read_csv(source, reading):
            diaries.setdefault(label.user_id, Diary()).labels.append(label)
    for diary in diaries.values():
        diary.labels.sort(key=lambda label: label.start)
    return diaries


def _read_csv(source: Source, reading: Reading) -> Iterator[Label]:
    table = open_table(source, reading, LABELS)
    times = TimeColumns(table, {"start": "start_date", "end": "end_date"})
    for block in table.blocks():
        (starts, start_errors), (ends, end_errors) = times.read(block, "start"), times.read(block, "end")
        users, places = (map(unwrapped, table.cells(block, field)) for field in ("user_id", "place_id"))
        for index, (user_id, start_s, end_s, place_id) in enumerate(zip(users, starts, ends, places, strict=True)):
            user_id = user_id or reading.user or ("" if "user_id" in table.fields else source.stem)
            try:
                if error := start_errors.get(index) or end_errors.get(index):
                    raise error
                yield _label(user_id, float(start_s), float(end_s), place_id)
            except RecordError as error:
                table.reject(error, block, index, user_id or None)


def _label(user_id: str, start_s: float, end_s: float, place_id: str) -> Label:
    record = {"action": "label", "user_id": user_id, "start": start_s, "end": end_s, "place_id": place_id}
    label = parse_feedback(record)
    assert isinstance(label, Label)
    return label
