"""Overland's batches of GeoJSON features."""

from stream_app.formats.phones import owntracks
from stream_app.formats.phones.delivery import Delivery, build_delivery, fix_of, json_object, text_at
from stream_app.formats.sender import Sender
from stream_app.records.base import load_json
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix


def is_event(properties: object) -> bool:
    """Return whether a feature's properties mark an app event, a trip summary or a visit that iOS detected.

    These are no fixes: their position is not of their time.
    """
    return isinstance(properties, dict) and (bool(properties.get("action")) or properties.get("type") == "trip")


def read_fix(feature: object) -> Fix | None:
    """Return a feature's fix, or None for an event or a feature without geometry. Raises RecordError for a bad one."""
    fields = json_object(feature, "the location")
    properties = json_object(fields.get("properties") or {}, "properties")
    if is_event(properties) or not fields.get("geometry"):
        return None
    match fields["geometry"]:
        case {"coordinates": [lon, lat, *_]}:
            return fix_of(properties.get("timestamp"), lat, lon, properties.get("horizontal_accuracy"))
    raise RecordError("bad_position", "geometry.coordinates is not a longitude and a latitude")


def read_request(body: bytes, given: Sender) -> Delivery:
    """Read a batch of locations.

    Raises RecordError if it is unusable as a whole. Leaves `current` out: it runs ahead of a backlog, which would then
    all be late.
    """
    if not body.strip():
        return Delivery()
    batch = json_object(load_json(body, len(body)), "the body")
    if "_type" in batch:  # the app's OwnTracks mode
        return build_delivery([batch], owntracks.read_fix, owntracks.topic_sender, given)
    locations = batch.get("locations")
    if not isinstance(locations, list):
        raise RecordError("bad_record", "locations is missing, or is not a list")
    return build_delivery(
        locations, read_fix, lambda feature: Sender(device_id=text_at(feature, "properties", "device_id")), given
    )
