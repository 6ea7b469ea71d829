"""`sojourn assign`: files of fixes to visits."""

import errno
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import click

from stream_app.cli import options
from stream_app.records.errors import InputError

_OUTPUT = click.Path(dir_okay=False, writable=True, allow_dash=True, path_type=Path)
_STANDARD = Path("-")
_INPUTS = ("places", "personal_places", "labels", "weights")


@click.command("assign")
@options.tracks_argument
@click.option("-o", "--output", type=_OUTPUT, help="Write the visits here: .jsonl, .csv or .geojson, perhaps with .gz.")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["jsonl", "csv", "geojson", "table"]),
    help="Else it goes by -o's extension; with no -o, a table on a terminal and JSON Lines in a pipe.",
)
@click.option("--labels", type=options.EXISTING, help="True visits to learn from: a CSV diary, or a Google export.")
@click.option("--rejected", type=_OUTPUT, help="Write each rejected row here as JSON Lines, with its file and line.")
@options.shared(options.ASSIGNING, options.TRACKING, options.TRACK_FILES)
def command(
    tracks: tuple[Path, ...], output: Path | None, output_format: str | None, rejected: Path | None, **settings: Any
) -> None:
    """Turn files or folders of fixes into visits.

    TRACKS may be CSV, JSON Lines, GPX, Google Timeline exports, OwnTracks .rec, GeoJSON, Parquet or GeoLife, also
    gzipped or in a zip. Give - for standard input.
    """
    from stream_app.formats.visits.terminal import printable
    from stream_app.formats.visits.writers import WRITERS, format_of
    from stream_app.runtimes.files.output import write_atomically

    output = None if output == _STANDARD else output
    output_format = output_format or (format_of(output) if output else "table" if sys.stdout.isatty() else "jsonl")
    _refuse_overwriting([*tracks, *(settings[name] for name in _INPUTS)], [output, rejected])
    with _ending_cleanly(), ExitStack() as stack:
        # Without the byte-order mark Excel takes a CSV file for the local code page.
        encoding = "utf-8-sig" if output_format == "csv" else "utf-8"
        visits_file = stack.enter_context(write_atomically(output, encoding)) if output else _stdout(output_format)
        rejects_file = (
            stack.enter_context(write_atomically(rejected)) if rejected and rejected != _STANDARD else sys.stderr
        )
        visits, rejects, closing_lines = _run(tracks, [output, rejected], settings, stack)
        WRITERS[output_format](visits, visits_file)
        visits_file.flush()
        if rejected:
            rejects_file.writelines(lines.decode() for lines in rejects)
    for line in closing_lines:
        print(printable(line), file=sys.stderr)


def _run(
    tracks: Iterable[Path], outputs: list[Path | None], settings: options.Settings, stack: ExitStack
) -> tuple[Iterable[bytes], Iterable[bytes], list[str]]:
    """The visits and the rejects, which can be read until `stack` closes, and the closing count."""
    from dataclasses import replace
    from itertools import chain

    from stream_app.formats.labels import read_labels
    from stream_app.runtimes.files.feeds import start_reading
    from stream_app.runtimes.files.jobs import progress_bar
    from stream_app.runtimes.files.reject_log import RejectLog

    how = options.reading(settings)
    intake = stack.enter_context(start_reading(tracks, how))
    with progress_bar() as progress:
        # The workers read the tracks while this process imports the solver and loads the places.
        from stream_app.runtimes.files.assign_run import AssignRun, closing_count

        other_rejects = RejectLog(intake.spool)
        how = replace(how, on_rejected=other_rejects.add)
        progress("Loading places", 0, 1)
        index = options.build_index(settings, how)
        progress("Loading places", 1, 1)
        feeds = intake.feeds(progress)
        _refuse_overwriting(feeds.files(), outputs)
        if len(feeds.users) == 1:
            how = replace(how, user=how.user or feeds.users[0])
        labels = read_labels(settings["labels"], how) if settings["labels"] else {}
        personal = options.personal_places(settings, how)
        for option, users in (("--labels", labels), ("--personal-places", personal)):
            if strangers := sorted(users.keys() - set(feeds.users)):
                how.note(f"{option} has users with no fixes: {len(strangers):,}, such as {strangers[0]!r}")
        for user_id, diary in labels.items():
            personal.setdefault(user_id, []).extend(diary.places)
        assigner = options.assigner_of(settings, index, personal)
        diaries = AssignRun(
            feeds, options.build_tracker(settings, live=False), assigner, labels, other_rejects, progress
        )
    if settings["places"] and diaries.counts["visits"] and not diaries.counts["near_places"]:
        how.note(
            "no visit is near any of the places. Do they cover the area? If lat and lon are swapped, see --swapped"
        )
    rejects = chain(feeds.reject_log.json_lines(), other_rejects.json_lines())
    return diaries.visits(), rejects, list(closing_count(feeds, diaries.counts, other_rejects))


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Being terminated unwinds like any other failure, so that no draft of the output stays behind."""
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"the output cannot be written: {error.strerror}") from None
    finally:
        signal.signal(signal.SIGTERM, previous)


def _stdout(output_format: str) -> IO[str]:
    if output_format != "table" and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout


def _refuse_overwriting(inputs: Iterable[Path | None], outputs: list[Path | None]) -> None:
    from stream_app.runtimes.files.output import is_stream

    taken = {path.resolve() for path in inputs if path}
    for path in outputs:
        if path and path != _STANDARD and not is_stream(path):
            if path.resolve() in taken:
                raise InputError(f"{path}: is already an input or an output of this run; choose another name")
            taken.add(path.resolve())
