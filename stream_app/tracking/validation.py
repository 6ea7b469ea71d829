"""Checking an upload's fixes, and rounding them to the precision that the fix log keeps."""

from math import isfinite

from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix, Upload, fix_as_json
from stream_app.records.rejected import Rejected
from stream_app.records.times import DAY_S, EARLIEST_S

FUTURE_S = DAY_S  # a clock set to the wrong zone is less than this ahead
MAX_ACCURACY_M = 1e7
STEPS_PER_UNIT = (1e3, 1e6, 1e6, 1e1)
"""For each field of a fix: milliseconds, millionths of a degree (11 cm), and tenths of a metre."""
_WHOLE = 1.5 * 2**52  # adding this and taking it away rounds a float to a whole number, far quicker than round()


def usable_fixes(upload: Upload, received_s: float, rejected: list[Rejected]) -> list[Fix]:
    """Return the upload's possible fixes, rounded, and add the others to `rejected`.

    They are rounded here, once, so that a fix read back from the log gives the same result as a fresh one.
    """
    rejected.extend(upload.unreadable)
    latest_s, usable = received_s + FUTURE_S, []
    per_s, per_degree, _, per_m = STEPS_PER_UNIT
    for fix in upload.fixes:
        time_s, lat, lon, accuracy_m = fix
        lat, lon = (lat * per_degree + _WHOLE - _WHOLE) / per_degree, (lon * per_degree + _WHOLE - _WHOLE) / per_degree
        if EARLIEST_S <= time_s <= latest_s and -90.0 <= lat <= 90.0 and -180.0 <= lon <= 180.0 and (lat or lon):
            accuracy_m = (accuracy_m * per_m + _WHOLE - _WHOLE) / per_m if 0.0 < accuracy_m < MAX_ACCURACY_M else 0.0
            usable.append(((time_s * per_s + _WHOLE - _WHOLE) / per_s, lat, lon, accuracy_m))
        else:
            rejected.append(reject_fix(_fault(time_s, lat, lon), fix, upload.user_id))
    return usable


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
