"""Fixes in bulk, as arrays with their senders, and the one order in which they are tracked."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from struct import Struct
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_app.records.fixes import Fix
from stream_app.records.times import DAY_S

Rows = NDArray[np.float64]
"""A row for each fix, with the four numbers of `Fix`."""
DeviceAndZone = tuple[str, str]
"""A device, and the time zone that its record named or empty text."""
FIX_BYTES = Struct("4d")


class FixRun(msgspec.Struct, array_like=True, gc=False):
    """Consecutive fixes from one sender, in the plain form that states and exports hold."""

    device_id: str
    zone: str
    fixes: list[Fix]


def rows_in(packed: bytes | bytearray) -> Rows:
    """Return fixes that were packed with `FIX_BYTES` as rows. They share the memory."""
    return np.frombuffer(packed).reshape(-1, 4)


def rows_of(fixes: Iterable[Fix]) -> Rows:
    """Convert fixes to rows."""
    return rows_in(bytearray().join(starmap(FIX_BYTES.pack, fixes)))


def fixes_in(rows: Rows) -> list[Fix]:
    """Convert rows to fixes."""
    return list(FIX_BYTES.iter_unpack(rows.tobytes()))


@dataclass(slots=True, eq=False)
class FixArray:
    """Fixes from any of a user's senders."""

    rows: Rows
    numbers: NDArray[np.intp]
    """For each fix, its sender's place in `senders`."""
    senders: Sequence[DeviceAndZone]

    @classmethod
    def sent_by(cls, sender: DeviceAndZone, rows: Rows) -> Self:
        """Return fixes that have one sender."""
        return cls(rows, np.zeros(len(rows), np.intp), [sender])

    @classmethod
    def of(cls, runs: Sequence[FixRun]) -> Self:
        """Convert runs of fixes, keeping their order."""
        senders: dict[DeviceAndZone, int] = {}
        numbers = np.array([senders.setdefault((run.device_id, run.zone), len(senders)) for run in runs], np.intp)
        rows = rows_of([fix for run in runs for fix in run.fixes])
        return cls(rows, numbers.repeat([len(run.fixes) for run in runs]), list(senders))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "FixArray":
        return FixArray(self.rows[which], self.numbers[which], self.senders)

    @property
    def times_s(self) -> NDArray[np.float64]:
        """The time of each fix."""
        return self.rows[:, 0]

    def fix(self, at: int) -> Fix:
        """Return one fix."""
        time_s, lat, lon, accuracy_m = self.rows[at].tolist()
        return time_s, lat, lon, accuracy_m

    def narrowed(self) -> "FixArray":
        """Return the same fixes with no more senders than fixes, so that a short slice is cheap to look through."""
        if len(self.senders) <= len(self):
            return self
        present, numbers = np.unique(self.numbers, return_inverse=True)
        return FixArray(self.rows, numbers, [self.senders[number] for number in present.tolist()])

    def runs(self) -> list[FixRun]:
        """Convert to runs of fixes, keeping their order."""
        fixes = fixes_in(self.rows)
        if fixes and len(self.senders) == 1:
            return [FixRun(*self.senders[0], fixes)]
        runs: list[FixRun] = []
        last, senders = -1, self.senders
        for number, fix in zip(self.numbers.tolist(), fixes, strict=True):
            if number == last:
                runs[-1].fixes.append(fix)
            else:
                device_id, zone = senders[last := number]
                runs.append(FixRun(device_id, zone, [fix]))
        return runs

    def split_at(self, time_s: float) -> tuple["FixArray", "FixArray"]:
        """Return the fixes before a time, and the rest. They must be in time order."""
        if not len(self.rows) or self.rows.item(-1, 0) < time_s:
            return self, NO_FIXES
        at = self.times_s.searchsorted(time_s)
        return self[:at], self[at:]

    def by_utc_day(self) -> Iterator[tuple[int, "FixArray"]]:
        """Yield the number of each UTC day that has fixes, with its fixes in their given order."""
        days = self.times_s.astype(np.int64) // DAY_S
        steps = days[1:] - days[:-1]
        if (changes := steps.nonzero()[0]).size and steps[changes].min() < 0:
            yield from self[days.argsort(kind="stable")].by_utc_day()
        elif len(days):
            for start, end in pairwise([0, *(changes + 1).tolist(), len(days)]):
                yield days.item(start), self[start:end]


NO_FIXES = FixArray.of([])


def joined(parts: Sequence[FixArray]) -> FixArray:
    """Return several arrays of fixes as one, keeping their order."""
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts[0] if parts else NO_FIXES
    senders: dict[DeviceAndZone, int] = {}
    numbers = [np.array([senders.setdefault(it, len(senders)) for it in part.senders])[part.numbers] for part in parts]
    return FixArray(np.concatenate([part.rows for part in parts]), np.concatenate(numbers), list(senders))


def in_tracking_order(fixes: FixArray) -> FixArray:
    """Sort fixes by time and then by device, and drop repeats.

    The result does not depend on the order given, except that fixes which share a device and a time keep theirs.
    """
    times_s = fixes.times_s
    if (times_s[1:] > times_s[:-1]).all():
        return fixes
    senders = sorted(set(fixes.senders))
    numbers = _ranks(fixes.senders)[fixes.numbers]
    devices = _ranks([device_id for device_id, _ in senders])[numbers]
    order = np.lexsort((devices, times_s))
    if not (np.diff(times_s[order]) + abs(np.diff(devices[order]))).all():  # some share a device and a time
        keys = np.column_stack([fixes.rows[:, 1:], devices, times_s])
        alike = np.lexsort(keys.T)
        starts = np.flatnonzero(np.append(True, np.diff(keys[alike], axis=0).any(axis=1)))
        # A repeat may add a zone, whichever copy came first.
        numbers[alike[starts]] = np.maximum.reduceat(numbers[alike], starts)
        order = order[np.isin(order, alike[starts])]
    return FixArray(fixes.rows[order], numbers[order], senders)


def _ranks(values: Sequence[Any]) -> NDArray[np.intp]:
    rank_of = {value: rank for rank, value in enumerate(sorted(set(values)))}
    return np.array([rank_of[value] for value in values], np.intp)
