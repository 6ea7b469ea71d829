"""OwnTracks messages, as the apps post them and as the Recorder stores them."""

from stream_app.formats.phones.delivery import Delivery, Sender, fix_of, gather, json_object, text_at
from stream_app.records.base import load_json
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix
from stream_app.records.times import DAY_S, epoch_seconds

MAX_PING_AGE_S = DAY_S
_UNSET_ON_IOS = Sender("user", "device")


def read_fix(message: object) -> Fix | None:
    """None for a message that is no fix, such as a waypoint, which has a position and a time too."""
    fields = json_object(message, "the message")
    if fields.get("_type") == "encrypted":
        raise RecordError("bad_record", "the message is encrypted: clear the app's encryption key, and use HTTPS")
    if fields.get("_type") != "location":
        return None
    time_s = epoch_seconds(fields.get("tst"))
    # A resting Android phone pings with its last fix and that fix's time. Its news is "still here, now".
    built_s = fields.get("created_at")
    if fields.get("t") == "p" and isinstance(built_s, int | float) and 0 < built_s - time_s <= MAX_PING_AGE_S:
        time_s = built_s
    return fix_of(time_s, fields.get("lat"), fields.get("lon"), fields.get("acc"))


def topic_sender(message: object) -> Sender:
    """From `owntracks/<user>/<device>`. The initials in `tid` are not unique, so they name nobody."""
    parts = text_at(message, "topic").split("/")
    return Sender(parts[1], parts[2]) if len(parts) >= 3 else Sender()


def read_request(body: bytes, given: Sender, headers: Sender) -> Delivery:
    """`headers` is the sender according to X-Limit-U and X-Limit-D."""
    if not body.strip():  # sent when a friend is removed
        return Delivery()

    def read_sender(message: object) -> Sender:
        choices = zip(headers, topic_sender(message), _UNSET_ON_IOS, strict=True)
        return Sender(*((topic or header) if header in ("", unset) else header for header, topic, unset in choices))

    return gather([load_json(body, len(body))], read_fix, read_sender, given)
