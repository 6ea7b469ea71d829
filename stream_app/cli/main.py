"""The `sojourn` command: finds the subcommands, and turns unusable input into one message and exit code 2."""

import gc
import os
import sys
from importlib import import_module
from keyword import iskeyword
from pkgutil import iter_modules

import click

from stream_app.cli import commands
from stream_app.records.errors import InputError


def _add_environment_variables(command: click.Command) -> None:
    """Let SOJOURN_<OPTION> set every option, under one name for all commands."""
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            parameter.envvar = "SOJOURN_" + max(parameter.opts, key=len).lstrip("-").replace("-", "_").upper()
    if isinstance(command, click.Group):
        for subcommand in command.commands.values():
            _add_environment_variables(subcommand)


class _Commands(click.Group):
    """A group with one subcommand for each module of `commands`, imported when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.removesuffix("_") for module in iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name}{'_' * iskeyword(cmd_name)}").command
        _add_environment_variables(command)
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            message = str(error)
        except OSError as error:
            if error.filename is None:
                raise
            message = f"{error.filename}: {error.strerror}"
        print(f"Error: {message}", file=sys.stderr)
        raise click.exceptions.Exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="sojourn")
def sojourn() -> None:
    """Turn location feeds into visits: who was at which place, when, and how sure that is.

    Any option can also be set as SOJOURN_<OPTION>, such as SOJOURN_DATA_DIR.
    """


def main() -> None:
    """Run the command line, and exit with its status."""
    # The matrices are tiny and the work is spread over processes, which BLAS threads would only fight.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000, 50, 100)  # imports, places and fixes make many objects, and next to none are cyclic
    sojourn(prog_name="sojourn")
