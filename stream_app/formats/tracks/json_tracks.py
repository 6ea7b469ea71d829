"""Tracks in JSON. Each record is read according to its own shape."""

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import Any

from stream_app.formats.google_exports import Segments, is_segment, read_location, read_raw_signal
from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import at, is_feature, items_at, json_records, number, recognised_records, text_of
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tables.columns import FIXES
from stream_app.formats.tables.dates import is_clock
from stream_app.formats.tables.times import TimeParser
from stream_app.formats.tracks.chunks import Chunk, Sender, SentFix, checked_sender, chunks_of
from stream_app.formats.tracks.owntracks_recorder import read_message
from stream_app.records.errors import RecordError

_LINE_TIMES = [("coordTimes",), ("coordinateProperties", "times"), ("times",), ("timestamps",), ("time",)]


def holds_fix(record: Any) -> bool:
    if is_feature(record):
        return "time" in _fields(record.get("properties")) or bool(_line_times(record))
    return type(at(record, "points")) is list or not FIXES.missing(_fields(record))


class Objects:
    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        self._file, self._options = file, options
        self._time_parser = TimeParser(file, options)

    def read(self, line: int, record: Any) -> Iterator[SentFix]:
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
            yield self._entry(line, _sender(fields), fields)

    def _feature(self, line: int, feature: dict[str, Any]) -> Iterator[SentFix]:
        fields, geometry = _fields(feature.get("properties")), feature.get("geometry")
        kind, positions = at(geometry, "type"), items_at(geometry, "coordinates")
        if at(feature, "properties", "action") or at(feature, "properties", "type") == "trip":  # Overland's events
            return
        if kind == "Point":
            yield self._entry(line, _sender(fields), fields | _position(positions))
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
                yield self._entry(line, sender, _fields(point))
            except RecordError as error:
                self._options.reject(error, point, self._file.at(line), sender.user_id or None)

    def _entry(self, line: int, sender: Sender, fields: dict[str, Any]) -> SentFix:
        if "time" not in fields or "lat" not in fields or "lon" not in fields:
            raise RecordError("bad_record", f"the fix has no {FIXES.missing(fields)[0]}")
        time, accuracy = fields["time"], fields.get("accuracy")
        if "date" in fields and type(time) is str and is_clock(time):
            time = f"{fields['date']} {time}"
        accuracy_m = 0.0 if accuracy is None or accuracy == "" else number(accuracy, "accuracy")
        time_s = self._time_parser.seconds(time, line, sender.timezone)
        return sender, (time_s, number(fields["lat"], "lat"), number(fields["lon"], "lon"), accuracy_m)


def _fields(record: Any) -> dict[str, Any]:
    return {field: record[key] for field, key in _keys(tuple(record))} if type(record) is dict else {}


@lru_cache(maxsize=256)
def _keys(keys: tuple[str, ...]) -> list[tuple[str, str]]:
    return [(field, keys[position]) for field, position in FIXES.find(keys).items()]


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


LISTS = ("locations", "timelineObjects", "semanticSegments", "rawSignals", "features")


def read_json(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    objects = Objects(file, options)
    segments = cache(lambda: Segments(json_records(file.quietly(), options.quietly(), LISTS)))

    def read(line: int, key: str, record: Any) -> Iterable[SentFix]:
        if _is_google_location(key, record):
            return read_location(record)
        if key == "rawSignals":
            return read_raw_signal(record)
        if is_segment(key, record):
            return segments().read(record)
        return read_message(record) if at(record, "_type") else objects.read(line, record)

    return chunks_of(file, options, recognised_records(file, options, LISTS, "fixes with times", _fits), read)


def _is_google_location(key: str, record: Any) -> bool:
    return type(record) is dict and ("latitudeE7" in record or (key == "locations" and "deviceTag" in record))


def _fits(key: str, record: Any) -> bool:
    google = _is_google_location(key, record) or key == "rawSignals" or is_segment(key, record)
    return google or at(record, "_type") == "location" or holds_fix(record)
