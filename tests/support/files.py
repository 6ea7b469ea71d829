"""Reading files and running `assign`, as the tests of the file formats need it."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from stream_app.formats.input_files import list_files
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tracks.reader import read_track

NOON_S = 1_773_489_600.0  # 2026-03-14 12:00 UTC


@dataclass
class Heard:
    notes: list = field(default_factory=list)
    rejects: list = field(default_factory=list)

    def reading(self, **options):
        return ReadOptions(note=self.notes.append, on_rejected=self.rejects.append, **options)

    @property
    def rejected_lines(self):
        return [(int(reject.source.rpartition(":")[2]), reject.reason) for reject in self.rejects]


@dataclass
class Track(Heard):
    fixes: list = field(default_factory=list)
    senders: list = field(default_factory=list)
    lines: list = field(default_factory=list)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def track_at(path, **options):
    track = Track()
    for source in list_files([path]):
        for chunk in read_track(source, track.reading(**options)):
            for *fix, line, sender in chunk.rows.tolist():
                track.fixes.append(tuple(fix))
                track.senders.append(chunk.senders[sender])
                track.lines.append(line)
    return track


def track_in(folder, content, **options):
    """The file's name has no extension, since formats are recognised by content."""
    return track_at(write(folder / "track", content), **options)


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")
