"""The options that `serve` shares with `token` and `demo`."""

from pathlib import Path

import click


def _checked_tile_url(context: click.Context, option: click.Parameter, url: str | None) -> str | None:
    if url:
        from stream_app.web.page import tile_source

        tile_source(url)
    return url


port = click.option("--port", type=click.IntRange(0, 65535), default=8080, help="0 takes any free port.")
data_dir = click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default="sojourn-data",
    help="Where the server keeps its data and its tokens.",
)
tile_url = click.option(
    "--tile-url",
    metavar="URL",
    callback=_checked_tile_url,
    help="Map tiles, with {z}, {x} and {y}. Without it the page calls no other host.",
)
