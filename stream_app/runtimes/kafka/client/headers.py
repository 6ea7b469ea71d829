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
"""On visits and presence: the day-sessions offset that led to it."""
POSITION = "sojourn-position"
"""On a changelog: how far the writer had read its input."""


class Origin(NamedTuple):
    topic: str
    partition: int
    offset: int
    time_ms: int

    def header(self) -> Header:
        return ORIGIN, " ".join(map(str, self)).encode()

    def __str__(self) -> str:
        return f"{self.topic}/{self.partition}@{self.offset}"


def forwarded_from(record: ConsumerRecord) -> Origin | None:
    try:
        topic, partition, offset, time_ms = _value(record.headers, ORIGIN).decode().split()
        return Origin(topic[:250], _int64(partition), _int64(offset), _int64(time_ms))
    except ValueError:
        return None


def position_of(record: ConsumerRecord) -> Origin:
    return Origin(record.topic, record.partition, record.offset, record.timestamp)


def first_written(record: ConsumerRecord) -> Origin:
    return forwarded_from(record) or position_of(record)


def numbered(name: str, value: int) -> Header:
    return name, b"%d" % value


def number(record: ConsumerRecord, name: str) -> int | None:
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
