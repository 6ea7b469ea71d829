"""JSON files of any size, as a stream of records with their lines."""

import json
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NoReturn

from stream_app.formats.input_files import HEAD_BYTES, InputFile
from stream_app.formats.read_options import ReadOptions, WrongKindError
from stream_app.formats.text import decode_head, numbered_lines, text_blocks
from stream_app.records.base import load_json
from stream_app.records.errors import DamagedFileError, InputError, RecordError

MAX_VALUE_CHARACTERS = 32_000_000
RECORDS_TO_RECOGNISE = 1000
PART = "(part)"
"""Among the keys of lists, it asks for a record that is too large to hold to come in parts, which then have this key.

A part has the record's own shape, with some of the items of one long list, and the single values that came before it.
"""
_PART_ITEMS, _PART_DEPTH = 1000, 4
_SPACE = re.compile(r"[ \t\n\x1e]*")  # the last one separates the records of a JSON text sequence
_COMMA = re.compile(r"\s*,\s*(?=[^\s\]])")
_LONGEST_TOKEN = 64

JsonRecord = tuple[int, str, Any]
"""A record's line, the top-level key whose list it is in (else empty), and the record."""


def is_json(start: str) -> bool:
    """Return whether a file that starts with this text is JSON or JSON Lines.

    One that opens with a comment counts, so that the error can say what is wrong.
    """
    return bool(re.match(r'[\s\x1e]*(?:(?://|/\*|```).*\n\s*)?(\{\s*["}]|\[\s*[\[{\]])', start)) or _has_json_line(
        start
    )


def json_records(file: InputFile, options: ReadOptions, lists: Collection[str]) -> Iterator[JsonRecord]:
    """Yield the lines of JSON Lines, the items of a top-level list, or the values under the top-level keys in `lists`.

    A bad line of JSON Lines is rejected; other broken JSON raises DamagedFileError.
    """
    start = decode_head(head := file.head())
    if len(head) == HEAD_BYTES:  # its last line is cut, perhaps just after a brace
        start = start.rpartition("\n")[0]
    opens_list = re.search(rf'"({"|".join(map(re.escape, lists))})"\s*:\s*\[|\A\s*\[|\A.*\[\s*\n', start)
    if opens_list or "\n" not in start.strip() or not _has_json_line(start):
        yield from _Document(file, options).records(lists)
        return
    for number, line in numbered_lines(file, options):
        raw = line.lstrip("\x1e").encode()
        try:
            yield number, "", load_json(raw, len(raw))
        except RecordError as error:
            options.reject(error, raw, file.at_line(number))


def recognised_records(
    file: InputFile, options: ReadOptions, lists: Collection[str], kind: str, fits: Callable[[str, Any], bool]
) -> Iterator[JsonRecord]:
    """Return the records as `json_records` does, or raise WrongKindError if no early record `fits`.

    `kind` names what was wanted, for the message.
    """
    try:
        early = islice(json_records(file.quietly(), options.quietly(), lists), RECORDS_TO_RECOGNISE)
        found = any(fits(key, record) for _, key, record in early)
    except InputError as error:
        raise WrongKindError(str(error)) from None
    if not found:
        raise WrongKindError(f"{file.at_line(1)}: JSON, but it holds no {kind}")
    return json_records(file, options, lists)


def value_at(value: Any, *keys: str) -> Any:
    """Return the value under these nested keys, or None."""
    for key in keys:
        value = value.get(key) if type(value) is dict else None
    return value


def is_feature(record: Any) -> bool:
    """Return whether a record is a GeoJSON feature."""
    return type(record) is dict and ("geometry" in record or record.get("type") == "Feature")


def items_at(value: Any, *keys: str) -> list[Any]:
    """Return the list under these nested keys, or an empty one."""
    found = value_at(value, *keys)
    return found if type(found) is list else []


def text_of(value: Any) -> str:
    """Return text or a whole number as stripped text, and anything else as empty text.

    Half characters are replaced: JSON can spell them, but nothing can write them.
    """
    if type(value) is str:
        return value.strip() if value.isascii() else value.encode(errors="replace").decode().strip()
    return str(int(value)) if type(value) is int or (type(value) is float and value.is_integer()) else ""


def _has_json_line(start: str) -> bool:
    return bool(re.search(r'^\x1e?\{\s*".*\} *$', "\n".join(start.split("\n", 20)[:20]), re.MULTILINE))


class _TooLargeError(DamagedFileError):
    """A value of more than MAX_VALUE_CHARACTERS."""


def _single_values(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if type(value) not in (dict, list)}


class _Document:
    """Walks the outer brackets itself and leaves each record to the standard parser, which knows where it is."""

    def __init__(self, file: InputFile, options: ReadOptions) -> None:
        self._file, self._blocks = file, text_blocks(file, options)
        self._decode = json.JSONDecoder().raw_decode
        self._text, self._position = "", 0
        self._line, self._counted_to = 1, 0

    def records(self, lists: Collection[str]) -> Iterator[JsonRecord]:
        while opening := self._peek():
            if opening == "[":
                yield from self._items("")
            elif opening == "{":
                yield from self._object(lists)
            else:
                self._fail("expected { or [, with no comment or other text around it")

    def _object(self, lists: Collection[str]) -> Iterator[JsonRecord]:
        """One with none of the lists is a record itself."""
        fields: dict[str, Any] = {}
        line, is_record, own_key = self._line_now(), True, ""
        for key in self._keys():
            if key in lists and self._peek() == "[":
                is_record = False
                yield from self._items(key)
            elif key in lists:
                yield self._line_now(), key, self._value()
            else:
                for part in self._member(fields, key, _PART_DEPTH if PART in lists else 0):
                    own_key = PART
                    yield self._line_now(), PART, part
        if is_record:
            yield line, own_key, fields

    def _keys(self) -> Iterator[str]:
        """Stops before each value of an object, for the caller to read it."""
        for _ in self._members("}"):
            if self._peek() != '"':
                self._fail("expected a name in double quotes")
            key = self._value()
            self._expect(":")
            yield key

    def _member(self, fields: dict[str, Any], key: str, depth: int) -> Iterator[dict[str, Any]]:
        """Reads the next value into `fields`, or else yields it in parts, going at most `depth` objects down."""
        try:
            fields[key] = self._value()
            return
        except _TooLargeError:
            if not depth or self._peek() not in "[{":
                raise
        if self._peek() == "[":
            items = (item for _, _, item in self._items(""))
            while some := list(islice(items, _PART_ITEMS)):
                yield _single_values(fields) | {key: some}
            return
        inner: dict[str, Any] = {}
        for name in self._keys():
            yield from (_single_values(fields) | {key: part} for part in self._member(inner, name, depth - 1))
            if len(inner) == _PART_ITEMS:
                yield _single_values(fields) | {key: inner}
                inner = {}
        yield _single_values(fields) | {key: inner}

    def _items(self, key: str) -> Iterator[JsonRecord]:
        for _ in self._members("]"):
            # Most items lie well inside the text at hand, with a comma after them. The others need more care.
            text, start = self._text, self._position
            with suppress(ValueError, RecursionError):
                while True:
                    value, end = self._decode(text, start)
                    if not (comma := _COMMA.match(text, end)):
                        break
                    yield self._line_now(), key, value
                    start = self._position = comma.end()
            yield self._line_now(), key, self._value()

    def _members(self, closing: str) -> Iterator[None]:
        """Stops before each member, for the caller to read it."""
        self._position += 1
        while self._peek() != closing:
            yield
            if self._peek() != closing:
                self._expect(",")
        self._position += 1

    def _value(self) -> Any:
        self._peek()
        while True:
            try:
                value, end = self._decode(self._text, self._position)
                if end < len(self._text) - _LONGEST_TOKEN or not self._read_more(end - self._position):
                    self._position = end
                    return value
            except json.JSONDecodeError as error:
                cut = error.pos > len(self._text) - _LONGEST_TOKEN or error.msg.startswith("Unterminated")
                if not cut or not self._read_more(len(self._text) - self._position):
                    self._position = error.pos
                    self._fail(error.msg.removesuffix(" at").removesuffix(" starting").lower())
            except RecursionError:
                self._fail("it is nested too deeply")
            except InputError:
                raise
            except ValueError:
                self._fail("a number has too many digits")

    def _peek(self) -> str:
        """The next character that is not a space; empty at the end."""
        while True:
            self._position = _SPACE.match(self._text, self._position).end()  # type: ignore[union-attr]
            if self._position < len(self._text) or not self._read_more(0):
                return self._text[self._position : self._position + 1]

    def _expect(self, character: str) -> None:
        if self._peek() != character:
            self._fail(f"expected {character!r}")
        self._position += 1

    def _read_more(self, held: int) -> bool:
        """At least doubles the `held` characters of the value under way, so that parsing it again stays linear."""
        if held > MAX_VALUE_CHARACTERS:
            self._fail(f"one record has more than {MAX_VALUE_CHARACTERS:,} characters", _TooLargeError)
        blocks, size = [], 0
        while size <= min(held, MAX_VALUE_CHARACTERS - held) and (block := next(self._blocks, "")):
            blocks.append(block)
            size += len(block)
        if blocks:
            self._line_now()
            self._text, self._position, self._counted_to = "".join([self._text[self._position :], *blocks]), 0, 0
        return bool(blocks)

    def _line_now(self) -> int:
        self._line += self._text.count("\n", self._counted_to, self._position)
        self._counted_to = self._position
        return self._line

    def _fail(self, problem: str, kind: type[DamagedFileError] = DamagedFileError) -> NoReturn:
        cut_short = problem == "unterminated string" or not self._text[self._position :].strip()
        problem = "the file is cut short: it ends in the middle" if cut_short else problem
        raise kind(f"{self._file.at_line(self._line_now())}: the JSON cannot be read: {problem}")
