"""The way in to track files: recognises a file's format by its content, and reads its fixes."""

from collections.abc import Iterator

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import is_json
from stream_app.formats.read_options import ReadOptions, WrongKindError
from stream_app.formats.subjects import checked_for_subjects
from stream_app.formats.swapped_coordinates import is_swapped
from stream_app.formats.tables.workbooks import is_workbook
from stream_app.formats.text import decode_head
from stream_app.formats.tracks.chunks import Chunk
from stream_app.formats.tracks.fit import is_fit, read_fit
from stream_app.formats.tracks.gpx import read_gpx
from stream_app.formats.tracks.json_tracks import read_json
from stream_app.formats.tracks.kml import read_kml
from stream_app.formats.tracks.nmea import is_nmea, read_nmea
from stream_app.formats.tracks.owntracks_recorder import is_rec, read_rec
from stream_app.formats.tracks.tabular import read_geolife, read_table, read_workbook
from stream_app.formats.tracks.tcx import read_tcx
from stream_app.formats.xml_stream import root_name

_XML_READERS = {"gpx": read_gpx, "kml": read_kml, "document": read_kml, "trainingcenterdatabase": read_tcx}
_OTHER_XML = {
    "html": "a web page",
    "osm": "an OpenStreetMap map",
    "healthdata": "Apple Health's records, whose routes are the GPX files beside it",
    "workbook": "an Excel 2003 XML workbook. Save it as .xlsx",
}


def read_track(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a file's fixes in chunks, in the file's order.

    Bad rows go to `options.reject`. Raises WrongKindError for a file that plainly holds no fixes, DamagedFileError
    after the fixes that come before the damage, and InputError for a file that needs an option.
    """
    return checked_for_subjects(_chunks(file, options), file, options)


def _chunks(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    head = file.head()
    start = decode_head(head)
    if is_fit(head):
        return read_fit(file, options)
    if is_workbook(head):
        return _right_way_round(read_workbook(file, options), file, options)
    if (root := root_name(start)) is not None:
        if root.lower() not in _XML_READERS:
            what = _OTHER_XML.get(root.lower(), f"XML of <{root[:40]}>")
            raise WrongKindError(f"{file.at_line(1)}: not GPX, KML or TCX, but {what}")
        return _XML_READERS[root.lower()](file, options)
    if start.lstrip().casefold().startswith("geolife trajectory"):
        return read_geolife(file, options)
    if is_rec(start):
        return read_rec(file, options)
    if is_json(start):
        return _right_way_round(read_json(file, options), file, options)
    return read_nmea(file, options) if is_nmea(start) else _right_way_round(read_table(file, options), file, options)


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
