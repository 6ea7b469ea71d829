"""`sojourn fit`: weights for the default model from labelled feeds."""

from pathlib import Path
from typing import Any

import click

from stream_app.cli import options


@click.command("fit")
@click.argument("benchmark_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The weights file to write."
)
@click.option("--from-scratch", is_flag=True, help="Start from nothing, instead of adjusting the shipped weights.")
@options.shared(options.TRACK_FILES)
def command(benchmark_dir: Path, output: Path, from_scratch: bool, **settings: Any) -> None:
    """Fit the default model to your own labels, for --weights.

    BENCHMARK_DIR holds tracks/, places.csv and labels.csv, and perhaps personal_places.csv and checkins.csv. The
    labels must list every visit in the time that they span. truth.csv is never fitted on.
    """
    from stream_app.evaluation.benchmark import Benchmark
    from stream_app.evaluation.fitting.examples import Examples, examples_by_person
    from stream_app.evaluation.fitting.fit import fitted, starting_weights
    from stream_app.runtimes.files.output import replacing
    from stream_app.runtimes.files.progress import progress_bar

    benchmark = Benchmark.read(benchmark_dir, options.reading(settings), settings["timezone"])
    with replacing(output) as file, progress_bar() as progress:
        parts = []
        for _, examples in examples_by_person(benchmark):
            parts.append(examples)
            progress("Gathering examples", len(parts), len(benchmark.people))
        file.write(fitted(Examples.pooled(parts), starting_weights(benchmark, from_scratch)).encode().decode())
    labels = sum(len(person.labels) for person in benchmark.people)
    click.echo(f"Fitted on {labels:,} labels. Use the weights with --weights {output}", err=True)
