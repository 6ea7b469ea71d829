"""`sojourn reprocess`: derive visits again from the kept fixes and verdicts."""

from datetime import datetime

import click

from stream_app.cli.installation_options import Connect, installation_options
from stream_app.cli.options import user_option
from stream_app.records.errors import InputError


@click.command("reprocess")
@user_option("The user.")
@click.option("--all", "everyone", is_flag=True, help="Every user, in place of --user.")
@click.option("--from", "since", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="Only from this day on.")
@installation_options()
def command(user: str | None, everyone: bool, since: datetime | None, connect: Connect) -> None:
    """Derive visits again, with the present places and weights.

    Verdicts stay as they are, and only visits that differ are published. It returns when they are there.
    """
    import asyncio

    from stream_app.formats.plain_text import counted
    from stream_app.records.feedback import Reprocess
    from stream_app.runtimes.files.jobs import OnProgress, progress_bar

    if everyone == (user is not None):
        raise click.UsageError("give either --user ID or --all")

    async def run(progress: OnProgress) -> int:
        async with connect() as installation:
            if user and not await installation.knows(user):
                raise InputError("nothing is kept about that user")
            users = [user] if user else [it async for it in installation.users()]
            for done, user_id in enumerate(users):
                progress("Reprocessing users", done, len(users))
                await installation.send(Reprocess.model_validate({"user_id": user_id, "from": since and since.date()}))
                await installation.settle(user_id)
        return len(users)

    with progress_bar() as progress:
        count = asyncio.run(run(progress))
    click.echo(f"Reprocessed {counted(count, 'user')}.", err=True)
