"""`sojourn import`: send history of any age to a running Sojourn."""

from collections import Counter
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
@option_groups(track_files=TrackFileOptions)
@installation_options(creates_topics=True)
def command(tracks: tuple[Path, ...], track_files: TrackFileOptions, connect: Connect) -> None:
    """Send files of fixes, or an export, to a server or to Kafka.

    TRACKS are as for `assign`, and may be of any age. It returns when the visits are there, and announces no presence.
    If it is interrupted, run it again.
    """
    import asyncio

    from stream_app.formats.visits.terminal import printable
    from stream_app.runtimes.files.feeds import read_feeds
    from stream_app.runtimes.files.jobs import progress_bar

    with progress_bar() as progress, read_feeds(tracks, track_files.read_options(), progress) as feeds:
        for user_id in feeds.users:
            list(feeds.restored(user_id))  # so that a damaged export is refused before any of it is sent
        sent, reasons = asyncio.run(_send(feeds, track_files.timezone, connect, progress))
    users = "1 user" if len(feeds.users) == 1 else f"{len(feeds.users):,} users"
    verdicts = f" and {sent['verdicts']:,} verdicts" if sent["verdicts"] else ""
    click.echo(f"Imported {sent['fixes']:,} fixes{verdicts} of {users}, {reasons.total():,} rejected.", err=True)
    for reason, count in reasons.most_common():
        example = feeds.reject_log.examples.get(reason)
        click.echo(printable(f"  {count:,} {reason}" + (f", first at {example}" if example else "")), err=True)


async def _send(
    feeds: "Feeds", timezone: str | None, connect: Connect, progress: "OnProgress"
) -> tuple[Counter[str], Counter[str]]:
    """Counts of the fixes and verdicts sent, and of rejects by reason."""
    from stream_app.records.feedback import Restore
    from stream_app.records.fixes import Upload
    from stream_app.records.rejected import Rejected
    from stream_app.runtimes.files.import_items import import_items

    sent, reasons, total = Counter[str](), feeds.unreadable.copy(), sum(map(feeds.count, feeds.users))
    async with connect() as installation:
        for reject in feeds.rejects():
            await installation.send(reject)
        for done, user_id in enumerate(feeds.users):
            for item in import_items(feeds, user_id, timezone):
                await installation.send(item)
                sent["fixes"] += len(item.fixes) if isinstance(item, Upload) else 0
                sent["verdicts"] += len(item.verdicts) if isinstance(item, Restore) else 0
                reasons.update([item.reason] if isinstance(item, Rejected) else [])
                progress("Sending fixes", sent["fixes"], total)
            progress("Finding visits", done, len(feeds.users))
            await installation.settle(user_id)
    return sent, reasons
