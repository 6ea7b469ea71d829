"""`sojourn worker`: the two stages on Kafka."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_app.cli import options, server_options
from stream_app.cli.kafka_options import Command, kafka_options, log_format_option, topic_name
from stream_app.records.errors import InputError

if TYPE_CHECKING:
    from stream_app.runtimes.kafka.admin.cluster import Cluster
    from stream_app.runtimes.kafka.workers.stages import StageWork

_FOLDER = click.Path(file_okay=False, path_type=Path)


def _worker_options(port: int) -> Callable[[Command], Command]:
    own: list[options.Option] = [
        click.option("--data-dir", type=_FOLDER, default="sojourn-data", help="For this worker's copy of its state."),
        click.option("--store", type=click.Choice(["rocksdb", "memory"]), default="rocksdb", help="How it is kept."),
        click.option("--host", default="127.0.0.1", help="For health and metrics."),
        click.option("--port", type=click.IntRange(0, 65535), default=port, help="For those; 0 takes a free one."),
        click.option(
            "--session-timeout",
            type=click.FloatRange(1, 1800),
            default=6,
            help="Seconds of silence after which other workers take over.",
        ),
        log_format_option,
        click.option("--verbose", is_flag=True, help="Also log what Faust and the Kafka client do."),
    ]
    return options.shared(own)


@click.group("worker")
def command() -> None:
    """Run one stage on Kafka. Start more of either to share its work."""


@command.command()
@options.shared(options.TRACKING)
@server_options.grace
@click.option("--traccar-topic", callback=topic_name, help="Also read this topic, to which a Traccar server forwards.")
@_worker_options(port=6066)
@kafka_options()
def tracker(cluster: "Cluster", grace: float, traccar_topic: str | None, **settings: Any) -> None:
    """Turn fixes into days of stays."""
    from stream_app.runtimes.kafka.workers.stages import TrackerWork
    from stream_app.runtimes.logs import configure_logs

    configure_logs(settings["log_format"], settings["verbose"])
    if traccar_topic in cluster.topics.configs():
        raise InputError(f"--traccar-topic must be Traccar's own topic, and {traccar_topic} is one of Sojourn's")
    work = TrackerWork(options.build_tracker(settings, grace_s=grace), [traccar_topic] if traccar_topic else [])
    _run(work, cluster, settings)


@command.command()
@options.shared(options.ASSIGNING)
@click.option("--processes", type=click.IntRange(1, 1024), help="That solve at once.  [default: one for each core]")
@_worker_options(port=6067)
@kafka_options()
def solver(cluster: "Cluster", processes: int | None, **settings: Any) -> None:
    """Turn days of stays, and feedback, into visits."""
    import logging
    from dataclasses import replace
    from functools import partial

    from stream_app.runtimes.kafka.workers.solve_jobs import solve
    from stream_app.runtimes.kafka.workers.stages import SolverWork
    from stream_app.runtimes.logs import configure_logs
    from stream_app.runtimes.process_pool import ForkPool, usable_cores

    configure_logs(settings["log_format"], settings["verbose"])
    log = logging.getLogger(__name__)
    how = replace(options.reading(settings), note=log.warning)
    assigner = options.assigner_of(settings, options.build_index(settings, how), options.personal_places(settings, how))
    log.info("The solver knows %s places", f"{len(assigner.places):,}")
    _run(SolverWork(ForkPool(partial(solve, assigner), processes or usable_cores())), cluster, settings)


def _run(work: "StageWork", cluster: "Cluster", settings: options.Settings) -> None:
    from stream_app.runtimes.kafka.workers.process import Worker, WorkerSettings

    names = ("data_dir", "store", "host", "port", "session_timeout")
    Worker(work, cluster, WorkerSettings(*(settings[name] for name in names))).run()
