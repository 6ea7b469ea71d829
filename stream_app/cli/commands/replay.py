"""`sojourn replay`: send files of fixes into Kafka."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_app.cli.kafka_options import BROKER_WAIT_S, kafka_options
from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import TrackFileOptions, tracks_argument

if TYPE_CHECKING:
    from stream_app.runtimes.kafka.admin.cluster import Cluster


@click.command("replay")
@tracks_argument
@click.option("--no-flush", is_flag=True, help="Leave each user's last day open, for more fixes or a tick.")
@option_groups(track_files=TrackFileOptions)
@kafka_options()
def command(tracks: tuple[Path, ...], no_flush: bool, cluster: "Cluster", track_files: TrackFileOptions) -> None:
    """Send files of fixes into Kafka.

    TRACKS are as for `assign`. Each user's fixes go in time order, and then a flush closes their last day.
    """
    import asyncio

    from stream_app.formats.plain_text import counted, printable
    from stream_app.runtimes.files.feeds import read_feeds
    from stream_app.runtimes.files.jobs import progress_bar
    from stream_app.runtimes.kafka.admin.replay import publish, records_of
    from stream_app.runtimes.kafka.admin.roles import topics_of
    from stream_app.runtimes.logs import configure_logs

    configure_logs()
    with progress_bar() as progress, read_feeds(tracks, track_files.read_options(), progress) as feeds:
        asyncio.run(cluster.prepare(BROKER_WAIT_S, topics_of("replay", cluster.topics)))
        records = records_of(feeds, cluster.topics, track_files.timezone, not no_flush, progress)
        asyncio.run(publish(cluster, records))
    unreadable, users = feeds.unreadable.total(), len(feeds.users)
    user_count = counted(users, "user")
    print(f"Sent {feeds.read - unreadable:,} fixes of {user_count} to {cluster.topics.track_points}.", file=sys.stderr)
    if unreadable:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in feeds.unreadable.most_common())
        print(f"Sent {unreadable:,} unreadable rows to {cluster.topics.rejected}: {reasons}.", file=sys.stderr)
    for line in feeds.column_lines:
        print(printable(line), file=sys.stderr)
