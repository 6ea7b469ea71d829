"""Garmin's FIT, as watches and bicycle computers write it. A message's number stands for its line."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import JsonRecord
from stream_app.formats.read_options import NoFixesError, ReadOptions, import_extra
from stream_app.formats.sender import Sender
from stream_app.formats.tables.points import SEMICIRCLES_PER_DEGREE
from stream_app.formats.tracks.chunks import Chunk, SentFix, chunks_of
from stream_app.records.errors import DamagedFileError, InputError, RecordError
from stream_app.records.fixes import parse_number
from stream_app.records.times import epoch_seconds

_FIELDS = ("timestamp", "position_lat", "position_long", "gps_accuracy")


def is_fit(head: bytes) -> bool:
    """Return whether a file that starts with these bytes is a FIT file."""
    return head[8:12] == b".FIT" and head[0] in (12, 14)


def read_fit(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a FIT file's fixes in chunks. Raises NoFixesError for a course, or an activity without positions."""
    return chunks_of(file, options, _records(file, options), _read)


def _read(line: int, key: str, record: dict[str, Any]) -> list[SentFix]:
    if not isinstance(record["timestamp"], datetime):
        raise RecordError("bad_time", "time is missing, or counts from when the device was switched on")
    lat, lon = (parse_number(record[name], name) / SEMICIRCLES_PER_DEGREE for name in ("position_lat", "position_long"))
    accuracy_m = parse_number(record["gps_accuracy"] or 0, "accuracy")
    return [(Sender(), (epoch_seconds(record["timestamp"]), lat, lon, accuracy_m))]


def _records(file: InputFile, options: ReadOptions) -> Iterator[JsonRecord]:
    found = False
    for number, message in _messages(file, options):
        if message.name == "file_id" and message.get_value("type", fallback=None) == "course":
            raise NoFixesError(f"{file.name}: the FIT file holds only a course, which is a plan and not recorded fixes")
        if message.name == "record" and message.get_value("position_lat", fallback=None) is not None:
            found = True
            yield number, "", {name: message.get_value(name, fallback=None) for name in _FIELDS}
    if not found:
        raise NoFixesError(f"{file.name}: the FIT file holds no positions")


def _messages(file: InputFile, options: ReadOptions) -> Iterator[tuple[int, Any]]:
    fit = import_extra("fitdecode", "fit", file.name)
    number = 0
    with file.open() as stream:
        frames = fit.FitReader(stream, check_crc=fit.CrcCheck.READONLY, error_handling=fit.ErrorHandling.IGNORE)
        try:
            for frame in frames:
                if isinstance(frame, fit.FitDataMessage):
                    number += 1
                    yield number, frame
                    file.report_progress()
                elif isinstance(frame, fit.FitCRC) and not frame.matched:
                    options.note(f"{file.name}: the checksum does not match, so some fixes may be damaged")
        except InputError:
            raise
        except Exception as error:  # on damaged bytes the library raises whatever its code runs into
            problem = "it is cut short" if isinstance(error, fit.FitEOFError) else "it is damaged"
            raise DamagedFileError(f"{file.at_line(number)}: the FIT file cannot be read: {problem}") from None
