"""The positions that a Traccar server forwards, to a Kafka topic or as JSON over HTTP."""

from stream_app.formats.phones.delivery import fix_of, json_object, text_at
from stream_app.formats.sender import Sender
from stream_app.records.base import checked_id
from stream_app.records.fixes import Fix, Upload


def read_fix(record: object) -> Fix | None:
    """Return a forwarded position's fix.

    Raises RecordError for a bad one. None where the device had no fix, and the server repeated its last one.
    """
    position = json_object(json_object(record, "the record").get("position"), "position")
    if position.get("outdated") is True or position.get("valid") is False:
        return None
    return fix_of(
        position.get("fixTime"), position.get("latitude"), position.get("longitude"), position.get("accuracy")
    )


def read_sender(record: object) -> Sender:
    """Return the device by the id that the phone sent.

    The Kafka key and `deviceId` are only the server's row number.
    """
    return Sender(device_id=text_at(record, "device", "uniqueId"))


def read_forwarded(record: object) -> Upload:
    """Read a forwarded position as an upload.

    Raises RecordError for a bad one. The message names no user, so the device stands for one. An outdated or invalid
    position gives no fixes.
    """
    fix = read_fix(record)
    device_id = checked_id(read_sender(record).device_id, "device.uniqueId")
    return Upload(device_id, [] if fix is None else [fix], device_id)
