"""The names that columns and properties go by."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

_UNIT = re.compile(r"[(\[].*?[)\]]")
_SUFFIX = re.compile(r"(utc|gmt|local|deg|degrees|dd|wgs84|m|meters|metres|ft|feet|s|ms|iso)$")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")

SAMPLE_CELLS = 20
Sample = Callable[[int], Sequence[str]]
"""Gives the first SAMPLE_CELLS cells of a column that are not blank."""


@dataclass(frozen=True)
class Layout:
    """A kind of table. Each field has its spellings, best first, without case, spaces or punctuation."""

    kind: str
    spellings: Mapping[str, str]
    required: tuple[str, ...]

    def candidates(self, names: Sequence[str]) -> dict[str, list[int]]:
        """Return, for each field that any of `names` spells, the indexes of those names, best first."""
        return _candidates(tuple(self.spellings.items()), tuple(names))

    def find(self, names: Sequence[str]) -> dict[str, int]:
        """Return, for each field that one of `names` spells, the index of that name."""
        return {field: indexes[0] for field, indexes in self.candidates(names).items()}

    def match(self, names: Sequence[str], sample: Sample) -> dict[str, int]:
        """Return the column of each field that a table has. Only the layout of fixes looks at the `sample`."""
        return self.find(names)

    def missing(self, found: Iterable[str]) -> list[str]:
        """Return the required fields that are not among `found`."""
        return [field for field in self.required if field not in found]


@lru_cache(maxsize=256)
def _candidates(fields: tuple[tuple[str, str], ...], names: tuple[str, ...]) -> dict[str, list[int]]:
    plain = [plain_name(name) for name in names]
    unitless = [_SUFFIX.sub("", name) for name in plain]
    found = {
        field: [known.index(s) for s in spellings.split() for known in (plain, unitless) if s in known]
        for field, spellings in fields
    }
    return {field: list(dict.fromkeys(indexes)) for field, indexes in found.items() if indexes}


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """Return a column's name in lower case, without spaces, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name[:200]).casefold())


@lru_cache(maxsize=4096)
def name_words(name: str) -> frozenset[str]:
    """Return the words of a column's name in lower case, however they are joined: `gpsFix_time` has three."""
    return frozenset(re.findall(r"[^\W\d_]+", _WORD_BREAK.sub(" ", name[:200]).casefold()))


def word_set(words: str) -> frozenset[str]:
    """Return the words of a text, to compare with those of a name."""
    return frozenset(words.split())


def says_utc(name: str) -> bool:
    """Return whether a column's name says that its times are in UTC."""
    return bool(re.search(r"(utc|gmt)[\s)\]]*$|^(utc|gmt)(?!\s*[+-])", name.strip().casefold()))


_USER = {"user_id": "userid user username uid personid person participantid participant subjectid subject"}
_POSITION = {
    "lat": "lat latitude gpslat gpslatitude locationlat locationlatitude latitud breitengrad breite y",
    "lon": "lon lng long longitude gpslon gpslng gpslongitude locationlon locationlong locationlongitude longitud "
    "längengrad länge x",
}
_ZONE = {"timezone": "timezone tz tzid"}
_STAMP = (
    "timestamp datetime dateandtime trackedat recordedat fixtime gpstime tst ts epoch unixtime unixtimestamp epochtime "
    "isotime utctime utcdatetime localtime locationtimestamp zeitstempel utc"
)
_DATE = "date utcdate localdate datum fecha day"
# Overture's and Foursquare's own columns. The first category that a place has is taken.
_DIRECTORY_CATEGORIES = {
    "basic_category": "basiccategory",
    "taxonomy": "taxonomyprimary",
    "old_category": "categoriesprimary",
    "labels": "fsqcategorylabels",
}
_CLOSURE = {"date_closed": "dateclosed", "operating_status": "operatingstatus", "flags": "unresolvedflags"}
DIRECTORY_CATEGORY_FIELDS, CLOSURE_FIELDS = tuple(_DIRECTORY_CATEGORIES), tuple(_CLOSURE)
_PLACE = {
    "id": "id placeid venueid poiid fsqplaceid fsqid osmid locationid",
    **_POSITION,
    "name": "name namesprimary placename venuename poiname title",
    "category": "category categoryname placecategory venuecategory venuecategoryname categories amenity fclass type",
    "popularity": "popularity checkins checkincount visitors",
    "osm_key": "key osmkey",
    **_DIRECTORY_CATEGORIES,
    **_CLOSURE,
}

FIXES = Layout(
    "fixes",
    {
        **_USER,
        "time": f"time {_STAMP} timeofday uhrzeit zeit heure hora {_DATE}",
        "stamp": _STAMP,
        "date": _DATE,
        **_POSITION,
        "accuracy": "accuracy acc horizontalaccuracy hacc gpsaccuracy locationaccuracy genauigkeit",
        "device_id": "deviceid device devicename devicetag",
        **_ZONE,
    },
    ("time", "lat", "lon"),
)
TIME_PARTS = Layout(
    "times",
    {
        "year": "year yyyy yr",
        "month": "month mon",
        "day": "day",
        "hour": "hour hours hr hh",
        "minute": "minute minutes min",
        "second": "second seconds sec ss",
    },
    ("year", "month", "day", "hour", "minute"),
)
PLACES = Layout("places", _PLACE, ("id", "lat", "lon"))
PERSONAL_PLACES = Layout("personal places", {**_USER, **_PLACE}, PLACES.required)
LABELS = Layout(
    "labels",
    {
        **_USER,
        "start": "start starttime startedat starttimestamp startdatetime begin from arrival arrived startdate",
        "end": "end endtime endedat finishedat endtimestamp enddatetime to until departure departed enddate",
        "start_date": "startdate date",
        "end_date": "enddate date",
        "place_id": "placeid venueid poiid locationid place venue",
        **_ZONE,
    },
    ("start", "end", "place_id"),
)
