"""Garmin's Training Center XML. The points of activities are fixes; those of courses are plans."""

from collections.abc import Iterator

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import NoFixesError, ReadOptions
from stream_app.formats.tracks.chunks import Chunk
from stream_app.formats.tracks.text_points import TextPoint, chunks_of_points
from stream_app.formats.xml_stream import xml_elements

_FIELDS = {"time": "time", "latitudedegrees": "lat", "longitudedegrees": "lon"}


def read_tcx(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a TCX file's fixes in chunks. Raises NoFixesError if it has none."""
    return chunks_of_points(file, options, _track_points(file, options))


def _track_points(file: InputFile, options: ReadOptions) -> Iterator[tuple[int, TextPoint]]:
    fields: dict[str, str] = {}
    found = has_course = False
    for path, _, _, text, line in xml_elements(file, options, "TCX"):
        if "course" in path:
            has_course = True
        elif path[-1] == "trackpoint":
            if fields.keys() - {"time"}:  # without a position it only records the heart rate or the like
                found = True
                yield line, TextPoint(time=fields.get("time", ""), lat=fields.get("lat", ""), lon=fields.get("lon", ""))
            fields = {}
        elif path[-1] in _FIELDS and "trackpoint" in path[-3:]:
            fields[_FIELDS[path[-1]]] = text[:100]
    if not found:
        holds = "only a course, which is a plan and not recorded fixes" if has_course else "no positions"
        raise NoFixesError(f"{file.name}: the TCX holds {holds}")
