"""How to reach the brokers, and clients that are set up the same way everywhere."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.partitioner import murmur2

from stream_app.records.errors import InputError
from stream_app.runtimes.kafka.client.oauth import CheckedConnection, TokenSource
from stream_app.runtimes.kafka.client.routing import UNREACHABLE as UNREACHABLE
from stream_app.runtimes.kafka.client.routing import Consumer, Directory, Router, first_answer

log = logging.getLogger(__name__)

_REFUSED_LOGIN = (errors.SaslAuthenticationFailed, errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError)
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
    tokens: TokenSource | None = None
    """For OAUTHBEARER."""


@dataclass(frozen=True)
class Connection:
    """The brokers' addresses and security settings, from which all clients are made."""

    broker: str
    """HOST:PORT, or several with commas between."""
    tls: ssl.SSLContext | None = None
    login: Login | None = None
    compression: str | None = None
    """The codec of all that is written, or "none". By default only changelogs are compressed."""

    def client_settings(self) -> dict[str, Any]:
        """Return the keyword arguments that every aiokafka client needs to connect."""
        return {"bootstrap_servers": self.broker, "client_id": "sojourn", **self._security()}

    def producer(self, **settings: Any) -> AIOKafkaProducer:
        """Make a producer, not yet started.

        It uses Kafka's own partitioner, waits for all replicas, and retries without repeating.
        """
        defaults = {"enable_idempotence": True, "acks": "all", "max_batch_size": 262_144}
        codec = {"compression_type": None if self.compression == "none" else self.compression}
        return Router.install(
            AIOKafkaProducer(**self.client_settings(), **(defaults | codec | settings)), self._directory
        )

    def consumer(self, *topics: str, **settings: Any) -> AIOKafkaConsumer:
        """Make a consumer, not yet started. By default it joins no group and reads from the beginning.

        It sees no record of a transaction that is open or was aborted.
        """
        defaults = {"enable_auto_commit": False, "auto_offset_reset": "earliest", "fetch_max_wait_ms": 200}
        settings = {"isolation_level": "read_committed"} | defaults | settings
        return Router.install(Consumer(*topics, **self.client_settings(), **settings), self._directory)

    @asynccontextmanager
    async def admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        """Give a started admin client for the length of the block. Raises one of `UNREACHABLE` if it cannot connect."""
        admin = Router.install(AIOKafkaAdminClient(**self.client_settings()), self._directory)
        try:
            await admin.start()
            yield admin
        finally:
            await admin.close()

    async def wait_for_broker(self, patience_s: float | None = None) -> None:
        """Wait, and say so, until a broker answers. Raises InputError when patience ends or waiting cannot help."""
        started_s, reminder_s = time.monotonic(), 0.0
        while (problem := await self.problem()) is not None:
            waited_s = time.monotonic() - started_s
            if patience_s is not None and waited_s >= patience_s:
                raise InputError(f"no Kafka broker answers at {self.broker}: {problem}")
            if waited_s >= reminder_s:
                log.warning("Waiting for the Kafka broker at %s: %s", self.broker, problem)
                reminder_s = waited_s + _REMINDER_S
            await asyncio.sleep(0.5)

    async def problem(self) -> str | None:
        """Return why no broker answers, or None if one does. Raises InputError if waiting cannot help."""
        try:
            await first_answer(self._directory.greetings())
        except _REFUSED_LOGIN as error:
            reason = next((part for part in error.args if isinstance(part, str)), type(error).__name__)
            raise InputError(f"{self.broker} refused the SASL login: {reason}") from None
        except ssl.SSLCertVerificationError as error:
            reason = error.verify_message
            raise InputError(f"the certificate of {self.broker} is not trusted: {reason}; see --tls-ca") from None
        except ConnectionRefusedError:
            return "the connection was refused"
        except TimeoutError:
            return "no answer in time"
        except errors.StaleMetadata:
            return "it has not joined its cluster yet"
        except (errors.KafkaError, ssl.SSLError, ConnectionError):
            return "it closed the connection; do --tls and --sasl-mechanism match its listener?"
        except OSError as error:
            return error.strerror or "the connection failed"
        return None

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self.broker, self._connect)

    async def _connect(self, host: str, port: int) -> CheckedConnection:
        line = CheckedConnection(host, port, client_id="sojourn", **self._security())
        await line.connect()
        return line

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
            "sasl_oauth_token_provider": self.login.tokens,
        }
