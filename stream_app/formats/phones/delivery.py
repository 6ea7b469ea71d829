"""What one request holds, whichever protocol it speaks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from stream_app.formats.sender import Sender
from stream_app.records.base import checked_id
from stream_app.records.errors import RecordError
from stream_app.records.fixes import MAX_BATCH_FIXES, Fix, Flush, Upload, parse_fix
from stream_app.records.rejected import Rejected


@dataclass(slots=True)
class Delivery:
    """Records for the track step, each user's in their given order, and what could not be read."""

    records: list[Upload | Flush] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    fix_count: int = 0
    _newest: dict[str, Upload | Flush] = field(default_factory=dict)

    def add(self, record: Upload | Flush) -> None:
        """Append a record, joining a user's consecutive fixes from one device: a batch is far cheaper to carry."""
        if isinstance(record, Upload):
            self.rejected += record.unreadable
            record.unreadable = ()
            self.fix_count += len(record.fixes)
            if not record.fixes:
                return
            newest = self._newest.get(record.user_id)
            if (
                isinstance(newest, Upload)
                and (newest.device_id, newest.timezone) == (record.device_id, record.timezone)
                and newest.backfill == record.backfill
                and len(newest.fixes) + len(record.fixes) <= MAX_BATCH_FIXES
            ):
                newest.fixes += record.fixes
                return
        self.records.append(record)
        self._newest[record.user_id] = record


def fix_of(time: object, lat: object, lon: object, accuracy_m: object) -> Fix:
    """Build a fix from an app's values.

    Raises RecordError for a bad time or position. The apps write an unknown accuracy as absent, empty, zero or
    negative, and it never spoils the fix.
    """
    try:
        metres = float(accuracy_m) if isinstance(accuracy_m, int | float | str) else 0.0
    except ValueError:
        metres = 0.0
    return parse_fix({"time": time, "lat": lat, "lon": lon, "accuracy": metres if metres > 0 else 0.0})


def json_object(value: object, what: str) -> dict[str, Any]:
    """Return the value if it is a JSON object, else raise RecordError, calling it `what`."""
    if not isinstance(value, dict):
        raise RecordError("bad_record", f"{what} is not a JSON object")
    return value


def text_at(value: object, *path: str) -> str:
    """Return the text or integer under these nested keys as text, else empty text."""
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return str(value) if type(value) in (str, int) else ""


def build_delivery(
    messages: Sequence[object],
    read_fix: Callable[[Any], Fix | None],
    read_sender: Callable[[Any], Sender],
    given: Sender,
) -> Delivery:
    """Read a request's messages into a delivery, in which the bad ones are rejected.

    `given` is the sender according to the token or the URL, and wins over what the messages say. Raises RecordError for
    more than MAX_BATCH_FIXES messages.
    """
    if len(messages) > MAX_BATCH_FIXES:
        raise RecordError("too_large", f"the batch has {len(messages):,} entries and the limit is {MAX_BATCH_FIXES:,}")
    delivery = Delivery()
    for message in messages:
        user_id = None
        try:
            own = read_sender(message)
            device_id = given.device_id or own.device_id
            if name := given.user_id or own.user_id or device_id:
                user_id = checked_id(name, "the user")
            if (fix := read_fix(message)) is None:
                continue
            if user_id is None:
                raise RecordError("bad_record", "the request names no user: add ?u=NAME to the URL, or use a token")
            delivery.add(Upload(user_id, [fix], device_id and checked_id(device_id, "the device")))
        except RecordError as error:
            delivery.rejected.append(Rejected.of(error, message, user_id))
    return delivery
