"""The options by which `import`, `export` and `reprocess` reach a running Sojourn."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial, wraps
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import click
from click.core import ParameterSource

from stream_app.cli.kafka_options import BROKER_WAIT_S, kafka_options
from stream_app.cli.option_groups import Callback, Decorator

if TYPE_CHECKING:
    from stream_app.runtimes.installation import Installation
    from stream_app.runtimes.kafka.admin.cluster import Cluster

Connect = Callable[[], AbstractAsyncContextManager["Installation"]]


def _checked_url(context: click.Context, option: click.Parameter, url: str | None) -> str | None:
    try:
        if url is None or ((parts := urlsplit(url)).scheme in ("http", "https") and parts.hostname and parts.port != 0):
            return url
    except ValueError:
        pass
    raise click.BadParameter("give the server's address, such as http://127.0.0.1:8080")


def installation_options(creates_topics: bool = False) -> Decorator:
    """Add --server, --token and the Kafka options to a command, and pass it `connect: Connect` in their place."""

    def decorate(command: Callback) -> Callback:
        @click.option("--server", metavar="URL", callback=_checked_url, help="A running `sojourn serve`.")
        @click.option("--token", help="For that server, if it has tokens. Better given as SOJOURN_TOKEN.")
        @kafka_options(required=False, creates_topics=creates_topics)
        @wraps(command)
        def with_connect(
            *, server: str | None, token: str | None, cluster: "Cluster | None", **others: object
        ) -> object:
            from stream_app.runtimes.logs import configure_logs

            if server and cluster:  # what is typed wins over the environment
                source = click.get_current_context().get_parameter_source
                server = server if source("server") is ParameterSource.COMMANDLINE else None
                cluster = cluster if source("broker") is ParameterSource.COMMANDLINE else None
            configure_logs()
            if cluster and not server:
                return command(connect=partial(_connect_to_kafka, cluster, creates_topics), **others)
            if cluster or not server:
                raise click.UsageError("give either --server URL or --broker HOST:PORT")
            from stream_app.runtimes.server.client import server_installation

            return command(connect=partial(server_installation, server, token), **others)

        return with_connect

    return decorate


@asynccontextmanager
async def _connect_to_kafka(cluster: "Cluster", creates_topics: bool) -> "AsyncIterator[Installation]":
    from stream_app.runtimes.kafka.admin.installation import kafka_installation
    from stream_app.runtimes.kafka.admin.roles import topics_of

    await cluster.connection.wait_for_broker(BROKER_WAIT_S)
    if creates_topics:
        await cluster.prepare(BROKER_WAIT_S, topics_of("import", cluster.topics))
    async with kafka_installation(cluster) as installation:
        yield installation
