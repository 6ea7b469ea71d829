"""`sojourn webhook`: add, list and remove the server's webhooks."""

import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import click

from stream_app.cli import server_options
from stream_app.records.errors import InputError


@click.group("webhook")
def command() -> None:
    """Have `serve` call other programs with visits, trips and presence. A running server sees each change at once."""


@command.command()
@click.argument("url")
@click.option("--user", metavar="ID", help="Only this user's events. Without it, everyone's.")
@server_options.data_dir
def add(url: str, user: str | None, data_dir: Path) -> None:
    """Send each event from now on to URL, and print the secret that they are signed with."""
    from stream_app.records.base import checked_id
    from stream_app.runtimes.server.webhooks.registry import Webhooks

    user_id = None if user is None else checked_id(user.encode(errors="replace").decode(), "--user")
    with closing(Webhooks(data_dir)) as webhooks:
        webhook = webhooks.add(url, user_id, time.time())
    click.echo(f"Webhook {webhook.id} is in {data_dir}. Give its receiver this signing secret:", err=True)
    click.echo(webhook.secret)


@command.command("list")
@server_options.data_dir
def list_webhooks(data_dir: Path) -> None:
    """Print each webhook's id, date, user and URL, with tabs between."""
    from stream_app.formats.plain_text import printable
    from stream_app.runtimes.server.webhooks.registry import Webhooks

    with closing(Webhooks(data_dir)) as webhooks:
        listed = webhooks.all()
    for it in listed:
        created = datetime.fromtimestamp(it.created_s, UTC).isoformat(timespec="seconds")
        cells = [it.id, created, it.user_id or "(everyone)", it.shown_url, *["(ended: it answered 410)"] * it.is_gone]
        click.echo("\t".join(map(printable, cells)))
    if not listed:
        click.echo(f"There are no webhooks in {data_dir}.", err=True)


@command.command()
@click.argument("webhook_id", metavar="ID")
@server_options.data_dir
def remove(webhook_id: str, data_dir: Path) -> None:
    """End the webhook with this ID. What it has not been sent is dropped."""
    from stream_app.runtimes.server.webhooks.registry import Webhooks

    with closing(Webhooks(data_dir)) as webhooks:
        if not (webhook_id.isascii() and webhooks.remove(webhook_id)):
            raise InputError(f"no webhook in {data_dir} has that id; `sojourn webhook list` shows the ids")
