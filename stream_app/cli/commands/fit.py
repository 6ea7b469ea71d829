"""`sojourn fit`: weights for the default model from labelled feeds."""

from pathlib import Path

import click

from stream_app.cli.dataset_options import FOLDER, DatasetOptions
from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import TrackFileOptions


@click.command("fit")
@click.argument("benchmark_dirs", metavar="BENCHMARK_DIR...", nargs=-1, required=True, type=FOLDER)
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The weights file to write."
)
@click.option("--from-scratch", is_flag=True, help="Start from nothing, instead of adjusting the shipped weights.")
@option_groups(data=DatasetOptions, track_files=TrackFileOptions)
def command(
    benchmark_dirs: tuple[Path, ...],
    output: Path,
    from_scratch: bool,
    data: DatasetOptions,
    track_files: TrackFileOptions,
) -> None:
    """Fit the default model to your own labels, for --weights.

    Each BENCHMARK_DIR holds tracks/, places.csv or places.geojson, and labels.csv, and perhaps personal_places.csv.
    The first checkins.csv among them gives the categories' hours. Without --partial-labels, the labels must list every
    visit in the time that they span. truth.csv is never fitted on.
    """
    from stream_app.runtimes.files.jobs import progress_bar
    from stream_app.runtimes.files.output import write_atomically
    from stream_app.training.examples import Examples, examples_by_person
    from stream_app.training.fit import fit_weights, starting_weights

    datasets = data.read(benchmark_dirs, track_files)
    with write_atomically(output) as file, progress_bar() as progress:
        parts = []
        for _, examples in (it for dataset in datasets for it in examples_by_person(dataset)):
            parts.append(examples)
            progress("Gathering examples", len(parts), sum(len(dataset.people) for dataset in datasets))
        file.write(fit_weights(Examples.pooled(parts), starting_weights(datasets, from_scratch)).encode().decode())
    labels = sum(len(person.labels) for dataset in datasets if not dataset.is_generated for person in dataset.people)
    click.echo(f"Fitted on {labels:,} labels. Use the weights with --weights {output}", err=True)
