"""What a table stores: a row for each user, and one for the partition's progress.

A user's row is a line of JSON, then the step's own encoding of its state, compressed when it is large.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import cramjam

from stream_app.records.stored import decode_stored, encode_stored

FORMAT_VERSION = 1
PROGRESS_KEY = b""  # no user id is empty
MAX_PAYLOAD_BYTES = 900_000  # with its key and headers a row must pass the broker's default limit of 1 MiB

_COMPRESS_FROM_BYTES = 8192
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_CURRENT = encode_stored(FORMAT_VERSION, None).removesuffix(b"null}")


def compress(state: bytes) -> bytes:
    return state if len(state) < _COMPRESS_FROM_BYTES else bytes(cramjam.zstd.compress(state, level=1))


def decompress(payload: bytes) -> bytes:
    return bytes(cramjam.zstd.decompress(payload)) if payload.startswith(_ZSTD_MAGIC) else payload


def check_version(value: bytes) -> None:
    if not value.startswith(_CURRENT):
        decode_stored(value.partition(b"\n")[0], FORMAT_VERSION, "table row")


class UserRow(NamedTuple):
    offset: int
    """Of the last input record that took effect. One at or below it is a replay."""
    payload: bytes
    due_s: float | None = None
    """Tracker: when the user next needs a tick."""
    floor: int = -1
    """Solver: the cause of the user's last feedback. A message with an earlier cause has been heard before."""

    def encode(self) -> bytes:
        head = {"offset": self.offset, "due_s": self.due_s, "floor": self.floor}
        return b"\n".join((encode_stored(FORMAT_VERSION, head), self.payload))

    @classmethod
    def decode(cls, value: bytes) -> Self:
        head, _, payload = value.partition(b"\n")
        return cls(payload=payload, **decode_stored(head, FORMAT_VERSION, "table row"))


@dataclass(slots=True)
class PartitionProgress:
    """Written after the rows of a checkpoint, so it vouches for them all."""

    position: int = 0
    """The offset to read next."""
    origins: dict[str, list[int]] = field(default_factory=dict)
    """The highest offset and time forwarded here from each other partition."""
    floor: int = -1
    """Solver: the cause of the last forget. It stands in for the floor of the row that the forget deleted."""

    def encode(self) -> bytes:
        return encode_stored(FORMAT_VERSION, self)

    @classmethod
    def decode(cls, value: bytes | None) -> Self:
        return cls() if value is None else cls(**decode_stored(value, FORMAT_VERSION, "table row"))
