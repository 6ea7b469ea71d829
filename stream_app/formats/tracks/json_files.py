"""Tracks in JSON. Each record is read according to its own shape."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from stream_app.formats.documents import at, json_records, recognised_records
from stream_app.formats.google.fixes import Segments, is_segment, read_location, read_raw_signal
from stream_app.formats.reading import Reading
from stream_app.formats.sources import Source
from stream_app.formats.tracks.chunks import Chunk, Entry, chunks_of
from stream_app.formats.tracks.objects import Objects, holds_fix
from stream_app.formats.tracks.recorder import read_message

LISTS = ("locations", "timelineObjects", "semanticSegments", "rawSignals", "features")


def read_json(source: Source, reading: Reading) -> Iterator[Chunk]:
    objects = Objects(source, reading)
    segments = cache(lambda: Segments(json_records(source.quietly(), reading.quietly(), LISTS)))

    def read(line: int, key: str, record: Any) -> Iterable[Entry]:
        if _is_google_location(key, record):
            return read_location(record)
        if key == "rawSignals":
            return read_raw_signal(record)
        if is_segment(key, record):
            return segments().read(record)
        return read_message(record) if at(record, "_type") else objects.read(line, record)

    return chunks_of(source, reading, recognised_records(source, reading, LISTS, "fixes with times", _fits), read)


def _is_google_location(key: str, record: Any) -> bool:
    return type(record) is dict and ("latitudeE7" in record or (key == "locations" and "deviceTag" in record))


def _fits(key: str, record: Any) -> bool:
    google = _is_google_location(key, record) or key == "rawSignals" or is_segment(key, record)
    return google or at(record, "_type") == "location" or holds_fix(record)
