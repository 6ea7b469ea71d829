"""Tracks in JSON or JSON Lines.

`read_json` passes each record, by its own shape, to the reader of Google's exports, to that of OwnTracks, or to
`FixReader`, which takes plain fixes, batches of them and GeoJSON features.
"""

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import Any

from stream_app.formats.chosen_columns import pick_fields
from stream_app.formats.google_exports import SegmentReader, is_segment, read_location, read_raw_signal
from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import is_feature, items_at, json_records, recognised_records, text_of, value_at
from stream_app.formats.phones import overland
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.sender import Sender
from stream_app.formats.tables.columns import FIXES
from stream_app.formats.tables.dates import is_time_of_day
from stream_app.formats.tables.times import TimeParser
from stream_app.formats.tracks.chunks import Chunk, SentFix, checked_sender, chunks_of
from stream_app.formats.tracks.owntracks_recorder import read_message
from stream_app.records.errors import RecordError
from stream_app.records.fixes import parse_number

RECORD_LIST_KEYS = ("locations", "timelineObjects", "semanticSegments", "rawSignals", "features")
"""The top-level keys under which exports keep their records."""
_LINE_TIMES = [("coordTimes",), ("coordinateProperties", "times"), ("times",), ("timestamps",), ("time",)]


def holds_fix(record: Any) -> bool:
    """Return whether a record looks like a fix, a batch of fixes or a GeoJSON feature with times."""
    if is_feature(record):
        return "time" in _fields(record.get("properties")) or bool(_line_times(record))
    return type(value_at(record, "points")) is list or not FIXES.missing(_fields(record))


class FixReader:
    """Reads one file's plain fixes, batches and GeoJSON features."""

    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        self._file, self._options = file, options
        self._time_parser = TimeParser(file, options)

    def read(self, line: int, record: Any) -> Iterator[SentFix]:
        """Yield a record's fixes. Raises RecordError for a bad record; a bad point in a batch is rejected alone."""
        if type(record) is not dict:
            raise RecordError("bad_record", "the record is not a JSON object")
        if is_feature(record):
            yield from self._feature(line, record)
        elif (points := record.get("points")) is not None:
            if type(points) is not list:
                raise RecordError("bad_record", "points is not a list")
            yield from self._batch(line, _sender(_fields(record)), points)
        elif record.get("type") not in ("flush", "tick"):  # every day of a file is closed anyway
            fields = _fields(record)
            yield self._fix(line, _sender(fields), fields)

    def _feature(self, line: int, feature: dict[str, Any]) -> Iterator[SentFix]:
        fields, geometry = _fields(feature.get("properties")), feature.get("geometry")
        kind, positions = value_at(geometry, "type"), items_at(geometry, "coordinates")
        if overland.is_event(feature.get("properties")):
            return
        if kind == "Point":
            yield self._fix(line, _sender(fields), fields | _position(positions))
            return
        times = _line_times(feature)
        if kind == "MultiLineString":
            positions, times = _joined(positions), _joined(times)
        if kind not in ("LineString", "MultiLineString", "MultiPoint") or len(times) != len(positions):
            raise RecordError("bad_record", "the feature is neither a point nor a line with a time for each position")
        points = ({"time": time, **_position(position)} for time, position in zip(times, positions, strict=True))
        yield from self._batch(line, _sender(fields), points)

    def _batch(self, line: int, sender: Sender, points: Any) -> Iterator[SentFix]:
        for point in points:
            try:
                yield self._fix(line, sender, _fields(point))
            except RecordError as error:
                self._options.reject(error, point, self._file.at_line(line), sender.user_id or None)

    def _fix(self, line: int, sender: Sender, fields: dict[str, Any]) -> SentFix:
        if "time" not in fields or "lat" not in fields or "lon" not in fields:
            raise RecordError("bad_record", f"the fix has no {FIXES.missing(fields)[0]}")
        time, accuracy = fields["time"], fields.get("accuracy")
        if "date" in fields and type(time) is str and is_time_of_day(time):
            time = f"{fields['date']} {time}"
        accuracy_m = 0.0 if accuracy is None or accuracy == "" else parse_number(accuracy, "accuracy")
        time_s = self._time_parser.seconds(time, line, sender.timezone)
        return sender, (time_s, parse_number(fields["lat"], "lat"), parse_number(fields["lon"], "lon"), accuracy_m)


def _fields(record: Any) -> dict[str, Any]:
    return {field: record[key] for field, key in _keys(tuple(record))} if type(record) is dict else {}


@lru_cache(maxsize=256)
def _keys(keys: tuple[str, ...]) -> list[tuple[str, str]]:
    return [(field, keys[index]) for field, index in FIXES.find(keys).items()]


def _sender(fields: dict[str, Any]) -> Sender:
    user_id = text_of(fields["user_id"]) if "user_id" in fields else None
    return checked_sender(user_id, text_of(fields.get("device_id")), text_of(fields.get("timezone")))


def _position(position: Any) -> dict[str, Any]:
    lon, lat, *_ = position if type(position) is list and len(position) > 1 else (None, None)
    return {"lat": lat, "lon": lon}


def _line_times(feature: Any) -> list[Any]:
    return next(filter(None, (items_at(feature, "properties", *keys) for keys in _LINE_TIMES)), [])


def _joined(parts: list[Any]) -> list[Any]:
    return [item for part in parts for item in (part if type(part) is list else [part])]


def read_json(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a JSON file's fixes in chunks. Raises WrongKindError if no early record holds any."""
    fix_reader = FixReader(file, options)
    segments = cache(lambda: SegmentReader(json_records(file.quietly(), options.quietly(), RECORD_LIST_KEYS)))

    def read(line: int, key: str, record: Any) -> Iterable[SentFix]:
        if options.columns:
            return fix_reader.read(line, pick_fields(record, options.columns))
        if _is_google_location(key, record):
            return read_location(record)
        if key == "rawSignals":
            return read_raw_signal(record)
        if is_segment(key, record):
            return segments().read(record)
        return read_message(record) if value_at(record, "_type") else fix_reader.read(line, record)

    def fits(key: str, record: Any) -> bool:
        return _fits(key, pick_fields(record, options.columns))

    return chunks_of(file, options, recognised_records(file, options, RECORD_LIST_KEYS, "fixes with times", fits), read)


def _is_google_location(key: str, record: Any) -> bool:
    return type(record) is dict and ("latitudeE7" in record or (key == "locations" and "deviceTag" in record))


def _fits(key: str, record: Any) -> bool:
    google = _is_google_location(key, record) or key == "rawSignals" or is_segment(key, record)
    return google or value_at(record, "_type") == "location" or holds_fix(record)
