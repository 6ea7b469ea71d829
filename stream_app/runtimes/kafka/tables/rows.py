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
    """Return a step's encoded state as a row's payload: zstd if it is large, and otherwise unchanged."""
    return state if len(state) < _COMPRESS_FROM_BYTES else bytes(cramjam.zstd.compress(state, level=1))


def decompress(payload: bytes) -> bytes:
    """Return the encoded state that `compress` was given."""
    return bytes(cramjam.zstd.decompress(payload)) if payload.startswith(_ZSTD_MAGIC) else payload


def check_version(value: bytes) -> None:
    """Raise StateVersionError unless a stored row has the format version that this release reads."""
    if not value.startswith(_CURRENT):
        head, _, _ = value.partition(b"\n")
        decode_stored(head, FORMAT_VERSION, "table row")


class UserRow(NamedTuple):
    """One user's row of a table: the step's state as `payload`, and how far the input had got."""

    offset: int
    """Of the last input record that took effect. One at or below it is a replay."""
    payload: bytes
    due_s: float | None = None
    """Tracker: when the user next needs a tick."""
    floor: int = -1
    """Solver: the cause of the user's last feedback. A message with an earlier cause has been heard before."""

    def encode(self) -> bytes:
        """Return the row in its stored form: a line of JSON, then the payload."""
        head = {"offset": self.offset, "due_s": self.due_s, "floor": self.floor}
        return b"\n".join((encode_stored(FORMAT_VERSION, head), self.payload))

    @classmethod
    def decode(cls, value: bytes) -> Self:
        """Read what `encode` wrote. Raises StateVersionError if it is damaged or of another version."""
        head, _, payload = value.partition(b"\n")
        return cls(payload=payload, **decode_stored(head, FORMAT_VERSION, "table row"))


@dataclass(slots=True)
class PartitionProgress:
    """How far a partition's input has taken effect. It is written after a checkpoint's rows, and vouches for them."""

    position: int = 0
    """The offset to read next."""
    origins: dict[str, list[int]] = field(default_factory=dict)
    """The highest offset and time forwarded here from each other partition."""
    floor: int = -1
    """Solver: the cause of the last forget. It stands in for the floor of the row that the forget deleted."""

    def encode(self) -> bytes:
        """Return the progress in its stored form, which is versioned JSON."""
        return encode_stored(FORMAT_VERSION, self)

    @classmethod
    def decode(cls, value: bytes | None) -> Self:
        """Read what `encode` wrote; None gives a new partition's. Raises StateVersionError if it cannot be read."""
        return cls() if value is None else cls(**decode_stored(value, FORMAT_VERSION, "table row"))
