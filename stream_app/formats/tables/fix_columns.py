"""Which column holds which field of a fix.

For each field the first of these settles it: `--columns`; a usual name; the words of a name, if the values agree; and,
for a point or a written time, the values alone. Besides the fields of FIXES there are `lat_side` and `lon_side`, for
hemispheres in columns of their own, and the parts of a time. `lat` and `lon` are one column if its cells are points.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

from stream_app.formats.chosen_columns import ChosenColumns, column_index
from stream_app.formats.tables import cell_kinds as kinds
from stream_app.formats.tables.cell_kinds import mostly
from stream_app.formats.tables.columns import FIXES, TIME_PARTS, Layout, Sample, name_words, plain_name, word_set

_AXES = {
    "lat": word_set("lat latitude lattitude latitud latitudine breitengrad breedtegraad enlem широта 纬度 緯度 위도"),
    "lon": word_set("lon lng long longitude longitud longitudine längengrad lengtegraad boylam долгота 经度 経度 경도"),
}
_POINT = word_set("latlng latlon latlong lonlat lnglat location position coordinates coords coordinate geo point gps")
_PLAIN = _POINT | word_set("double decimal deg degree degrees dd wgs loc pos current value n s e w ns ew")
# The position or time of something else than the fix, or something else about its position or time.
_ELSEWHERE = word_set(
    "start started end ended begin finish finished from to until arrival arrived departure departed origin dest "
    "destination pickup dropoff prev previous next first min max home work target"
)
_NOT_POSITION = _ELSEWHERE | word_set("error err accuracy acc std sd sigma delta diff offset cell tower center centre")
_TIME = word_set(
    "time timestamp datetime date stamp epoch unix utc gmt ts dt t at when recorded zeit zeitpunkt datum uhrzeit heure "
    "horodatage hora fecha tijd tempo czas время дата 时间 時間 日時 时刻 時刻 시간"
)
_NOT_TIME = _ELSEWHERE | word_set(
    "zone offset elapsed duration delta diff since open opening close closed closing edit edited modified refreshed "
    "birth expires deploy scheduled"
)
_OF_FIX = word_set("fix gps gnss location loc position pos recorded measured sample acquisition observed observation")
_OF_STORAGE = word_set(
    "server received receive inserted insert uploaded upload created creation updated update import sent"
)
_OF_THINGS = word_set("title category")
_ACCURACY = word_set("accuracy hacc eph epe ehpe uncertainty genauigkeit precisión précision nauwkeurigheid точность")
_HORIZONTAL = word_set("h hor horiz horizontal gps location loc position pos")
_NOT_ACCURACY = word_set(
    "v vert vertical alt altitude elevation height speed velocity bearing heading course time clock activity class "
    "level x y z sensor compass magnetic desired"
)
_SIDE = word_set("ns ew hemisphere hemi ref indicator")


@dataclass(frozen=True)
class FixLayout(Layout):
    """The layout of fixes, which also goes by `--columns`, by words and by values."""

    chosen: ChosenColumns

    def match(self, names: Sequence[str], sample: Sample) -> dict[str, int]:
        """Return the column of each field that the table has."""
        return _Search(names, sample, self.chosen).run()

    def missing(self, found: Iterable[str]) -> list[str]:
        """Return the fields that are required or were chosen, and are not among `found`."""
        wanted = dict.fromkeys([*self.required, *(field for field, column in self.chosen.items() if column)])
        return [field for field in wanted if field not in found]


def fix_layout(chosen: ChosenColumns) -> FixLayout:
    """Return the layout of fixes, with the columns that the user chose."""
    return FixLayout(FIXES.kind, FIXES.spellings, FIXES.required, chosen)


def holds_fixes(fields: dict[str, int], sample: Sample) -> bool:
    """Return whether the columns taken for the time and the position have such values."""
    is_position = kinds.is_point if fields["lat"] == fields["lon"] else kinds.is_number
    has_time = "year" in fields or any(kinds.is_moment(it) or kinds.is_clock(it) for it in sample(fields["time"]))
    return has_time and all(any(map(is_position, sample(fields[field]))) for field in _AXES)


@lru_cache(maxsize=256)
def accuracy_rank(name: str) -> int | None:
    """Return how well a name's words say "horizontal accuracy", 0 being best, or None if they do not."""
    words = name_words(name)
    horizontal = bool(words & _HORIZONTAL)
    says_so = words & _ACCURACY or (horizontal and words & {"acc", "error", "precision"})
    return int(not horizontal) if says_so and not words & _NOT_ACCURACY else None


@lru_cache(maxsize=256)
def metres_per_unit(name: str) -> float:
    """Return the unit of an accuracy column in metres, going by its name."""
    words = name_words(name)
    if plain_name(name).endswith(("ft", "feet")) or words & {"ft", "feet"}:
        return 0.3048
    return next((metres for unit, metres in (("mm", 0.001), ("cm", 0.01), ("km", 1000.0)) if unit in words), 1.0)


def names_axis(field: str, name: str) -> bool:
    """Return whether a name has a word for `field`, which is lat or lon, and none for the other."""
    words = name_words(name)
    named = {axis for axis, own in _AXES.items() if words & own}
    glued = {axis for axis, word in (("lat", "latitude"), ("lon", "longitude")) if word in name.casefold()}
    return named | glued == {field}


class _Search:
    """One search for the fields among a table's columns."""

    def __init__(self, names: Sequence[str], sample: Sample, chosen: ChosenColumns) -> None:
        self._sample, self._chosen = sample, chosen
        indexes = {field: column_index(names, column) for field, column in chosen.items() if column}
        self._found = {field: index for field, index in indexes.items() if index is not None}
        self._free = {index: name for index, name in enumerate(names) if index not in self._found.values()}
        self._free_names = [self._free.get(index, "") for index in range(len(names))]
        self._usual = FIXES.candidates(self._free_names)

    def run(self) -> dict[str, int]:
        for field in ("user_id", "device_id", "timezone", "date", "accuracy"):
            self._take(field, self._usual.get(field, ()))
        self._find_position()
        if "lat" in self._found and "lon" in self._found:
            self._find_sides()
            self._find_time()
            ranked = ((accuracy_rank(name), index) for index, name in self._free.items())
            by_words = (index for _, index in sorted(it for it in ranked if it[0] is not None))
            self._take("accuracy", (it for it in by_words if not self._sample(it) or self._has(it, kinds.is_number)))
        for field in ("time", "lat", "lon"):  # whatever their values, so that each bad row is reported
            self._take(field, self._usual.get(field, ()))
        return self._found

    def _take(self, field: str, candidates: Iterable[int]) -> None:
        """Give a field its first candidate, unless it is settled."""
        if (
            field not in self._found
            and field not in self._chosen
            and (index := next(iter(candidates), None)) is not None
        ):
            self._found[field] = index

    def _has(self, index: int, is_kind: Callable[[str], bool]) -> bool:
        return mostly(is_kind, self._sample(index))

    def _may_have(self, index: int, is_kind: Callable[[str], bool]) -> bool:
        """A usual name is believed unless all its values speak against it."""
        cells = self._sample(index)
        return not cells or any(map(is_kind, cells))

    def _with_words(self, wanted: frozenset[str] | None, unwanted: frozenset[str]) -> list[int]:
        named = ((index, name_words(name)) for index, name in self._free.items())
        return [index for index, words in named if (wanted is None or words & wanted) and not words & unwanted]

    def _find_position(self) -> None:
        possible = self._with_words(None, _NOT_POSITION)
        for field in _AXES:
            usual = [index for index in self._usual.get(field, ()) if self._may_have(index, kinds.is_degrees)]
            # x and y come last: beside a latitude they are something else.
            self._take(field, (index for index in usual if plain_name(self._free[index]) not in ("x", "y")))
            if field not in self._found:
                named = [it for it in possible if names_axis(field, self._free[it]) and self._has(it, kinds.is_number)]
                self._take(field, _clear_best(named, lambda it: len(self._words(it) - _PLAIN)))
            self._take(field, usual)
        has_values = any(self._sample(self._found[field]) for field in _AXES if field in self._found)
        if not has_values and self._chosen.keys().isdisjoint(_AXES):
            points = [index for index in possible if self._has(index, kinds.is_geometry) or self._is_pair(index)]
            for index in _clear_best(points, lambda it: not self._has(it, kinds.is_geometry)):
                self._found |= {"lat": index, "lon": index}

    def _words(self, index: int) -> frozenset[str]:
        return name_words(self._free[index])

    def _is_pair(self, index: int) -> bool:
        """In square brackets either order is usual, so there the name has to give it."""
        name = plain_name(self._free[index])
        has_order = "lat" in name and ("lon" in name or "lng" in name)
        named = has_order or self._words(index) & _POINT
        return bool(named) and self._has(index, lambda cell: kinds.is_point(cell) and (has_order or cell[0] != "["))

    def _find_sides(self) -> None:
        """A column of compass points could be a heading, so it needs a telling name or a partner."""
        beside = {}
        for field, letters in (("lat", {"n", "s"}), ("lon", {"e", "w"})):
            for index, name in self._free.items():
                words = name_words(name)
                named = words & _SIDE or letters <= words or names_axis(field, name)
                if (named or abs(index - self._found[field]) == 1) and self._has(index, partial(kinds.is_side, field)):
                    beside[f"{field}_side"] = index
                    self._take(f"{field}_side", [index] if named else [])
        if len(beside) == 2:
            self._found = beside | self._found

    def _find_time(self) -> None:
        dates = self._usual.get("date", ())
        for index in self._usual.get("time", ()):
            is_kind = kinds.is_moment if index in dates else lambda cell: kinds.is_clock(cell) or kinds.is_moment(cell)
            if "time" not in self._found and self._may_have(index, is_kind):
                self._take("time", [index])
        if "time" not in self._chosen:
            self._take("stamp", self._usual.get("stamp", ()))
            if "time" not in self._found:
                self._find_unusual_time()
        if "time" in self._found and "date" not in self._found and self._has(self._found["time"], kinds.is_clock):
            others = (index for index in self._with_words(_TIME | {"day"}, _NOT_TIME) if index != self._found["time"])
            self._take("date", (index for index in others if self._has(index, kinds.is_date)))

    def _find_unusual_time(self) -> None:
        # Lists of places and photos also say when each was stored. A name alone could be a person's.
        if self._with_words(_OF_THINGS, frozenset()):
            return
        of_places = bool(self._with_words(word_set("name"), frozenset()))
        named = self._with_words(_TIME | _OF_STORAGE, _NOT_TIME | (_OF_STORAGE if of_places else frozenset()))
        named.sort(key=self._time_rank)
        self._take("time", (index for index in named if self._has(index, kinds.is_moment)))
        clocks = (index for index in named if not self._words(index) & {"date", "datum", "fecha"})
        self._take("time", (index for index in clocks if self._has(index, kinds.is_clock)))
        parts = TIME_PARTS.find(self._free_names)
        if "time" not in self._found and not TIME_PARTS.missing(parts):
            self._found |= parts | {"time": parts["hour"]}
            self._found.pop("date", None)
        if not of_places:
            written = [index for index in self._free if self._has(index, kinds.is_written_moment)]
            self._take("time", written if len(written) == 1 and not self._words(written[0]) & _NOT_TIME else [])

    def _time_rank(self, index: int) -> tuple[bool, bool, bool]:
        words = self._words(index)
        return bool(words & _OF_STORAGE), not words & _OF_FIX, "local" in words


def _clear_best(candidates: list[int], rank: Callable[[int], int]) -> list[int]:
    """The candidate of the lowest rank, or none if two share it."""
    ranks = list(map(rank, candidates))
    return [candidates[ranks.index(min(ranks))]] if ranks and ranks.count(min(ranks)) == 1 else []
