"""What all records share: limits, field types, and reading JSON."""

from datetime import UTC, date, datetime
from typing import Annotated, Any, TypeVar

import orjson
from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)

from stream_app.records.errors import RecordError
from stream_app.records.times import DAY_S, EARLIEST_S, LATEST_S, epoch_seconds, zone_named

MAX_RECORD_BYTES = 1_000_000
MAX_NESTING = 1024  # orjson's own limit, which it applies while parsing
MAX_TEXT_LENGTH = 256

T = TypeVar("T")


def checked_id(value: object, field: str) -> str:
    """Return an id as text, or raise RecordError naming `field`.

    Whole numbers are taken too, since many systems number their users.
    """
    if type(value) is int:
        return str(value)
    if not isinstance(value, str) or not 0 < len(value) <= MAX_TEXT_LENGTH:
        raise RecordError("bad_record", f"{field} must be text of 1 to {MAX_TEXT_LENGTH} characters")
    return value


def is_none(value: object) -> bool:
    """Return whether a value is None. As `exclude_if`, it leaves such a field out of a record."""
    return value is None


def _moment(value: object) -> datetime:
    return datetime.fromtimestamp(epoch_seconds(value), UTC)


def _in_range(moment: datetime) -> datetime:
    if not EARLIEST_S - DAY_S <= moment.timestamp() <= LATEST_S:
        raise ValueError("the time is not between the years 1980 and 3000")
    return moment


Day = Annotated[date, Field(ge=date(1980, 1, 1), le=date(3000, 1, 1))]
OffsetTime = Annotated[AwareDatetime, AfterValidator(_in_range)]
Zone = Annotated[str, AfterValidator(lambda name: zone_named(name).key)]
Id = Annotated[str, Field(min_length=1, max_length=MAX_TEXT_LENGTH, coerce_numbers_to_str=True)]
Latitude = Annotated[float, Field(ge=-90, le=90, description="WGS 84 degrees")]
Longitude = Annotated[float, Field(ge=-180, le=180, description="WGS 84 degrees")]
Probability = Annotated[float, Field(ge=0, le=1)]
InputTime = Annotated[
    datetime,
    BeforeValidator(_moment),
    WithJsonSchema({"type": ["string", "number"], "description": "RFC 3339, or epoch seconds or milliseconds"}),
]


class Record(BaseModel):
    """The base of all topic records: an immutable model that is written as JSON.

    Unknown fields are ignored, so that a reader keeps working when a later release adds one.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    def encode(self) -> bytes:
        """Return the record as UTF-8 JSON."""
        return self.__pydantic_serializer__.to_json(self, by_alias=True)


def load_json(raw: bytes, max_bytes: int = MAX_RECORD_BYTES) -> Any:
    """Parse JSON, ignoring a byte order mark. Raises RecordError if it is too large, too deep or malformed."""
    if len(raw) > max_bytes:
        raise RecordError("too_large", f"the record has {len(raw):,} bytes and the limit is {max_bytes:,}")
    try:
        return orjson.loads(raw)
    except orjson.JSONDecodeError as error:
        if raw.startswith(b"\xef\xbb\xbf"):
            return load_json(raw[3:].lstrip(b"\xef\xbb\xbf"), max_bytes)
        if "depth" in error.msg or "recursion" in error.msg:
            raise RecordError("too_deep", f"the JSON is nested more than {MAX_NESTING} levels deep") from None
        raise RecordError("bad_json", f"not JSON: {error.msg}, at character {error.pos}") from None


def validated(adapter: TypeAdapter[T], value: object) -> T:
    """Return `value` as the adapter's type, or raise RecordError naming the first field that is wrong."""
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        if first["type"].startswith("union_tag"):
            tag, known = first["ctx"]["discriminator"].strip("'"), first["ctx"].get("expected_tags")
            raise RecordError("bad_record", f"{tag} must be one of {known}" if known else f"{tag} is missing") from None
        where = ".".join(map(str, first["loc"])) or "record"
        raise RecordError("bad_record", f"{where}: {first['msg']}"[:300]) from None
