"""One run of `places fetch`: which tiles it needs, and downloading those that the cache lacks."""

import sqlite3
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager
from hashlib import blake2b
from itertools import islice
from math import ceil
from pathlib import Path
from urllib.parse import urlsplit

from stream_app.formats.read_options import Box
from stream_app.places.tiles import Tile, tile_at, tiles_in
from stream_app.records.day_sessions import DaySession
from stream_app.records.errors import InputError
from stream_app.records.times import DAY_S, MINUTE_S
from stream_app.runtimes.fetching.cache import TileCache
from stream_app.runtimes.fetching.downloader import REAL_TIME, Downloader, Timer
from stream_app.runtimes.files.feeds import Feeds
from stream_app.runtimes.files.jobs import OnProgress
from stream_app.runtimes.in_memory import track_feed
from stream_app.storage.sqlite import hold_lock
from stream_app.tracking.tracker import Tracker

MAX_BOX_TILES, MAX_TRACK_TILES = 100, 1000
FRESH_S = 30 * DAY_S
SHORTEST_STAY_S = 3 * MINUTE_S  # so that a long drive's red lights cost no tiles
PATIENCE_S = 2 * MINUTE_S
_USE_AN_EXTRACT = "For so much, give --places an OpenStreetMap extract instead; see docs/places.md"


def tiles_of_box(box: Box) -> set[Tile]:
    """Return the tiles that cover a box. Raises InputError if there are over MAX_BOX_TILES."""
    tiles = set(islice(tiles_in(box), MAX_BOX_TILES + 1))
    if len(tiles) > MAX_BOX_TILES:
        raise InputError(f"--bbox covers more than {MAX_BOX_TILES} tiles of 0.1 degrees. {_USE_AN_EXTRACT}")
    return tiles


def tiles_of_stays(feeds: Feeds, tracker: Tracker, progress: OnProgress) -> set[Tile]:
    """Return the tiles in which any user stays. Raises InputError if there are none, or over MAX_TRACK_TILES."""
    tiles: set[Tile] = set()
    for done, user_id in enumerate(feeds.users):
        progress("Finding stays", done, len(feeds.users))
        for out in track_feed(user_id, feeds.arrays(user_id), tracker, time.time()):
            stays = (stay for day in out.messages if isinstance(day, DaySession) for stay in day.stays)
            tiles.update(tile_at(it.lat, it.lon) for it in stays if it.length_s >= SHORTEST_STAY_S)
            if len(tiles) > MAX_TRACK_TILES:
                raise InputError(f"the tracks stay in more than {MAX_TRACK_TILES:,} tiles. {_USE_AN_EXTRACT}")
    if not tiles:
        raise InputError(f"the tracks stay nowhere for {SHORTEST_STAY_S // MINUTE_S} minutes; give --bbox instead")
    return tiles


@contextmanager
def open_cache(folder: Path, url: str) -> Iterator[TileCache]:
    """Give a service's cache for the length of the block. Raises InputError if it is in use or cannot be used."""
    # Each service has its own, since one that holds a single country answers that there is nothing elsewhere.
    path = folder / f"places-{blake2b(url.encode(), digest_size=6).hexdigest()}.db"
    if_held = "another `places fetch` is running, and Overpass allows only one at a time"
    try:
        with closing(hold_lock(path, if_held)), closing(TileCache(path)) as cache:
            cache.drop_damaged()
            yield cache
    except sqlite3.Error as error:
        raise InputError(f"{path} cannot be used: {error}") from None


async def download_missing(
    tiles: Collection[Tile],
    url: str,
    cache: TileCache,
    progress: OnProgress,
    note: Callable[[str], None],
    timer: Timer = REAL_TIME,
) -> int:
    """Download the tiles that the cache lacks or has had for FRESH_S, and return how many those were.

    Raises InputError if the service cannot be reached, or the next try is more than PATIENCE_S away.
    """
    downloader, host = Downloader(url, cache, timer), urlsplit(url).hostname
    # In the grid's order, which says nothing of when anyone was there.
    missing = sorted(set(tiles) - cache.tiles(timer.now_s() - FRESH_S))
    total = len(missing)

    def stopped(reason: str, advice: str) -> InputError:
        kept = f"{len(tiles) - len(missing):,} of {len(tiles):,} tiles are in the cache"
        return InputError(f"Overpass at {host}: {reason}. {kept}, and nothing was written. {advice}")

    while missing:
        progress("Downloading tiles", total - len(missing), total)
        tile, wait_s, reason = downloader.next_turn(missing)
        if wait_s > PATIENCE_S:
            raise stopped(reason, f"To go on, run this again in {ceil(wait_s / MINUTE_S):,} minutes")
        if reason:
            note(f"Overpass at {host}: {reason}. Waiting {ceil(wait_s)} s")
        await timer.sleep(wait_s)
        if not (failure := await downloader.download(tile)):
            missing.remove(tile)
        elif failure.kind in ("unreachable", "refused"):
            raise stopped(failure.reason, "Check --overpass and the network, and run this again")
    return total
