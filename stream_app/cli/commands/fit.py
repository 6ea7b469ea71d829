"""`sojourn fit`: weights for the default model from labelled feeds."""

from pathlib import Path

import click

from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import TrackFileOptions


@click.command("fit")
@click.argument("benchmark_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The weights file to write."
)
@click.option("--from-scratch", is_flag=True, help="Start from nothing, instead of adjusting the shipped weights.")
@option_groups(track_files=TrackFileOptions)
def command(benchmark_dir: Path, output: Path, from_scratch: bool, track_files: TrackFileOptions) -> None:
    """Fit the default model to your own labels, for --weights.

    BENCHMARK_DIR holds tracks/, places.csv and labels.csv, and perhaps personal_places.csv and checkins.csv. The
    labels must list every visit in the time that they span. truth.csv is never fitted on.
    """
    from stream_app.runtimes.files.jobs import progress_bar
    from stream_app.runtimes.files.output import write_atomically
    from stream_app.training.dataset import Dataset
    from stream_app.training.examples import Examples, examples_by_person
    from stream_app.training.fit import fit_weights, starting_weights

    dataset = Dataset.read(benchmark_dir, track_files.read_options(), track_files.timezone)
    with write_atomically(output) as file, progress_bar() as progress:
        parts = []
        for _, examples in examples_by_person(dataset):
            parts.append(examples)
            progress("Gathering examples", len(parts), len(dataset.people))
        file.write(fit_weights(Examples.pooled(parts), starting_weights(dataset, from_scratch)).encode().decode())
    labels = sum(len(person.labels) for person in dataset.people)
    click.echo(f"Fitted on {labels:,} labels. Use the weights with --weights {output}", err=True)
