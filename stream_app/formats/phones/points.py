"""Sojourn's own records, as one JSON value, a JSON array, or JSON Lines."""

from collections.abc import Iterator
from io import BytesIO

from stream_app.formats.phones.delivery import Delivery, text_at
from stream_app.records.base import MAX_TEXT_LENGTH, load_json
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Upload, parse_track_record, plain_upload
from stream_app.records.rejected import Rejected

MAX_REQUEST_ENTRIES = 50_000


def read_request(body: bytes, user_id: str = "", default_user_id: str = "") -> Delivery:
    """Read a body of `track-points` records.

    `user_id` replaces the user of every record; `default_user_id` serves those that name none. A bad record spares the
    others, but one beyond a limit raises RecordError for the whole request.
    """
    delivery = Delivery()
    if plain := plain_upload(body):
        delivery.add(Upload(user_id or plain.user_id, plain.fixes, plain.device_id, plain.timezone, (), plain.backfill))
        return delivery
    for count, record in enumerate(_records(body), 1):
        try:
            if isinstance(record, bytes):
                record = load_json(record, len(record))
            if isinstance(record, dict) and (user_id or (default_user_id and record.get("user_id") is None)):
                record["user_id"] = user_id or default_user_id
            delivery.add(parse_track_record(record))
        except RecordError as error:
            if error.reason in ("too_large", "too_deep"):
                raise
            named = text_at(record, "user_id")[:MAX_TEXT_LENGTH]
            delivery.rejected.append(Rejected.of(error, record, user_id or named or default_user_id or None))
        if max(count, delivery.fix_count + len(delivery.rejected)) > MAX_REQUEST_ENTRIES:
            raise RecordError("too_large", f"the request has more than {MAX_REQUEST_ENTRIES:,} fixes or records")
    return delivery


def _records(body: bytes) -> Iterator[object]:
    """Parsed values, or lines that are still to be parsed."""
    try:
        whole = load_json(body, len(body))
    except RecordError as error:
        lines = (line for line in map(bytes.strip, BytesIO(body)) if line)
        first = next(lines, b"")
        # Indented JSON with a mistake in it is one bad record, not one for each line.
        if error.reason != "bad_json" or first in (b"", b"{", b"["):
            raise
        yield first
        yield from lines
    else:
        yield from whole if isinstance(whole, list) else [whole]
