"""KML, also from a KMZ.

Tracks and points with a time stamp are fixes. A point with a time span is a visit, as in a day of Google's Timeline,
and gives derived fixes.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import zip_longest

from stream_app.formats.derived_fixes import round_trip_fixes, visit_fixes
from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import NoFixesError, ReadOptions
from stream_app.formats.tables.fix_columns import accuracy_rank, metres_per_unit
from stream_app.formats.tables.times import TimeParser
from stream_app.formats.tracks.chunks import Chunk
from stream_app.formats.tracks.text_points import TextPoint, accuracy_in, chunks_of_points
from stream_app.formats.xml_stream import Element, xml_elements
from stream_app.records.errors import DamagedFileError, RecordError
from stream_app.records.fixes import Fix, parse_number

MAX_TRACK_POINTS = 5_000_000
_Points = Iterator[tuple[int, TextPoint]]


def read_kml(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a KML file's fixes in chunks. Raises NoFixesError if nothing in it has a time."""
    return chunks_of_points(file, options, _Reader(file, options).points())


@dataclass
class _Track:
    """A track lists its times, positions and accuracies apart, so they wait here until it ends."""

    times: list[str] = field(default_factory=list)
    positions: list[tuple[int, str]] = field(default_factory=list)
    accuracies_m: list[float] = field(default_factory=list)


class _Reader:
    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        self._file, self._options, self._time_parser = file, options, TimeParser(file, options, utc=True)
        self._track, self._folder, self._has_visits = _Track(), "", False
        self._mark: dict[str, str] = {}
        """The texts of the open placemark, by their last two tags."""
        self._accuracy_m = 0.0
        self._values: list[str] = []

    def points(self) -> _Points:
        found = False
        try:
            for element in xml_elements(self._file, self._options, "KML"):
                for point in self._take(element):
                    found = True
                    yield point
        except DamagedFileError:
            yield from self._track_points()
            raise
        if not found:
            raise NoFixesError(f"{self._file.name}: the KML holds no track, and no point with a time")

    def _take(self, element: Element) -> Iterable[tuple[int, TextPoint]]:
        path, _, attributes, text, line = element
        match path[-2:]:
            case ("track", "when"):
                self._track.times.append(text[:100])
            case ("track", "coord"):
                self._track.positions.append((line, text[:100]))
            case ("data" | "simplearraydata", "value"):
                self._values.append(text[:100])
            case (_, "data" | "simpledata" | "simplearraydata"):
                self._take_data(path[-1], attributes.get("name", ""), self._values or [text])
                self._values = []
            case (_, "track"):
                return self._end_track(line)
            case (_, "placemark"):
                return self._end_placemark(line)
            case ("folder", "name"):
                self._folder = text
            case (parent, "name" | "when" | "begin" | "end" | "coordinates" as tag) if "placemark" in path:
                if "lookat" not in path and "camera" not in path:  # these have times of their own
                    self._mark[f"{parent}/{tag}"] = text
        if max(len(self._track.times), len(self._track.positions), len(self._values)) > MAX_TRACK_POINTS:
            self._track = _Track()
            raise DamagedFileError(f"{self._file.at_line(line)}: a track has more than {MAX_TRACK_POINTS:,} points")
        return ()

    def _take_data(self, tag: str, name: str, values: list[str]) -> None:
        if accuracy_rank(name) is not None:
            accuracies_m = [accuracy_in(value) * metres_per_unit(name) for value in values]
            if tag == "simplearraydata":
                self._track.accuracies_m = accuracies_m
            else:
                self._accuracy_m = accuracies_m[0]

    def _end_track(self, line: int) -> _Points:
        times, positions = len(self._track.times), len(self._track.positions)
        if times == positions:
            yield from self._track_points()
        else:  # there is no telling which belong together
            error = RecordError("bad_record", f"the track has {times:,} times and {positions:,} positions")
            self._options.reject(error, self._mark, self._file.at_line(line))
        self._track = _Track()

    def _track_points(self) -> _Points:
        track, name = self._track, self._mark.get("placemark/name", "")
        accuracies_m = track.accuracies_m if len(track.accuracies_m) == len(track.times) else []
        for time, place, accuracy_m in zip_longest(track.times, track.positions, accuracies_m):
            if time is not None and place and place[1]:  # an empty position marks a gap
                lat, lon = _position(place[1])
                yield place[0], TextPoint(time=time, lat=lat, lon=lon, accuracy_m=accuracy_m or 0.0, track=name)

    def _end_placemark(self, line: int) -> _Points:
        mark, accuracy_m = self._mark, self._accuracy_m
        self._mark, self._accuracy_m = {}, 0.0
        begin, end = mark.get("timespan/begin"), mark.get("timespan/end")
        if begin and end and begin != end and "timestamp/when" not in mark:
            try:
                for time_s, lat, lon, _ in self._derived(mark, *(self._time_parser.seconds(it) for it in (begin, end))):
                    yield line, TextPoint(time=time_s, lat=str(lat), lon=str(lon), track=self._folder, derived=True)
            except RecordError as error:
                self._options.reject(error, mark, self._file.at_line(line))
        elif (time := mark.get("timestamp/when") or begin) and "point/coordinates" in mark:
            lat_text, lon_text = _position(mark["point/coordinates"])
            yield line, TextPoint(time=time, lat=lat_text, lon=lon_text, accuracy_m=accuracy_m, track=self._folder)

    def _derived(self, mark: dict[str, str], start_s: float, end_s: float) -> Iterable[Fix]:
        if "point/coordinates" in mark:
            self._has_visits = True
            return visit_fixes(start_s, end_s, _numbers(mark["point/coordinates"]))
        if not self._has_visits:  # a line alone does not say when the user was where
            return ()
        way = re.sub(r",\s+", ",", mark.get("linestring/coordinates", "")).split()
        return round_trip_fixes(start_s, end_s, list(map(_numbers, way)))


def _position(text: str) -> tuple[str, str]:
    """Latitude and longitude. KML has them the other way round, with commas or spaces between."""
    lon, lat, *_ = [*text[:100].replace(",", " ").split(), "", ""]
    return lat, lon


def _numbers(text: str) -> tuple[float, float]:
    lat, lon = _position(text)
    return parse_number(lat, "lat"), parse_number(lon, "lon")
