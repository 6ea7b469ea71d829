"""The options of every command that talks to Kafka, gathered into one `cluster` argument."""

import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_app.records.errors import InputError

if TYPE_CHECKING:
    from ssl import SSLContext

    from stream_app.runtimes.kafka.client.connection import Login

Command = Callable[..., Any]
PATIENCE_S = 10
"""How long a command that ends waits for a broker. Workers wait for ever."""

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_DAYS = click.FloatRange(0, 100_000, min_open=True)
_MECHANISMS = click.Choice(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], case_sensitive=False)
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})")


def topic_name(context: click.Context, option: click.Parameter, name: str | None) -> str | None:
    if name and not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name):
        raise click.BadParameter("Kafka allows only letters, digits, '.', '_' and '-', and 200 of them at most")
    return name


def _addresses(context: click.Context, option: click.Parameter, text: str | None) -> str | None:
    if text is None:
        return None
    addresses = [address.strip().removeprefix("kafka://") for address in text.split(",")]
    for address in addresses:
        if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match[2]) < 65536:
            raise click.BadParameter(f"{address!r} is not HOST:PORT, such as 127.0.0.1:9092")
    return ",".join(addresses)


_CONNECTION = [
    click.option("--topic-prefix", default="sojourn.", callback=topic_name, help="Starts each topic's name."),
    click.option("--tls", is_flag=True, help="Connect with TLS. The other --tls options imply it."),
    click.option("--tls-ca", type=_FILE, help="PEM certificates to trust, in place of the system's."),
    click.option("--tls-cert", type=_FILE, help="This client's PEM certificate."),
    click.option("--tls-key", type=_FILE, help="Its key, unencrypted, if not in the same file."),
    click.option("--sasl-mechanism", type=_MECHANISMS, help="Log in to the broker."),
    click.option("--sasl-username"),
    click.option("--sasl-password", help="Better given as SOJOURN_SASL_PASSWORD, or in a file."),
    click.option("--sasl-password-file", type=_FILE),
]
_CREATION = [
    click.option("--partitions", type=click.IntRange(1, 10_000), default=8, help="Of each new topic."),
    click.option("--replication", type=click.IntRange(1, 100), help="Of each new topic; else 3, or all brokers."),
    click.option("--retention-days", type=_DAYS, default=7, help="Of new topics but visits and feedback."),
    click.option("--visits-retention-days", type=_DAYS, default=90, help="Of those two."),
]

log_format_option = click.option("--log-format", type=click.Choice(["text", "json"]), default="text")


def kafka_options(required: bool = True, creates_topics: bool = True) -> Callable[[Command], Command]:
    """The command gets `cluster: Cluster`, which is None if a broker is not required and none is named."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_cluster(*, broker: str | None, topic_prefix: str, **options: Any) -> Any:
            tls = [options.pop(name) for name in ("tls", "tls_ca", "tls_cert", "tls_key")]
            sasl = [options.pop(f"sasl_{name}") for name in ("mechanism", "username", "password", "password_file")]
            names = ("partitions", "replication", "retention_days", "visits_retention_days") if creates_topics else ()
            creation = {name: options.pop(name) for name in names}
            if broker is None:
                return command(cluster=None, **options)
            from aiokafka.errors import KafkaError

            from stream_app.runtimes.kafka.admin.cluster import Cluster
            from stream_app.runtimes.kafka.admin.topics import Topics
            from stream_app.runtimes.kafka.client.connection import Connection

            connection = Connection(broker, _tls_context(*tls), _login(*sasl))
            try:
                return command(cluster=Cluster(connection, Topics(topic_prefix, **creation)), **options)
            except (KafkaError, TimeoutError) as error:
                raise InputError(f"a request to Kafka at {broker} failed: {error!r}") from None

        broker_option = click.option(
            "--broker", required=required, metavar="HOST:PORT", callback=_addresses, help="Kafka; commas for several."
        )
        decorated: Command = with_cluster
        for option in reversed([broker_option, *_CONNECTION, *(_CREATION if creates_topics else ())]):
            decorated = option(decorated)
        return decorated

    return decorate


def _tls_context(wanted: bool, ca: Path | None, certificate: Path | None, key: Path | None) -> "SSLContext | None":
    import ssl

    if not (wanted or ca or certificate or key):
        return None
    if key and not certificate:
        raise InputError("--tls-key needs --tls-cert")
    try:
        context = ssl.create_default_context(cafile=ca)
    except ssl.SSLError:
        raise InputError(f"{ca}: --tls-ca holds no PEM certificate") from None
    try:
        if certificate:
            context.load_cert_chain(certificate, key, password="")  # or OpenSSL would prompt for one
    except ssl.SSLError:
        raise InputError(f"{certificate}: --tls-cert needs a PEM certificate and its unencrypted key") from None
    return context


def _login(mechanism: str | None, username: str | None, password: str | None, file: Path | None) -> "Login | None":
    from stream_app.runtimes.kafka.client.connection import Login

    if file:
        try:
            password = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise InputError(f"{file}: --sasl-password-file is not UTF-8 text") from None
    if mechanism and username and password:
        return Login(mechanism, username, password)
    if mechanism or username or password:
        raise InputError("a login needs --sasl-mechanism, --sasl-username, and --sasl-password or its file")
    return None
