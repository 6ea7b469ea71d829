"""The API descriptions in schemas/. `python -m stream_app.web.descriptions FOLDER` writes them."""

import json
import sys
from pathlib import Path

from pydantic import TypeAdapter

from stream_app.records.schemas import TOPIC_RECORDS, PublishedNames
from stream_app.web.app import openapi
from stream_app.web.openapi import REF_TEMPLATE, Json

# For each topic: what Sojourn does with it, and what it carries.
_TOPICS = {
    "track-points": ("receive", "Fixes, batches of fixes, and flushes. The trackers add ticks of their own."),
    "feedback": ("receive", "What users say about their own visits."),
    "day-sessions": ("send", "From the tracker to the solver. Other programs should not write to it."),
    "visits": ("send", "Keep the highest revision of each visit_id. A repeat is identical to the first."),
    "trips": ("send", "The way from each visit to the next. Keep the highest revision of each trip_id."),
    "presence": ("send", "Arrivals and departures as they happen. The day's visits have the last word."),
    "rejected": ("send", "Input that took no effect, with its reason and where it came from."),
}


def asyncapi() -> Json:
    """Builds the AsyncAPI document of the Kafka topics."""
    channels, operations = {}, {}
    for topic in TOPIC_RECORDS:
        action, text = _TOPICS[topic]
        message = {
            "payload": {"$ref": f"#/components/schemas/{topic}"},
            "bindings": {"kafka": {"key": {"type": "string", "description": "The user id, in UTF-8."}}},
        }
        channels[topic] = {
            "address": "{prefix}" + topic,
            "description": text,
            "parameters": {"prefix": {"description": "Set by --topic-prefix.", "default": "sojourn."}},
            "messages": {topic: message},
        }
        operations[f"{action}-{topic}"] = {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Sojourn's Kafka topics", "version": "1"},
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:9092", "protocol": "kafka"}},
        "channels": channels,
        "operations": operations,
        "components": {"schemas": _topic_schemas()},
    }


def _topic_schemas() -> Json:
    components: Json = {}
    for topic, record in TOPIC_RECORDS.items():
        schema = TypeAdapter(record).json_schema(ref_template=REF_TEMPLATE, schema_generator=PublishedNames)
        components |= schema.pop("$defs", {}) | {topic: schema}
    return components


def description_files() -> dict[str, str]:
    """Returns the text of openapi.json and asyncapi.json, by file name."""
    documents = {"openapi.json": openapi(), "asyncapi.json": asyncapi()}
    return {name: json.dumps(document, indent=2) + "\n" for name, document in documents.items()}


if __name__ == "__main__":
    for name, text in description_files().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
