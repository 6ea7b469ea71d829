"""`sojourn import`: send history of any age to a running Sojourn."""

from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_app.cli.installation_options import Connect, installation_options
from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import TrackFileOptions, tracks_argument

if TYPE_CHECKING:
    from stream_app.runtimes.files.feeds import Feeds
    from stream_app.runtimes.files.jobs import OnProgress


@click.command("import")
@tracks_argument
@click.option(
    "--rejected", type=click.Path(dir_okay=False, path_type=Path), help="Write each rejected row here as JSON Lines."
)
@option_groups(track_files=TrackFileOptions)
@installation_options(creates_topics=True)
def command(tracks: tuple[Path, ...], rejected: Path | None, track_files: TrackFileOptions, connect: Connect) -> None:
    """Send files of fixes, or an export, to a server or to Kafka.

    TRACKS are as for `assign`, and may be of any age. It returns when the visits are there, and announces no presence.
    If it is interrupted, run it again.
    """
    import asyncio

    from stream_app.formats.plain_text import counted, printable
    from stream_app.runtimes.files.feeds import read_feeds
    from stream_app.runtimes.files.jobs import progress_bar
    from stream_app.runtimes.files.output import refuse_overwriting, write_atomically

    refuse_overwriting(tracks, [rejected])
    with (
        write_atomically(rejected) if rejected else nullcontext() as rejects_file,
        progress_bar() as progress,
        read_feeds(tracks, track_files.read_options(), progress) as feeds,
    ):
        for user_id in feeds.users:
            list(feeds.restored(user_id))  # so that a damaged export is refused before any of it is sent
        sent = asyncio.run(_send(feeds, track_files.timezone, connect, progress))
        if rejects_file:
            rejects_file.writelines(lines.decode() for lines in feeds.reject_log.json_lines())
    reasons, fixes = feeds.reject_log.counts, counted(sent["fixes"], "fix", "fixes")
    verdicts = f" and {counted(sent['verdicts'], 'verdict')}" if sent["verdicts"] else ""
    click.echo(
        f"Imported {fixes}{verdicts} of {counted(len(feeds.users), 'user')}, {reasons.total():,} rejected.", err=True
    )
    for line in (*feeds.reject_log.summary(), *feeds.column_lines):
        click.echo(printable(line), err=True)


async def _send(feeds: "Feeds", timezone: str | None, connect: Connect, progress: "OnProgress") -> Counter[str]:
    """Counts of the fixes and verdicts sent. Impossible fixes are added to the feeds' rejects."""
    from stream_app.records.feedback import Restore
    from stream_app.records.fixes import Upload
    from stream_app.records.rejected import Rejected
    from stream_app.runtimes.files.import_items import import_items

    sent, total = Counter[str](), sum(map(feeds.count, feeds.users))
    async with connect() as installation:
        for reject in feeds.rejects():
            await installation.send(reject)
        for done, user_id in enumerate(feeds.users):
            for item in import_items(feeds, user_id, timezone):
                await installation.send(item)
                sent["fixes"] += len(item.fixes) if isinstance(item, Upload) else 0
                sent["verdicts"] += len(item.verdicts) if isinstance(item, Restore) else 0
                if isinstance(item, Rejected):
                    feeds.reject_log.add(item)
                progress("Sending fixes", sent["fixes"], total)
            progress("Finding visits", done, len(feeds.users))
            await installation.settle(user_id)
    return sent
