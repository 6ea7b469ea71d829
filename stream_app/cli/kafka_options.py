"""The options of every command that talks to Kafka, gathered into one `cluster` argument."""

import re
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import click

from stream_app.cli.option_groups import Callback, Decorator, option_groups
from stream_app.cli.options import EXISTING_FILE
from stream_app.records.errors import InputError

if TYPE_CHECKING:
    from ssl import SSLContext

    from stream_app.runtimes.kafka.admin.topics import Topics
    from stream_app.runtimes.kafka.client.connection import Login

BROKER_WAIT_S = 10
"""How long a command that ends waits for a broker. Workers wait for ever."""

_DAYS = click.FloatRange(0, 100_000, min_open=True)
_MECHANISMS = click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], case_sensitive=False)
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})")


def checked_topic_name(context: click.Context, option: click.Parameter, name: str | None) -> str | None:
    """Return an option's value if Kafka allows it in a topic's name, and raise BadParameter if not."""
    if name and not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name):
        raise click.BadParameter("Kafka allows only letters, digits, '.', '_' and '-', and 200 of them at most")
    return name


def _checked_addresses(context: click.Context, option: click.Parameter, text: str | None) -> str | None:
    if text is None:
        return None
    addresses = [address.strip().removeprefix("kafka://") for address in text.split(",")]
    for address in addresses:
        if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match[2]) < 65536:
            raise click.BadParameter(f"{address!r} is not HOST:PORT, such as 127.0.0.1:9092")
    return ",".join(addresses)


log_format_option = click.option("--log-format", type=click.Choice(["text", "json"]), default="text")
_topic_prefix = click.option(
    "--topic-prefix", default="sojourn.", callback=checked_topic_name, help="Starts each topic's name."
)


@dataclass(frozen=True)
class TlsOptions:
    """The options that encrypt the connection to the broker."""

    tls: Annotated[
        bool, click.option("--tls", is_flag=True, help="Connect with TLS. The other --tls options imply it.")
    ]
    tls_ca: Annotated[
        Path | None,
        click.option("--tls-ca", type=EXISTING_FILE, help="PEM certificates to trust, in place of the system's."),
    ]
    tls_cert: Annotated[
        Path | None, click.option("--tls-cert", type=EXISTING_FILE, help="This client's PEM certificate.")
    ]
    tls_key: Annotated[
        Path | None,
        click.option("--tls-key", type=EXISTING_FILE, help="Its key, unencrypted, if not in the same file."),
    ]

    def build_context(self) -> "SSLContext | None":
        """Load the certificates into a TLS context, or return None if no option asks for TLS."""
        import ssl

        if not (self.tls or self.tls_ca or self.tls_cert or self.tls_key):
            return None
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
        except ssl.SSLError:
            raise InputError(f"{self.tls_ca}: --tls-ca holds no PEM certificate") from None
        try:
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key, password="")  # or OpenSSL would prompt for one
        except ssl.SSLError:
            raise InputError(f"{self.tls_cert}: --tls-cert needs a PEM certificate and its unencrypted key") from None
        return context


@dataclass(frozen=True)
class SaslOptions:
    """The options that log in to the broker."""

    sasl_mechanism: Annotated[
        str | None, click.option("--sasl-mechanism", type=_MECHANISMS, help="Log in to the broker.")
    ]
    sasl_username: Annotated[str | None, click.option("--sasl-username")]
    sasl_password: Annotated[
        str | None, click.option("--sasl-password", help="Better given as SOJOURN_SASL_PASSWORD, or in a file.")
    ] = field(repr=False)
    sasl_password_file: Annotated[Path | None, click.option("--sasl-password-file", type=EXISTING_FILE)]

    def build_login(self) -> "Login | None":
        """Return the login, or None if no option asks for one. A password in a file wins over --sasl-password."""
        from stream_app.runtimes.kafka.client.connection import Login

        password = self.sasl_password
        if file := self.sasl_password_file:
            try:
                password = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
            except UnicodeDecodeError:
                raise InputError(f"{file}: --sasl-password-file is not UTF-8 text") from None
        if self.sasl_mechanism and self.sasl_username and password:
            return Login(self.sasl_mechanism, self.sasl_username, password)
        if self.sasl_mechanism or self.sasl_username or password:
            raise InputError("a login needs --sasl-mechanism, --sasl-username, and --sasl-password or its file")
        return None


@dataclass(frozen=True)
class NewTopicOptions:
    """The options for the topics that a command creates when they are missing."""

    partitions: Annotated[
        int, click.option("--partitions", type=click.IntRange(1, 10_000), default=8, help="Of each new topic.")
    ]
    replication: Annotated[
        int | None,
        click.option("--replication", type=click.IntRange(1, 100), help="Of each new topic; else 3, or all brokers."),
    ]
    retention_days: Annotated[
        float, click.option("--retention-days", type=_DAYS, default=7, help="Of new topics but visits and feedback.")
    ]
    visits_retention_days: Annotated[
        float, click.option("--visits-retention-days", type=_DAYS, default=90, help="Of those two.")
    ]

    def build_topics(self, prefix: str) -> "Topics":
        """Describe the topics whose names start with `prefix`. Nothing is created yet."""
        from stream_app.runtimes.kafka.admin.topics import Topics

        return Topics(
            prefix,
            partitions=self.partitions,
            replication=self.replication,
            retention_days=self.retention_days,
            visits_retention_days=self.visits_retention_days,
        )


def kafka_options(required: bool = True, creates_topics: bool = True) -> Decorator:
    """Add the Kafka options to a command, and pass it `cluster: Cluster` in their place.

    The cluster is None if a broker is not required and none is named. A failed request becomes an InputError.
    """
    broker_option = click.option(
        "--broker",
        required=required,
        metavar="HOST:PORT",
        callback=_checked_addresses,
        help="Kafka; commas for several.",
    )
    groups: dict[str, type] = {"tls": TlsOptions, "sasl": SaslOptions}
    if creates_topics:
        groups["new_topics"] = NewTopicOptions

    def decorate(command: Callback) -> Callback:
        @broker_option
        @_topic_prefix
        @option_groups(**groups)
        @wraps(command)
        def with_cluster(
            *,
            broker: str | None,
            topic_prefix: str,
            tls: TlsOptions,
            sasl: SaslOptions,
            new_topics: NewTopicOptions | None = None,
            **others: object,
        ) -> object:
            if broker is None:
                return command(cluster=None, **others)
            from aiokafka.errors import KafkaError

            from stream_app.runtimes.kafka.admin.cluster import Cluster
            from stream_app.runtimes.kafka.admin.topics import Topics
            from stream_app.runtimes.kafka.client.connection import Connection

            connection = Connection(broker, tls.build_context(), sasl.build_login())
            topics = new_topics.build_topics(topic_prefix) if new_topics else Topics(topic_prefix)
            try:
                return command(cluster=Cluster(connection, topics), **others)
            except (KafkaError, TimeoutError) as error:
                raise InputError(f"a request to Kafka at {broker} failed: {error!r}") from None

        return with_cluster

    return decorate
