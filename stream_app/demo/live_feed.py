"""Plays the simulated town's phones into a runtime, on a clock that runs fast."""

import asyncio
from bisect import bisect_right
from datetime import datetime, time

from stream_app.demo.town import Town
from stream_app.formats.phones.delivery import Delivery
from stream_app.records.fixes import Fix, Upload
from stream_app.records.times import DAY_S, local_time, zone_named
from stream_app.runtimes.server.interface import ServerRuntime

STEP_S = 0.5
DAY_SPEED = 120
NIGHT_SPEED = 1800
_BUSY_HOURS = range(7, 22)
_START = time(16, 50)  # with a day's stays to look at, and the evening's about to come


def _time_s(fix: Fix) -> float:
    time_s, *_ = fix
    return time_s


class DemoFeed:
    """Sends a town's fixes to a runtime as simulated time passes, starting some days into them.

    It is also the runtime's clock, so that quiet phones' days close as they would.
    """

    def __init__(self, town: Town, history_days: int) -> None:
        self._town = town
        self._sent = dict.fromkeys(town.fixes, 0)
        first_s = min(_time_s(fixes[0]) for fixes in town.fixes.values())
        day = local_time(first_s + (history_days + 0.5) * DAY_S, town.timezone).date()
        self._now_s = datetime.combine(day, _START, zone_named(town.timezone)).timestamp()

    def __call__(self) -> float:
        """Return the simulated time, in epoch seconds."""
        return self._now_s

    async def send_due(self, runtime: ServerRuntime) -> None:
        """Submit every fix up to the simulated time that has not been sent yet."""
        delivery = Delivery()
        for user_id, fixes in self._town.fixes.items():
            due = bisect_right(fixes, self._now_s, key=_time_s)
            delivery.add(Upload(user_id, fixes[self._sent[user_id] : due], timezone=self._town.timezone))
            self._sent[user_id] = due
        await runtime.submit(delivery, "simulated phone")

    async def play(self, runtime: ServerRuntime) -> None:
        """Advance the clock, faster at night, and send the fixes as they fall due until none is left."""
        while any(self._sent[user_id] < len(fixes) for user_id, fixes in self._town.fixes.items()):
            await asyncio.sleep(STEP_S)
            busy = local_time(self._now_s, self._town.timezone).hour in _BUSY_HOURS
            self._now_s += STEP_S * (DAY_SPEED if busy else NIGHT_SPEED)
            await self.send_due(runtime)
