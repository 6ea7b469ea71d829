"""`sojourn evaluate`: the paper's experiments, and ours."""

from pathlib import Path

import click

from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import TrackFileOptions, print_note

EXPERIMENTS = ("held-out", "curve", "paper", "thresholds", "ablation", "presence")


@click.command("evaluate")
@click.argument("benchmark_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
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
@option_groups(track_files=TrackFileOptions)
def command(benchmark_dir: Path, output: Path, only: tuple[str, ...], track_files: TrackFileOptions) -> None:
    """Measure Sojourn, the paper's method and baselines on labelled feeds.

    BENCHMARK_DIR holds tracks/, places.csv and labels.csv, and perhaps personal_places.csv, truth.csv and
    checkins.csv. Without truth.csv, the later half of each person's labels is scored.
    """
    from importlib.util import find_spec

    import orjson

    from stream_app.evaluation import detector_sweep, held_out, presence, protocols, report
    from stream_app.evaluation.study import Study
    from stream_app.runtimes.files.jobs import progress_bar
    from stream_app.training.dataset import Dataset

    runs = held_out.headline, held_out.learning_curve, protocols.paper_protocols, detector_sweep.threshold_sweep
    experiments = dict(zip(EXPERIMENTS, (*runs, held_out.ablation, presence.live_presence), strict=True))
    dataset = Dataset.read(benchmark_dir, track_files.read_options(), track_files.timezone)
    output.mkdir(parents=True, exist_ok=True)
    if not (can_plot := find_spec("matplotlib") is not None):
        print_note("plots need the plots extra. Install it with: pip install matplotlib")
    study, tables = Study(dataset), []
    for name in dict.fromkeys(only or EXPERIMENTS):
        with progress_bar() as study.progress:
            new_tables = list(experiments[name](study))
        click.echo("\n".join(map(report.markdown, new_tables)))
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
