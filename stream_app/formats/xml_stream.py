"""XML files of any size, as a stream of elements. Nothing is fetched, and no entity is defined or expanded."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.text import MAX_LINE_CHARACTERS, text_blocks
from stream_app.records.errors import DamagedFileError

MAX_DEPTH = 64
_COMMENT = re.compile(r"<!--.*?(-->|\Z)", re.DOTALL)
_FIRST_TAG = re.compile(r"<(?:[\w.-]+:)?([^\W\d][\w.-]*)")


Element = tuple[tuple[str, ...], str, dict[str, str], str, int]
"""An element that has ended, after its children: its path, name, attributes, text and line.

The path is the names from the root down to it, in lower case. No name has its prefix. The text is stripped, and cut to
about MAX_LINE_CHARACTERS.
"""


def root_name(start: str) -> str | None:
    """Return the name of the root element of a file that starts with this text, or None if it is not XML."""
    if not start.lstrip().startswith("<"):
        return None
    tag = _FIRST_TAG.search(_COMMENT.sub("", start))
    return tag[1] if tag else ""


def xml_elements(file: InputFile, options: ReadOptions, kind: str) -> Iterator[Element]:
    """Yield a file's elements as they end.

    Raises DamagedFileError, after all that came before the damage, for broken XML, a DOCTYPE, or XML past a limit.
    `kind` names the format in that message.
    """
    blocks = text_blocks(file, options)
    first = next(blocks, "")
    text, fed = first.lstrip(), 0  # XML allows nothing before its start
    parser = _Parser(first[: len(first) - len(text)].count("\n"))
    while True:
        fed += len(text.encode())
        problem = parser.feed(text, fed)
        yield from parser.ended
        parser.ended.clear()
        if problem:
            raise DamagedFileError(f"{file.at_line(parser.line())}: the {kind} cannot be read: {problem}")
        if not text:
            return
        text = next(blocks, "")


class _RefusedError(Exception):
    """Raised in a handler, to stop the parser."""


class _Parser:
    def __init__(self, lines_before: int) -> None:
        self.ended: list[Element] = []
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._start, self._end
        self._expat.CharacterDataHandler, self._expat.StartDoctypeDeclHandler = self._characters, self._doctype
        self._open: list[tuple[tuple[str, ...], str, dict[str, str], int]] = [((), "", {}, 0)]
        self._text, self._lines_before = "", lines_before

    def feed(self, text: str, bytes_so_far: int) -> str | None:
        """Parse some text, or the end if it is empty, and return what is wrong."""
        try:
            self._expat.Parse(text, not text)
        except expat.ExpatError as error:
            return expat.ErrorString(error.code) if text else "the file is cut short: it ends in the middle"
        except _RefusedError as error:
            return str(error)
        too_long = bytes_so_far - self._expat.CurrentByteIndex > MAX_LINE_CHARACTERS
        return f"a tag is longer than {MAX_LINE_CHARACTERS:,} characters" if text and too_long else None

    def line(self) -> int:
        return self._expat.CurrentLineNumber + self._lines_before

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) > MAX_DEPTH:
            raise _RefusedError(f"it is nested more than {MAX_DEPTH} levels deep")
        name = name.rpartition(":")[2]
        self._open.append(((*self._open[-1][0], name.lower()), name, attributes, self.line()))
        self._text = ""

    def _characters(self, text: str) -> None:
        if len(self._text) < MAX_LINE_CHARACTERS:
            self._text += text

    def _end(self, _: str) -> None:
        path, name, attributes, line = self._open.pop()
        self.ended.append((path, name, attributes, self._text.strip(), line))
        self._text = ""

    def _doctype(self, *details: object) -> None:
        raise _RefusedError("it has a DOCTYPE, whose entities could expand without limit; remove that")
