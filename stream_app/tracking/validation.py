"""An upload's way into the reorder buffer: each fix is queued, counted as needless, or rejected with a reason."""

from collections.abc import Callable
from math import inf, isfinite

from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix, Upload, fix_as_json
from stream_app.records.rejected import Rejected
from stream_app.records.times import DAY_S, EARLIEST_S
from stream_app.tracking.reorder_buffer import JUMP
from stream_app.tracking.state import TrackerOutput, TrackState

FUTURE_S = DAY_S  # a clock set to the wrong zone is less than this ahead
MAX_ACCURACY_M = 1e7
REMEMBERED_BATCHES = 4


def accept(
    state: TrackState,
    upload: Upload,
    received_s: float,
    out: TrackerOutput,
    advance: Callable[[TrackState, TrackerOutput], None],
) -> None:
    """Queue an upload's good fixes in the reorder buffer, and count or reject the others in `out`.

    `advance` is called before each unusual fix, to bring the detector up to date.
    """
    if upload.unreadable:
        out.rejected.extend(upload.unreadable)
    state.received_s = received_s
    if len(upload.fixes) > 1 and _is_resent(state, upload):
        out.repeated += len(upload.fixes)
        return
    latest_s, queue, queued = received_s + FUTURE_S, state.buffer.held.append, 0
    newest_s = _plain_after_s(state, upload)
    for fix in upload.fixes:
        time_s, lat, lon, accuracy_m = fix
        # The usual fix is plainly good and in order. Any other takes the long way, which explains itself.
        if (
            newest_s < time_s <= latest_s
            and -90.0 <= lat <= 90.0
            and -180.0 <= lon <= 180.0
            and lat != 0.0
            and 0.0 <= accuracy_m < MAX_ACCURACY_M
        ):
            queue(fix)
            newest_s = time_s
            queued += 1
        else:
            advance(state, out)  # so that its fate does not depend on how far the detector happens to be
            _accept_unusual(state, upload, fix, out)
            newest_s = _plain_after_s(state, upload)
    if queued:
        out.accepted += queued
        state.phase = "active"


def reject_jumped(state: TrackState, jumped: list[Fix], out: TrackerOutput) -> None:
    """Add a `time_jump` reject to `out` for each of these fixes."""
    out.rejected.extend(Rejected.of(JUMP, fix_as_json(fix), state.user_id) for fix in jumped)


def _is_resent(state: TrackState, upload: Upload) -> bool:
    """Apps resend a batch whose reply they missed. That is a repeat, and not a heap of late fixes."""
    digest = hash(tuple(upload.fixes))  # the hash of floats is the same in every process
    if digest in state.recent_batches and upload.fixes[-1][0] <= state.buffer.newest_s():
        return True
    state.recent_batches = [*state.recent_batches[1 - REMEMBERED_BATCHES :], digest]
    return False


def _plain_after_s(state: TrackState, upload: Upload) -> float:
    """The time after which a good fix of this upload needs only queueing."""
    if (upload.timezone and state.calendar.is_new(upload.timezone)) or not state.devices.is_only(upload.device_id):
        return inf
    return state.buffer.newest_s() or EARLIEST_S


def _accept_unusual(state: TrackState, upload: Upload, given: Fix, out: TrackerOutput) -> None:
    jumped: list[Fix] = []
    try:
        fix = _checked(given, state.received_s)
        if not _follows(state, upload.device_id, fix):
            out.other_device += 1
        elif state.buffer.insert(fix, jumped):
            out.accepted += 1
            state.phase = "active"
            if upload.timezone and state.calendar.is_new(upload.timezone):
                state.calendar.declare(upload.timezone, fix[0])
        else:
            out.repeated += 1
    except RecordError as error:
        # JSON has no NaN or infinity, and null would hide what was sent.
        original = {key: value if isfinite(value) else str(value) for key, value in fix_as_json(given).items()}
        out.rejected.append(Rejected.of(error, original, state.user_id))
    reject_jumped(state, jumped, out)


def _checked(fix: Fix, received_s: float) -> Fix:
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


def _follows(state: TrackState, device_id: str, fix: Fix) -> bool:
    """A phone's backlog can come after a tablet has reported the same hours from home. The stay there is cut short."""
    buffer, cluster, before = state.buffer, state.detector.cluster, state.devices.followed
    if not state.devices.follows(device_id, fix, buffer.newest(), cluster.first_s if cluster else 0.0):
        return False
    if before not in (None, device_id):
        buffer.rewind(fix[0])
        state.detector.rewind(fix[0])
    return True
