"""The OsmAnd protocol: Traccar Client's three generations (query, JSON, form), OsmAnd and GPSLogger."""

import re
from collections.abc import Mapping
from urllib.parse import parse_qsl

from stream_app.formats.phones import traccar
from stream_app.formats.phones.delivery import Delivery, build_delivery, fix_of, json_object, text_at
from stream_app.formats.sender import Sender
from stream_app.records.base import load_json
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix

MAX_FORM_FIELDS = 1000
# Only these are read, and so only these can be kept with a reject: a token in the URL never is.
_KEYS = ("id", "deviceid", "lat", "lon", "location", "timestamp", "accuracy", "valid")
_DATE_AND_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?)(?: (\d\d(?::?\d\d)?))?")


def read_request(query: Mapping[str, str], body: bytes, given: Sender, now_s: float) -> Delivery:
    """Read a query, form or JSON request.

    Raises RecordError if it is unusable as a whole. A query or form without a time gets `now_s`, in epoch seconds. The
    body's shape decides how it is read, since GPSLogger's users type the content type themselves.
    """
    if body.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[")):
        return _read_json(json_object(load_json(body, len(body)), "the body"), _device(query), given)
    try:
        form = parse_qsl(body.decode().strip(), max_num_fields=MAX_FORM_FIELDS)
    except ValueError:
        raise RecordError("bad_record", "the body is neither JSON nor a form") from None
    fields = {key: value for key, value in [*query.items(), *form] if key in _KEYS and value}
    return build_delivery([fields], lambda _: _fix_of_fields(fields, now_s), lambda _: _device(fields), given)


def _device(fields: Mapping[str, str]) -> Sender:
    return Sender(device_id=fields.get("id") or fields.get("deviceid") or "")


def _fix_of_fields(fields: Mapping[str, str], now_s: float) -> Fix | None:
    lat, lon = fields.get("lat"), fields.get("lon")
    if lat is None and lon is None:
        if "location" not in fields:  # a heartbeat
            return None
        lat, _, lon = fields["location"].partition(",")
    if fields.get("valid", "true").lower() not in ("true", "1"):
        raise RecordError("bad_position", "the sender marked the fix as not valid")
    time = fields.get("timestamp")
    if time is not None and (match := _DATE_AND_TIME.fullmatch(time)):
        # No zone means UTC. A space before the offset is a plus sign that the sender did not escape.
        date_and_time, offset = match.groups()
        time = f"{date_and_time}+{offset or '00'}"
    return fix_of(time or now_s, lat, lon, fields.get("accuracy"))


def _read_json(message: dict[str, object], in_url: Sender, given: Sender) -> Delivery:
    if "position" in message:
        return build_delivery([message], traccar.read_fix, traccar.read_sender, given)
    sender = Sender(device_id=text_at(message, "device_id") or in_url.device_id)
    location = message.get("location")
    locations = location if isinstance(location, list) else [location]
    if location is None:
        raise RecordError("bad_record", "the body has no location")
    return build_delivery(locations, _fix_of_location, lambda _: sender, given)


def _fix_of_location(location: object) -> Fix | None:
    fields = json_object(location, "location")
    if not fields.get("coords"):  # a heartbeat
        return None
    coords = json_object(fields["coords"], "coords")
    return fix_of(fields.get("timestamp"), coords.get("latitude"), coords.get("longitude"), coords.get("accuracy"))
