"""Bytes to text. This is the one place that knows about byte-order marks, code pages and line endings."""

import codecs
import io
import re
from collections.abc import Iterator

from stream_app.formats.input_files import InputFile
from stream_app.formats.read_options import ReadOptions
from stream_app.records.errors import DamagedFileError, InputError

BLOCK_BYTES = 1 << 18
MAX_LINE_CHARACTERS = 4_000_000

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)
# Western text has an accent here and there. Other scripts fill whole words, and other code pages hit Windows-1252's
# holes or put its symbols inside words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[a-z][\x82-\x84\x86-\x89\xa1-\xa8\xb3\xb9\xbc-\xbf][a-z]"
)


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark, UTF-16's zero bytes or an XML declaration, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if declared := _DECLARED.match(head):
        try:
            b"<".decode(declared[1].decode(), "replace")
            return declared[1].decode()
        except (LookupError, UnicodeError):
            pass
    return None


def decode_head(head: bytes) -> str:
    """Decode the start of a file well enough to recognise its format."""
    text = head.decode(marked_encoding(head) or "utf-8", "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def text_blocks(file: InputFile, options: ReadOptions) -> Iterator[str]:
    """Yield the file's text in blocks, with every kind of line ending as a newline.

    Raises InputError if its code page has to be named.
    """
    with file.open() as stream:
        raw = stream.read(BLOCK_BYTES)
        decoder = _Decoder(file, options, marked_encoding(raw))
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        while True:
            # Marks turn up further on too, where files were joined; fixed-width exports pad with NULs.
            if text := newlines.decode(decoder.decode(raw), final=not raw).replace("\ufeff", "").replace("\0", ""):
                yield text
            if not raw:
                return
            file.report_progress()
            raw = stream.read(BLOCK_BYTES)


def line_blocks(file: InputFile, options: ReadOptions) -> Iterator[tuple[range, str]]:
    """Yield blocks of whole lines without the last one's ending, each after the numbers of its lines.

    Raises DamagedFileError for a line longer than MAX_LINE_CHARACTERS.
    """
    number, rest = 1, ""
    for text in text_blocks(file, options):
        lines, ending, rest = (rest + text).rpartition("\n")
        if ending:
            numbers = range(number, number := number + lines.count("\n") + 1)
            yield numbers, lines
        if len(rest) > MAX_LINE_CHARACTERS:
            raise DamagedFileError(
                f"{file.at_line(number)}: the line is longer than {MAX_LINE_CHARACTERS:,} characters"
            )
    if rest := rest.rstrip("\x1a"):
        yield range(number, number + 1), rest


def numbered_lines(file: InputFile, options: ReadOptions) -> Iterator[tuple[int, str]]:
    """Yield the number and text of each line that is not blank."""
    for numbers, lines in line_blocks(file, options):
        yield from ((number, line) for number, line in enumerate(lines.split("\n"), numbers.start) if line.strip())


class _Decoder:
    """Takes unmarked text for UTF-8 until a byte shows otherwise."""

    def __init__(self, file: InputFile, options: ReadOptions, encoding: str | None) -> None:
        self._file, self._options = file, options
        self._decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
        self._encoding_known = encoding is not None
        self._assumed_western = False
        self._line = 1

    def decode(self, raw: bytes) -> str:
        pending, flags = self._decoder.getstate()
        try:
            text = self._decoder.decode(raw, final=not raw)
        except UnicodeDecodeError as error:
            self._decoder.setstate((b"", flags))
            self._recover(pending + raw, error.start)
            text = self._decoder.decode(pending + raw, final=not raw)
        if self._assumed_western and (odd := _NOT_WESTERN.search(raw)):
            raise InputError(
                f"{self._where(raw, odd.start())}: the text is neither Unicode nor Western European. Name its code "
                "page with --encoding, such as cp1250, cp1251, cp850, mac-roman, gbk or shift-jis"
            )
        self._encoding_known = self._encoding_known or not text.isascii()
        self._line += text.count("\n")
        return text

    def _recover(self, raw: bytes, position: int) -> None:
        where = self._where(raw, position)
        lenient = raw.decode(errors="replace")
        damaged = lenient.count("\ufffd")
        sound = len(lenient) - len(lenient.encode("ascii", "ignore")) - damaged
        if self._encoding_known or (sound > 2 * damaged and not self._options.encoding):
            self._options.note(f"{where}: some bytes are not valid in the file's encoding, and were read as \ufffd")
            self._decoder.errors = "replace"
            return
        self._encoding_known = True
        self._assumed_western = not self._options.encoding
        self._decoder = codecs.getincrementaldecoder(self._options.encoding or "cp1252")("replace")
        if self._assumed_western and not _NOT_WESTERN.search(raw):
            self._options.note(f"{where}: not UTF-8, so read as Windows-1252. If names look wrong, give --encoding")

    def _where(self, raw: bytes, position: int) -> str:
        return self._file.at_line(self._line + raw.count(b"\n", 0, position))
