"""Which of a user's devices to believe: one at a time, the one that is being carried."""

from dataclasses import dataclass, field

from stream_app.records.fixes import Fix
from stream_app.records.geo import distance_m
from stream_app.records.times import DAY_S, MINUTE_S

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

    def see(self, fix: Fix) -> None:
        """Note a fix from this device. Three in a row away from where it rested count as a move."""
        time_s, lat, lon, accuracy_m = fix
        if time_s <= self.seen_s:
            return
        self.seen_s = time_s
        self.away = self.away + 1 if distance_m(self.lat, self.lon, lat, lon) > _MOVE_M + 2 * accuracy_m else 0
        if self.away == 3:  # fewer may be a spike
            self.lat, self.lon, self.moved_s, self.away = lat, lon, time_s, 0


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
        device.see(fix)
        carried = device.moved_s > min(followed.moved_s + _RESTING_S, followed.seen_s + 5 * MINUTE_S)
        if fix[0] > here_since_s and (carried or fix[0] - followed.seen_s > patience_s):
            self.followed = device_id
        if len(self.known) > MAX_DEVICES:
            others = (name for name in self.known if name != self.followed)
            del self.known[min(others, key=lambda name: self.known[name].seen_s)]
        return self.followed == device_id
