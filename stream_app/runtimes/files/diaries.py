"""Every user's feed through both steps, on all cores."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from time import time

import orjson

from stream_app.assignment.step import Assigner
from stream_app.formats.labels import Diary
from stream_app.records.fixes import Upload
from stream_app.records.rejected import Rejected
from stream_app.records.times import epoch_seconds
from stream_app.runtimes.batch import diary_of
from stream_app.runtimes.files.feeds import Feeds
from stream_app.runtimes.files.jobs import Jobs, Progress, no_progress
from stream_app.runtimes.files.locator import Locator
from stream_app.runtimes.files.rejects import RejectLog
from stream_app.tracking.step import Tracker

JOB_FIXES = 10_000  # users with few fixes share a job, up to this many
JOB_USERS = 100


class Diaries:
    """Making it does the work. It forks, so no thread may be running."""

    def __init__(
        self,
        feeds: Feeds,
        tracker: Tracker,
        assigner: Assigner,
        labels: Mapping[str, Diary],
        label_rejects: RejectLog,
        progress: Progress = no_progress,
    ) -> None:
        self.counts: Counter[str] = Counter()
        """Of visits, those near a known place, and fixes accepted, repeated and from another device."""
        self._feeds, self._tracker, self._assigner, self._labels = feeds, tracker, assigner, labels
        self._now_s = time()
        self._extents: list[tuple[int, int]] = []
        self._groups, sizes = _grouped(feeds)
        with closing(Jobs("Finding visits", self._work, sizes)) as jobs:
            for extents, counts, of_fixes, of_labels in map(orjson.loads, jobs.results(progress)):
                self._extents += extents
                self.counts.update(counts)
                feeds.reject_log.merge(of_fixes)
                label_rejects.merge(of_labels)

    def visits(self) -> Iterator[bytes]:
        """As JSON, by user and then by time."""
        for offset, size in self._extents:
            yield from self._feeds.spool.read(offset, size).splitlines()

    def _work(self, job: int, on_progress: Callable[[int], None]) -> bytes:
        feeds, extents = self._feeds, []
        of_fixes, of_labels = RejectLog(feeds.spool), RejectLog(feeds.spool)
        counts: Counter[str] = Counter()

        def counted(uploads: Iterator[Upload]) -> Iterator[Upload]:
            for upload in uploads:
                yield upload
                counts["fed"] += len(upload.fixes)
                on_progress(counts["fed"])

        def on_rejected(rejected: Rejected) -> None:
            record = orjson.loads(rejected.input)
            if "place_id" in record:
                of_labels.add(rejected.from_source(given.origins.get(epoch_seconds(record["start"]), "")))
            else:
                of_fixes.add(rejected.from_source(locator.origin(record)))

        for user_id in self._groups[job]:
            locator, given = Locator(feeds, user_id), self._labels.get(user_id, Diary())
            diary = diary_of(
                user_id,
                counted(feeds.uploads(user_id)),
                self._tracker,
                self._assigner,
                given.labels,
                received_s=self._now_s,
                complete=given.complete,
                on_rejected=on_rejected,
            )
            lines = b"".join(visit.encode() + b"\n" for visit in diary.visits)
            extents.append((feeds.spool.append(lines), len(lines)))
            counts.update(
                visits=len(diary.visits),
                near_places=sum(bool(visit.place or visit.alternatives) for visit in diary.visits),
                accepted=diary.accepted,
                repeated=diary.repeated,
                other_device=diary.other_device,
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
