"""`sojourn tail`: print the records of an output topic."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from stream_app.cli.kafka_options import BROKER_WAIT_S, kafka_options

if TYPE_CHECKING:
    from stream_app.runtimes.kafka.admin.cluster import Cluster


@click.command("tail")
@click.option("--topic", type=click.Choice(["visits", "trips", "presence", "rejected"]), default="visits")
@click.option("--user", metavar="ID", help="Only this user's records.")
@click.option("--last", type=click.IntRange(0), default=1000, help="Start this many records back in each partition.")
@click.option("--no-follow", is_flag=True, help="Stop at what has been published so far.")
@click.option("--json", "as_json", is_flag=True, help="JSON Lines on a terminal too, in place of a table of visits.")
@kafka_options()
def command(cluster: "Cluster", topic: str, user: str | None, last: int, no_follow: bool, as_json: bool) -> None:
    """Print visits as they are published, every revision of them."""
    import asyncio

    from stream_app.runtimes.kafka.admin.tail import follow
    from stream_app.runtimes.logs import configure_logs

    show = _table_printer() if topic == "visits" and sys.stdout.isatty() and not as_json else _print_line
    name, key = cluster.topics.prefix + topic, user and os.fsencode(user)

    async def run() -> None:
        partitions = await (
            cluster.existing(name, BROKER_WAIT_S) if no_follow else cluster.prepare(BROKER_WAIT_S, [name])
        )
        async for records in follow(cluster.connection, name, partitions[name], last, for_ever=not no_follow):
            for record in records:
                if record.value and (not key or record.key == key):
                    show(record.value)
            sys.stdout.flush()

    configure_logs()
    with suppress(KeyboardInterrupt):
        asyncio.run(run())


def _print_line(value: bytes) -> None:
    sys.stdout.buffer.write(value + b"\n")


def _table_printer() -> Callable[[bytes], None]:
    from pydantic import ValidationError

    from stream_app.formats.visits.terminal import VisitTable
    from stream_app.records.visits import Visit

    table = VisitTable()

    def show(value: bytes) -> None:
        try:
            table.add(Visit.model_validate_json(value))
        except ValidationError:
            print("A record that is not a visit was passed over; --json shows it.", file=sys.stderr)

    return show
