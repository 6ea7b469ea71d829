"""The Kafka headers that the workers write. Values stay plain JSON, so whatever tells a repeat from news is here."""

from collections.abc import Sequence
from typing import NamedTuple

from aiokafka import ConsumerRecord

Header = tuple[str, bytes]

ORIGIN = "sojourn-origin"
"""On a forwarded record: where it was first written."""
CAUSE = "sojourn-cause"
"""On day-sessions: the track-points offset that the user's tracking had reached."""
INPUT_OFFSET = "sojourn-input-offset"
"""On visits, trips and presence: the day-sessions offset that led to it."""
POSITION = "sojourn-position"
"""On a changelog of format 1: how far the writer had read its input."""
CHECKPOINT_END = "sojourn-checkpoint-end"
"""On a changelog: the offset at which the last record of the same checkpoint should land."""


class Origin(NamedTuple):
    """Where and when a record was written. As text it is `topic/partition@offset`."""

    topic: str
    partition: int
    offset: int
    time_ms: int

    def header(self) -> Header:
        """Return the `ORIGIN` header that names this place."""
        return ORIGIN, " ".join(map(str, self)).encode()

    def __str__(self) -> str:
        return f"{self.topic}/{self.partition}@{self.offset}"


def forwarded_from(record: ConsumerRecord) -> Origin | None:
    """Return the origin in a record's `ORIGIN` header, or None if that is missing or malformed."""
    try:
        topic, partition, offset, time_ms = _value(record.headers, ORIGIN).decode().split()
        return Origin(topic[:250], _int64(partition), _int64(offset), _int64(time_ms))
    except ValueError:
        return None


def position_of(record: ConsumerRecord) -> Origin:
    """Return where this record itself lies."""
    return Origin(record.topic, record.partition, record.offset, record.timestamp)


def first_written(record: ConsumerRecord) -> Origin:
    """Return where a record was first written: its origin if it was forwarded, or else its own position."""
    return forwarded_from(record) or position_of(record)


def numbered(name: str, value: int) -> Header:
    """Make a header that holds a whole number."""
    return name, b"%d" % value


def number(record: ConsumerRecord, name: str) -> int | None:
    """Return the whole number in a record's header `name`, or None if that is missing or malformed."""
    try:
        return _int64(_value(record.headers, name))
    except ValueError:
        return None


def _value(headers: Sequence[tuple[str, bytes | None]], name: str) -> bytes:
    for found, value in headers:
        if found == name:
            return value or b""
    return b""


def _int64(digits: str | bytes) -> int:
    if len(digits) > 18:
        raise ValueError("too long")
    return int(digits)
