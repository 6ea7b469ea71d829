"""NMEA 0183, as GPS receivers log it.

A receiver writes several sentences for one moment, and they make one fix. Only RMC and ZDA have a date, so the other
moments take theirs from the nearest of those.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, date, datetime, time
from itertools import groupby
from typing import Any, NamedTuple

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import JsonRecord
from stream_app.formats.positions import Position
from stream_app.formats.read_options import NoFixesError, ReadOptions, WrongKindError, import_extra
from stream_app.formats.sender import Sender
from stream_app.formats.text import numbered_lines
from stream_app.formats.tracks.chunks import Chunk, chunks_of
from stream_app.records.errors import RecordError
from stream_app.records.times import DAY_S, HOUR_S

_SENTENCE = re.compile(r"\$[A-OQ-Z][A-Z](?:RMC|GGA|GLL|ZDA),[^$*]*(?:\*[0-9A-Fa-f]{2})?")
_LOG_LINE = re.compile(r'^(?:NMEA,|[^,;\t|$\n]*)"?\$[A-Z]{2}(?:RMC|GGA|GLL|GS[AV]),', re.MULTILINE)


class _Sentence(NamedTuple):
    line: int
    clock_s: float
    midnight_s: float | None
    position: Position | None


def is_nmea(start: str) -> bool:
    """Return whether a file that starts with this text is an NMEA log, and not a table with sentences in a column."""
    return "$" in start and bool(_LOG_LINE.search(start))


def read_nmea(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a log's fixes in chunks. Raises NoFixesError if it has no position, and WrongKindError if no date."""
    return chunks_of(file, options, _fixes(file, options), lambda line, key, fix: [(Sender(), fix)])


def _fixes(file: InputFile, options: ReadOptions) -> Iterator[JsonRecord]:
    ahead = _sentences(file.quietly(), options.quietly())
    dated = next((it for it in ahead if it.midnight_s is not None), None)
    midnight_s, previous_s, found = 0.0, None, False
    for clock_s, group in groupby(_sentences(file, options), lambda it: it.clock_s):
        sentences = list(group)
        if own := next((it.midnight_s for it in sentences if it.midnight_s), None):
            midnight_s = own
        elif previous_s is None and dated and dated.midnight_s:
            midnight_s = dated.midnight_s - DAY_S * (clock_s > dated.clock_s + HOUR_S)
        elif previous_s is not None and clock_s < previous_s - HOUR_S:
            midnight_s += DAY_S
        previous_s = clock_s
        for sentence in [it for it in sentences if it.position][:1]:
            if not dated:
                raise WrongKindError(f"{file.name}: the NMEA log has no date, which only RMC and ZDA sentences give")
            found = True
            yield sentence.line, "", (midnight_s + clock_s, *(sentence.position or ()), 0.0)
    if not found:
        raise NoFixesError(f"{file.name}: the NMEA log holds no valid position")


def _sentences(file: InputFile, options: ReadOptions) -> Iterator[_Sentence]:
    nmea = import_extra("pynmea2", "nmea", file.name)
    # Sentences are ASCII, and what lies between them may be binary.
    for line, text in numbered_lines(file, replace(options.quietly(), encoding="latin-1")):
        for written in _SENTENCE.findall(text):
            try:
                if sentence := _read(line, nmea.parse(written.strip('", \t') if "*" not in written else written)):
                    yield sentence
            except (ValueError, TypeError, AttributeError, OverflowError) as error:
                problem = (
                    "checksum does not match" if isinstance(error, nmea.ChecksumError) else "fields cannot be read"
                )
                options.reject(
                    RecordError("bad_record", f"the sentence's {problem}"), text.encode(), file.at_line(line)
                )


def _read(line: int, message: Any) -> _Sentence | None:
    """None while the receiver has no fix. Raises ValueError or the like for a field that is cut or garbled."""
    kind, position, day = message.sentence_type, None, None
    if kind == "ZDA":
        if not message.year:
            return None
        day = date(message.year, message.month, message.day)
    elif message.gps_qual in (0, None) if kind == "GGA" else message.status == "V":
        return None
    elif message.lat_dir in ("N", "S") and message.lon_dir in ("E", "W") and message.lat and message.lon:
        position, day = (message.latitude, message.longitude), message.datestamp if kind == "RMC" else None
    else:
        raise ValueError(kind)
    clock = message.timestamp
    clock_s = clock.hour * HOUR_S + clock.minute * 60 + clock.second + clock.microsecond / 1e6
    return _Sentence(line, clock_s, None if day is None else datetime.combine(day, time(), UTC).timestamp(), position)
