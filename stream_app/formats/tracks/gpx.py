"""GPX. Only track points are fixes: waypoints are markers, and routes are plans."""

from collections import Counter
from collections.abc import Iterator

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import NoFixesError, ReadOptions
from stream_app.formats.tables.fix_columns import accuracy_rank, metres_per_unit
from stream_app.formats.tracks.chunks import Chunk
from stream_app.formats.tracks.text_points import TextPoint, accuracy_in, chunks_of_points
from stream_app.formats.xml_stream import xml_elements

_NOT_FIXES = {"wpt": "waypoints", "rtept": "routes"}


def read_gpx(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a GPX file's track points in chunks. Raises NoFixesError if it has none."""
    return chunks_of_points(file, options, _track_points(file, options))


def _track_points(file: InputFile, options: ReadOptions) -> Iterator[tuple[int, TextPoint]]:
    seen: Counter[str] = Counter()
    track, time = "", ""
    accuracies: list[tuple[int, float]] = []  # from extensions; GPX itself has only hdop, which is not in metres
    for path, name, attributes, text, line in xml_elements(file, options, "GPX"):
        if path[-1] == "trkpt":
            seen["trkpt"] += 1
            accuracy_m = min(accuracies)[1] if accuracies else accuracy_in(attributes.get("accuracy", "0"))
            lat, lon, time = attributes.get("lat", ""), attributes.get("lon", ""), time or attributes.get("time", "")
            yield line, TextPoint(time=time, lat=lat, lon=lon, accuracy_m=accuracy_m, track=track)
            time, accuracies = "", []
        elif path[-2:] == ("trkpt", "time"):
            time = text[:100]
        elif "trkpt" in path:
            if (rank := accuracy_rank(name)) is not None and (accuracy := accuracy_in(text)) and len(accuracies) < 9:
                accuracies.append((rank, accuracy * metres_per_unit(name)))
        elif path[-2:] == ("trk", "name") or path[-1] == "trk":
            track = text if path[-1] == "name" else ""
        elif path[-1] in _NOT_FIXES:
            seen[path[-1]] += 1
    if not seen["trkpt"]:
        others = " and ".join(words for tag, words in _NOT_FIXES.items() if seen[tag])
        holds = f"only {others}, which are not recorded fixes" if others else "no track points"
        raise NoFixesError(f"{file.name}: the GPX holds {holds}")
