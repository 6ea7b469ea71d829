"""Fixes in someone else's JSON messages. `--columns` says where the fields are, and the rest are found by name."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

from stream_app.formats.chosen_columns import ChosenColumns, pick_fields
from stream_app.formats.json_stream import text_of
from stream_app.formats.phones.delivery import Delivery
from stream_app.formats.tables.columns import FIXES
from stream_app.formats.tables.dates import is_time_of_day
from stream_app.formats.tracks.chunks import checked_sender
from stream_app.records.base import MAX_TEXT_LENGTH
from stream_app.records.errors import RecordError
from stream_app.records.fixes import MAX_BATCH_FIXES, Upload, parse_fix
from stream_app.records.rejected import Rejected
from stream_app.records.times import zone_named


@dataclass(frozen=True)
class TelemetryReader:
    """Reads messages one by one. `timezone` is that of times which name none."""

    columns: ChosenColumns
    timezone: str | None = None

    def read(self, message: Any, default_user_id: str | None) -> Delivery:
        """Read one fix, a list of objects that are fixes, or an object with such a list as `points`.

        Raises RecordError if the message is unusable as a whole. A bad entry of a list spares the others.
        """
        delivery, shared = Delivery(), {"user_id": default_user_id} | self._fields(message)
        entries = message.get("points") if type(message) is dict else message
        if type(entries) is not list or not any(type(entry) is dict for entry in entries):
            delivery.add(self._upload(shared))
            return delivery
        if len(entries) > MAX_BATCH_FIXES:
            raise RecordError("too_large", f"the batch has over {MAX_BATCH_FIXES:,} fixes")
        for entry in entries:
            fields = shared | self._fields(entry)
            try:
                delivery.add(self._upload(fields))
            except RecordError as error:
                delivery.rejected.append(
                    Rejected.of(error, entry, text_of(fields["user_id"])[:MAX_TEXT_LENGTH] or None)
                )
        return delivery

    def _fields(self, record: Any) -> dict[str, Any]:
        picked = pick_fields(record, self.columns)
        if type(picked) is not dict:
            return {}
        usual = {field: picked[key] for field, key in _usual_keys(tuple(picked)) if field not in self.columns}
        return usual | {field: picked[field] for field in self.columns if field in picked}

    def _upload(self, fields: dict[str, Any]) -> Upload:
        sender = checked_sender(*(text_of(fields.get(field)) for field in ("user_id", "device_id", "timezone")))
        if type(time := fields.get("time")) is str and ":" in time:
            time = f"{fields.get('date')} {time}" if is_time_of_day(time) else time
            fields = fields | {"time": _in_zone(time, sender.timezone or self.timezone)}
        return Upload(sender.user_id, [parse_fix(fields)], sender.device_id, sender.timezone or None)


def _in_zone(text: str, zone: str | None) -> datetime | str:
    """Text that is no ISO time without an offset comes back as it is, to be read or refused as usual."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        return text
    return moment.replace(tzinfo=zone_named(zone)) if zone and not moment.tzinfo else text


@lru_cache(maxsize=64)
def _usual_keys(keys: tuple[str, ...]) -> list[tuple[str, str]]:
    return [(field, keys[index]) for field, index in FIXES.find(keys).items()]
