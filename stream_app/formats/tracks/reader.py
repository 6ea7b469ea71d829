"""The way in to track files: recognises a file's format by its content, and reads its fixes.

The formats are GPX, GeoLife, the OwnTracks Recorder's, JSON, CSV and Parquet.
"""

from collections.abc import Iterator

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import is_json
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.swapped_coordinates import is_swapped
from stream_app.formats.tables.columns import FIXES
from stream_app.formats.tables.reader import open_table
from stream_app.formats.text import decode_head
from stream_app.formats.tracks.chunks import Chunk
from stream_app.formats.tracks.gpx import read_gpx
from stream_app.formats.tracks.json_tracks import read_json
from stream_app.formats.tracks.owntracks_recorder import is_rec, read_rec
from stream_app.formats.tracks.tabular import read_fix_table, read_geolife


def read_track(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a file's fixes in chunks, in the file's order.

    Bad rows go to `options.reject`. Raises WrongKindError for a file that plainly holds no fixes, and InputError for
    one that is broken or needs an option.
    """
    start = decode_head(file.head())
    if start.lstrip().startswith("<"):
        return read_gpx(file, options)
    if start.lstrip().casefold().startswith("geolife trajectory"):
        return read_geolife(file, options)
    if is_rec(start):
        return read_rec(file, options)
    chunks = read_json(file, options) if is_json(start) else read_fix_table(open_table(file, options, FIXES))
    return _right_way_round(chunks, file, options)


def _right_way_round(chunks: Iterator[Chunk], file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """For the formats that people put together themselves."""
    swapped = None
    for chunk in chunks:
        rows = chunk.rows
        if swapped is None and len(rows):
            swapped = is_swapped(options, "tracks", file.at_line(int(rows["line"][0])), rows["lat"], rows["lon"])
        if swapped:
            rows["lat"], rows["lon"] = rows["lon"].copy(), rows["lat"].copy()
        yield chunk
