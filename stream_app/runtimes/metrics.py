"""Every metric of the pipeline. A label never holds a user or a position."""

from collections.abc import Iterable
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from stream_app.records.day_sessions import DaySession
from stream_app.records.rejected import REASONS_NOT_FOR_FIXES, Reason
from stream_app.tracking.state import TrackerOutput

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
disable_created_metrics()  # type: ignore[no-untyped-call]
REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)


def _counter(name: str, meaning: str, *labels: str) -> Counter:
    return Counter(name, meaning, labels, registry=REGISTRY)


def _gauge(name: str, meaning: str, *labels: str) -> Gauge:
    return Gauge(name, meaning, labels, registry=REGISTRY)


def _histogram(name: str, meaning: str, *buckets: float) -> Histogram:
    return Histogram(name, meaning, buckets=buckets, registry=REGISTRY)


FIXES = _counter("sojourn_fixes_total", "Fixes by outcome: accepted, repeated, other_device or rejected.", "outcome")
REJECTED = _counter("sojourn_rejected_total", "Fixes and records set aside.", "reason")
DAYS_CLOSED = _counter("sojourn_days_closed_total", "Days sent to the solver, by what closed them.", "closed_by")
VISITS = _counter("sojourn_visits_total", "Revisions of visits published.", "status")
SOLVE_SECONDS = _histogram("sojourn_solve_seconds", "Time to assign one day.", 0.002, 0.005, 0.01, 0.03, 0.1, 0.3, 1, 5)
NOT_OPTIMAL = _counter("sojourn_solves_not_optimal_total", "Solves that reached a limit before they were proven.")
MIDNIGHT_DELAY_SECONDS = _histogram(
    "sojourn_midnight_to_publication_seconds",
    "From a user's midnight to the publication of that day's visits.",
    *(10, 60, 300, 900, 1800, 1900, 2400, 3600, 7200, 21_600, 86_400),
)
RELOAD_FAILED = _gauge("sojourn_reload_failed", "1 while the files of places or weights cannot be taken up.")

_PARTITION = ("stage", "topic", "partition")
LAG_RECORDS = _gauge("sojourn_lag_records", "Records not yet processed, as the broker tells it.", *_PARTITION)
LAG_SECONDS = _gauge("sojourn_lag_seconds", "Age of the oldest record not yet processed.", *_PARTITION)
DAYS_WAITING = _gauge("sojourn_days_waiting", "Closed days, stay events and feedback that wait for a solver.", "stage")
BROKER_UP = _gauge("sojourn_broker_up", "1 if the last reading of the lag succeeded.", "stage")
READY = _gauge("sojourn_worker_ready", "1 while the worker consumes; 0 while it waits or recovers.", "stage")
RECORDS = _counter("sojourn_records_total", "Records processed and checkpointed.", "stage")
FORWARDED = _counter("sojourn_forwarded_total", "Records moved to their user's partition.", "cause")
EXPIRED = _counter("sojourn_expired_records_total", "Records that retention removed before they were read.")
LOST_STATE = _counter("sojourn_lost_state_records_total", "Records found to be gone from a changelog.")
CHANGELOG_UNCHECKED = _gauge("sojourn_changelog_unchecked", "1 if the worker may not see whether it is compacted.")
STALE_STATES = _counter("sojourn_stale_states_total", "Rows of a checkpoint that had no effect, written again.")
CHECKPOINT_SECONDS = _histogram("sojourn_checkpoint_seconds", "Time for one checkpoint.", 0.01, 0.05, 0.25, 1, 5, 30)
STATE_BYTES = _histogram("sojourn_state_bytes", "Size of each state written.", 1e3, 2e3, 4e3, 16e3, 64e3, 256e3, 512e3)
STORE_BYTES = _gauge("sojourn_store_bytes", "Approximate size of this worker's copy of its table.", "stage")

WEBHOOK_REQUESTS = _counter("sojourn_webhook_requests_total", "Requests: delivered or failed.", "webhook", "outcome")
WEBHOOK_UP = _gauge("sojourn_webhook_up", "0 if the latest request to the receiver failed.", "webhook")
WEBHOOK_LAG_SECONDS = _gauge("sojourn_webhook_lag_seconds", "Age of the oldest event not yet delivered.", "webhook")

PLACE_REQUESTS = _counter("sojourn_place_requests_total", "Requests to Overpass, by how they ended.", "outcome")
PLACE_TILES = _gauge("sojourn_place_tiles", "Tiles of places that users need: downloaded or waiting.", "state")

# A counter that first appears at 1 shows no increase, so an alert on it would miss the first event.
for _outcome in ("accepted", "repeated", "other_device", "rejected"):
    FIXES.labels(_outcome)
for _reason in get_args(Reason):
    REJECTED.labels(_reason)
for _cause in ("partitioner", "no_key"):
    FORWARDED.labels(_cause)


def count_tracked(out: TrackerOutput) -> None:
    """Add all of the track step's output to the metrics: fixes by outcome, rejects and closed days."""
    FIXES.labels("accepted").inc(out.accepted)
    FIXES.labels("repeated").inc(out.repeated)
    FIXES.labels("other_device").inc(out.other_device)
    count_outputs(out)


def count_outputs(out: TrackerOutput) -> None:
    """Count only the rejects and closed days, for a caller that sends those on as they come and sums the rest."""
    if out.rejected:
        FIXES.labels("rejected").inc(sum(rejected.reason not in REASONS_NOT_FOR_FIXES for rejected in out.rejected))
        count_rejected(rejected.reason for rejected in out.rejected)
    for message in out.messages:
        if isinstance(message, DaySession):
            DAYS_CLOSED.labels(message.closed_by).inc()


def count_rejected(reasons: Iterable[str]) -> None:
    """Count one reject for each reason given."""
    for reason in reasons:
        REJECTED.labels(reason).inc()


def count_solve(seconds: float, optimal: bool, midnight_s: float | None, now_s: float) -> None:
    """Record one day's solve: its time, whether it was proven optimal, and its delay after the user's midnight.

    A day that is solved again, or that a flush closes before its midnight, has no delay to report.
    """
    SOLVE_SECONDS.observe(seconds)
    NOT_OPTIMAL.inc(not optimal)
    if midnight_s is not None and midnight_s <= now_s:
        MIDNIGHT_DELAY_SECONDS.observe(now_s - midnight_s)


def exposition() -> bytes:
    """Return all metrics in the Prometheus text format."""
    return generate_latest(REGISTRY)
