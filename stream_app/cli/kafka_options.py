"""The options of every command that talks to Kafka, gathered into one `cluster` argument."""

import re
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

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
_MECHANISMS = click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"], case_sensitive=False)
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


def _checked_token_url(context: click.Context, option: click.Parameter, url: str | None) -> str | None:
    """The client's secret is sent there, so only this machine may be asked without TLS."""
    try:
        parts = urlsplit(url or "")
        is_local = parts.scheme == "http" and parts.hostname in ("localhost", "127.0.0.1", "::1")
        if not url or (
            (parts.scheme == "https" or is_local) and parts.hostname and parts.port != 0 and not parts.username
        ):
            return url
    except ValueError:
        pass
    raise click.BadParameter("give an https:// address, with no login in it")


log_format_option = click.option("--log-format", type=click.Choice(["text", "json"]), default="text")
_compression = click.option(
    "--compression",
    type=click.Choice(["none", "gzip", "snappy", "lz4", "zstd"]),
    help="Of all that is written; else zstd for changelogs, and none for the rest.",
)
topic_prefix_option = click.option(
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
    sasl_username: Annotated[str | None, click.option("--sasl-username", help="For OAUTHBEARER, the client's id.")]
    sasl_password: Annotated[
        str | None, click.option("--sasl-password", help="Better given as SOJOURN_SASL_PASSWORD, or in a file.")
    ] = field(repr=False)
    sasl_password_file: Annotated[Path | None, click.option("--sasl-password-file", type=EXISTING_FILE)]
    sasl_token_url: Annotated[
        str | None,
        click.option(
            "--sasl-token-url",
            metavar="URL",
            callback=_checked_token_url,
            help="For OAUTHBEARER: the OAuth 2 token endpoint. The password is the client's secret.",
        ),
    ]
    sasl_scope: Annotated[str | None, click.option("--sasl-scope", help="For OAUTHBEARER: the scope to ask for.")]

    def build_login(self, tls_ca: Path | None) -> "Login | None":
        """Return the login, or None if no option asks for one. A password in a file wins over --sasl-password."""
        import ssl

        from stream_app.runtimes.kafka.client.connection import Login
        from stream_app.runtimes.kafka.client.oauth import TokenSource

        if self.sasl_mechanism == "OAUTHBEARER" and not self.sasl_token_url:
            raise InputError("--sasl-mechanism OAUTHBEARER needs --sasl-token-url")
        if self.sasl_mechanism != "OAUTHBEARER" and (self.sasl_token_url or self.sasl_scope):
            raise InputError("--sasl-token-url and --sasl-scope need --sasl-mechanism OAUTHBEARER")
        password = self.sasl_password
        if file := self.sasl_password_file:
            try:
                password = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
            except UnicodeDecodeError:
                raise InputError(f"{file}: --sasl-password-file is not UTF-8 text") from None
        if self.sasl_mechanism and self.sasl_username and password:
            tokens = None
            if self.sasl_token_url:
                trust = ssl.create_default_context()
                if tls_ca:  # beside the system's, since a token server is often a public one
                    trust.load_verify_locations(tls_ca)
                tokens = TokenSource(self.sasl_token_url, self.sasl_username, password, self.sasl_scope, trust)
            return Login(self.sasl_mechanism, self.sasl_username, password, tokens)
        if self.sasl_mechanism or self.sasl_username or password:
            raise InputError("a login needs --sasl-mechanism, --sasl-username, and --sasl-password or its file")
        return None


@dataclass(frozen=True)
class NewTopicOptions:
    """The options for the topics that a command creates when they are missing."""

    partitions: Annotated[
        int | None,
        click.option(
            "--partitions", type=click.IntRange(1, 10_000), help="Of each new topic; else as the others, or 8."
        ),
    ]
    replication: Annotated[
        int | None,
        click.option("--replication", type=click.IntRange(1, 100), help="Of each new topic; else 3, or all brokers."),
    ]
    retention_days: Annotated[
        float, click.option("--retention-days", type=_DAYS, default=7, help="Of the other new topics.")
    ]
    visits_retention_days: Annotated[
        float, click.option("--visits-retention-days", type=_DAYS, default=90, help="Of visits, trips and feedback.")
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


@dataclass(frozen=True)
class ForeignTopicOptions:
    """The options that name other people's topics, which the trackers read beside their own."""

    input_topic: Annotated[
        str | None,
        click.option("--input-topic", callback=checked_topic_name, help="Someone else's topic of fixes, in JSON."),
    ]
    traccar_topic: Annotated[
        str | None,
        click.option(
            "--traccar-topic", callback=checked_topic_name, help="A topic to which a Traccar server forwards."
        ),
    ]

    def names(self, own: "Topics") -> list[str]:
        """Return the topics that were named. Raises InputError for one of the installation's own."""
        named = {"--input-topic": self.input_topic, "--traccar-topic": self.traccar_topic}
        for option, name in named.items():
            if name in own.configs():
                raise InputError(f"{option} must be someone else's topic, and {name} is one of Sojourn's")
        if self.input_topic and self.input_topic == self.traccar_topic:
            raise InputError("--input-topic and --traccar-topic name the same topic; give only one of them")
        return [name for name in named.values() if name]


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
        @topic_prefix_option
        @_compression
        @option_groups(**groups)
        @wraps(command)
        def with_cluster(
            *,
            broker: str | None,
            topic_prefix: str,
            compression: str | None,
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
            from stream_app.runtimes.kafka.client.broker import explained
            from stream_app.runtimes.kafka.client.connection import Connection

            connection = Connection(broker, tls.build_context(), sasl.build_login(tls.tls_ca), compression)
            topics = new_topics.build_topics(topic_prefix) if new_topics else Topics(topic_prefix)
            try:
                return command(cluster=Cluster(connection, topics), **others)
            except (KafkaError, TimeoutError) as error:
                raise InputError(f"a request to Kafka at {broker} failed: {explained(error)}") from None

        return with_cluster

    return decorate
