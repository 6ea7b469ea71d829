"""Writing and reading files, as the tests of the file formats need it."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from stream_app.formats.input_files import list_files
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tracks.reader import read_track

NOON_S = 1_773_489_600.0  # 2026-03-14 12:00 UTC


@dataclass
class Heard:
    """The notes and bad rows that a reader reported."""

    notes: list = field(default_factory=list)
    rejects: list = field(default_factory=list)

    def reading(self, **options):
        """Return ReadOptions that report to this object."""
        return ReadOptions(note=self.notes.append, on_rejected=self.rejects.append, **options)

    @property
    def rejected_lines(self):
        """The line and reason of each bad row."""
        return [(int(reject.source.rpartition(":")[2]), reject.reason) for reject in self.rejects]


@dataclass
class Track(Heard):
    """A track as it was read: each fix, with its sender and line at the same index."""

    fixes: list = field(default_factory=list)
    senders: list = field(default_factory=list)
    lines: list = field(default_factory=list)


def write(path, content):
    """Write text or bytes to `path`, making its folders, and return the path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def track_at(path, **options):
    """Read every track file at `path` into one Track."""
    track = Track()
    for file in list_files([path]):
        for chunk in read_track(file, track.reading(**options)):
            for *fix, line, sender in chunk.rows.tolist():
                track.fixes.append(tuple(fix))
                track.senders.append(chunk.senders[sender])
                track.lines.append(line)
    return track


def track_in(folder, content, **options):
    """Write `content` and read it as a Track. The file has no extension, since formats are recognised by content."""
    return track_at(write(folder / "track", content), **options)


def iso(time_s):
    """Format epoch seconds as ISO 8601 in UTC."""
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")
