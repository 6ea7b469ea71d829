"""The packed form of fixes in the log."""

from itertools import compress

import numpy as np
import orjson

from stream_app.tracking.fix_arrays import FixArray
from stream_app.tracking.validation import STEPS_PER_UNIT

_COLUMNS = len(STEPS_PER_UNIT) + 1  # the last is the sender's number


def pack(fixes: FixArray) -> bytes:
    """Return rounded fixes in a form that compresses to a few bytes each.

    It is a line of JSON with the senders and the first row, then each later row's difference from the one before.
    The differences are whole numbers, zigzag-coded, and laid out column by column and byte by byte.
    """
    columns = np.empty((_COLUMNS, len(fixes)), np.int64)
    columns[:-1], columns[-1], senders = np.rint(fixes.rows * STEPS_PER_UNIT).T, fixes.numbers, fixes.senders
    if len(senders) > 1:
        is_named = np.bincount(fixes.numbers, minlength=len(senders)) > 0
        columns[-1], senders = is_named.cumsum()[fixes.numbers] - 1, list(compress(senders, is_named))
    steps = columns[:, 1:] - columns[:, :-1]
    units = [1] * _COLUMNS
    for column in (0, 3):  # many phones report whole seconds and whole metres
        units[column] = max(1, int(np.gcd.reduce(steps[column])))
        steps[column] //= units[column]
    coded = np.ascontiguousarray((steps << 1) ^ (steps >> 63), "<i8")
    widths = [(largest.bit_length() + 7) // 8 for largest in coded.max(axis=1, initial=0).tolist()]
    planes = coded.view(np.uint8).reshape(_COLUMNS, -1, 8).transpose(0, 2, 1) if coded.size else ()
    head = orjson.dumps([senders, len(fixes), columns[:, 0].tolist(), units, widths])
    return b"".join([head, b"\n", *(plane[:width].tobytes() for plane, width in zip(planes, widths, strict=False))])


def unpack(chunk: bytes) -> FixArray:
    """Return exactly the fixes that `pack` was given."""
    head, _, body = chunk.partition(b"\n")
    senders, count, first, units, widths = orjson.loads(head)
    planes = np.zeros((_COLUMNS, 8, count - 1), np.uint8)
    planes[np.arange(8) < np.array(widths)[:, None]] = np.frombuffer(body, np.uint8).reshape(sum(widths), count - 1)
    coded = np.ascontiguousarray(planes.transpose(2, 0, 1)).view("<i8")[:, :, 0]
    rows = np.concatenate([[first], ((coded >> 1) ^ -(coded & 1)) * units]).cumsum(axis=0)
    return FixArray(rows[:, :-1] / STEPS_PER_UNIT, rows[:, -1], [(device_id, zone) for device_id, zone in senders])
