"""Checking an upload's fixes, and rounding them to the precision that the fix log keeps."""

from collections.abc import Sequence
from math import isfinite

import numpy as np

from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix, PlainPoint, PlainUpload, Upload, fix_as_json
from stream_app.records.rejected import Rejected
from stream_app.records.times import DAY_S, EARLIEST_S
from stream_app.tracking.fix_arrays import FIX_BYTES, FixArray, Rows, fixes_in, rows_of

FUTURE_S = DAY_S  # a clock set to the wrong zone is less than this ahead
MAX_ACCURACY_M = 1e7
STEPS_PER_UNIT = np.array([1e3, 1e6, 1e6, 1e1])
"""For each field of a fix: milliseconds, millionths of a degree (11 cm), and tenths of a metre."""
SURELY_APART_S = 0.0015
"""Times that differ by more keep their order when they are rounded."""
_pack = FIX_BYTES.pack


def usable_fixes(upload: Upload | PlainUpload, received_s: float, rejected: list[Rejected]) -> FixArray:
    """Return the upload's possible fixes, rounded, and add the others to `rejected`."""
    rejected.extend(upload.unreadable)
    fixes = FixArray.sent_by((upload.device_id, upload.timezone or ""), rows_of(upload.fixes))
    return usable_among(fixes, upload.user_id, received_s, rejected)


def usable_among(fixes: FixArray, user_id: str, received_s: float, rejected: list[Rejected]) -> FixArray:
    """As `usable_fixes`, for an array."""
    with np.errstate(over="ignore"):
        rows = rounded(fixes.rows)
    times_s, lats, lons, accuracies_m = fixes.times_s, rows[:, 1], rows[:, 2], fixes.rows[:, 3]
    rows[~((accuracies_m > 0) & (accuracies_m < MAX_ACCURACY_M)), 3] = 0.0
    is_timely = (times_s >= EARLIEST_S) & (times_s <= received_s + FUTURE_S)
    is_usable = is_timely & (abs(lats) <= 90) & (abs(lons) <= 180) & np.logical_or(lats, lons)
    checked = FixArray(rows, fixes.numbers, fixes.senders)
    if is_usable.all():
        return checked
    for fix, (_, lat, lon, _) in zip(fixes_in(fixes.rows[~is_usable]), fixes_in(rows[~is_usable]), strict=True):
        rejected.append(reject_fix(_fault(fix[0], lat, lon), fix, user_id))
    return checked[is_usable]


def packed_if_plain(points: Sequence[PlainPoint], after_s: float, until_s: float) -> bytes:
    """Return fixes packed with `FIX_BYTES` if each is sure to be usable once `rounded`, and later than the one before.

    It is a short cut for the usual upload, and may return nothing where `usable_fixes` finds nothing wrong.
    """
    packed = []
    for point in points:
        time_s, lat, lon = point.time, point.lat, point.lon
        if not (
            time_s - after_s > SURELY_APART_S
            and 1e-12 < lat * lat <= 8100.0
            and lon * lon <= 32_400.0
            and 0.0 <= point.accuracy < MAX_ACCURACY_M
        ):
            return b""
        packed.append(_pack(after_s := time_s, lat, lon, point.accuracy))
    return b"".join(packed) if after_s <= until_s else b""


def rounded(rows: Rows) -> Rows:
    """Round fixes once, at intake, so that one read back from the log gives the same result as a fresh one."""
    exact: Rows = rows * STEPS_PER_UNIT
    np.rint(exact, out=exact)  # in place, since a file's arrays are large
    exact /= STEPS_PER_UNIT
    exact += 0.0  # turns -0 into 0
    return exact


def reject_fix(error: RecordError, fix: Fix, user_id: str) -> Rejected:
    """Return the reject for one fix."""
    # JSON has no NaN or infinity, and null would hide what was sent.
    original = {key: value if isfinite(value) else str(value) for key, value in fix_as_json(fix).items()}
    return Rejected.of(error, original, user_id)


def _fault(time_s: float, lat: float, lon: float) -> RecordError:
    if not (-90 <= lat <= 90 and -180 <= lon <= 180):
        return RecordError("bad_position", "lat or lon is out of range, or not a number")
    if lat == 0 and lon == 0:
        return RecordError("null_island", "lat and lon are both 0, which devices send when they have no fix")
    if not isfinite(time_s) or time_s < EARLIEST_S:
        return RecordError("bad_time", "time is before 1980, or not a number")
    return RecordError("future", "the fix is dated more than a day after it arrived")
