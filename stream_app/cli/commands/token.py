"""`sojourn token`: add, list and revoke the server's tokens."""

from contextlib import closing
from pathlib import Path

import click

from stream_app.cli import server_options
from stream_app.records.errors import InputError


@click.group("token")
def command() -> None:
    """Manage who may use `serve`. A running server sees each change at once."""


@command.command()
@click.argument("user", required=False)
@click.option("--operator", is_flag=True, help="For all users and the metrics, instead of one USER.")
@click.option("--note", default="", help="What it is for, shown by `token list`.")
@server_options.data_dir
def add(user: str | None, operator: bool, note: str, data_dir: Path) -> None:
    """Make a token that reads and writes USER alone, and print it."""
    from stream_app.records.base import checked_id
    from stream_app.web.tokens import Tokens

    if operator == (user is not None):
        raise click.UsageError("give either a USER or --operator")
    user_id = None if user is None else checked_id(user.encode(errors="replace").decode(), "USER")
    with closing(Tokens(data_dir)) as tokens:
        token, secret = tokens.add(user_id, note.encode(errors="replace").decode())
    click.echo(f"Token {token.id} is in {data_dir}. Only its hash is kept, so copy it now:", err=True)
    click.echo(secret)


@command.command("list")
@server_options.data_dir
def list_tokens(data_dir: Path) -> None:
    """Print each token's id, date, user and note, with tabs between."""
    from stream_app.formats.plain_text import printable
    from stream_app.web.tokens import Tokens

    with closing(Tokens(data_dir)) as tokens:
        listed = tokens.all()
    for token in listed:
        click.echo("\t".join(map(printable, (token.id, token.created, token.user_id or "(operator)", token.note))))
    if not listed:
        click.echo(f"There are no tokens in {data_dir}.", err=True)


@command.command()
@click.argument("token_id", metavar="ID")
@server_options.data_dir
def revoke(token_id: str, data_dir: Path) -> None:
    """End the token with this ID."""
    from stream_app.web.tokens import Tokens

    with closing(Tokens(data_dir)) as tokens:
        if not (token_id.isascii() and tokens.revoke(token_id)):
            raise InputError(f"no token in {data_dir} has that id; `sojourn token list` shows the ids")
