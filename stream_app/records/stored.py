"""How stored values are encoded, and how a damaged one is told from one that a later release wrote.

A value is a line of JSON with its format version and a checksum, followed by its content. The content is JSON or
plain bytes, compressed with Zstandard when it is large. In format 1 a value was one JSON object with no checksum.
"""

from functools import cache
from typing import Any, TypeVar, cast
from zlib import crc32

import cramjam
import msgspec
import orjson
from pydantic import BaseModel

from stream_app.records.errors import DamagedValueError, StateVersionError

FORMAT_VERSION = 2
_HEAD = b'{"format":%d,"crc":%%d}\n' % FORMAT_VERSION
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
T = TypeVar("T")


def _from_record(record: BaseModel) -> msgspec.Raw:
    return msgspec.Raw(record.model_dump_json())


def _to_record(kind: type[BaseModel], value: object) -> BaseModel:
    return kind.model_validate(value)


as_json = msgspec.json.Encoder(enc_hook=_from_record).encode
"""Dataclasses become objects and named tuples arrays. Floats come back exactly."""


@cache
def _decoder(kind: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind, dec_hook=_to_record)


def from_json(content: bytes, kind: type[T]) -> T:
    """Return what `as_json` wrote as a `kind`. Raises DamagedValueError if it has another shape."""
    try:
        return cast(T, _decoder(cast(Any, kind)).decode(content))
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise DamagedValueError from None


def copy_of(value: T) -> T:
    """Return a deep copy of a storable dataclass."""
    return from_json(as_json(value), type(value))


def encode_stored(value: object, compress_from_bytes: int = 512) -> bytes:
    """Return `value` in the current format. Bytes are always compressed, and JSON from the given size on."""
    content = value if isinstance(value, bytes) else as_json(value)
    if content is value or len(content) >= compress_from_bytes:
        content = bytes(cramjam.zstd.compress(content, level=1))
    return _HEAD % crc32(content) + content


def decode_stored(raw: bytes, kind: type[T]) -> T:
    """Return the value that `encode_stored` wrote.

    Raises StateVersionError if a later release wrote it, and DamagedValueError if it cannot be read otherwise.
    """
    head, newline, content = raw.partition(b"\n")
    if head + newline != _HEAD % crc32(content):
        format_of(raw)
        raise DamagedValueError
    content = decompress(content)
    return cast(T, content) if kind is bytes else from_json(content, kind)


def format_of(raw: bytes) -> int | None:
    """Return the format version that a value names, or None. Raises StateVersionError if it is a later one."""
    try:
        version = orjson.loads(raw.partition(b"\n")[0])["format"]
    except (orjson.JSONDecodeError, KeyError, TypeError):
        return None
    if type(version) is not int:
        return None
    if version > FORMAT_VERSION:
        raise StateVersionError(
            f"a stored value has format version {version}, and this release reads versions up to {FORMAT_VERSION}. "
            "Run the release that wrote it, or a newer one."
        )
    return version


def is_format_1(raw: bytes) -> bool:
    """Return whether a value claims to be in format 1."""
    return raw.startswith(b'{"format":1,')


def decode_format_1(raw: bytes, kind: type[T]) -> T:
    """Return the content of a value in format 1. Raises DamagedValueError if it is not a `kind`."""
    return from_json(bytes(from_json(raw, dict[str, msgspec.Raw]).get("state", msgspec.Raw())), kind)


def decompress(content: bytes) -> bytes:
    """Undo Zstandard compression, if there is any. Content that is damaged comes back as it is."""
    try:
        return bytes(cramjam.zstd.decompress(content)) if content.startswith(_ZSTD_MAGIC) else content
    except cramjam.DecompressionError:
        return content
