"""Track files, recognised by their content."""

from collections.abc import Iterator

from stream_app.formats.documents import is_json
from stream_app.formats.reading import Reading
from stream_app.formats.sources import Source
from stream_app.formats.swapped import is_swapped
from stream_app.formats.tables import open_table
from stream_app.formats.tables.columns import FIXES
from stream_app.formats.text import glimpse
from stream_app.formats.tracks.chunks import Chunk
from stream_app.formats.tracks.gpx import read_gpx
from stream_app.formats.tracks.json_files import read_json
from stream_app.formats.tracks.recorder import is_rec, read_rec
from stream_app.formats.tracks.tabular import read_geolife, read_table


def read_track(source: Source, reading: Reading) -> Iterator[Chunk]:
    """Raises WrongKindError for a file that plainly holds no fixes."""
    start = glimpse(source.head())
    if start.lstrip().startswith("<"):
        return read_gpx(source, reading)
    if start.lstrip().casefold().startswith("geolife trajectory"):
        return read_geolife(source, reading)
    if is_rec(start):
        return read_rec(source, reading)
    chunks = read_json(source, reading) if is_json(start) else read_table(open_table(source, reading, FIXES))
    return _right_way_round(chunks, source, reading)


def _right_way_round(chunks: Iterator[Chunk], source: Source, reading: Reading) -> Iterator[Chunk]:
    """For the formats that people put together themselves."""
    swapped = None
    for chunk in chunks:
        rows = chunk.rows
        if swapped is None and len(rows):
            swapped = is_swapped(reading, "tracks", source.at(int(rows["line"][0])), rows["lat"], rows["lon"])
        if swapped:
            rows["lat"], rows["lon"] = rows["lon"].copy(), rows["lat"].copy()
        yield chunk
