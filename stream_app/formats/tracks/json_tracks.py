"""Tracks in JSON or JSON Lines.

Each record is read by its own shape: as part of a Google export, an OwnTracks message, a GeoJSON feature, a plain fix,
or something that has a list of any of these somewhere inside it.
"""

import json
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import Any

from stream_app.formats.chosen_columns import value_at_path
from stream_app.formats.google_exports import SegmentReader, is_segment, recorded_fix_reader
from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import PART, items_at, json_records, recognised_records, text_of, value_at
from stream_app.formats.phones import overland
from stream_app.formats.read_options import ReadOptions, WrongKindError
from stream_app.formats.tables.cell_kinds import data_cells
from stream_app.formats.tables.columns import FIXES
from stream_app.formats.tables.fix_columns import fix_layout
from stream_app.formats.tables.headers import missing_columns_error
from stream_app.formats.tracks.chunks import Chunk, RecordDetails, SentFix, chunks_of
from stream_app.formats.tracks.json_fields import MAX_VALUES, FieldReader, sample_of
from stream_app.formats.tracks.json_shapes import MAX_DEPTH, Collection, Parts, take_apart
from stream_app.formats.tracks.owntracks_recorder import read_message
from stream_app.records.errors import InputError, RecordError

RECORD_LIST_KEYS = ("locations", "timelineObjects", "semanticSegments", "rawSignals", "timelineEdits", "features", PART)
"""The top-level keys under which exports keep their records."""
KEY = "_key"
"""What `--columns` calls the key under which a list of fixes stands."""

_LINE_TIMES = [("coordTimes",), ("coordinateProperties", "times"), ("times",), ("timestamps",), ("time",)]
_SENDER_FIELDS = ("user_id", "device_id", "timezone")
_POINT_FIELDS = {"time", "lat", "lon", "accuracy"}
_SCALARS = {str, int, float}
_ITEMS_TO_RECOGNISE = 50
_TRACK_ITEMS = 10
"""A fix may have a few other positions attached, such as cell towers. With more, it is the summary of a track."""

Values = dict[str, Any]


def read_json(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a JSON file's fixes in chunks. Raises WrongKindError if no early record holds any."""
    reader = _RecordReader(file, options)
    try:
        records = recognised_records(file, options, RECORD_LIST_KEYS, "fixes with times", reader.holds_fixes)
    except WrongKindError as error:
        raise _with_advice(error, file, options) from None
    return chunks_of(file, options, records, reader.read, reader.details)


class _RecordReader:
    """Reads one file's records. `outer` is always the values of the records around the one at hand."""

    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        self.details = RecordDetails()
        self._file, self._options, self._fields = file, options, FieldReader(file, options)
        self._sender_names = lru_cache(maxsize=256)(self._find_sender_names)
        self._segments = cache(lambda: SegmentReader(json_records(file.quietly(), options.quietly(), RECORD_LIST_KEYS)))

    def holds_fixes(self, key: str, record: Any, outer: Values | None = None, depth: int = 0) -> bool:
        if recorded_fix_reader(key, record) or is_segment(key, record) or value_at(record, "_type") == "location":
            return True
        if type(record) not in (dict, list) or depth > MAX_DEPTH:
            return False
        if _is_feature(record):
            return bool(self._line_times(record) or self._fields.plan(self._point_values(record, outer or {})))
        parts = self._parts(record, outer or {})
        return bool(self._tracks_in(parts, depth) or self._fields.plan(parts.values))

    def read(self, line: int, key: str, record: Any, outer: Values | None = None, depth: int = 0) -> Iterable[SentFix]:
        """Raises RecordError for a bad record. A bad item of a list is rejected alone."""
        outer = outer or {}
        if read_google := recorded_fix_reader(key, record):
            return read_google(record)
        if is_segment(key, record):
            return self._segments().read(record)
        if kind := value_at(record, "_type"):
            if not self._options.columns or kind != "location":
                self.details.unused = {"tid": text_of(record.get("tid")), KEY: outer.get(KEY, "")}
                return read_message(record)
        elif type(record) not in (dict, list) or depth > MAX_DEPTH:
            raise RecordError("bad_record", "the record is not a JSON object")
        elif _is_feature(record):
            return self._feature(line, record, outer)
        parts = self._parts(record, outer)
        if parts.collections and (tracks := self._tracks_in(parts, depth)):
            return self._items(line, tracks, outer | parts.values, depth + 1)
        if key == PART or parts.values.get("type") in ("flush", "tick"):  # every day of a file is closed anyway
            return ()
        return [self._fix(line, parts.values, outer)]

    def _parts(self, record: Any, outer: Values) -> Parts:
        """The record's parts, with the values that --columns picks, and the sender that the outer records name."""
        values, collections = take_apart(record)
        if self._options.columns:
            values = values | self._picked(record)
        if outer:
            values = {name: outer[name] for name in self._sender_names(tuple(outer))} | values
        return Parts(values, collections)

    def _picked(self, record: Any) -> Values:
        found = ((path, value_at_path(record, path)) for path in self._options.columns.values() if path)
        return {path: value for path, value in found if type(value) in (str, int, float)}

    def _find_sender_names(self, names: tuple[str, ...]) -> list[str]:
        usual = {field: names[index] for field, index in FIXES.find(names).items()}
        wanted = (self._options.columns.get(field, usual.get(field)) for field in _SENDER_FIELDS)
        return [name for name in wanted if name and name in names]

    def _tracks_in(self, parts: Parts, depth: int) -> list[Collection]:
        """The record's collections that hold fixes."""
        is_fix = parts.collections and not FIXES.missing(FIXES.find(tuple(parts.values)))
        outer = parts.values | {KEY: "any"}

        def is_track(collection: Collection) -> bool:
            if collection.path == "points" and not collection.items:
                return True
            if is_fix and len(collection.items) < _TRACK_ITEMS and collection.path != "points":
                return False
            step = len(collection.items) // _ITEMS_TO_RECOGNISE + 1
            return any(self.holds_fixes("", item, outer, depth + 1) for item in collection.items[::step])

        return list(filter(is_track, parts.collections))

    def _items(self, line: int, tracks: list[Collection], outer: Values, depth: int) -> Iterator[SentFix]:
        for path, items, keys in tracks:
            around = outer | {KEY: path or outer.get(KEY, "")}
            sender = {name: around[name] for name in self._sender_names(tuple(around))}
            is_usual = not (keys or self._options.columns) and depth <= MAX_DEPTH
            for index, item in enumerate(items):
                try:
                    if is_usual and _is_bare_point(item):  # Sojourn's own batches, which need no taking apart
                        yield self._fix(line, sender | item, around)
                        continue
                    own = around if around[KEY] or not keys else around | {KEY: keys[index]}
                    yield from self.read(line, "", item, own, depth)
                except RecordError as error:
                    self._reject(error, item, line, outer)

    def _reject(self, error: RecordError, item: Any, line: int, outer: Values) -> None:
        user_id = text_of(outer.get(self._options.columns.get("user_id", "user_id")))
        self._options.reject(error, item, self._file.at_line(line), user_id or None)

    def _fix(self, line: int, values: Values, outer: Values) -> SentFix:
        if not (plan := self._fields.plan(values)):
            missing = FIXES.missing(FIXES.find(tuple(values)).keys() | self._options.columns.keys() & values.keys())
            raise RecordError("bad_record", f"the fix has no {next(iter(missing), 'user_id')}")
        self.details.columns = plan.shown
        self.details.unused = {name: values[name] for name in plan.unused}
        if outer:
            self.details.unused |= {name: value for name, value in outer.items() if name not in values}
        return self._fields.read(line, values, plan)

    def _feature(self, line: int, feature: Values, outer: Values) -> Iterator[SentFix]:
        if overland.is_event(feature.get("properties")):
            return
        kind, positions = value_at(feature, "geometry", "type"), items_at(feature, "geometry", "coordinates")
        values = self._point_values(feature, outer)
        if kind == "Point":
            yield self._fix(line, values, outer)
            return
        times = self._line_times(feature)
        if kind == "MultiLineString":
            positions, times = _joined(positions), _joined(times)
        if kind not in ("LineString", "MultiLineString", "MultiPoint") or len(times) != len(positions):
            raise RecordError("bad_record", "the feature is neither a point nor a line with a time for each position")
        sender = {name: values[name] for name in self._sender_names(tuple(values))}
        around = outer | {name: values[name] for name in values.keys() - {"lat", "lon"}}
        for time, position in zip(times, positions, strict=True):
            point = {self._options.columns.get("time", "time"): time, **_position(position)}
            try:
                yield self._fix(line, sender | point, around)
            except RecordError as error:
                self._reject(error, point, line, values)

    def _point_values(self, feature: Values, outer: Values) -> Values:
        """A feature's id and properties, and its position as `lat` and `lon`, which win over properties so named."""
        properties = feature.get("properties")
        values = self._parts(properties if type(properties) is dict else {}, outer).values
        position = _position(items_at(feature, "geometry", "coordinates"))
        own_id = {"id": text_of(feature["id"])} if "id" in feature else {}
        return position | own_id | values | self._picked(feature) | position

    def _line_times(self, feature: Values) -> list[Any]:
        if path := self._options.columns.get("time"):
            times = value_at_path(feature, path) or value_at_path(feature.get("properties"), path)
            return times if type(times) is list else []
        return next(filter(None, (items_at(feature, "properties", *keys) for keys in _LINE_TIMES)), [])


def _is_bare_point(item: Any) -> bool:
    return type(item) is dict and item.keys() <= _POINT_FIELDS and _SCALARS.issuperset(map(type, item.values()))


def _is_feature(record: Any) -> bool:
    return type(record) is dict and (
        record.get("type") == "Feature" or ("geometry" in record and "properties" in record)
    )


def _position(position: Any) -> Values:
    lon, lat, *_ = position if type(position) is list and len(position) > 1 else (None, None)
    return {"lat": lat, "lon": lon} if type(lat) is not list else {"lat": None, "lon": None}


def _joined(parts: list[Any]) -> list[Any]:
    return [item for part in parts for item in (part if type(part) is list else [part])]


def _with_advice(error: WrongKindError, file: InputFile, options: ReadOptions) -> WrongKindError:
    """The refusal with the option to give, if the first record of the longest list could be a fix."""
    try:
        line, _, record = next(json_records(file.quietly(), options.quietly(), RECORD_LIST_KEYS))
    except (InputError, StopIteration):
        return error
    for _ in range(MAX_DEPTH):
        if type(record) not in (dict, list):
            break
        values, collections = take_apart(record)
        if len(values) <= MAX_VALUES and data_cells([str(value) for value in values.values()]) > 1:
            row = json.dumps(values)
            layout = fix_layout(options.columns)
            return missing_columns_error(file.at_line(line), layout, list(values), sample_of(values), row)
        longest = max(collections, key=lambda it: len(it.items), default=None)
        record = longest.items[0] if longest and longest.items else None
    return error
