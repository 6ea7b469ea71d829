"""The OwnTracks Recorder's .rec files: on each line a time, a label and a message."""

import re
from collections.abc import Iterator
from typing import Any

from stream_app.formats.input_files import InputFile
from stream_app.formats.phones import owntracks
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.sender import Sender
from stream_app.formats.text import numbered_lines
from stream_app.formats.tracks.chunks import Chunk, SentFix, checked_sender, chunks_of
from stream_app.records.base import load_json
from stream_app.records.errors import RecordError

_LINE = re.compile(r"\s*\d{4}-\d\d-\d\dT[\d:]{8}Z[ \t]+(?P<label>\S+)[ \t]+(?P<json>\{)?")


def is_rec(start: str) -> bool:
    """Return whether a file that starts with this text is a .rec file."""
    return any((match := _LINE.match(text)) and match["json"] for text in start.split("\n", 20)[:20])


def read_rec(file: InputFile, options: ReadOptions) -> Iterator[Chunk]:
    """Yield a .rec file's fixes in chunks.

    In the Recorder's own layout, rec/<user>/<device>/<month>.rec, the folders name the sender.
    """
    folders = file.folders
    in_recorder_layout = re.fullmatch(r"\d{4}-\d\d", file.stem) and (folders[-3:-2] == ("rec",) or len(file.parts) > 2)
    stored_under = Sender(user_id=folders[-2], device_id=folders[-1]) if in_recorder_layout else None

    def read(line: int, key: str, text: str) -> list[SentFix]:
        match = _LINE.match(text)
        if match and match["label"] != "*" and not match["json"]:
            return []  # another topic, whose payload need not be JSON
        if "{" not in text:
            raise RecordError("bad_json", "the line holds no message")
        raw = text[text.index("{") :].encode()
        return read_message(load_json(raw, len(raw)), stored_under)

    return chunks_of(file, options, ((line, "", text) for line, text in numbered_lines(file, options)), read)


def read_message(message: Any, stored_under: Sender | None = None) -> list[SentFix]:
    """Return an OwnTracks message's fix, if any, with its sender: `stored_under`, or else the one in its topic."""
    if (fix := owntracks.read_fix(message)) is None:
        return []
    if stored_under and stored_under.user_id:
        return [(stored_under, fix)]
    topic = owntracks.topic_sender(message)
    return [(checked_sender(topic.user_id or None, topic.device_id, ""), fix)]
