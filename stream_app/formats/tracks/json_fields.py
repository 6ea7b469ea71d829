"""One fix from the values of a JSON record, whose names are recognised as a table's columns are."""

from collections import Counter
from typing import Any, NamedTuple

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import text_of
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tables.columns import FIXES, TIME_PARTS, Sample, says_utc
from stream_app.formats.tables.dates import is_time_of_day, joined_time
from stream_app.formats.tables.fix_columns import fix_layout, metres_per_unit
from stream_app.formats.tables.numbers import is_blank, parse_degrees
from stream_app.formats.tables.points import counts_backwards, parse_point, units_per_degree
from stream_app.formats.tables.times import TimeParser
from stream_app.formats.tracks.chunks import SentFix, checked_sender
from stream_app.records.fixes import parse_number

MAX_VALUES = 2000
"""A record with more single values is no fix, and is not searched for one."""
_MAX_SHAPES = 4096
_TRIES_A_SHAPE = 20
_HEMISPHERES = {"lat": "NS", "lon": "EW"}


class Plan(NamedTuple):
    """How to read the records that have one set of names."""

    names: dict[str, str]
    """The name that holds each field."""
    shown: dict[str, str]
    """The same, without those that are only there to fall back on."""
    unused: list[str]
    is_plain: bool
    """Whether the position is two numbers in degrees, with nothing to convert."""
    metres_per_unit: float
    in_utc: bool


def sample_of(values: dict[str, Any]) -> Sample:
    """Return a record's values as the sample of a table of one row."""
    cells = [str(value).strip() for value in values.values()]
    return lambda index: [] if is_blank(cells[index]) else [cells[index]]


class FieldReader:
    """Reads one file's records as fixes."""

    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        self._layout = fix_layout(options.columns)
        self._time_parsers = {utc: TimeParser(file, options, utc) for utc in (False, True)}
        self._plans: dict[tuple[str, ...], Plan] = {}
        self._failures: Counter[tuple[object, ...]] = Counter()

    def plan(self, values: dict[str, Any]) -> Plan | None:
        """Return how to read these values, or None if they are no fix."""
        if plan := self._plans.get(names := tuple(values)):
            return plan
        if len(names) > MAX_VALUES:
            return None
        # Whether names fit depends on the values too, so a shape gets several tries, but not one for each record.
        shape = names, tuple(value and type(value) for value in values.values())
        if self._failures[shape] >= _TRIES_A_SHAPE:
            return None
        if len(self._plans) + len(self._failures) > _MAX_SHAPES:
            self._plans, self._failures = {}, Counter()
        if self.missing(values):
            self._failures[shape] += 1
            return None
        used = {field: names[index] for field, index in self._layout.match(names, sample_of(values)).items()}
        converts = (units_per_degree(used[it]) != 1 or counts_backwards(used[it]) for it in _HEMISPHERES)
        plan = self._plans[names] = Plan(
            used,
            {
                field: text_of(name)
                for field, name in used.items()
                if field != "stamp" and (field, name) != ("date", used["time"])
            },
            [name for name in names if name not in used.values()],
            not (any(converts) or used["lat"] == used["lon"] or used.keys() & {"lat_side", "lon_side"}),
            metres_per_unit(used.get("accuracy", "")),
            says_utc(used["time"]),
        )
        return plan

    def missing(self, values: dict[str, Any]) -> list[str]:
        """Return the fields that these values lack to be a fix. A chosen accuracy, for one, may be left out."""
        absent = self._layout.missing(self._layout.match(list(values), sample_of(values)))
        return [field for field in absent if field in (*FIXES.required, "user_id")]

    def read(self, line: int, values: dict[str, Any], plan: Plan) -> SentFix:
        """Return the fix and its sender. Raises RecordError for a bad value."""
        fields = {field: values[name] for field, name in plan.names.items()}
        user_id = text_of(fields["user_id"]) if "user_id" in fields else None
        sender = checked_sender(user_id, text_of(fields.get("device_id")), text_of(fields.get("timezone")))
        time, accuracy = fields["time"], fields.get("accuracy")
        if "year" in fields:
            time = joined_time(*(str(fields.get(part, "")) for part in TIME_PARTS.spellings))
        elif type(time) is str and ("date" in fields or "stamp" in fields) and is_time_of_day(time):
            time = f"{fields['date']} {time}" if "date" in fields else fields["stamp"]
        accuracy_m = 0.0 if accuracy is None or accuracy == "" else parse_number(accuracy, "accuracy")
        time_s = self._time_parsers[plan.in_utc].seconds(time, line, sender.timezone)
        lat, lon = fields["lat"], fields["lon"]
        if not (plan.is_plain and type(lat) is type(lon) is float):
            lat, lon = (_degrees(field, fields, plan.names) for field in _HEMISPHERES)
        return sender, (time_s, lat, lon, accuracy_m * plan.metres_per_unit)


def _degrees(field: str, fields: dict[str, Any], names: dict[str, str]) -> float:
    value, name = fields[field], names[field]
    if type(value) is str:
        is_point = names["lat"] == names["lon"]
        value = parse_point(value, name)[field == "lon"] if is_point else parse_degrees(value, _HEMISPHERES[field])
    degrees = parse_number(value if value == value else None, field) / units_per_degree(name)
    backwards = counts_backwards(name) or text_of(fields.get(f"{field}_side")).upper().startswith(("S", "W"))
    return -abs(degrees) if backwards else degrees
