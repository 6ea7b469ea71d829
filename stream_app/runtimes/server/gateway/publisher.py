"""The gateway's producer. It depends on no reader, so a record waits only for its own partition."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress

from aiokafka import AIOKafkaProducer
from aiokafka.structs import RecordMetadata

from stream_app.runtimes.kafka.admin.replay import Keyed
from stream_app.runtimes.kafka.client.broker import explained
from stream_app.runtimes.kafka.client.connection import UNREACHABLE, Connection

CLOSE_WITHIN_S = 2

log = logging.getLogger(__name__)


class Publisher:
    """Writes records in order and without repeats, for as long as `run` runs."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._producer: AIOKafkaProducer
        self._started, self._spoilt = asyncio.Event(), asyncio.Event()

    async def run(self) -> None:
        """Keep a producer until cancelled. One that has given up on a record refuses later ones, and is replaced."""
        while True:
            self._producer, self._spoilt = self._connection.producer(), asyncio.Event()
            try:
                with suppress(*UNREACHABLE):
                    await self._producer.start()
                    self._started.set()
                    await self._spoilt.wait()
            finally:
                self._started.clear()
                with suppress(*UNREACHABLE):  # it would wait for ever to deliver to a broker that has gone
                    await asyncio.wait_for(self._producer.stop(), CLOSE_WITHIN_S)
            await asyncio.sleep(0.2)

    async def publish(self, records: Sequence[Keyed]) -> list[RecordMetadata]:
        """Return where the records landed, or raise one of `UNREACHABLE`. If it is cancelled they may still land."""
        await self._started.wait()
        producer, spoilt, sent = self._producer, self._spoilt, []

        def note(delivery: asyncio.Future[RecordMetadata]) -> None:
            if not delivery.cancelled() and (error := delivery.exception()) and not spoilt.is_set():
                log.error("Kafka did not take a record: %s", explained(error))
                spoilt.set()

        for topic, user_id, value in records:
            sent.append(await producer.send(topic, value, user_id and user_id.encode()))
            sent[-1].add_done_callback(note)
        await asyncio.wait(sent)  # which, if cancelled, leaves them to be noted
        return [delivery.result() for delivery in sent]
