"""GPX. Only track points are fixes: waypoints are markers, and routes are plans."""

from collections.abc import Iterator
from typing import NoReturn
from xml.parsers import expat

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import JsonRecord
from stream_app.formats.read_options import ReadOptions, WrongKindError
from stream_app.formats.sender import Sender
from stream_app.formats.tables.numbers import parse_degrees, parse_quantity
from stream_app.formats.tables.times import TimeParser
from stream_app.formats.text import MAX_LINE_CHARACTERS, text_blocks
from stream_app.formats.tracks.chunks import Chunk, SentFix, chunks_of
from stream_app.records.errors import InputError, RecordError

MAX_DEPTH = 64
_ACCURACY_NAMES = ("accuracy", "hacc")  # extensions; GPX itself has only hdop, which is not in metres


def read_gpx(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a GPX file's track points in chunks. Raises WrongKindError for other XML, and InputError for broken XML."""
    time_parser = TimeParser(file, options, utc=True)

    def read(line: int, key: str, point: dict[str, str]) -> list[SentFix]:
        time_s = time_parser.seconds(point.get("time", "").strip(), line)
        lat, lon = parse_degrees(point.get("lat", ""), "NS"), parse_degrees(point.get("lon", ""), "EW")
        if lat != lat or lon != lon:
            raise RecordError("bad_position", "lat or lon is not a number")
        accuracy_m = parse_quantity(point.get("accuracy", "0"), ".")
        return [(Sender(), (time_s, lat, lon, accuracy_m if accuracy_m > 0 else 0.0))]

    return chunks_of(file, options, _TrackPointParser(file).parse(text_blocks(file, options)), read)


class _TrackPointParser:
    def __init__(self, file: InputFile) -> None:
        self._file = file
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._path: list[str] = []
        self._point: dict[str, str] = {}
        self._field: str | None = None
        self._finished: list[JsonRecord] = []
        self._point_line = self._blank_lines = 0

    def parse(self, blocks: Iterator[str]) -> Iterator[JsonRecord]:
        first = next(blocks, "")
        self._blank_lines = first[: len(first) - len(first.lstrip())].count("\n")  # XML allows none before its start
        text, fed = first.lstrip(), 0
        while True:
            try:
                self._parser.Parse(text, not text)
            except expat.ExpatError as error:
                self._fail(expat.ErrorString(error.code) if text else "the file ends in the middle")
            yield from self._finished
            self._finished.clear()
            if not text:
                return
            fed += len(text)
            if fed - self._parser.CurrentByteIndex > MAX_LINE_CHARACTERS:
                self._fail(f"a tag is longer than {MAX_LINE_CHARACTERS:,} characters")
            text = next(blocks, "")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2].lower()
        if not self._path and name != "gpx":
            raise WrongKindError(f"{self._file.at_line(self._line())}: XML, but not GPX")
        if len(self._path) >= MAX_DEPTH:
            self._fail(f"it is nested more than {MAX_DEPTH} levels deep")
        if name == "trkpt":
            self._point, self._point_line = attributes, self._line()
        elif name == "time" and self._path[-1] == "trkpt":
            self._field = "time"
        elif name in _ACCURACY_NAMES and "trkpt" in self._path:
            self._field = "accuracy"
        self._path.append(name)

    def _characters(self, text: str) -> None:
        if self._field:
            self._point[self._field] = (self._point.get(self._field, "") + text).lstrip()[:100]

    def _end(self, name: str) -> None:
        self._field = None
        if self._path.pop() == "trkpt":
            self._finished.append((self._point_line, "", self._point))
            self._point = {}

    def _doctype(self, name: str, *details: object) -> None:
        if name.lower() != "gpx":
            raise WrongKindError(f"{self._file.at_line(self._line())}: XML, but not GPX")
        self._fail("it has a DOCTYPE, whose entities could expand without limit; remove that")

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _fail(self, problem: str | None) -> NoReturn:
        raise InputError(f"{self._file.at_line(self._line())}: the GPX cannot be read: {problem}") from None
