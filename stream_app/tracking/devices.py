"""Which of a user's devices to believe: one at a time, the one that is being carried."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stream_app.records.compiled import compilable, run_loop
from stream_app.records.fixes import Fix
from stream_app.records.geo import is_beyond
from stream_app.records.times import DAY_S, MINUTE_S
from stream_app.tracking.fix_arrays import FixArray

MAX_DEVICES = 8
_MOVE_M = 150
_RESTING_S = 30 * MINUTE_S
_LOST_S = 3 * DAY_S
_FORGOTTEN_S = 7 * DAY_S


@dataclass(slots=True)
class Device:
    """Where one device rests, and when it last reported and last moved, in epoch seconds."""

    lat: float
    lon: float
    seen_s: float
    moved_s: float = 0.0
    away: int = 0


@dataclass(slots=True)
class Devices:
    """A user's devices, and the one whose fixes are in use."""

    followed: str | None = None
    known: dict[str, Device] = field(default_factory=dict)
    """Empty while the user has shown only one device, which then costs nothing."""

    def is_only(self, device_id: str) -> bool:
        """Return whether this is the only device that the user has shown."""
        return not self.known and self.followed == device_id

    def drop_silent(self, now_s: float) -> None:
        """Forget the other devices that have been silent for a week."""
        heard = {
            name: it for name, it in self.known.items() if name == self.followed or now_s - it.seen_s < _FORGOTTEN_S
        }
        self.known = heard if len(heard) > 1 else {}

    def watch(self, fixes: FixArray, next_review_s: float) -> NDArray[np.bool_]:
        """Note the first fixes, as `follows` would, up to one that may change the devices or the one followed.

        Returns for each of those whether to use it. `drop_silent` is not called before `next_review_s`.
        """
        names: list[str | None] = [*self.known] or [self.followed]
        slot_of = {name: slot for slot, name in enumerate(names)}
        slots = np.array([slot_of.get(device_id, -1) for device_id, _ in fixes.senders])[fixes.numbers]
        followed, devices = slot_of[self.followed], list(self.known.values())
        if devices:
            until_s = max(next_review_s, min(device.seen_s for device in devices) + _FORGOTTEN_S)
            count = run_loop(_watch, fixes.rows, slots, devices, followed, float(until_s))
        else:
            count = int(np.append(slots, -1).argmin())
        is_used: NDArray[np.bool_] = slots[:count] == followed
        return is_used

    def follows(self, device_id: str, fix: Fix, newest: Fix | None, here_since_s: float) -> bool:
        """Note a fix, switch to its device if that is now the one carried, and return whether to use the fix.

        `newest` is the latest fix in use, and its device has rested since `here_since_s`.
        """
        if self.followed is None or newest is None:
            self.followed = device_id
        if newest is None or self.is_only(device_id):
            return True
        followed = self.known.setdefault(self.followed, Device(newest[1], newest[2], newest[0]))
        patience_s = _LOST_S if device_id in self.known else _RESTING_S  # a new one may be its replacement
        device = self.known.setdefault(device_id, Device(fix[1], fix[2], fix[0]))
        _see(device, fix)
        if fix[0] > here_since_s and _takes_over(device, followed, fix[0], patience_s):
            self.followed = device_id
        if len(self.known) > MAX_DEVICES:
            others = (name for name in self.known if name != self.followed)
            del self.known[min(others, key=lambda name: self.known[name].seen_s)]
        return self.followed == device_id


@compilable
def _watch(fixes: Sequence[Fix], slots: Sequence[int], devices: list[Device], followed: int, until_s: float) -> int:
    for at in range(len(fixes)):
        fix, slot = fixes[at], slots[at]
        if slot < 0 or fix[0] >= until_s:
            return at
        _see(devices[slot], fix)
        if slot != followed and _takes_over(devices[slot], devices[followed], fix[0], _LOST_S):
            return at
    return len(fixes)


@compilable
def _see(device: Device, fix: Fix) -> None:
    """Three fixes in a row away from where a device rested count as a move. Seeing a fix twice changes nothing."""
    time_s, lat, lon, accuracy_m = fix
    if time_s <= device.seen_s:
        return
    device.seen_s = time_s
    device.away = device.away + 1 if is_beyond(device.lat, device.lon, lat, lon, _MOVE_M + 2 * accuracy_m) else 0
    if device.away == 3:  # fewer may be a spike
        device.lat, device.lon, device.moved_s, device.away = lat, lon, time_s, 0


@compilable
def _takes_over(device: Device, followed: Device, time_s: float, patience_s: float) -> bool:
    is_carried = device.moved_s > min(followed.moved_s + _RESTING_S, followed.seen_s + 5 * MINUTE_S)
    return is_carried or time_s - followed.seen_s > patience_s
