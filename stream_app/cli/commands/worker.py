"""`sojourn worker`: the two stages on Kafka."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import click

from stream_app.cli import server_options
from stream_app.cli.kafka_options import ForeignTopicOptions, checked_topic_name, kafka_options, log_format_option
from stream_app.cli.option_groups import Decorator, option_groups
from stream_app.cli.options import AssignerOptions, TrackerOptions, columns_option
from stream_app.formats.chosen_columns import ChosenColumns
from stream_app.records.errors import InputError

if TYPE_CHECKING:
    from stream_app.runtimes.kafka.admin.cluster import Cluster
    from stream_app.runtimes.kafka.workers.stages import StageWork

_FOLDER = click.Path(file_okay=False, path_type=Path)


def _port_option(default: int) -> Decorator:
    return click.option("--port", type=click.IntRange(0, 65535), default=default, help="For those; 0 takes a free one.")


@dataclass(frozen=True)
class WorkerOptions:
    """The options of a worker process: its state, its HTTP address and its log."""

    data_dir: Annotated[
        Path,
        click.option("--data-dir", type=_FOLDER, default="sojourn-data", help="For this worker's copy of its state."),
    ]
    store: Annotated[
        str,
        click.option("--store", type=click.Choice(["rocksdb", "memory"]), default="rocksdb", help="How it is kept."),
    ]
    host: Annotated[str, click.option("--host", default="127.0.0.1", help="For health and metrics.")]
    port: Annotated[int, _port_option(6066)]
    session_timeout: Annotated[
        float,
        click.option(
            "--session-timeout",
            type=click.FloatRange(1, 1800),
            default=6,
            help="Seconds of silence after which other workers take over.",
        ),
    ]
    member_id: Annotated[
        str | None,
        click.option(
            "--member-id",
            callback=checked_topic_name,
            help="This worker's lasting name in its group; else one from the host name and --data-dir.",
        ),
    ]
    log_format: Annotated[str, log_format_option]
    verbose: Annotated[
        bool, click.option("--verbose", is_flag=True, help="Also log what Faust and the Kafka client do.")
    ]


@dataclass(frozen=True)
class SolverWorkerOptions(WorkerOptions):
    """The worker options with another default port, so that a solver can run beside a tracker."""

    port: Annotated[int, _port_option(6067)]


@click.group("worker")
def command() -> None:
    """Run one stage on Kafka. Start more of either to share its work."""


@command.command()
@option_groups(tracking=TrackerOptions)
@server_options.grace
@server_options.keep_days(35)
@option_groups(foreign=ForeignTopicOptions)
@columns_option
@option_groups(worker=WorkerOptions)
@kafka_options()
def tracker(
    tracking: TrackerOptions,
    grace: float,
    keep_days: float,
    foreign: ForeignTopicOptions,
    columns: ChosenColumns | None,
    worker: WorkerOptions,
    cluster: "Cluster",
) -> None:
    """Turn fixes into days of stays."""
    from functools import partial

    from stream_app.formats.telemetry import TelemetryReader
    from stream_app.runtimes.kafka.workers.foreign_topics import read_telemetry, read_traccar
    from stream_app.runtimes.kafka.workers.stages import TrackerWork
    from stream_app.runtimes.logs import configure_logs

    configure_logs(worker.log_format, worker.verbose)
    if columns and not foreign.input_topic:
        raise InputError("--columns says where the fields of --input-topic are, so it needs that option")
    read_input = partial(read_telemetry, TelemetryReader(columns or {}, tracking.timezone))
    readers = {
        name: read_input if name == foreign.input_topic else read_traccar for name in foreign.names(cluster.topics)
    }
    track_step = tracking.build_tracker(grace, keep_days)
    track_step.load_machine_code()
    _run(TrackerWork(track_step, readers), cluster, worker)


@command.command()
@option_groups(assignment=AssignerOptions)
@click.option("--processes", type=click.IntRange(1, 1024), help="That solve at once.  [default: one for each core]")
@option_groups(worker=SolverWorkerOptions)
@kafka_options()
def solver(assignment: AssignerOptions, processes: int | None, worker: WorkerOptions, cluster: "Cluster") -> None:
    """Turn days of stays, and feedback, into visits."""
    import logging
    from functools import partial

    from stream_app.runtimes.file_watch import FileWatch
    from stream_app.runtimes.kafka.workers.solve_jobs import solve
    from stream_app.runtimes.kafka.workers.stages import SolverWork
    from stream_app.runtimes.logs import configure_logs
    from stream_app.runtimes.process_pool import Handler, ReloadingPool, usable_cores

    def load_solver() -> Handler:
        log = logging.getLogger(__name__)
        assigner = assignment.load_assigner(replace(assignment.read_options(), note=log.warning))
        log.info("The solver knows %s places", f"{len(assigner.places):,}")
        return partial(solve, assigner)

    configure_logs(worker.log_format, worker.verbose)
    pool = ReloadingPool(load_solver, processes or usable_cores())
    watch = FileWatch(assignment.files(), pool.load)
    pool.use(pool.load())
    watch.start(pool.use)
    _run(SolverWork(pool), cluster, worker)


def _run(work: "StageWork", cluster: "Cluster", worker: WorkerOptions) -> None:
    from stream_app.runtimes.kafka.workers.process import Worker, WorkerSettings

    settings = WorkerSettings(
        data_dir=worker.data_dir,
        store=worker.store,
        host=worker.host,
        port=worker.port,
        session_timeout_s=worker.session_timeout,
        member_id=worker.member_id,
    )
    Worker(work, cluster, settings).run()
