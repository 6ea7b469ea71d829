"""For an export: adds the fixes that the trackers have not saved yet to a private copy of their table."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from aiokafka import ConsumerRecord, TopicPartition

from stream_app.records.base import load_json
from stream_app.records.errors import InputError, RecordError
from stream_app.records.fixes import Flush, PlainUpload, Upload, parse_track_record, plain_upload
from stream_app.runtimes.kafka.admin.topics import Topics
from stream_app.runtimes.kafka.client.broker import SEE_RIGHTS, Broker
from stream_app.runtimes.kafka.tables.identity import is_other
from stream_app.runtimes.kafka.tables.replay_filter import ReplayFilter
from stream_app.runtimes.kafka.tables.replica import Replica
from stream_app.runtimes.kafka.tables.rows import StoreRows, UserRow
from stream_app.storage.user_rows import UserRows
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker

log = logging.getLogger(__name__)


async def add_unsaved_fixes(replica: Replica, number: int, topics: Topics, broker: Broker) -> None:
    """Read them from a partition of track-points. If that cannot be done, warn and leave the copy as it is."""
    try:
        progress = replica.progress()
    except InputError:  # damage stops that partition's worker, and must not stop an export
        return _warn(number, "its stored progress cannot be read")
    if not (progress.replay and progress.topics):
        return None
    found = await broker.describe([topics.track_points])
    if topics.track_points in found.denied:
        return _warn(number, f"this client may not read {topics.track_points}; {SEE_RIGHTS}")
    facts = found.topics.get(topics.track_points)
    if facts is None or is_other(progress.topics.input_id, facts.id):
        return _warn(number, f"{topics.track_points} is not the topic that the trackers read")
    partition = TopicPartition(topics.track_points, number)
    replay, end = ReplayFilter(replica, progress.replay, topics.feedback), (await broker.ends([partition]))[partition]
    if (await broker.firsts([partition]))[partition] > progress.replay.position:
        _warn(number, "retention has deleted some")
    async for records, _ in broker.read(partition, min(progress.replay.position, end), end):
        await asyncio.to_thread(_add, replica, filter(replay.is_unsaved, records))
    return None


def _add(replica: Replica, records: Iterable[ConsumerRecord]) -> None:
    uploads: defaultdict[bytes, list[tuple[Upload | PlainUpload, float]]] = defaultdict(list)
    for record in records:
        with suppress(RecordError):
            message = plain_upload(raw := record.value or b"") or parse_track_record(load_json(raw))
            if not isinstance(message, Flush) and message.user_id.encode() == record.key:
                uploads[record.key].append((message, record.timestamp / 1000))
    for key, received in uploads.items():
        row, rows, unused = replica.row(key), StoreRows(replica.store, key), TrackerOutput()
        assert row
        step = Tracker().open(key.decode(), row.payload, UserRows(rows))
        for upload, received_s in received:
            step.accept(upload, received_s, unused)
        step.advance(unused)
        changes = {rows.key(name): value for name, value in step.rows.take_changes().items()}
        replica.store.write({**changes, key: UserRow(row.offset, step.encode()).encode()})


def _warn(number: int, reason: str) -> None:
    log.warning(
        "The export may lack the last fixes on partition %d, which no tracker has saved yet: %s", number, reason
    )
