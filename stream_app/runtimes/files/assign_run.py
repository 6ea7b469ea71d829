"""The `assign` command's run: every user's feed goes through both steps, on all cores.

Also here: tracing a rejected fix back to its file and line, and the counts that are printed at the end.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from time import time

import orjson

from stream_app.assignment.assigner import Assigner
from stream_app.formats.labels import UserLabels
from stream_app.formats.plain_text import counted
from stream_app.records.base import Record
from stream_app.records.compiled import WORTH_LOADING_ROWS
from stream_app.records.rejected import Rejected
from stream_app.records.times import epoch_seconds
from stream_app.runtimes.files.feeds import Feeds, LineFinder
from stream_app.runtimes.files.jobs import MAX_WORKERS, Jobs, OnProgress, no_progress
from stream_app.runtimes.files.reject_log import RejectLog
from stream_app.runtimes.in_memory import find_user_visits
from stream_app.runtimes.process_pool import usable_cores
from stream_app.tracking.fix_arrays import FixArray
from stream_app.tracking.tracker import Tracker

JOB_FIXES = 10_000  # users with few fixes share a job, up to this many
JOB_USERS = 100


def closing_count(feeds: Feeds, counts: Counter[str], other_rejects: RejectLog) -> Iterator[str]:
    """Yield the lines that end a run: how many fixes were read and visits found, what was left out, and the columns."""
    fix_rejects = feeds.reject_log
    yield (
        f"{counted(feeds.read, 'fix', 'fixes')} read for {counted(len(feeds.users), 'user')}, "
        f"{fix_rejects.counts.total():,} rejected, {counted(counts['visits'], 'visit')}"
        + (f", {counted(counts['trips'], 'trip')}" if counts["trips"] else "")
    )
    yield from fix_rejects.summary()
    for count, why in (
        (counts["repeated"], "repeated an earlier fix"),
        (counts["other_device"], "came from a device that the user was not carrying"),
        (feeds.read - feeds.unreadable.total() - counts["fed"], "only summed up hours that have recorded fixes"),
    ):
        if count:
            yield f"  {count:,} {why}"
    if other_rejects.counts:
        yield f"{counted(other_rejects.counts.total(), 'place or label', 'places or labels')} rejected"
        yield from other_rejects.summary()
    yield from feeds.column_lines


def get_ready(tracker: Tracker, fixes: float, jobs: int = MAX_WORKERS) -> None:
    """Load the tracker's machine code once for all the forks, if each would otherwise load it."""
    if fixes >= WORTH_LOADING_ROWS * min(usable_cores(), MAX_WORKERS, jobs):
        tracker.load_machine_code()


class AssignRun:
    """Finds every user's visits, and their trips if asked, and keeps them in the spool.

    The constructor does the work, and blocks until it is done. It forks, so no thread may be running.
    """

    def __init__(
        self,
        feeds: Feeds,
        tracker: Tracker,
        assigner: Assigner,
        labels: Mapping[str, UserLabels],
        label_rejects: RejectLog,
        progress: OnProgress = no_progress,
        finds_trips: bool = False,
    ) -> None:
        self.counts: Counter[str] = Counter()
        """Of visits, those near a known place, and fixes accepted, repeated and from another device."""
        self._feeds, self._tracker, self._assigner, self._labels = feeds, tracker, assigner, labels
        self._now_s, self._finds_trips = time(), finds_trips
        self._extents: list[dict[str, tuple[int, int]]] = []
        self._groups, sizes = _grouped(feeds)
        get_ready(tracker, sum(sizes), len(sizes))
        with closing(Jobs("Finding visits", self._work, sizes)) as jobs:
            for extents, counts, of_fixes, of_labels in map(orjson.loads, jobs.results(progress)):
                self._extents += extents
                self.counts.update(counts)
                feeds.reject_log.merge(of_fixes)
                label_rejects.merge(of_labels)

    def visits(self) -> Iterator[bytes]:
        """Yield each visit as JSON, by user and then by time."""
        return self._lines("visits")

    def trips(self) -> Iterator[bytes]:
        """Yield each trip as JSON, by user and then by time."""
        return self._lines("trips")

    def _lines(self, kind: str) -> Iterator[bytes]:
        for extents in self._extents:
            yield from self._feeds.spool.read(*extents[kind]).splitlines()

    def _spooled(self, records: Iterable[Record]) -> tuple[int, int]:
        lines = b"".join(record.encode() + b"\n" for record in records)
        return self._feeds.spool.append(lines) if lines else 0, len(lines)

    def _work(self, job: int, on_progress: Callable[[int], None]) -> bytes:
        feeds, extents = self._feeds, []
        of_fixes, of_labels = RejectLog(feeds.spool), RejectLog(feeds.spool)
        counts: Counter[str] = Counter()

        def reporting(arrays: Iterator[FixArray]) -> Iterator[FixArray]:
            for fixes in arrays:
                yield fixes
                counts["fed"] += len(fixes)
                on_progress(counts["fed"])

        def on_rejected(rejected: Rejected) -> None:
            record = orjson.loads(rejected.input)
            if record.get("action", "label") != "label":
                of_labels.add(rejected.from_source("an export"))
            elif "place_id" in record:
                of_labels.add(rejected.from_source(given.origins.get(epoch_seconds(record["start"]), "")))
            else:
                of_fixes.add(rejected.from_source(line_finder.origin(record)))

        for user_id in self._groups[job]:
            line_finder, given = LineFinder(feeds, user_id), self._labels.get(user_id, UserLabels())
            found = find_user_visits(
                user_id,
                reporting(feeds.arrays(user_id)),
                self._tracker,
                self._assigner,
                given.labels,
                received_s=self._now_s,
                complete=given.complete,
                on_rejected=on_rejected,
                restored=list(feeds.restored(user_id)),
                finds_trips=self._finds_trips,
            )
            extents.append({"visits": self._spooled(found.visits), "trips": self._spooled(found.trips)})
            counts.update(
                visits=len(found.visits),
                trips=len(found.trips),
                near_places=sum(bool(visit.place or visit.alternatives) for visit in found.visits),
                accepted=found.accepted,
                repeated=found.repeated,
                other_device=found.other_device,
            )
        return orjson.dumps([extents, counts, of_fixes.export(), of_labels.export()])


def _grouped(feeds: Feeds) -> tuple[list[list[str]], list[int]]:
    groups: list[list[str]] = []
    sizes: list[int] = []
    for user_id in feeds.users:
        if not groups or sizes[-1] >= JOB_FIXES or len(groups[-1]) >= JOB_USERS:
            groups.append([])
            sizes.append(0)
        groups[-1].append(user_id)
        sizes[-1] += feeds.count(user_id)
    return groups, sizes
