"""Writes records of the output topics into the store, leaving out what a user has asked to be forgotten."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import sha256
from sqlite3 import Connection

from aiokafka import ConsumerRecord, TopicPartition
from pydantic import ValidationError

from stream_app.records.base import load_json
from stream_app.records.errors import InputError, RecordError
from stream_app.records.feedback import AddPlace, Feedback, Forget, RemovePlace, parse_feedback
from stream_app.records.rejected import Rejected
from stream_app.records.trips import Trip
from stream_app.records.visits import Presence, Visit
from stream_app.runtimes.kafka.admin.topics import Topics
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.server import event_log, reject_store, upkeep
from stream_app.runtimes.server.event_log import Published
from stream_app.runtimes.server.gateway import own_places

_SCHEMA = """
CREATE TABLE mirrored (cluster_id TEXT NOT NULL);
CREATE TABLE positions (topic TEXT, partition INTEGER, next_offset INTEGER NOT NULL, PRIMARY KEY (topic, partition));
CREATE TABLE forgets (
    user_hash BLOB PRIMARY KEY, until_s REAL NOT NULL, before_cause INTEGER NOT NULL, tracker_offset INTEGER NOT NULL
);
"""
_TOPIC_IDS_SCHEMA = "CREATE TABLE topic_ids (topic TEXT PRIMARY KEY, id TEXT NOT NULL);"
SCHEMAS = _SCHEMA, event_log.SCHEMA_2 + own_places.SCHEMA + _TOPIC_IDS_SCHEMA
_UNKNOWN_CAUSE = 2**62


@dataclass
class Copied:
    """What one call of `copy` stored, and how many records it could not read."""

    published: list[Published] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    unreadable: int = 0


def positions(db: Connection, cluster_id: str) -> dict[TopicPartition, int]:
    """Return the offset to read next in each partition, and tie a new store to this cluster.

    Raises InputError if the store belongs to another cluster, where offsets mean something else.
    """
    mirrored = db.execute("SELECT cluster_id FROM mirrored").fetchone()
    if mirrored is None:
        db.execute("INSERT INTO mirrored VALUES (?)", (cluster_id,))
    elif mirrored != (cluster_id,):
        (other_id,) = mirrored
        raise InputError(
            f"the data folder holds the visits of another Kafka cluster ({other_id}):"
            " choose another --data-dir, or delete the *gateway.db* files in this one"
        )
    return {TopicPartition(topic, number): offset for topic, number, offset in db.execute("SELECT * FROM positions")}


def copy(db: Connection, records: Iterable[ConsumerRecord], topics: Topics) -> Copied:
    """Store the outputs among these records, and apply the forgets and the changes to own places.

    The positions are saved in the same transaction, so each record is copied once.
    """
    copied, reached = Copied(), {}
    models: dict[str, type[Published | Rejected]]
    models = {topics.visits: Visit, topics.trips: Trip, topics.presence: Presence, topics.rejected: Rejected}
    for record in records:
        reached[record.topic, record.partition] = record.offset + 1
        if record.topic not in models:
            feedback = _as_feedback(record)
            if isinstance(feedback, Forget):
                _forget(db, feedback.user_id, record, record.topic == topics.day_sessions)
            elif isinstance(feedback, AddPlace | RemovePlace) and record.topic == topics.feedback:
                own_places.apply(db, feedback, record.timestamp / 1000)
            continue
        try:
            _keep(db, models[record.topic].model_validate_json(record.value or b""), record, copied)
        except ValidationError:
            copied.unreadable += 1
    db.executemany("REPLACE INTO positions VALUES (?, ?, ?)", [(*key, offset) for key, offset in reached.items()])
    return copied


def _keep(db: Connection, value: Published | Rejected, record: ConsumerRecord, copied: Copied) -> None:
    at_s, cause = record.timestamp / 1000, headers.number(record, headers.INPUT_OFFSET)
    cause = _UNKNOWN_CAUSE if cause is None else cause
    query = "SELECT 1 FROM forgets WHERE user_hash = ? AND (? <= until_s OR ? < before_cause)"
    if value.user_id and db.execute(query, (_hash(value.user_id), at_s, cause)).fetchone():
        return
    if isinstance(value, Rejected):
        reject_store.append(db, [value], at_s)
        copied.rejected.append(value)
    else:
        event_log.append(db, value, at_s, cause)
        copied.published.append(value)


def _as_feedback(record: ConsumerRecord) -> Feedback | None:
    if b'"action"' not in (record.value or b""):
        return None
    try:
        feedback = parse_feedback(load_json(record.value))
    except RecordError:
        return None
    # The tracker refuses a record whose key names someone else, and so does this.
    return feedback if record.key in (None, b"", feedback.user_id.encode()) else None


def _forget(db: Connection, user_id: str, record: ConsumerRecord, in_day_sessions: bool) -> None:
    """A forget is met twice. In `feedback` it voids what was published before it. In `day-sessions` it also voids
    what a lagging solver publishes later from earlier input."""
    at_s, before_cause = record.timestamp / 1000, record.offset if in_day_sessions else 0
    tracker_offset = headers.number(record, headers.CAUSE) if in_day_sessions else None
    seen = "SELECT 1 FROM forgets WHERE user_hash = ? AND tracker_offset >= ?"
    if db.execute(seen, (_hash(user_id), tracker_offset)).fetchone():
        return  # a tracker that started over has sent it again, and the solver ignores that
    db.execute(
        "INSERT INTO forgets VALUES (?1, ?2, ?3, ?4) ON CONFLICT (user_hash) DO UPDATE SET until_s = max(until_s, ?2),"
        " before_cause = max(before_cause, ?3), tracker_offset = max(tracker_offset, ?4)",
        (_hash(user_id), at_s, before_cause, -1 if tracker_offset is None else tracker_offset),
    )
    changes = db.total_changes
    event_log.erase(db, user_id, at_s, before_cause)
    reject_store.erase(db, user_id, at_s)
    asked_s = headers.first_written(record).time_ms / 1000
    own_places.erase(db, user_id, asked_s - 0.0005 * in_day_sessions)  # what came in the same millisecond may be later
    if db.total_changes > changes:
        upkeep.request_scrub(db)


def _hash(user_id: str) -> bytes:
    return sha256(user_id.encode()).digest()
