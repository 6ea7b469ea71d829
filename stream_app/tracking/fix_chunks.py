"""Fixes with their senders: the one order in which they are tracked, and their packed form in the log."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice, pairwise
from operator import itemgetter, lt
from struct import Struct
from typing import NamedTuple

import numpy as np
import orjson

from stream_app.records.day_set import utc_day
from stream_app.records.fixes import Fix, time_of
from stream_app.tracking.validation import STEPS_PER_UNIT

_STEPS = np.array(STEPS_PER_UNIT)
_FIX = Struct("4d")
_COLUMNS = len(STEPS_PER_UNIT) + 1  # the last is the sender's number


class FixRun(NamedTuple):
    """Consecutive fixes from one device, with the time zone that their record named, or empty text."""

    device_id: str
    zone: str
    fixes: list[Fix]


def count_fixes(runs: Iterable[FixRun]) -> int:
    """Return the number of fixes in some runs."""
    return sum(len(run.fixes) for run in runs)


def is_ascending(fixes: Sequence[Fix]) -> bool:
    """Return whether each fix is later than the one before."""
    return all(map(lt, map(time_of, fixes), map(time_of, islice(fixes, 1, None))))


def in_tracking_order(runs: Sequence[FixRun]) -> list[FixRun]:
    """Sort fixes by time and then by device, and drop repeats.

    The result does not depend on the order given, except that fixes which share a device and a time keep theirs.
    """
    if len({(run.device_id, run.zone) for run in runs}) == 1:
        fixes = list(chain.from_iterable(run.fixes for run in runs))
        if is_ascending(fixes):
            return [runs[0]._replace(fixes=fixes)]
    zones: dict[tuple[float, str, Fix], str] = {}
    for device_id, zone, fixes in runs:
        for fix in fixes:
            key = time_of(fix), device_id, fix
            zones[key] = max(zone, zones.get(key, ""))  # a repeat may add a zone, whichever copy came first
    rows = [(key[1], zones[key], key[2]) for key in sorted(zones, key=itemgetter(0, 1))]
    return [
        FixRun(device_id, zone, [fix for *_, fix in run]) for (device_id, zone), run in groupby(rows, itemgetter(0, 1))
    ]


def by_utc_day(fixes: list[Fix]) -> Iterator[tuple[int, list[Fix]]]:
    """Yield each stretch of consecutive fixes that share a UTC day, with that day's number."""
    day = utc_day(min(map(time_of, fixes)))
    if day == utc_day(max(map(time_of, fixes))):
        yield day, fixes
    else:
        yield from ((day, list(some)) for day, some in groupby(fixes, lambda fix: utc_day(time_of(fix))))


def pack(runs: Sequence[FixRun]) -> bytes:
    """Return rounded fixes in a form that compresses to a few bytes each.

    It is a line of JSON with the senders and the first row, then each later row's difference from the one before.
    The differences are whole numbers, zigzag-coded, and laid out column by column and byte by byte.
    """
    senders: dict[tuple[str, str], int] = {}
    numbers = [senders.setdefault((run.device_id, run.zone), len(senders)) for run in runs]
    values = np.fromiter(chain.from_iterable(chain.from_iterable(run.fixes for run in runs)), float)
    rows = np.empty((len(values) // len(_STEPS), _COLUMNS), np.int64)
    rows[:, :-1] = np.rint(values.reshape(-1, len(_STEPS)) * _STEPS)
    rows[:, -1] = np.repeat(numbers, [len(run.fixes) for run in runs])
    steps = np.diff(rows, axis=0).T
    units = np.maximum(np.gcd.reduce(steps, axis=1), 1)  # many phones report whole seconds and whole metres
    steps = steps // units[:, None]
    coded = np.ascontiguousarray((steps << 1) ^ (steps >> 63), "<i8")
    widths = [(int(largest).bit_length() + 7) // 8 for largest in coded.max(axis=1, initial=0)]
    planes = coded.view(np.uint8).reshape(_COLUMNS, -1, 8).transpose(0, 2, 1) if coded.size else ()
    head = orjson.dumps([list(senders), len(rows), rows[0].tolist(), units.tolist(), widths])
    return b"".join([head, b"\n", *(plane[:width].tobytes() for plane, width in zip(planes, widths, strict=False))])


def unpack(chunk: bytes) -> list[FixRun]:
    """Return exactly the fixes that `pack` was given."""
    head, _, body = chunk.partition(b"\n")
    senders, count, first, units, widths = orjson.loads(head)
    planes = np.zeros((_COLUMNS, 8, count - 1), np.uint8)
    planes[np.arange(8) < np.array(widths)[:, None]] = np.frombuffer(body, np.uint8).reshape(sum(widths), count - 1)
    coded = np.ascontiguousarray(planes.transpose(2, 0, 1)).view("<i8")[:, :, 0]
    rows = np.vstack([first, ((coded >> 1) ^ -(coded & 1)) * units]).cumsum(axis=0)
    fixes: list[Fix] = list(_FIX.iter_unpack((rows[:, :-1] / _STEPS).tobytes()))
    edges = [0, *(np.flatnonzero(np.diff(rows[:, -1])) + 1).tolist(), count]
    return [FixRun(*senders[rows[start, -1]], fixes=fixes[start:end]) for start, end in pairwise(edges)]  # type: ignore[misc]
