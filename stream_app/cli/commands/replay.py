"""`sojourn replay`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_app.cli import options
from stream_app.cli.kafka_options import PATIENCE_S, kafka_options

if TYPE_CHECKING:
    from stream_app.runtimes.kafka.admin.cluster import Cluster


@click.command("replay")
@options.tracks_argument
@click.option("--no-flush", is_flag=True, help="Leave each user's last day open, for more fixes or a tick.")
@options.shared(options.TRACK_FILES)
@kafka_options()
def command(tracks: tuple[Path, ...], no_flush: bool, cluster: "Cluster", **settings: Any) -> None:
    """Send files of fixes into Kafka.

    TRACKS are as for `assign`. Each user's fixes go in time order, and then a flush closes their last day.
    """
    import asyncio

    from stream_app.runtimes.files.feeds import read_feeds
    from stream_app.runtimes.files.jobs import progress_bar
    from stream_app.runtimes.kafka.admin.replay import publish, records_of
    from stream_app.runtimes.logs import configure_logs

    configure_logs()
    with progress_bar() as progress, read_feeds(tracks, options.reading(settings), progress) as feeds:
        asyncio.run(cluster.prepare(PATIENCE_S))
        records = records_of(feeds, cluster.topics, settings["timezone"], not no_flush, progress)
        asyncio.run(publish(cluster, records))
    unreadable, users = feeds.unreadable.total(), len(feeds.users)
    whose = "1 user" if users == 1 else f"{users:,} users"
    print(f"Sent {feeds.read - unreadable:,} fixes of {whose} to {cluster.topics.track_points}.", file=sys.stderr)
    if unreadable:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in feeds.unreadable.most_common())
        print(f"Sent {unreadable:,} unreadable rows to {cluster.topics.rejected}: {reasons}.", file=sys.stderr)
