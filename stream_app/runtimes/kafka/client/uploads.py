"""Uploads as the values of Kafka records."""

from collections.abc import Iterator

from msgspec.structs import replace

from stream_app.records.base import MAX_RECORD_BYTES
from stream_app.records.fixes import Flush, Upload


def values_of(record: Upload | Flush) -> Iterator[bytes]:
    """Yield one value for an upload, or several in order if one would be too large."""
    value = record.encode()
    if len(value) <= MAX_RECORD_BYTES or isinstance(record, Flush):
        yield value
        return
    half = len(record.fixes) // 2
    yield from values_of(replace(record, fixes=record.fixes[:half]))
    yield from values_of(replace(record, fixes=record.fixes[half:]))
