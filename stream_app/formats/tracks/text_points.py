"""What the readers of GPX, TCX and KML share: a point as the file spells it, and how that becomes a fix."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NotRequired, TypedDict

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tables.numbers import parse_degrees, parse_quantity
from stream_app.formats.tables.times import TimeParser
from stream_app.formats.tracks.chunks import Chunk, RecordDetails, SentFix, checked_sender, chunks_of
from stream_app.records.errors import RecordError

TRACK = "track"
"""What `--columns` calls the name of a point's track."""


class TextPoint(TypedDict):
    """A point as it is written. A time without a zone is UTC."""

    time: str | float
    lat: str
    lon: str
    accuracy_m: NotRequired[float]
    track: NotRequired[str]
    derived: NotRequired[bool]


@lru_cache(maxsize=1024)
def accuracy_in(text: str) -> float:
    """Return an accuracy in the file's own unit, or 0 if the text is none."""
    value = parse_quantity(text[:100], ".")
    return value if value > 0 else 0.0


def chunks_of_points(file: InputFile, options: ReadOptions, points: Iterable[tuple[int, TextPoint]]) -> Iterator[Chunk]:
    """Yield the points, each given with its line, as chunks of fixes. Bad ones are rejected."""
    time_parser = TimeParser(file, options, utc=True)
    by_track = {field: TRACK for field in ("user_id", "device_id") if options.columns.get(field) == TRACK}
    details = RecordDetails(by_track)

    def read(line: int, key: str, point: TextPoint) -> list[SentFix]:
        time_s = time_parser.seconds(point["time"], line)
        lat, lon = parse_degrees(point["lat"], "NS"), parse_degrees(point["lon"], "EW")
        if lat != lat or lon != lon:
            raise RecordError("bad_position", "lat or lon is not a number")
        track = point.get("track", "")
        details.unused = {} if by_track else {TRACK: track}
        sender = checked_sender(track if "user_id" in by_track else None, track if "device_id" in by_track else "", "")
        if point.get("derived"):
            sender = sender._replace(derived=True)
        return [(sender, (time_s, lat, lon, point.get("accuracy_m", 0.0)))]

    return chunks_of(file, options, ((line, "", point) for line, point in points), read, details)
