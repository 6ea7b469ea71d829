"""`sojourn evaluate`: the paper's experiments, and ours."""

from collections.abc import Iterator
from pathlib import Path

import click

from stream_app.cli.dataset_options import FOLDER, DatasetOptions
from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import TrackFileOptions, print_note

EXPERIMENTS = ("real", "held-out", "curve", "paper", "thresholds", "ablation", "presence")


@click.command("evaluate")
@click.argument("benchmark_dir", type=FOLDER)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="sojourn-evaluation",
    help="The folder for report.md, results.json and the plots.",
)
@click.option(
    "--only", type=click.Choice(EXPERIMENTS), multiple=True, help="Run just this experiment. May be repeated."
)
@click.option("--journeys", type=FOLDER, help="Also score a folder with tracks/ and a truth.csv of marked legs.")
@click.option("--diaries", type=FOLDER, help="Also score a folder of fixes that are each marked as stopped or not.")
@option_groups(data=DatasetOptions, track_files=TrackFileOptions)
def command(
    benchmark_dir: Path,
    output: Path,
    only: tuple[str, ...],
    journeys: Path | None,
    diaries: Path | None,
    data: DatasetOptions,
    track_files: TrackFileOptions,
) -> None:
    """Measure Sojourn, the paper's method and baselines on labelled feeds.

    BENCHMARK_DIR holds tracks/, places.csv or .geojson, and labels.csv, and perhaps personal_places.csv, truth.csv
    and checkins.csv. Without truth.csv, the later half of each person's labels is scored.

    The experiment `real` scores the folders of --partial, --journeys and --diaries, with the same weights.
    """
    from importlib.util import find_spec

    import orjson

    from stream_app.evaluation import buildings, detector_sweep, held_out, presence, protocols, report
    from stream_app.evaluation.journeys import diary_scores, journey_scores
    from stream_app.evaluation.study import ResultTable, Study
    from stream_app.runtimes.files.jobs import progress_bar

    dataset, *others = data.read((benchmark_dir,), track_files)

    def real(study: Study) -> Iterator[ResultTable]:
        for number, (folder, partial) in enumerate(zip(data.partial, others, strict=False), 1):
            for table in buildings.building_scores(study, partial, buildings.read_anchors(folder, partial)):
                yield table._replace(name=f"{table.name}-{number}") if number > 1 else table
        yield from journey_scores(study, journeys, track_files.read_options()) if journeys else ()
        yield from diary_scores(study, diaries, track_files.read_options()) if diaries else ()

    runs = real, held_out.headline, held_out.learning_curve, protocols.paper_protocols, detector_sweep.threshold_sweep
    experiments = dict(zip(EXPERIMENTS, (*runs, held_out.ablation, presence.live_presence), strict=True))
    output.mkdir(parents=True, exist_ok=True)
    if not (can_plot := find_spec("matplotlib") is not None):
        print_note("plots need the plots extra. Install it with: pip install matplotlib")
    study, tables = Study(dataset, others=others), []
    for name in dict.fromkeys(only or EXPERIMENTS):
        with progress_bar() as study.progress:
            new_tables = list(experiments[name](study))
        for table in new_tables:
            click.echo(report.markdown(table))
        tables += new_tables
    pages = ["# Evaluation\n"]
    for table in tables:
        pages.append(report.markdown(table))
        if can_plot and table.plot:
            report.plot(table, output / f"{table.name}.png")
            pages.append(f"![{table.title}]({table.name}.png)\n")
    (output / "report.md").write_text("\n".join(pages), encoding="utf-8")
    results = {table.name: [dict(zip(table.columns, row, strict=True)) for row in table.rows] for table in tables}
    (output / "results.json").write_bytes(orjson.dumps(results, option=orjson.OPT_INDENT_2))
    click.echo(f"The report is in {output}", err=True)
