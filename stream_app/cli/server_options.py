"""The options that `serve` shares with other commands."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import click

from stream_app.cli.option_groups import Decorator

DEFAULT_GRACE_S = 1800


def _checked_tile_url(context: click.Context, option: click.Parameter, url: str | None) -> str | None:
    if url:
        from stream_app.web.page import tile_source

        tile_source(url)
    return url


def _checked_overpass_url(context: click.Context, option: click.Parameter, url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0:
            return url
    raise click.BadParameter("it must look like https://overpass.example.org/api/interpreter")


overpass = click.option(
    "--overpass",
    metavar="URL",
    default="https://overpass-api.de/api/interpreter",
    callback=_checked_overpass_url,
    help="The Overpass service that places are downloaded from.",
)
port = click.option("--port", type=click.IntRange(0, 65535), default=8080, help="0 takes any free port.")
data_dir = click.option(
    "--data-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default="sojourn-data",
    help="Where the server keeps its data, tokens and webhooks.",
)
tile_url = click.option(
    "--tile-url",
    metavar="URL",
    callback=_checked_tile_url,
    help="Map tiles, with {z}, {x} and {y}. Without it the page calls no other host.",
)
grace = click.option(
    "--grace",
    type=click.FloatRange(0, 7 * 86_400),
    default=DEFAULT_GRACE_S,
    help="Seconds after midnight, and after its last upload, at which a quiet phone's day closes.",
)


def keep_days(default: float | None) -> Decorator:
    """Return the --keep-days option. With no default, fixes are kept for ever."""
    meaning = "Delete a day's fixes this long after the last of them arrived; inf for never."
    return click.option(
        "--keep-days",
        metavar="N",
        type=click.FloatRange(0, min_open=True),
        default=default,
        help=meaning if default else f"{meaning}  [default: inf]",
    )
