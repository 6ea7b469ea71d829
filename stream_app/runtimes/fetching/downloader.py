"""Brings tiles from one Overpass service into a cache, at the pace that the service allows."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple

from stream_app.places.tiles import Tile
from stream_app.runtimes.fetching.cache import TileCache
from stream_app.runtimes.fetching.pacing import Failure, Pacer, Turn
from stream_app.runtimes.fetching.request import request_tile


class Timer(NamedTuple):
    """The time in epoch seconds, and a way to wait. Tests bring their own."""

    now_s: Callable[[], float] = time.time
    sleep: Callable[[float], Awaitable[None]] = asyncio.sleep


REAL_TIME = Timer()


class Downloader:
    """Call `next_turn`, wait as long as it says, and then call `download`."""

    def __init__(self, url: str, cache: TileCache, timer: Timer) -> None:
        self._url, self._cache, self._now_s = url, cache, timer.now_s
        self._pacer = Pacer(cache.usage())

    def next_turn(self, tiles: Iterable[Tile]) -> Turn:
        """Choose among one or more tiles, the earlier first."""
        return self._pacer.next_turn(tiles, self._now_s())

    async def download(self, tile: Tile) -> Failure | None:
        """Ask for a tile once, and store it if all of it came."""
        self._pacer.note_request(self._now_s())
        await asyncio.to_thread(self._cache.put_usage, self._pacer.usage)
        outcome, size_bytes = await request_tile(self._url, tile)
        failure = outcome if isinstance(outcome, Failure) else None
        self._pacer.note_reply(tile, size_bytes, failure, self._now_s())
        await asyncio.to_thread(self._cache.put_usage, self._pacer.usage)
        if not isinstance(outcome, Failure):
            await asyncio.to_thread(self._cache.put, tile, outcome, self._now_s())
        return failure
