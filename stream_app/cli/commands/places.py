"""`sojourn places`: download places from OpenStreetMap."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_app.cli import server_options
from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import TrackFileOptions, box_option, print_note

if TYPE_CHECKING:
    from stream_app.formats.read_options import Box

_TRACKS = click.Path(exists=True, allow_dash=True, path_type=Path)


def _default_cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sojourn")


@click.group("places")
def command() -> None:
    """Download places from OpenStreetMap."""


@command.command()
@box_option("Fetch the places within these degrees.")
@click.option("--around", metavar="TRACKS...", type=_TRACKS, multiple=True, help="Or those wherever these tracks stay.")
@click.argument("more_tracks", metavar="", nargs=-1, type=_TRACKS)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, writable=True, allow_dash=True, path_type=Path),
    help="Write the places here: .geojson or .csv, perhaps with .gz.",
)
@server_options.overpass
@click.option(
    "--cache-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default=_default_cache_dir,
    show_default="~/.cache/sojourn",
    help="Where downloaded tiles are kept.",
)
@option_groups(track_files=TrackFileOptions)
def fetch(
    bbox: "Box | None",
    around: tuple[Path, ...],
    more_tracks: tuple[Path, ...],
    output: Path,
    overpass: str,
    cache_dir: Path,
    track_files: TrackFileOptions,
) -> None:
    """Download places, with their outlines and opening hours, into a file for --places.

    Overpass is asked only for whole tiles about 11 km high, one at a time. If this is interrupted, run it again.
    """
    if bool(bbox) == bool(around) or (bbox and more_tracks):
        raise click.UsageError("give either --bbox W,S,E,N or --around TRACKS")
    import asyncio

    from stream_app.formats.places.outlines import reaches_into
    from stream_app.formats.places.overpass import CREDIT, LICENCE_URL
    from stream_app.formats.places.writers import writer_for
    from stream_app.formats.plain_text import counted
    from stream_app.records.errors import InputError
    from stream_app.runtimes.fetching import fetch_run
    from stream_app.runtimes.files.feeds import read_feeds
    from stream_app.runtimes.files.jobs import progress_bar
    from stream_app.runtimes.files.output import clean_exit, refuse_overwriting, write_atomically
    from stream_app.tracking.tracker import Tracker

    write, tracks = writer_for(output), [*around, *more_tracks]
    refuse_overwriting(tracks, [output])
    with clean_exit(), ExitStack() as stack:
        is_piped = output == Path("-")
        file = stack.enter_context(click.open_file("-", "w", "utf-8") if is_piped else write_atomically(output))
        with progress_bar() as progress:
            if bbox:
                tiles = fetch_run.tiles_of_box(bbox)
            else:
                with read_feeds(tracks, track_files.read_options(), progress) as feeds:
                    refuse_overwriting(feeds.files(), [output])
                    tiles = fetch_run.tiles_of_stays(feeds, Tracker("default", track_files.timezone), progress)
            cache = stack.enter_context(fetch_run.open_cache(cache_dir, overpass))
            downloaded = asyncio.run(fetch_run.download_missing(tiles, overpass, cache, progress, print_note))
        places = [place for place in cache.places(tiles) if not bbox or reaches_into(bbox, place)]
        if not places:
            raise InputError("OpenStreetMap has no places there" + "; --bbox is west,south,east,north" * bool(bbox))
        write(places, file)
    outlined, with_hours = sum(bool(it.outline) for it in places), sum(bool(it.opening_hours) for it in places)
    click.echo(
        f"Wrote {counted(len(places), 'place')}, {outlined:,} with an outline and {with_hours:,} with opening hours, "
        f"from {counted(len(tiles), 'tile')} ({downloaded:,} downloaded now).\n{CREDIT}: {LICENCE_URL}",
        err=True,
    )
