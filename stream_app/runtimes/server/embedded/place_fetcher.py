"""`serve --fetch-places`: downloads the tiles that users have visits in, and has their days there solved again.

Two loops run beside the rounds, so that a slow service holds up nothing but its own tiles. Each works from what is
stored, and so goes on after a crash:

1. `_name` notes which tiles the new events lie in. When the cache has changed it hands out a new assigner, and then
   queues the users who wait for those tiles.
2. `_download` asks for one tile that is needed and not in the cache.
"""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

from stream_app.assignment.assigner import Assigner
from stream_app.places.tiles import Tile
from stream_app.runtimes import metrics
from stream_app.runtimes.fetching.cache import TileCache
from stream_app.runtimes.fetching.downloader import REAL_TIME, Downloader, Timer
from stream_app.runtimes.fetching.given_places import GivenPlaces
from stream_app.runtimes.server.embedded import user_tiles
from stream_app.runtimes.server.embedded.runtime import Embedded
from stream_app.runtimes.server.interface import UnavailableError

CACHE_NAME = "places.db"
MAX_TILES = 1000
LOOK_EVERY_S = 0.5
RETRY_AFTER_FAULT_S = 30
_REST_PER_BUILD = 4  # building an index competes with uploads for the interpreter

log = logging.getLogger(__name__)


class PlaceFetcher:
    """Start the runtime with `build()`, and then `run` this beside it. Without a `url` it downloads nothing more."""

    def __init__(self, data_dir: Path, url: str | None, given: GivenPlaces, timer: Timer = REAL_TIME) -> None:
        self._cache, self._timer, self._given = TileCache(data_dir / CACHE_NAME), timer, given
        self._cache.drop_damaged()
        self._downloader = Downloader(url, self._cache, timer) if url else None
        self._built_from: tuple[GivenPlaces, set[Tile]] | None = None
        self._is_full = False

    def use_given(self, given: GivenPlaces) -> None:
        """Go on with what the server's files give now. Any thread may call it."""
        self._given = given

    def build(self) -> Assigner:
        """Build an assigner over the given places and all tiles in the cache."""
        given, tiles = self._given, self._cache.tiles()
        assigner = given.assigner_with(self._cache.places(tiles))
        self._built_from = given, tiles
        return assigner

    async def run(self, runtime: Embedded, use: Callable[[Assigner], None]) -> None:
        """Work until cancelled. `use` must put each new assigner to work in `runtime`."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._repeat(partial(self._name, runtime, use)))
            if self._downloader:
                tasks.create_task(self._repeat(partial(self._download, runtime, self._downloader)))

    def close(self) -> None:
        """Close the cache, once `run` has ended."""
        self._cache.close()

    async def _repeat(self, step: Callable[[], Awaitable[float]]) -> None:
        """A step returns the seconds to wait after it. No fault here may stop the server."""
        while True:
            try:
                wait_s = await step()
            except Exception as error:
                # Another error's text might hold a position.
                cause = error if isinstance(error, sqlite3.Error | OSError | UnavailableError) else type(error).__name__
                log.error("Names from downloaded places are delayed: %s", cause)
                wait_s = RETRY_AFTER_FAULT_S
            await self._timer.sleep(wait_s)

    async def _name(self, runtime: Embedded, use: Callable[[Assigner], None]) -> float:
        database, rest_s = runtime.database, 0.0
        while await database.read(user_tiles.is_behind):
            await database.write(lambda db: user_tiles.scan(db, self._given.has_places))
        cached = await asyncio.to_thread(self._cache.tiles)
        needed = set(await database.read(user_tiles.needed))
        if unneeded := cached - needed:  # they would still show where a forgotten user had been
            await asyncio.to_thread(self._cache.delete, unneeded)
        cached -= unneeded
        metrics.PLACE_TILES.labels("downloaded").set(len(cached))
        metrics.PLACE_TILES.labels("waiting").set(len(needed - cached))
        if self._built_from != (self._given, cached):
            began_s = time.monotonic()
            use(await asyncio.to_thread(self.build))
            rest_s = _REST_PER_BUILD * (time.monotonic() - began_s)
        if by_user := await database.read(lambda db: user_tiles.to_name(db, cached)):
            await runtime.solve_again(by_user)
            await database.write(lambda db: user_tiles.mark_named(db, by_user))
        return max(LOOK_EVERY_S, rest_s)

    async def _download(self, runtime: Embedded, downloader: Downloader) -> float:
        cached = await asyncio.to_thread(self._cache.tiles)
        missing = [tile for tile in await runtime.database.read(user_tiles.needed) if tile not in cached]
        was_full, self._is_full = self._is_full, bool(missing) and len(cached) >= MAX_TILES
        if self._is_full and not was_full:
            log.warning("No more than %s tiles of places are downloaded; give --places an extract", f"{MAX_TILES:,}")
        if self._is_full or not missing:
            return LOOK_EVERY_S
        tile, wait_s, _ = downloader.next_turn(missing)
        if wait_s > 0:
            return min(wait_s, LOOK_EVERY_S)  # meanwhile another tile may be needed, or this one no longer
        await runtime.database.write(lambda db: user_tiles.mark_unnamed(db, tile))
        failure = await downloader.download(tile)
        metrics.PLACE_REQUESTS.labels(failure.kind if failure else "downloaded").inc()
        if failure:
            log.warning("Overpass gave no places, so names are delayed: %s", failure.reason)
        else:
            log.info("Downloaded a tile of places; %d more to go", len(missing) - 1)
        return 0
