"""The JSON Schema of each topic. `python -m stream_app.records.schemas FOLDER` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from stream_app.records.day_sessions import TypedRecord
from stream_app.records.feedback import Feedback
from stream_app.records.rejected import Rejected
from stream_app.records.track_points import Tick, TrackPoints
from stream_app.records.trips import Trip
from stream_app.records.visits import Presence, Visit

TOPIC_RECORDS: dict[str, Any] = {
    "track-points": TrackPoints | Tick | Feedback,
    "day-sessions": TypedRecord | Feedback,
    "visits": Visit,
    "trips": Trip,
    "feedback": Feedback,
    "presence": Presence,
    "rejected": Rejected,
}


class PublishedNames(GenerateJsonSchema):
    """Names each definition as the published schemas do: the class `StayRecord` is `Stay` there."""

    def normalize_name(self, name: str) -> str:
        """Return a class's name without the `Record` that sets it apart from its in-memory form."""
        return super().normalize_name(name).removesuffix("Record")


def topic_schema(topic: str) -> dict[str, Any]:
    """Return the JSON Schema of a topic's records. `topic` is its name without the prefix."""
    schema = TypeAdapter(TOPIC_RECORDS[topic]).json_schema(schema_generator=PublishedNames)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": topic}


def schema_files() -> dict[str, str]:
    """Return the text of each topic's schema file, by file name."""
    return {f"{topic}.json": json.dumps(topic_schema(topic), indent=2) + "\n" for topic in TOPIC_RECORDS}


if __name__ == "__main__":
    for name, text in schema_files().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
