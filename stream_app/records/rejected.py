"""The `rejected` topic."""

from base64 import b64encode
from typing import Literal, Self

import orjson
from pydantic import Field

from stream_app.records.base import Record
from stream_app.records.errors import RecordError

MAX_INPUT_BYTES = 100_000  # escaped as JSON it can grow sixfold, and must still fit in one Kafka record

Reason = Literal[
    "bad_json",
    "bad_record",
    "too_large",
    "too_deep",
    "key_mismatch",
    "bad_time",
    "bad_timezone",
    "bad_position",
    "null_island",
    "future",
    "time_jump",
    "late",
    "unknown_visit",
    "unknown_place",
    "unknown_edit",
    "limit",
    "damaged",
]
REASONS_NOT_FOR_FIXES = frozenset({"unknown_visit", "unknown_place", "unknown_edit", "limit", "damaged"})


class Rejected(Record):
    """Input that took no effect, and why."""

    schema_version: Literal[1] = 1
    user_id: str | None = None
    reason: Reason
    detail: str
    source: str = Field("", description="Where it came from: topic/partition@offset, file:line, or an HTTP route.")
    input: str = Field(description="The original record, or the one fix of a batch.")
    input_encoding: Literal["utf-8", "base64"] = "utf-8"
    truncated: bool = Field(False, description=f"The input was cut to {MAX_INPUT_BYTES:,} bytes.")

    @classmethod
    def of(cls, error: RecordError, original: object, user_id: str | None = None, source: str = "") -> Self:
        """Make the record for input that caused `error`. `original` is its bytes, or its parsed JSON value."""
        raw = original if isinstance(original, bytes) else _as_json(original)
        kept = raw[:MAX_INPUT_BYTES]
        try:
            text, encoding = kept.decode(), "utf-8"
        except UnicodeDecodeError:
            text, encoding = b64encode(kept).decode(), "base64"
        fields = {"user_id": user_id, "reason": error.reason, "detail": error.detail, "source": source}
        return cls.model_validate(
            {**fields, "input": text, "input_encoding": encoding, "truncated": len(kept) < len(raw)}
        )

    def from_source(self, source: str) -> Self:
        """Return the record with `source` filled in, unless it has one.

        The steps do not know where their input came from; a runtime adds that.
        """
        return self if self.source else self.model_copy(update={"source": source})


def _as_json(value: object) -> bytes:
    try:
        return orjson.dumps(value, default=str)
    except orjson.JSONEncodeError:  # orjson reads deeper nesting than it writes
        return b'"(nested too deeply to repeat)"'
