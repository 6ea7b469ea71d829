"""Plays the simulated town's phones into a runtime, on a clock that runs fast."""

import asyncio
from bisect import bisect_right
from datetime import datetime, time
from operator import itemgetter

from stream_app.demo.town import Town
from stream_app.formats.phones.delivery import Delivery
from stream_app.records.fixes import Upload
from stream_app.records.times import DAY_S, local_time, zone_named
from stream_app.runtimes.server.interface import ServerRuntime

STEP_S = 0.5
DAY_SPEED = 120
NIGHT_SPEED = 1800
_BUSY_HOURS = range(7, 22)
_START = time(16, 50)  # with a day's stays to look at, and the evening's about to come


class DemoFeed:
    """Call it for the simulated time: it is the runtime's clock, so that quiet phones' days close as they would."""

    def __init__(self, town: Town, past_days: int) -> None:
        self._town = town
        self._sent = dict.fromkeys(town.fixes, 0)
        first_s = min(fixes[0][0] for fixes in town.fixes.values())
        day = local_time(first_s + (past_days + 0.5) * DAY_S, town.timezone).date()
        self._now_s = datetime.combine(day, _START, zone_named(town.timezone)).timestamp()

    def __call__(self) -> float:
        return self._now_s

    async def send_due(self, runtime: ServerRuntime) -> None:
        delivery = Delivery()
        for user_id, fixes in self._town.fixes.items():
            due = bisect_right(fixes, self._now_s, key=itemgetter(0))
            delivery.add(Upload(user_id, fixes[self._sent[user_id] : due], timezone=self._town.timezone))
            self._sent[user_id] = due
        await runtime.submit(delivery, "simulated phone")

    async def play(self, runtime: ServerRuntime) -> None:
        while any(self._sent[user_id] < len(fixes) for user_id, fixes in self._town.fixes.items()):
            await asyncio.sleep(STEP_S)
            busy = local_time(self._now_s, self._town.timezone).hour in _BUSY_HOURS
            self._now_s += STEP_S * (DAY_SPEED if busy else NIGHT_SPEED)
            await self.send_due(runtime)
