"""The OwnTracks Recorder's .rec files: on each line a time, a label and a message."""

import re
from collections.abc import Iterator
from typing import Any

from stream_app.formats.input_files import InputFile
from stream_app.formats.phones import owntracks
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.text import numbered_lines
from stream_app.formats.tracks.chunks import Chunk, Sender, SentFix, checked_sender, chunks_of
from stream_app.records.base import load_json
from stream_app.records.errors import RecordError

_LINE = re.compile(r"\s*\d{4}-\d\d-\d\dT[\d:]{8}Z[ \t]+(\S+)[ \t]+(\{)?")


def is_rec(start: str) -> bool:
    return any((line := _LINE.match(text)) and line[2] for text in start.split("\n", 20)[:20])


def read_rec(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """In the Recorder's own layout, rec/<user>/<device>/<month>.rec, the folders name the sender."""
    folders = file.folders
    stored = re.fullmatch(r"\d{4}-\d\d", file.stem) and (folders[-3:-2] == ("rec",) or len(file.parts) > 2)
    default = Sender(folders[-2], folders[-1]) if stored else None

    def read(number: int, key: str, text: str) -> list[SentFix]:
        line = _LINE.match(text)
        if line and line[1] != "*" and not line[2]:
            return []  # another topic, whose payload need not be JSON
        if "{" not in text:
            raise RecordError("bad_json", "the line holds no message")
        raw = text[text.index("{") :].encode()
        return read_message(load_json(raw, len(raw)), default)

    return chunks_of(file, options, ((line, "", text) for line, text in numbered_lines(file, options)), read)


def read_message(message: Any, stored_under: Sender | None = None) -> list[SentFix]:
    if (fix := owntracks.read_fix(message)) is None:
        return []
    if stored_under and stored_under.user_id:
        return [(stored_under, fix)]
    user_id, device_id = owntracks.topic_sender(message)
    return [(checked_sender(user_id or None, device_id, ""), fix)]
