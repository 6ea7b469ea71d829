"""How to reach the brokers, and clients that are set up the same way everywhere."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.partitioner import murmur2
from aiokafka.protocol.metadata import MetadataRequest

from stream_app.records.errors import InputError

log = logging.getLogger(__name__)

UNREACHABLE = (errors.KafkaError, OSError, TimeoutError)
_REFUSED_LOGIN = (errors.SaslAuthenticationFailed, errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError)
_ATTEMPT_S = 5
_REMINDER_S = 30


@lru_cache(maxsize=4096)
def partition_of(key: bytes, partitions: int) -> int:
    """Return the partition where Kafka's own partitioner puts a key. librdkafka's default is another."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


@dataclass(frozen=True)
class Login:
    """A SASL mechanism and its credentials."""

    mechanism: str
    username: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class Connection:
    """The brokers' addresses and security settings, from which all clients are made."""

    broker: str
    """HOST:PORT, or several with commas between."""
    tls: ssl.SSLContext | None = None
    login: Login | None = None

    def client_settings(self) -> dict[str, Any]:
        """Return the keyword arguments that every aiokafka client needs to connect."""
        return {"bootstrap_servers": self.broker, "client_id": "sojourn", **self._security()}

    def producer(self, **settings: Any) -> AIOKafkaProducer:
        """Make a producer, not yet started.

        It uses Kafka's own partitioner, waits for all replicas, and retries without repeating.
        """
        defaults = {"enable_idempotence": True, "acks": "all", "max_batch_size": 262_144}
        return AIOKafkaProducer(**self.client_settings(), **(defaults | settings))

    def consumer(self, *topics: str, **settings: Any) -> AIOKafkaConsumer:
        """Make a consumer, not yet started. By default it joins no group and reads from the beginning."""
        defaults = {"enable_auto_commit": False, "auto_offset_reset": "earliest", "fetch_max_wait_ms": 200}
        return AIOKafkaConsumer(*topics, **self.client_settings(), **(defaults | settings))

    @asynccontextmanager
    async def admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        """Give a started admin client for the length of the block. Raises one of `UNREACHABLE` if it cannot connect."""
        admin = AIOKafkaAdminClient(**self.client_settings())
        try:
            await admin.start()
            yield admin
        finally:
            await admin.close()

    async def wait_for_broker(self, patience_s: float | None = None) -> None:
        """Wait, and say so, until a broker answers. Raises InputError when patience ends or waiting cannot help."""
        started_s, reminder_s = time.monotonic(), 0.0
        while (problem := await self._problem()) is not None:
            waited_s = time.monotonic() - started_s
            if patience_s is not None and waited_s >= patience_s:
                raise InputError(f"no Kafka broker answers at {self.broker}: {problem}")
            if waited_s >= reminder_s:
                log.warning("Waiting for the Kafka broker at %s: %s", self.broker, problem)
                reminder_s = waited_s + _REMINDER_S
            await asyncio.sleep(0.5)

    async def _problem(self) -> str | None:
        """The clients' own start-up hides why it failed, so this makes one plain connection."""
        problem = "no address"
        for host, port, _ in collect_hosts(self.broker):
            try:
                async with asyncio.timeout(_ATTEMPT_S):
                    with closing(await create_conn(host, port, **self._security())) as line:
                        await line.send(MetadataRequest([]))  # only now does a broker ask for a login
                return None
            except _REFUSED_LOGIN as error:
                reason = next((part for part in error.args if isinstance(part, str)), type(error).__name__)
                raise InputError(f"{self.broker} refused the SASL login: {reason}") from None
            except ssl.SSLCertVerificationError as error:
                reason = error.verify_message
                raise InputError(f"the certificate of {self.broker} is not trusted: {reason}; see --tls-ca") from None
            except ConnectionRefusedError:
                problem = "the connection was refused"
            except TimeoutError:
                problem = "no answer in time"
            except (errors.KafkaError, ssl.SSLError, ConnectionError):
                problem = "it closed the connection; do --tls and --sasl-mechanism match its listener?"
            except OSError as error:
                problem = error.strerror or "the connection failed"
        return problem

    def _security(self) -> dict[str, Any]:
        protocol = "SSL" if self.tls else "PLAINTEXT"
        if not self.login:
            return {"security_protocol": protocol, "ssl_context": self.tls}
        return {
            "security_protocol": f"SASL_{protocol}",
            "ssl_context": self.tls,
            "sasl_mechanism": self.login.mechanism,
            "sasl_plain_username": self.login.username,
            "sasl_plain_password": self.login.password,
        }
