"""`sojourn serve`: run the HTTP server, alone or as the gateway to Kafka."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_app.cli import server_options
from stream_app.cli.kafka_options import kafka_options, log_format_option
from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import AssignerOptions, TrackerOptions

if TYPE_CHECKING:
    from stream_app.assignment.assigner import Assigner
    from stream_app.runtimes.kafka.admin.cluster import Cluster


@click.command("serve")
@click.option("--host", default="127.0.0.1", help="Any address but loopback needs a token first.")
@server_options.port
@server_options.data_dir
@server_options.tile_url
@click.option("--tile-attribution", help="The credit shown with the tiles, if not OpenStreetMap's.")
@option_groups(tracking=TrackerOptions, assignment=AssignerOptions)
@server_options.grace
@server_options.keep_days(None)
@log_format_option
@kafka_options(required=False)
def command(
    host: str,
    port: int,
    data_dir: Path,
    tile_url: str | None,
    tile_attribution: str | None,
    tracking: TrackerOptions,
    assignment: AssignerOptions,
    grace: float,
    keep_days: float | None,
    log_format: str,
    cluster: "Cluster | None",
) -> None:
    """Take fixes over HTTP, and serve visits and the page.

    Without --broker this is the whole system, kept in --data-dir. With it, it is the gateway to the workers, and the
    places only fill the page's map.
    """
    import asyncio
    import logging
    from contextlib import closing

    from stream_app.runtimes.file_watch import FileWatch
    from stream_app.runtimes.logs import configure_logs
    from stream_app.runtimes.server.embedded.runtime import Embedded
    from stream_app.runtimes.server.interface import ServerRuntime
    from stream_app.web.context import PageSettings
    from stream_app.web.server import check_exposure, serve
    from stream_app.web.tokens import Tokens

    async def announce(url: str) -> None:
        access = "to holders of a token" if tokens.exist() else "to this machine alone, since there are no tokens"
        logging.getLogger(__name__).info("Serving %s %s; the data is in %s", url, access, data_dir)

    def load_assigner() -> "Assigner":
        return assignment.load_assigner(replace(assignment.read_options(), times_in=tracking.timezone))

    def use_assigner(new: "Assigner") -> None:
        page.places, page.personal = new.places, new.personal
        if isinstance(runtime, Embedded):
            runtime.use_assigner(new)

    configure_logs(log_format)
    with closing(Tokens(data_dir)) as tokens:
        check_exposure(host, tokens)
        watch = FileWatch(assignment.files(), load_assigner)
        assigner = load_assigner()
        page = PageSettings(assigner.places, assigner.personal, tile_url, tile_attribution)
        runtime: ServerRuntime
        if cluster:
            from stream_app.runtimes.server.gateway.runtime import Gateway

            runtime = Gateway(data_dir, cluster)
        else:
            runtime = Embedded(data_dir, tracking.build_tracker(grace, keep_days), assigner)
        del assigner  # or the first places would stay in memory beside later ones
        watch.start(use_assigner)
        asyncio.run(serve(runtime, tokens, page, (host, port), announce))
