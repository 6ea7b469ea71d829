"""`sojourn export`: write users' data to a zip."""

from pathlib import Path

import click

from stream_app.cli.installation_options import Connect, installation_options
from stream_app.cli.options import user_option
from stream_app.records.errors import InputError


@click.command("export")
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The zip to write."
)
@user_option("Only this user; else all.")
@installation_options()
def command(output: Path, user: str | None, connect: Connect) -> None:
    """Write fixes, verdicts, own places and visits to a zip of plain files.

    `sojourn import` puts it into another installation of either kind, and `sojourn assign` reads it too.
    """
    import asyncio

    from stream_app.formats.exports import open_export
    from stream_app.formats.plain_text import counted
    from stream_app.runtimes.files.output import write_bytes_atomically

    async def run() -> int:
        async with connect() as installation:
            with write_bytes_atomically(output, 0o600) as file, open_export(file) as archive:
                if not (count := await installation.export(user, archive)):
                    raise InputError("nothing is kept about that user" if user else "there are no users yet")
        return count

    count = asyncio.run(run())
    click.echo(f"Exported {counted(count, 'user')} to {output}.", err=True)
