"""Sending fixes from files into track-points."""

import asyncio
from collections import deque
from collections.abc import Iterable, Iterator

from stream_app.records.errors import InputError
from stream_app.records.fixes import Flush
from stream_app.runtimes.files.feeds import Feeds
from stream_app.runtimes.files.jobs import OnProgress
from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.admin.topics import Topics
from stream_app.runtimes.kafka.client.broker import explained
from stream_app.runtimes.kafka.client.connection import UNREACHABLE

BATCH_FIXES = 1000
DELIVERY_S = 60
_MOST_IN_FLIGHT = 256

Keyed = tuple[str, str | None, bytes]
"""Topic, user and value."""


def records_of(
    feeds: Feeds, topics: Topics, timezone: str | None, flush: bool, progress: OnProgress
) -> Iterator[Keyed]:
    """Yield the records that replay the feeds: the rejects, then each user's uploads and, if asked, a flush."""
    for rejected in feeds.rejects():
        yield topics.rejected, rejected.user_id, rejected.encode()
    sent, total = 0, sum(map(feeds.count, feeds.users))
    for user_id in feeds.users:
        for upload in feeds.uploads(user_id, BATCH_FIXES):
            upload.timezone = upload.timezone or timezone
            yield topics.track_points, user_id, upload.encode()
            sent += len(upload.fixes)
            progress("Sending fixes", sent, total)
        if flush:
            yield topics.track_points, user_id, Flush(user_id).encode()


async def publish(cluster: Cluster, records: Iterable[Keyed]) -> None:
    """Send the records, and wait until the broker has them all. Raises InputError if it takes only some."""
    producer, in_flight = cluster.connection.producer(linger_ms=5), deque[asyncio.Future[object]]()
    try:
        await producer.start()
        for topic, user_id, value in records:
            in_flight.append(await producer.send(topic, value, user_id.encode() if user_id else None))
            if len(in_flight) > _MOST_IN_FLIGHT:
                await asyncio.wait_for(in_flight.popleft(), DELIVERY_S)
        await asyncio.wait_for(asyncio.gather(*in_flight), DELIVERY_S)
    except UNREACHABLE as error:
        raise InputError(f"{cluster.connection.broker} took only some of the records: {explained(error)}") from None
    finally:
        await asyncio.wait([asyncio.create_task(producer.stop())], timeout=2)  # it would wait for what is unsent
