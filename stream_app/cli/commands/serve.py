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
@click.option(
    "--fetch-places", is_flag=True, help="Download places where users stay and none are known. See docs/privacy.md."
)
@server_options.overpass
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
    fetch_places: bool,
    overpass: str,
    grace: float,
    keep_days: float | None,
    log_format: str,
    cluster: "Cluster | None",
) -> None:
    """Take fixes over HTTP, and serve visits and the page.

    Without --broker this is the whole system, kept in --data-dir. With it, it is the gateway to the workers, and the
    places only fill the page's map.
    """
    if fetch_places and cluster:
        raise click.UsageError(
            "--fetch-places does not work with --broker, where the solvers name the visits. Write their --places file "
            "with `sojourn places fetch`; they take it up by themselves, and `sojourn reprocess` names earlier visits"
        )
    import asyncio
    import logging
    from contextlib import ExitStack, closing
    from functools import partial

    from stream_app.formats.places.overpass import CREDIT, is_from_osm
    from stream_app.runtimes.file_watch import FileWatch
    from stream_app.runtimes.logs import configure_logs
    from stream_app.runtimes.server.embedded.place_fetcher import CACHE_NAME, PlaceFetcher
    from stream_app.runtimes.server.embedded.runtime import Embedded
    from stream_app.runtimes.server.interface import ServerRuntime
    from stream_app.web.context import PageSettings
    from stream_app.web.server import check_exposure, serve
    from stream_app.web.tokens import Tokens

    async def announce_and_fetch(url: str) -> None:
        access = "to holders of a token" if tokens.exist() else "to this machine alone, since there are no tokens"
        logging.getLogger(__name__).info("Serving %s %s; the data is in %s", url, access, data_dir)
        if fetcher and isinstance(runtime, Embedded):
            await fetcher.run(runtime, use_assigner)

    def show_places(new: "Assigner") -> None:
        page.places, page.personal = new.places, new.personal
        page.places_credit = CREDIT if fetcher or is_from_osm(new.places) else ""

    def use_assigner(new: "Assigner") -> None:
        show_places(new)
        if isinstance(runtime, Embedded):
            runtime.use_assigner(new)

    configure_logs(log_format)
    read_options = replace(assignment.read_options(), times_in=tracking.timezone)
    with closing(Tokens(data_dir)) as tokens, ExitStack() as stack:
        check_exposure(host, tokens)
        # Places that were downloaded stay in use without the option, or their visits would lose their names.
        if not cluster and (fetch_places or (data_dir / CACHE_NAME).exists()):
            load_given = partial(assignment.load_given_places, read_options)
            start_watching = FileWatch(assignment.files(), load_given).start
            fetcher = PlaceFetcher(data_dir, overpass if fetch_places else None, load_given())
            stack.callback(fetcher.close)
            assigner, watch = fetcher.build(), partial(start_watching, fetcher.use_given)
        else:
            load_assigner = partial(assignment.load_assigner, read_options)
            watch = partial(FileWatch(assignment.files(), load_assigner).start, use_assigner)
            assigner, fetcher = load_assigner(), None
        page = PageSettings(tile_url=tile_url, tile_attribution=tile_attribution)
        show_places(assigner)
        runtime: ServerRuntime
        if cluster:
            from stream_app.runtimes.server.gateway.runtime import Gateway

            runtime = Gateway(data_dir, cluster)
        else:
            runtime = Embedded(data_dir, tracking.build_tracker(grace, keep_days), assigner)
        del assigner  # or the first places would stay in memory beside later ones
        watch()
        asyncio.run(serve(runtime, tokens, page, (host, port), announce_and_fetch))
