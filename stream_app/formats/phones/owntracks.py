"""OwnTracks messages, as the apps post them and as the Recorder stores them."""

from stream_app.formats.phones.delivery import Delivery, build_delivery, fix_of, json_object, text_at
from stream_app.formats.sender import Sender
from stream_app.records.base import load_json
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix
from stream_app.records.times import LATEST_S, epoch_seconds

_UNSET_ON_IOS = Sender("user", "device")
_APPLE_EPOCH_S = 978_307_200  # 2001-01-01
_OVERLAND_TIMES_S = (600_000_000, 1_100_000_000)
"""From 1989 to 2004, long before any such app. Counted from 2001 instead, it is 2020 to 2035."""


def read_fix(message: object) -> Fix | None:
    """Return a location message's fix.

    Raises RecordError for a bad or encrypted message. Other messages give None, even a waypoint, which has a position
    and a time too.
    """
    fields = json_object(message, "the message")
    if fields.get("_type") == "encrypted":
        raise RecordError("bad_record", "the message is encrypted: clear the app's encryption key, and use HTTPS")
    if fields.get("_type") != "location":
        return None
    time_s = epoch_seconds(fields.get("tst"))
    if _OVERLAND_TIMES_S[0] < time_s < _OVERLAND_TIMES_S[1]:  # Overland's OwnTracks mode counts from Apple's epoch
        time_s += _APPLE_EPOCH_S
    # A resting Android phone pings with its last fix and that fix's time. Its news is "still here, now".
    built_s = fields.get("created_at")
    if fields.get("t") == "p" and isinstance(built_s, int | float) and time_s < built_s < LATEST_S:
        time_s = built_s
    return fix_of(time_s, fields.get("lat"), fields.get("lon"), fields.get("acc"))


def topic_sender(message: object) -> Sender:
    """Return the sender in the message's topic, `owntracks/<user>/<device>`.

    The initials in `tid` are not unique, so they name nobody.
    """
    match text_at(message, "topic").split("/"):
        case [_, user_id, device_id, *_]:
            return Sender(user_id, device_id)
    return Sender()


def read_request(body: bytes, given: Sender, headers: Sender) -> Delivery:
    """Read a request of one message.

    Raises RecordError if the body is not JSON. `given` is the sender according to the token or the URL, and `headers`
    according to X-Limit-U and X-Limit-D.
    """
    if not body.strip():  # sent when a friend is removed
        return Delivery()

    def read_sender(message: object) -> Sender:
        topic = topic_sender(message)
        return Sender(
            _header_or_topic(headers.user_id, topic.user_id, _UNSET_ON_IOS.user_id),
            _header_or_topic(headers.device_id, topic.device_id, _UNSET_ON_IOS.device_id),
        )

    return build_delivery([load_json(body, len(body))], read_fix, read_sender, given)


def _header_or_topic(header: str, topic: str, unset: str) -> str:
    return (topic or header) if header in ("", unset) else header
