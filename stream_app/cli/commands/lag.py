"""`sojourn lag`."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from stream_app.cli.kafka_options import kafka_options

if TYPE_CHECKING:
    from stream_app.runtimes.kafka.admin.cluster import Cluster
    from stream_app.runtimes.kafka.admin.lag import PartitionLag

Report = dict[str, Any]
_WATCH_S = 2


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
                report = _report(await reader.read())
                if watch and not as_json:
                    click.clear()
                (_print_json if as_json else _print_table)(report)
                if problems := _problems(report, max_lag, max_age):
                    print(*problems, sep="\n", file=sys.stderr)
                    raise click.exceptions.Exit(1)
                if not watch:
                    return
                await asyncio.sleep(_WATCH_S)

    configure_logs()
    with suppress(KeyboardInterrupt):
        asyncio.run(run())


def _report(lags: Sequence["PartitionLag"]) -> Report:
    from stream_app.runtimes.kafka.admin.lag import totals

    def figures(some: Sequence["PartitionLag"]) -> Report:
        records, age_s = totals(some)
        return {"lag": records, "oldest_s": round(age_s, 1)}

    return {
        stage: {
            **figures([lag for lag in lags if lag.stage == stage]),
            "partitions": [
                {"topic": lag.topic, "partition": lag.partition, "committed": lag.committed, "end": lag.end}
                | figures([lag])
                for lag in lags
                if lag.stage == stage
            ],
        }
        for stage in dict.fromkeys(lag.stage for lag in lags)
    }


def _problems(report: Report, max_lag: int | None, max_age_s: float | None) -> list[str]:
    problems = []
    for stage, figures in report.items():
        if max_lag is not None and figures["lag"] > max_lag:
            problems.append(f"The {stage} is {figures['lag']:,} records behind, and --max-lag is {max_lag:,}.")
        if max_age_s is not None and figures["oldest_s"] > max_age_s:
            problems.append(f"The {stage} is {figures['oldest_s']:,} s behind, and --max-age is {max_age_s:g}.")
    return problems


def _print_json(report: Report) -> None:
    import orjson

    print(orjson.dumps(report).decode(), flush=True)


def _print_table(report: Report) -> None:
    """A line for each topic of a stage, which names its worst partition."""
    rows = [("Stage", "Topic", "Done", "Lag", "Oldest", "Worst partition")]
    for stage, figures in report.items():
        for topic in dict.fromkeys(partition["topic"] for partition in figures["partitions"]):
            partitions = [partition for partition in figures["partitions"] if partition["topic"] == topic]
            done, lag = (sum(partition[name] for partition in partitions) for name in ("committed", "lag"))
            worst = max(partitions, key=lambda partition: (partition["oldest_s"], partition["lag"]))
            waiting = (_duration(worst["oldest_s"]), f"{worst['partition']} (lag {worst['lag']:,})")
            rows.append((stage, topic, f"{done:,}", f"{lag:,}", *(waiting if lag else ("-", "-"))))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>><", widths, strict=True))
        print("  ".join(cells).rstrip(), flush=True)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
