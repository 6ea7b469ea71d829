"""The keys and values of a stage's table.

| Key                          | Value                                                    |
|------------------------------|----------------------------------------------------------|
| The user's id                | A UserRow: a short head, then the step's own state       |
| 0xFE, the id, 0xFF, a name   | One of the rows that the step keeps through `UserRows`   |
| Empty                        | The partition's progress                                 |
| 0xFF                         | In a local copy only: how far it has read the changelog  |

No user's id is empty, and UTF-8 has neither of those bytes.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeVar

from stream_app.records.errors import DamagedValueError, InputError
from stream_app.records.stored import decode_format_1, decode_stored, decompress, encode_stored, is_format_1
from stream_app.runtimes.kafka.client.headers import Origin
from stream_app.storage.key_value import Store

PROGRESS_KEY = b""
MARK_KEY = b"\xff"
NAMED_ROWS_FROM = b"\xfe"
T = TypeVar("T")
Origins = dict[str, list[int]]
"""The highest offset and time forwarded to a partition from each other one."""

_NEEDS_REPLAY = b'{"format":2,"format":3}\n'
"""Heads a progress that has a `replay`, which earlier releases would ignore, and so lose fixes.

They look only at the start of a value that they read past, but parse the whole line of the progress that they go on
from. So they refuse this one as a later format, and can take over once a clean stop has written another after it.
"""


@dataclass(slots=True)
class _Head:
    offset: int
    due_s: float | None = None
    logged_since_s: float | None = None


class UserRow(NamedTuple):
    """One user's state, with what the worker must know of it without decoding it."""

    offset: int
    """Of the last input record that took effect. One at or below it is a replay."""
    payload: bytes
    due_s: float | None = None
    """When the user next has work to do. It is 0 while some is left over."""
    logged_since_s: float | None = None
    """Tracker: no day of the user's fix log last changed before this."""

    def encode(self) -> bytes:
        """Return the row as a value of the table."""
        return b"%b\n%b" % (encode_stored(_Head(self.offset, self.due_s, self.logged_since_s)), self.payload)

    @classmethod
    def decode(cls, value: bytes) -> Self:
        """Read a row of any released format. Raises StateVersionError for a later one.

        A damaged row comes back due at once and with a payload that is damaged too, so that the step rebuilds it.
        """
        try:
            if is_format_1(value):
                line, _, payload = value.partition(b"\n")
                head, payload = decode_format_1(line, _Head), decompress(payload)
            else:
                *lines, payload = value.split(b"\n", 2)
                head = decode_stored(b"\n".join(lines) or value, _Head)
        except DamagedValueError:
            return cls(0, b"?" + value, 0.0)
        return cls(head.offset, payload, head.due_s, head.logged_since_s)


@dataclass(frozen=True, slots=True)
class TopicIdentity:
    """The topics that a stage's state belongs to. Its offsets and its users' partitions hold only for these."""

    partitions: int
    input_id: str
    changelog_id: str


@dataclass(frozen=True, slots=True)
class ReplayStart:
    """A point in a partition's input before which all that took effect is in the table."""

    position: int
    origins: Origins


@dataclass(slots=True)
class PartitionProgress:
    """How far a partition's input has been worked through. It is the last record of each checkpoint that writes any."""

    position: int = 0
    """The offset to read next."""
    origins: Origins = field(default_factory=dict)
    floor: int = -1
    """Solver: the cause of the last forget. A message with an earlier cause has been heard before."""
    topics: TopicIdentity | None = None
    """Releases that did not write it also read past it, so it needs no format of its own."""
    whole_from: int = 0
    """Every row is in the changelog from this offset on. It moves when retention has deleted what came before."""
    replay: ReplayStart | None = None
    """Tracker: set until a clean stop. Records from there on may be unsaved, those past `position` too."""

    def encode(self) -> bytes:
        """Return the progress as a value of the table."""
        return (_NEEDS_REPLAY if self.replay else b"") + encode_stored(self)

    @classmethod
    def decode(cls, value: bytes | None) -> Self:
        """Read the progress, which is zero if there is no value."""
        return decode_shared(value and value.removeprefix(_NEEDS_REPLAY), cls)


def note_origin(origins: Origins, origin: Origin) -> bool:
    """Note a forwarded record, and return False if it has been forwarded before.

    A lower offset at a later time is from a topic made anew.
    """
    name = f"{origin.topic}/{origin.partition}"
    offset, time_ms = origins.get(name, (-1, origin.time_ms))
    if origin.offset <= offset and origin.time_ms <= time_ms:
        return False
    origins[name] = [origin.offset, max(time_ms, origin.time_ms)]
    return True


def decode_shared(value: bytes | None, kind: type[T]) -> T:
    """Read a value that a whole partition depends on. Raises InputError if it is damaged or of a later format."""
    try:
        return kind() if value is None else (decode_format_1 if is_format_1(value) else decode_stored)(value, kind)
    except DamagedValueError:
        raise InputError("the stored progress of a partition is damaged, or was not written by Sojourn") from None


def owner_of(key: bytes) -> bytes:
    """Return the id of the user whose row has this key."""
    return key.removeprefix(NAMED_ROWS_FROM).partition(b"\xff")[0]


class StoreRows:
    """A `RowSource` for one user in a worker's copy of a table."""

    def __init__(self, store: Store, user_key: bytes) -> None:
        self._store, self._prefix = store, b"%b%b\xff" % (NAMED_ROWS_FROM, user_key)

    def key(self, name: str) -> bytes:
        """Return the table's key for one of the user's rows."""
        return self._prefix + name.encode()

    def read(self, name: str) -> bytes | None:
        """Return a row's encoded value, or None if there is no such row."""
        return self._store.get(self.key(name))

    def names(self) -> list[str]:
        """Return the names of all the user's rows."""
        keys = self._store.keys(self._prefix, self._prefix + b"\xff")
        return [key.removeprefix(self._prefix).decode() for key in keys]

    def erasures(self) -> dict[bytes, bytes | None]:
        """Return the writes that delete all the user's named rows."""
        return dict.fromkeys(map(self.key, self.names()))
