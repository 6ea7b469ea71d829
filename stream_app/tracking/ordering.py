"""The reorder buffer, which is also the user's clock."""

from bisect import bisect_left, insort
from dataclasses import dataclass, field
from operator import itemgetter

from stream_app.records.errors import RecordError
from stream_app.records.fixes import Fix
from stream_app.records.times import DAY_S

HOLD_S = 120
FEWEST_HELD = 3  # however far apart they are, so that sparse fixes can swap and one wrong date moves nothing
MOST_HELD = 64
MOST_AT_ONE_TIME = 1024
JUMP_S = 180 * DAY_S

time_of = itemgetter(0)
JUMP = RecordError("time_jump", f"the fix is more than {JUMP_S // DAY_S} days from the fixes around it")


@dataclass(slots=True)
class ReorderBuffer:
    """What is released depends only on the fixes received, not on how often `release` is called."""

    held: list[Fix] = field(default_factory=list)
    released: Fix | None = None
    """The newest fix that has left. Its time is the user's clock."""

    def newest_s(self) -> float:
        return self.held[-1][0] if self.held else self.released[0] if self.released else 0.0

    def insert(self, fix: Fix, jumped: list[Fix]) -> bool:
        """Place a fix that is not the newest, after `release`. False for a repeat; raises for a late one."""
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
        """The fixes that have waited long enough. Those with an impossible date go to `jumped` instead."""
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

    def drain(self, until_s: float) -> list[Fix]:
        """After `release`: all up to `until_s`, short of a jump that too few fixes have confirmed."""
        count, previous = 0, self.released
        for fix in self.held:
            unconfirmed = len(self.held) - count <= FEWEST_HELD
            if fix[0] > until_s or (previous and fix[0] - previous[0] > JUMP_S and unconfirmed):
                break
            count, previous = count + 1, fix
        return self._take(count)

    def _take(self, count: int) -> list[Fix]:
        taken = self.held[:count]
        if taken:
            del self.held[:count]
            self.released = taken[-1]
        return taken
