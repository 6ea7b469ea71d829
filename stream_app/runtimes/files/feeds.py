"""Each user's fixes in time order, from any set of files and folders, in bounded memory.

`FeedReader` runs `spool_track` on each file in a worker process. `Feeds` joins their reports, and reads a user's fixes
back from the spool. Start with `read_feeds` or `start_reading`.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from stream_app.formats.exports import ExportedUser, split_exports
from stream_app.formats.folders import note_skipped
from stream_app.formats.input_files import InputFile, list_files
from stream_app.formats.owners import holder_name, repeated_stems, without_account_extras
from stream_app.formats.read_options import DEFAULT_OPTIONS, ReadOptions
from stream_app.formats.sender import Sender
from stream_app.formats.tracks.chunks import ROW, RowArray
from stream_app.records.errors import InputError
from stream_app.records.feedback import AddPlace, Restore
from stream_app.records.fixes import Upload
from stream_app.records.rejected import Rejected
from stream_app.records.spellings import Spellings, shared_spellings
from stream_app.records.times import HOUR_S, zone_of_position
from stream_app.runtimes.files.external_sort import PAGE, Spool, merged
from stream_app.runtimes.files.file_reports import FileReport, column_lines, notes_in, spool_track
from stream_app.runtimes.files.jobs import Jobs, OnProgress, no_progress
from stream_app.runtimes.files.reject_log import RejectLog
from stream_app.tracking.fix_arrays import FixArray

T = TypeVar("T")
_NICENESS = 3  # the readers share their work out, so a core is better given to the process that loads the places


class Feeds:
    """The spooled fixes of all input files, by user. Forked workers can read it at the same time."""

    def __init__(
        self,
        spool: Spool,
        input_files: list[InputFile],
        exports: list[ExportedUser],
        reports: list[FileReport],
        options: ReadOptions,
    ) -> None:
        self.spool, self.input_files = spool, input_files
        self.reject_log = RejectLog(spool)
        """The rows that could not be read as fixes, and later the fixes that tracking rejects."""
        self._senders: dict[Sender, int] = {}
        self._sender_numbers: dict[int, RowArray] = {}
        self.column_lines = column_lines(reports, input_files)
        """Says which column was taken for what."""
        self._exports = exports
        exported, owners = dict.fromkeys(it.user_id for it in exports), self._owners(reports, options)
        named = [name or owner for report, owner in zip(reports, owners, strict=True) for name in report.users]
        self.spellings: Spellings = shared_spellings(named, stored=exported)
        """Gives the id that a user has here for any spelling of it."""
        self._user_numbers = {user_id: number for number, user_id in enumerate(exported)}
        pages = np.concatenate([np.empty(0, PAGE), *self._gather(reports, owners)])
        self._pages = pages.take(np.argsort(pages["user"], kind="stable"))
        self._bounds = np.searchsorted(self._pages["user"], np.arange(len(self._user_numbers) + 1)).tolist()
        self._sender_list = list(self._senders)
        self._derived = np.array([sender.derived for sender in self._senders], bool)
        self._users_with_derived = {sender.user_id for sender in self._senders if sender.derived}
        self.users = sorted(
            user_id for user_id in self._user_numbers if user_id in exported or len(self.pages(user_id))
        )
        self.unreadable = self.reject_log.counts.copy()
        self.read = int(pages["count"].sum()) + self.unreadable.total()
        """Fixes read, the unreadable ones included."""

    def count(self, user_id: str) -> int:
        """Return the number of fixes spooled for a user."""
        return int(self.pages(user_id)["count"].sum())

    def arrays(self, user_id: str) -> Iterator[FixArray]:
        """Yield a user's fixes in time order. Devices are interleaved, and equal times keep the order of the files."""
        for rows in self._rows(user_id):
            named = np.unique(rows["sender"])
            numbers = named.searchsorted(rows["sender"])
            senders = [self._sender_list[number] for number in named.tolist()]
            columns = np.column_stack([rows["time"], rows["lat"], rows["lon"], rows["accuracy"]])
            yield FixArray(columns, numbers, [(sender.device_id, sender.timezone) for sender in senders])

    def uploads(self, user_id: str, batch: int = 4096) -> Iterator[Upload]:
        """Yield the same fixes as `arrays`, as uploads of at most `batch` fixes."""
        for array in self.arrays(user_id):
            for run in array.runs():
                for start in range(0, len(run.fixes), batch):
                    yield Upload(user_id, run.fixes[start : start + batch], run.device_id, run.zone or None)

    def restored(self, user_id: str, as_user: str | None = None) -> Iterator[AddPlace | Restore]:
        """Yield the feedback that puts back a user's verdicts and places, if they come from an export."""
        for export in self._exports:
            if export.user_id == user_id:
                yield from export.feedback(as_user)

    def rejects(self) -> Iterator[Rejected]:
        """Yield every record of `reject_log`."""
        for lines in self.reject_log.json_lines():
            yield from map(Rejected.model_validate_json, lines.splitlines())

    def files(self) -> set[Path]:
        """Return the paths of the files that held fixes."""
        return {self.input_files[index].path for index in np.unique(self._pages["file"]).tolist()}

    def pages(self, user_id: str) -> RowArray:
        """Return the `PAGE` entries of a user's fixes, in the order of the files."""
        number = self._user_numbers[user_id]
        return self._pages[self._bounds[number] : self._bounds[number + 1]]

    def load(self, page: RowArray) -> RowArray:
        """Read a page's rows from the spool, with senders numbered across all files."""
        rows = np.frombuffer(bytearray(self.spool.read(int(page["offset"]), int(page["count"]) * ROW.itemsize)), ROW)
        rows["sender"] = self._sender_numbers[int(page["file"])][rows["sender"]]
        return rows

    def _rows(self, user_id: str) -> Iterator[RowArray]:
        """Yield a user's rows in time order.

        Derived fixes only stand in for recorded ones, so they are dropped from hours that have those.
        """
        pages = self.pages(user_id)
        recorded_hours: set[float] = set()
        if user_id in self._users_with_derived:
            for rows in map(self.load, pages):
                recorded_hours.update((rows["time"][~self._derived[rows["sender"]]] // HOUR_S).tolist())
        for rows in merged(pages, lambda index: self.load(pages[index])):
            if recorded_hours:
                rows = rows[~(self._derived[rows["sender"]] & np.isin(rows["time"] // HOUR_S, list(recorded_hours)))]
            yield rows

    def _gather(self, reports: list[FileReport], owners: list[str]) -> Iterator[RowArray]:
        """Takes in the workers' reports, and yields their pages with users numbered across all files."""
        for index, (report, owner) in enumerate(zip(reports, owners, strict=True)):
            self.reject_log.merge(report.rejects)
            users = {name: self.spellings.resolve(name or owner) for name in report.users}
            senders = [sender._replace(user_id=users[sender.user_id]) for sender in report.senders]
            self._sender_numbers[index] = _numbers(self._senders, senders)
            pages = self._pages_of(report).copy()
            pages["user"] = _numbers(self._user_numbers, list(users.values()))[pages["user"]]
            pages["file"] = index
            yield pages

    def _pages_of(self, report: FileReport) -> RowArray:
        return np.frombuffer(self.spool.read(*report.pages), PAGE)

    def _owners(self, reports: list[FileReport], options: ReadOptions) -> list[str]:
        """For each file, the user of the fixes that name none."""
        of_exports = {id(it.fixes): it.user_id for it in self._exports}
        repeated, owners, by_name = repeated_stems(self.input_files), [], {}
        for file, report in zip(self.input_files, reports, strict=True):
            owner = of_exports.get(id(file)) or options.user or ""
            if not owner and "" in report.users:
                first_fix_s = float(self._pages_of(report)["first"].min(initial=np.inf))
                holder = holder_name(file, first_fix_s, file.stem in repeated)
                owner = by_name[holder or file.name] = holder or file.stem
            owners.append(owner)
        if len(by_name) > 1:
            options.note(
                f"{len(by_name):,} files or folders name no user, so they go by their own names "
                f"({len(set(by_name.values())):,} in all, such as {min(by_name.values())!r}). "
                "Give --user if they are one person's"
            )
        return owners


class LineFinder:
    """Finds the file and line that one user's rejected fixes came from."""

    def __init__(self, feeds: Feeds, user_id: str) -> None:
        self._feeds, self._pages = feeds, feeds.pages(user_id)
        self._load = lru_cache(maxsize=64)(lambda index: feeds.load(self._pages[index]))
        self._time_s = 0.0
        self._origins: dict[tuple[str, str], list[tuple[int, int]]] = {}
        self._used: Counter[tuple[str, str]] = Counter()

    def origin(self, fix: dict[str, Any]) -> str:
        """Return where a fix, given as its JSON point, was read, such as `file:line`. Empty if it is not found."""
        if fix["time"] != self._time_s:
            self._gather(fix["time"])
        position = str(fix["lat"]), str(fix["lon"])  # as text, since NaN is not equal to itself
        if not (origins := self._origins.get(position)):
            return ""
        # The same bad fix may be on several lines, and each is named once.
        file_index, line = origins[self._used[position] % len(origins)]
        self._used[position] += 1
        return self._feeds.input_files[file_index].at_line(line)

    def _gather(self, time_s: float) -> None:
        self._time_s, self._origins, self._used = time_s, {}, Counter()
        pages = self._pages
        for index in np.flatnonzero((pages["first"] <= time_s) & (time_s <= pages["last"])).tolist():
            rows = self._load(index)
            for _, lat, lon, _, line, _ in rows[rows["time"] == time_s].tolist():
                self._origins.setdefault((str(lat), str(lon)), []).append((int(pages["file"][index]), line))


class FeedReader:
    """Reads track files into the spool in worker processes, which start at once."""

    def __init__(self, paths: list[Path], options: ReadOptions, spool: Spool) -> None:
        self.spool = spool
        self._paths, self._options = paths, options
        self._exports, others = split_exports(list_files(paths))
        others = without_account_extras(others)
        self._input_files, self._others = [*others, *(it.fixes for it in self._exports if it.fixes)], len(others)
        zone_of_position(0, 0)  # loads the map once, for all the forks
        self.jobs = Jobs("Reading tracks", self._work, [file.size for file in self._input_files], _NICENESS)

    def expected_fixes(self) -> float:
        """Guess from what has been read so far how many fixes there are in all. It tends to be too low."""
        return self.spool.size_bytes() / ROW.itemsize / max(0.1, self.jobs.share_done())

    def feeds(self, progress: OnProgress = no_progress) -> Feeds:
        """Wait until all files are read, and return their feeds. Raises InputError for a bad file or no fixes."""
        reports = [msgspec.json.decode(report, type=FileReport) for report in self.jobs.results(progress)]
        notes, skipped = list(notes_in(reports)), [report.skipped for report in reports if report.skipped]
        has_users = self._exports or any(report.pages[1] for report in reports)
        cause = "" if has_users or not (notes or skipped) else f"; {(notes or skipped).pop(0)}"
        for note in notes:
            self._options.note(note)
        note_skipped(skipped, self._options)
        if not has_users:
            raise InputError(f"{', '.join(map(str, self._paths[:3]))}: found no fixes{cause}")
        return Feeds(self.spool, self._input_files, self._exports, reports, self._options)

    def _work(self, index: int, on_progress: Callable[[int], None]) -> bytes:
        file, options = self._input_files[index], self._options
        if index >= self._others:  # an export needs no options, and is read whole or not at all
            options, file = ReadOptions(swapped="none"), replace(file, must_be_whole=True)
        return spool_track(file, options, self.spool, on_progress)


@contextmanager
def start_reading(paths: Iterable[Path], options: ReadOptions = DEFAULT_OPTIONS) -> Iterator[FeedReader]:
    """Start reading files and folders in the background. Leaving the block ends the workers and deletes the spool.

    It forks, so call it before any thread starts.
    """
    with closing(Spool()) as spool:
        reader = FeedReader(list(paths), options, spool)
        with closing(reader.jobs):
            yield reader


@contextmanager
def read_feeds(
    paths: Iterable[Path], options: ReadOptions = DEFAULT_OPTIONS, progress: OnProgress = no_progress
) -> Iterator[Feeds]:
    """Read files and folders, blocking until done, and give their feeds for the length of the block."""
    with start_reading(paths, options) as reader:
        yield reader.feeds(progress)


def _numbers(numbers: dict[T, int], keys: list[T]) -> RowArray:
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.uint32)
