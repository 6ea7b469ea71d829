"""The reorder buffer, which is also the user's clock."""

from bisect import bisect_left, insort
from dataclasses import dataclass, field
from math import inf
from operator import itemgetter

from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix
from stream_app.records.times import DAY_S, HOUR_S

HOLD_S = 120
FEWEST_HELD = 3  # however far apart they are, so that sparse fixes can swap and one wrong date moves nothing
MOST_HELD = 64
MOST_AT_ONE_TIME = 1024
JUMP_S = 180 * DAY_S
_SKEW_S = 600

time_of = itemgetter(0)
JUMP = RecordError("time_jump", f"the fix is more than {JUMP_S // DAY_S} days from the fixes around it")


@dataclass(slots=True)
class ReorderBuffer:
    """Holds a user's newest fixes for a while, so that they leave in time order.

    What is released depends only on the fixes received, not on how often `release` is called.
    """

    held: list[Fix] = field(default_factory=list)
    released: Fix | None = None
    """The newest fix that has left. Its time is the user's clock."""

    def newest(self) -> Fix | None:
        """Return the newest fix, held or released, or None if there has been none."""
        return self.held[-1] if self.held else self.released

    def newest_s(self) -> float:
        """Return the epoch seconds of the newest fix, or 0 if there has been none."""
        return self.held[-1][0] if self.held else self.released[0] if self.released else 0.0

    def insert(self, fix: Fix, jumped: list[Fix]) -> bool:
        """Put a fix in its place by time, and return False if it is a repeat. Call `release` first.

        Raises RecordError for a late fix. Held fixes that it shows to have an impossible date go to `jumped`.
        """
        if fix == self.released or fix in self.held:
            return False
        if self.released:
            if (late_s := self.released[0] - fix[0]) >= 0:
                raise RecordError("late", f"the fix is {late_s:,.0f} s behind the user's clock")
            while self.held and self.held[-1][0] - fix[0] > JUMP_S:
                jumped.append(self.held.pop())
        insort(self.held, fix, key=time_of)
        return True

    def release(self, jumped: list[Fix]) -> list[Fix]:
        """Remove and return the fixes that have waited long enough. Those with an impossible date go to `jumped`."""
        held = self.held
        if len(held) <= FEWEST_HELD:
            return []
        if self.released is None and held[1][0] - held[0][0] > JUMP_S:
            jumped.append(held.pop(0))
            return self.release(jumped)
        waited = bisect_left(held, held[-1][0] - HOLD_S, key=time_of)
        count = max(min(waited, len(held) - FEWEST_HELD), len(held) - MOST_HELD)
        count = bisect_left(held, held[count][0], key=time_of)  # fixes that share a time leave together
        return self._take(max(count, len(held) - MOST_AT_ONE_TIME))

    def credible(self, received_s: float) -> list[Fix]:
        """Return the held fixes, up to a leap in time that is still in doubt. Call `release` first."""
        count, previous_s = 0, self.released[0] if self.released else inf
        for time_s, *_ in self.held:
            leap_s = time_s - previous_s
            ahead = time_s > received_s + _SKEW_S and leap_s > HOUR_S
            if len(self.held) - count <= FEWEST_HELD and (ahead or leap_s > JUMP_S):
                break
            count, previous_s = count + 1, time_s
        return self.held[:count]

    def take_jumped(self) -> list[Fix]:
        """Remove and return the fixes whose impossible date nothing has confirmed.

        Call it after `release`, when no more fixes are expected.
        """
        count = len(self.credible(inf))
        jumped = self.held[count:]
        del self.held[count:]
        return jumped

    def rewind(self, time_s: float) -> None:
        """Forget all from this time on."""
        del self.held[bisect_left(self.held, time_s, key=time_of) :]
        if self.released and self.released[0] >= time_s:
            self.released = (time_s - 1e-3, *self.released[1:])

    def _take(self, count: int) -> list[Fix]:
        taken = self.held[:count]
        if taken:
            del self.held[:count]
            self.released = taken[-1]
        return taken
