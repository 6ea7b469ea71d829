"""Track files, recognised by their content."""

from collections.abc import Iterator

from stream_app.formats.reading import Reading
from stream_app.formats.sources import Source
from stream_app.formats.text import glimpse
from stream_app.formats.tracks.chunks import Chunk
from stream_app.formats.tracks.delimited import read_csv, read_geolife


def read_track(source: Source, reading: Reading) -> Iterator[Chunk]:
    return (read_geolife if glimpse(source.head()).startswith("Geolife") else read_csv)(source, reading)


def unnamed_user(source: Source) -> str:
    return source.stem
