"""`sojourn lag`: print how far behind each Kafka stage is."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from stream_app.cli.kafka_options import kafka_options

if TYPE_CHECKING:
    from stream_app.runtimes.kafka.admin.cluster import Cluster
    from stream_app.runtimes.kafka.admin.lag import PartitionLag

_WATCH_S = 2


@dataclass(frozen=True)
class PartitionReport:
    """How far a stage is behind on one partition. The fields are the keys that --json prints."""

    topic: str
    partition: int
    committed: int
    end: int
    lag: int
    oldest_s: float


@dataclass(frozen=True)
class StageReport:
    """How far a stage is behind over all its partitions. The fields are the keys that --json prints."""

    lag: int
    """Records not yet processed."""
    oldest_s: float
    """How long the oldest of them has waited."""
    partitions: list[PartitionReport]


@click.command("lag")
@click.option("--watch", is_flag=True, help=f"Read again every {_WATCH_S} seconds.")
@click.option("--json", "as_json", is_flag=True, help="One JSON object a reading, with every partition.")
@click.option("--max-lag", type=click.IntRange(0), help="Exit 1 if a stage is more records behind than this.")
@click.option("--max-age", type=click.FloatRange(0), help="Exit 1 if a record has waited more seconds than this.")
@kafka_options(creates_topics=False)
def command(cluster: "Cluster", watch: bool, as_json: bool, max_lag: int | None, max_age: float | None) -> None:
    """Print how far behind each stage is. It asks the broker, so no worker need be alive."""
    import asyncio

    from stream_app.runtimes.kafka.admin.lag import LagReader
    from stream_app.runtimes.logs import configure_logs

    async def run() -> None:
        await cluster.connection.wait_for_broker(0)
        async with LagReader(cluster) as reader:
            while True:
                reports = _stage_reports(await reader.read())
                if watch and not as_json:
                    click.clear()
                (_print_json if as_json else _print_table)(reports)
                if problems := _exceeded_limits(reports, max_lag, max_age):
                    print(*problems, sep="\n", file=sys.stderr)
                    raise click.exceptions.Exit(1)
                if not watch:
                    return
                await asyncio.sleep(_WATCH_S)

    configure_logs()
    with suppress(KeyboardInterrupt):
        asyncio.run(run())


def _stage_reports(lags: Sequence["PartitionLag"]) -> dict[str, StageReport]:
    from stream_app.runtimes.kafka.admin.lag import totals

    reports: dict[str, StageReport] = {}
    for stage in dict.fromkeys(lag.stage for lag in lags):
        stage_lags = [lag for lag in lags if lag.stage == stage]
        records, age_s = totals(stage_lags)
        partitions = [
            PartitionReport(lag.topic, lag.partition, lag.committed, lag.end, lag.records, round(lag.age_s, 1))
            for lag in stage_lags
        ]
        reports[stage] = StageReport(records, round(age_s, 1), partitions)
    return reports


def _exceeded_limits(reports: dict[str, StageReport], max_lag: int | None, max_age_s: float | None) -> list[str]:
    problems = []
    for stage, report in reports.items():
        if max_lag is not None and report.lag > max_lag:
            problems.append(f"The {stage} is {report.lag:,} records behind, and --max-lag is {max_lag:,}.")
        if max_age_s is not None and report.oldest_s > max_age_s:
            problems.append(f"The {stage} is {report.oldest_s:,} s behind, and --max-age is {max_age_s:g}.")
    return problems


def _print_json(reports: dict[str, StageReport]) -> None:
    import orjson

    print(orjson.dumps(reports).decode(), flush=True)


def _print_table(reports: dict[str, StageReport]) -> None:
    """Print a line for each topic of each stage, naming its worst partition."""
    rows = [("Stage", "Topic", "Done", "Lag", "Oldest", "Worst partition")]
    for stage, report in reports.items():
        for topic in dict.fromkeys(partition.topic for partition in report.partitions):
            partitions = [partition for partition in report.partitions if partition.topic == topic]
            done = sum(partition.committed for partition in partitions)
            lag = sum(partition.lag for partition in partitions)
            worst = max(partitions, key=lambda partition: (partition.oldest_s, partition.lag))
            waiting = (_duration(worst.oldest_s), f"{worst.partition} (lag {worst.lag:,})")
            rows.append((stage, topic, f"{done:,}", f"{lag:,}", *(waiting if lag else ("-", "-"))))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>><", widths, strict=True))
        print("  ".join(cells).rstrip(), flush=True)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
