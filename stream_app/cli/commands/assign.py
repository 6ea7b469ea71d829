"""`sojourn assign`: files of fixes to visits."""

import sys
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import click

from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import (
    EXISTING_PATH,
    AssignerOptions,
    TrackerOptions,
    TrackFileOptions,
    partial_labels_option,
    tracks_argument,
)

_OUTPUT = click.Path(dir_okay=False, writable=True, allow_dash=True, path_type=Path)
_STANDARD_STREAM = Path("-")


class _Results(NamedTuple):
    visits: Iterable[bytes]
    trips: Iterable[bytes]
    rejects: Iterable[bytes]
    summary_lines: list[str]


@click.command("assign")
@tracks_argument
@click.option("-o", "--output", type=_OUTPUT, help="Write the visits here: .jsonl, .csv or .geojson, perhaps with .gz.")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["jsonl", "csv", "geojson", "table"]),
    help="Else it goes by -o's extension; with no -o, a table on a terminal and JSON Lines in a pipe.",
)
@click.option("--trips", type=_OUTPUT, help="Also write the trips between the visits here, in the extension's format.")
@click.option("--labels", type=EXISTING_PATH, help="True visits to learn from: a CSV diary, or a Google export.")
@partial_labels_option
@click.option("--rejected", type=_OUTPUT, help="Write each rejected row here as JSON Lines, with its file and line.")
@option_groups(assignment=AssignerOptions, tracking=TrackerOptions, track_files=TrackFileOptions)
def command(
    tracks: tuple[Path, ...],
    output: Path | None,
    output_format: str | None,
    trips: Path | None,
    labels: Path | None,
    partial_labels: bool,
    rejected: Path | None,
    assignment: AssignerOptions,
    tracking: TrackerOptions,
    track_files: TrackFileOptions,
) -> None:
    """Turn files or folders of fixes into visits.

    TRACKS may be CSV, Excel, Parquet, JSON, GeoJSON, GPX, KML, TCX, FIT, NMEA, Google Timeline exports, OwnTracks .rec
    or GeoLife, also gzipped or in a zip. Give - for standard input.
    """
    from stream_app.formats.plain_text import printable
    from stream_app.formats.visits.trip_writers import TRIP_WRITERS
    from stream_app.formats.visits.writers import WRITERS, format_of
    from stream_app.runtimes.files.output import clean_exit, refuse_overwriting, write_atomically

    output = None if output == _STANDARD_STREAM else output
    output_format = output_format or (format_of(output) if output else "table" if sys.stdout.isatty() else "jsonl")
    outputs = [output, trips, rejected]
    if trips == _STANDARD_STREAM and not output:
        raise click.UsageError("--trips - needs -o, or visits and trips would mix on standard output")
    refuse_overwriting([*tracks, assignment.places, assignment.personal_places, labels, assignment.weights], outputs)
    with clean_exit(), ExitStack() as stack:
        visits_file = _open_output(output, output_format, stack)
        trips_file = trips and _open_output(trips, format_of(trips), stack)
        rejects_file = (
            stack.enter_context(write_atomically(rejected)) if rejected and rejected != _STANDARD_STREAM else sys.stderr
        )
        results = _find_visits(
            tracks, labels, partial_labels, bool(trips), outputs, assignment, tracking, track_files, stack
        )
        WRITERS[output_format](results.visits, visits_file)
        visits_file.flush()
        if trips and trips_file:
            TRIP_WRITERS[format_of(trips)](results.trips, trips_file)
        if rejected:
            rejects_file.writelines(lines.decode() for lines in results.rejects)
    for line in results.summary_lines:
        print(printable(line), file=sys.stderr)


def _find_visits(
    tracks: Iterable[Path],
    labels_path: Path | None,
    partial_labels: bool,
    finds_trips: bool,
    outputs: list[Path | None],
    assignment: AssignerOptions,
    tracking: TrackerOptions,
    track_files: TrackFileOptions,
    stack: ExitStack,
) -> _Results:
    """Read the inputs and find every user's visits. The results can be read until `stack` closes."""
    from itertools import chain

    from stream_app.formats.labels import read_labels
    from stream_app.records.places import Place
    from stream_app.runtimes.files.feeds import start_reading
    from stream_app.runtimes.files.jobs import progress_bar
    from stream_app.runtimes.files.output import refuse_overwriting
    from stream_app.runtimes.files.reject_log import RejectLog

    read_options = replace(track_files.read_options(), bbox=assignment.bbox)
    feed_reader = stack.enter_context(start_reading(tracks, read_options))
    with progress_bar() as progress:
        # The workers read the tracks while this process loads the solver, the places and the machine code.
        from stream_app.runtimes.files.assign_run import AssignRun, closing_count, get_ready

        other_rejects = RejectLog(feed_reader.spool)
        read_options = replace(read_options, on_rejected=other_rejects.add)
        progress("Loading places", 0, 1)
        index = assignment.load_places(read_options)
        progress("Loading places", 1, 1)
        get_ready(tracker := tracking.build_tracker(), feed_reader.expected_fixes())
        feeds = feed_reader.feeds(progress)
        refuse_overwriting(feeds.files(), outputs)
        if len(feeds.users) == 1:
            read_options = replace(read_options, user=read_options.user or feeds.users[0])
        labels = read_labels(labels_path, read_options, feeds.spellings) if labels_path else {}
        personal: dict[str, list[Place]] = {}
        for user_id, places in assignment.load_personal_places(read_options).items():
            personal.setdefault(feeds.spellings.resolve(user_id), []).extend(places)
        for option, users in (("--labels", labels), ("--personal-places", personal)):
            if without_fixes := sorted(users.keys() - set(feeds.users)):
                read_options.note(
                    f"{option} has users with no fixes: {len(without_fixes):,}, such as {without_fixes[0]!r}"
                )
        for user_id, user_labels in labels.items():
            personal.setdefault(user_id, []).extend(user_labels.places)
            user_labels.complete &= not partial_labels
        assigner = assignment.build_assigner(index, personal)
        run = AssignRun(feeds, tracker, assigner, labels, other_rejects, progress, finds_trips)
    if assignment.places and run.counts["visits"] and not run.counts["near_places"]:
        read_options.note(
            "no visit is near any of the places. Do they cover the area? If lat and lon are swapped, see --swapped"
        )
    rejects = chain(feeds.reject_log.json_lines(), other_rejects.json_lines())
    return _Results(run.visits(), run.trips(), rejects, list(closing_count(feeds, run.counts, other_rejects)))


def _open_output(path: Path | None, output_format: str, stack: ExitStack) -> IO[str]:
    from stream_app.runtimes.files.output import write_atomically

    if path and path != _STANDARD_STREAM:
        # Without the byte-order mark Excel takes a CSV file for the local code page.
        return stack.enter_context(write_atomically(path, "utf-8-sig" if output_format == "csv" else "utf-8"))
    if output_format != "table" and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout
