"""Each user's fixes in time order, from any set of files and folders, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np
import orjson

from stream_app.formats.folders import note_skipped, skip_note, unnamed_user, unusable
from stream_app.formats.google_exports import export_name
from stream_app.formats.input_files import InputFile, list_files
from stream_app.formats.read_options import DEFAULT_OPTIONS, ReadOptions, WrongKindError
from stream_app.formats.tracks.chunks import ROW, RowArray, Sender, fixes_in
from stream_app.formats.tracks.reader import read_track
from stream_app.records.errors import InputError
from stream_app.records.fixes import Upload
from stream_app.records.rejected import Rejected
from stream_app.records.times import HOUR_S
from stream_app.runtimes.files.external_sort import PAGE, PageWriter, Spool, merged
from stream_app.runtimes.files.jobs import Jobs, OnProgress, no_progress
from stream_app.runtimes.files.reject_log import RejectLog

HOPELESS_AFTER_ROWS = 100_000


def spool_track(source: InputFile, options: ReadOptions, spool: Spool, on_progress: Callable[[int], None]) -> bytes:
    notes: list[str] = []
    rejects, writer, fixes = RejectLog(spool), PageWriter(spool), 0
    options = replace(options, note=notes.append, on_rejected=rejects.add)
    try:
        for chunk in read_track(replace(source, on_progress=on_progress), options):
            if len(chunk.rows):
                writer.add(chunk)
                fixes += len(chunk.rows)
            elif not fixes and rejects.counts.total() > HOPELESS_AFTER_ROWS:
                break
    except WrongKindError as error:
        return orjson.dumps({"passed_over": skip_note(source, error)})
    if not fixes and rejects.counts:
        problem = unusable(next(iter(rejects.examples.values())))
        if len(source.parts) == 1:
            raise InputError(problem)
        notes.append(problem)
    pages = writer.finish().tobytes()
    return orjson.dumps(
        {
            "pages": [spool.append(pages), len(pages)],
            "senders": list(map(tuple, writer.senders)),
            "users": list(writer.users),
            "rejects": rejects.export(),
            "notes": notes,
        }
    )


T = TypeVar("T")


class Feeds:
    """Forked workers can read it at the same time."""

    def __init__(self, spool: Spool, sources: list[InputFile], reports: Iterable[bytes], options: ReadOptions) -> None:
        self.spool, self.sources = spool, sources
        self.reject_log = RejectLog(spool)
        """The rows that could not be read as fixes, and later the fixes that tracking rejects."""
        self._senders: dict[Sender, int] = {}
        self._sender_numbers: dict[int, RowArray] = {}
        self._user_numbers: dict[str, int] = {}
        pages = np.concatenate([np.empty(0, PAGE), *self._gather(reports, options)])
        self._pages = pages.take(np.argsort(pages["user"], kind="stable"))
        self._bounds = np.searchsorted(self._pages["user"], np.arange(len(self._user_numbers) + 1)).tolist()
        self._sender_list = list(self._senders)
        self._derived = np.array([sender.derived for sender in self._senders], bool)
        self._users_with_derived = {sender.user_id for sender in self._senders if sender.derived}
        self.users = sorted(user_id for user_id in self._user_numbers if len(self.pages(user_id)))
        self.unreadable = self.reject_log.counts.copy()
        self.read = int(pages["count"].sum()) + self.unreadable.total()
        """Fixes read, the unreadable ones included."""

    def count(self, user_id: str) -> int:
        return int(self.pages(user_id)["count"].sum())

    def uploads(self, user_id: str, batch: int = 4096) -> Iterator[Upload]:
        """Devices are interleaved, and equal times keep the order of the files."""
        for rows in self._rows(user_id):
            changes = np.flatnonzero(np.diff(rows["sender"])) + 1
            for first, last in pairwise([0, *changes.tolist(), len(rows)]):
                for start in range(first, last, batch):
                    sender = self._sender_list[rows["sender"][start]]
                    fixes = fixes_in(rows[start : min(start + batch, last)])
                    yield Upload(user_id, fixes, sender.device_id, sender.timezone or None)

    def rejects(self) -> Iterator[Rejected]:
        for lines in self.reject_log.json_lines():
            yield from map(Rejected.model_validate_json, lines.splitlines())

    def files(self) -> set[Path]:
        """Those that held fixes."""
        return {self.sources[index].path for index in np.unique(self._pages["source"]).tolist()}

    def pages(self, user_id: str) -> RowArray:
        number = self._user_numbers[user_id]
        return self._pages[self._bounds[number] : self._bounds[number + 1]]

    def load(self, page: RowArray) -> RowArray:
        rows = np.frombuffer(bytearray(self.spool.read(int(page["offset"]), int(page["count"]) * ROW.itemsize)), ROW)
        rows["sender"] = self._sender_numbers[int(page["source"])][rows["sender"]]
        return rows

    def _rows(self, user_id: str) -> Iterator[RowArray]:
        """Derived fixes only stand in for recorded ones, so they are dropped from hours that have those."""
        pages = self.pages(user_id)
        recorded_hours: set[float] = set()
        if user_id in self._users_with_derived:
            for rows in map(self.load, pages):
                recorded_hours.update((rows["time"][~self._derived[rows["sender"]]] // HOUR_S).tolist())
        for rows in merged(pages, lambda index: self.load(pages[index])):
            if recorded_hours:
                rows = rows[~(self._derived[rows["sender"]] & np.isin(rows["time"] // HOUR_S, list(recorded_hours)))]
            yield rows

    def _gather(self, reports: Iterable[bytes], options: ReadOptions) -> Iterator[RowArray]:
        """Takes in the workers' reports, and yields their pages with users numbered across all files."""
        passed_over, unnamed, owners = [], set(), set()
        for index, (source, report) in enumerate(zip(self.sources, map(orjson.loads, reports), strict=True)):
            if "passed_over" in report:
                passed_over.append(report["passed_over"])
                continue
            for note in report["notes"]:
                options.note(note)
            self.reject_log.merge(report["rejects"])
            owner = unnamed_user(source, options)
            senders = [Sender(user_id or owner, *rest) for user_id, *rest in report["senders"]]
            self._sender_numbers[index] = _numbers(self._senders, senders)
            pages = np.frombuffer(self.spool.read(*report["pages"]), PAGE).copy()
            pages["user"] = _numbers(self._user_numbers, [name or owner for name in report["users"]])[pages["user"]]
            pages["source"] = index
            if "" in report["users"] and not options.user:
                unnamed.add(export_name(source) or source.name)
                owners.add(owner)
            yield pages
        note_skipped(passed_over, options)
        if len(unnamed) > 1:
            options.note(
                f"{len(unnamed):,} files name no user, so they go by their own names ({len(owners):,} in all, "
                f"such as {min(owners)!r}). Give --user if they are one person's"
            )


class FeedReader:
    """Workers that are reading the files."""

    def __init__(self, paths: list[Path], options: ReadOptions, spool: Spool) -> None:
        self.spool = spool
        self._paths, self._options, self._sources = paths, options, list_files(paths)
        self.jobs = Jobs("Reading tracks", self._work, [source.size for source in self._sources])

    def feeds(self, progress: OnProgress = no_progress) -> Feeds:
        """Waits for them."""
        feeds = Feeds(self.spool, self._sources, self.jobs.results(progress), self._options)
        if not feeds.users:
            raise InputError(f"{', '.join(map(str, self._paths[:3]))}: found no fixes")
        return feeds

    def _work(self, index: int, on_progress: Callable[[int], None]) -> bytes:
        return spool_track(self._sources[index], self._options, self.spool, on_progress)


@contextmanager
def start_reading(paths: Iterable[Path], options: ReadOptions = DEFAULT_OPTIONS) -> Iterator[FeedReader]:
    """It forks, so call it before any thread starts."""
    with closing(Spool()) as spool:
        intake = FeedReader(list(paths), options, spool)
        with closing(intake.jobs):
            yield intake


@contextmanager
def read_feeds(
    paths: Iterable[Path], options: ReadOptions = DEFAULT_OPTIONS, progress: OnProgress = no_progress
) -> Iterator[Feeds]:
    """For a caller with nothing else to do meanwhile."""
    with start_reading(paths, options) as intake:
        yield intake.feeds(progress)


def _numbers(numbers: dict[T, int], keys: list[T]) -> RowArray:
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.uint32)
