"""The values that a fix may have."""

from math import isfinite

from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix
from stream_app.records.times import DAY_S, EARLIEST_S

FUTURE_S = DAY_S  # a clock set to the wrong zone is less than this ahead
MAX_ACCURACY_M = 1e7


def checked(fix: Fix, received_s: float) -> Fix:
    """The fix, with a meaningless accuracy made unknown. Raises RecordError if it cannot be true."""
    time_s, lat, lon, accuracy_m = fix
    if not (-90 <= lat <= 90 and -180 <= lon <= 180):
        raise RecordError("bad_position", "lat or lon is out of range, or not a number")
    if lat == 0 and lon == 0:
        raise RecordError("null_island", "lat and lon are both 0, which devices send when they have no fix")
    if not isfinite(time_s) or time_s < EARLIEST_S:
        raise RecordError("bad_time", "time is before 1980, or not a number")
    if time_s > received_s + FUTURE_S:
        raise RecordError("future", "the fix is dated more than a day after it arrived")
    return fix if 0 <= accuracy_m < MAX_ACCURACY_M else (time_s, lat, lon, 0.0)
