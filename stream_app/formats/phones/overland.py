"""Overland's batches of GeoJSON features."""

from stream_app.formats.phones import owntracks
from stream_app.formats.phones.delivery import Delivery, Sender, fix_of, gather, json_object, text_at
from stream_app.records.base import load_json
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix


def read_fix(feature: object) -> Fix | None:
    """None for app events, trip summaries and the visits that iOS detects: their position is not of their time."""
    fields = json_object(feature, "the location")
    properties = json_object(fields.get("properties") or {}, "properties")
    if properties.get("action") or properties.get("type") == "trip" or not fields.get("geometry"):
        return None
    match fields["geometry"]:
        case {"coordinates": [lon, lat, *_]}:
            return fix_of(properties.get("timestamp"), lat, lon, properties.get("horizontal_accuracy"))
    raise RecordError("bad_position", "geometry.coordinates is not a longitude and a latitude")


def read_request(body: bytes, given: Sender) -> Delivery:
    """Leaves `current` out: it runs ahead of a backlog, which would then all be late."""
    if not body.strip():
        return Delivery()
    batch = json_object(load_json(body, len(body)), "the body")
    if "_type" in batch:  # the app's OwnTracks mode
        return gather([batch], owntracks.read_fix, owntracks.topic_sender, given)
    locations = batch.get("locations")
    if not isinstance(locations, list):
        raise RecordError("bad_record", "locations is missing, or is not a list")
    return gather(locations, read_fix, lambda feature: Sender("", text_at(feature, "properties", "device_id")), given)
