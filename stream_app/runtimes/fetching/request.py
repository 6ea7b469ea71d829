"""One request to Overpass, for one whole tile."""

import asyncio
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import aiohttp

from stream_app.formats.places.overpass import QUERY_TIMEOUT_S, GaveUpError, query_for, read_reply
from stream_app.places.tiles import Tile
from stream_app.records.errors import InputError
from stream_app.records.places import PlaceRow
from stream_app.runtimes.fetching.pacing import RATE_LIMITED_WAIT_S, Failure
from stream_app.runtimes.retry_after import retry_after_s

MAX_REPLY_BYTES = 250_000_000
CONNECT_WITHIN_S = 20
ANSWER_WITHIN_S = QUERY_TIMEOUT_S + 120  # Overpass first queues a request, and the reply has to travel


async def request_tile(url: str, tile: Tile) -> tuple[list[PlaceRow] | Failure, int]:
    """Ask once. Return all of the tile's places or else a failure, and the reply's size in bytes once unzipped."""
    with TemporaryDirectory(prefix="sojourn-") as folder:
        path = Path(folder, "reply.json")
        with path.open("wb") as file:
            failure = await _download(url, query_for(tile.box), file)
        size_bytes = path.stat().st_size
        return failure or await asyncio.to_thread(_places_in, path), size_bytes


async def _download(url: str, query: str, file: IO[bytes]) -> Failure | None:
    timeout = aiohttp.ClientTimeout(total=ANSWER_WITHIN_S, connect=CONNECT_WITHIN_S)
    headers = {"User-Agent": f"Sojourn/{version('sojourn')} (turns location fixes into visits; fetches places by tile)"}
    too_large = Failure("too_large", f"a tile's reply is over {MAX_REPLY_BYTES / 1e6:g} MB")
    try:
        async with (
            aiohttp.ClientSession(timeout=timeout, headers=headers) as http,
            # A redirect would tell the tile to a host that the operator did not name.
            http.post(url, data={"data": query}, allow_redirects=False) as reply,
        ):
            if reply.status != 200:
                return _failure_of(reply)
            if (reply.content_length or 0) > MAX_REPLY_BYTES:
                return too_large
            async for block in reply.content.iter_any():
                file.write(block)
                if file.tell() > MAX_REPLY_BYTES:
                    return too_large
    except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError, aiohttp.InvalidURL) as error:
        return Failure("unreachable", f"it cannot be reached ({type(error).__name__})")
    except TimeoutError:
        return Failure("gave_up", f"it did not answer within {ANSWER_WITHIN_S} s")
    except aiohttp.ClientError as error:
        return Failure("busy", f"its reply broke off ({type(error).__name__})")
    return None


def _failure_of(reply: aiohttp.ClientResponse) -> Failure:
    status, wait_s = reply.status, retry_after_s(reply.headers)
    if status == 429:
        return Failure("busy", "it answered 429, too many requests from this address", max(wait_s, RATE_LIMITED_WAIT_S))
    if status >= 500 or status == 408:
        return Failure("busy", f"it answered {status}, {'too busy' if status == 504 else 'out of order'}", wait_s)
    hint = "it does not serve this client" if status in (401, 403, 406) else "--overpass must name its /api/interpreter"
    return Failure("refused", f"it answered {status}; {hint}", wait_s)


def _places_in(path: Path) -> list[PlaceRow] | Failure:
    try:
        return read_reply(path)
    except GaveUpError as error:
        return Failure("gave_up", str(error))
    except InputError:  # Overpass reports some faults of its database as a web page with status 200
        return Failure("busy", "its reply is cut short, or is not Overpass's JSON")
