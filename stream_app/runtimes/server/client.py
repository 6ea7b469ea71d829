"""Import, export and reprocess over a server's public routes."""

import asyncio
import shutil
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from tempfile import TemporaryFile
from urllib.parse import quote
from zipfile import ZipFile

import aiohttp
import orjson
from yarl import URL

from stream_app.records.errors import InputError
from stream_app.records.fixes import Upload
from stream_app.records.rejected import Rejected
from stream_app.runtimes.installation import ImportItem

_ATTEMPTS = 12
_RETRY_S = 5


class ServerInstallation:
    """The `Installation` of a running `sojourn serve`, embedded or a gateway. Make it with `server_installation`."""

    def __init__(self, url: URL, http: aiohttp.ClientSession) -> None:
        self._url, self._http = url, http

    async def send(self, item: ImportItem) -> None:
        """Deliver an item durably. A server takes no rejects, so the caller must report those."""
        if not isinstance(item, Rejected):
            async with self._request("POST", "v1/points" if isinstance(item, Upload) else "v1/feedback", item.encode()):
                pass

    async def settle(self, user_id: str) -> None:
        """Flush a user, and return once the server says that it is done."""
        while True:
            async with self._request("POST", _user_path(user_id, "flush")) as reply:
                if reply.status == 200:
                    return

    async def knows(self, user_id: str) -> bool:
        """Return whether the server lists the user."""
        return user_id in [it async for it in self.users()]

    async def users(self) -> AsyncIterator[str]:
        """Yield the id of every user that the token covers."""
        cursor: str | None = ""
        while cursor is not None:
            async with self._request("GET", f"v1/users?cursor={quote(cursor, safe='')}") as reply:
                page = await reply.json(loads=orjson.loads)
            for user_id in page["users"]:
                yield user_id
            cursor = page.get("next")

    async def export(self, user_id: str | None, archive: ZipFile) -> int:
        """Add one user to an export, or all users that the token covers."""
        count = 0
        for each in [it async for it in self.users()] if user_id is None else [user_id]:
            with TemporaryFile(prefix="sojourn-") as file:
                async with self._request("GET", _user_path(each, "export"), also=404) as reply:
                    if reply.status == 404:
                        continue
                    async for block in reply.content.iter_any():
                        file.write(block)
                with ZipFile(file) as own:
                    for name in own.namelist():
                        with own.open(name) as source, archive.open(name, "w", force_zip64=True) as target:
                            shutil.copyfileobj(source, target)
            count += 1
        return count

    @asynccontextmanager
    async def _request(
        self, method: str, path: str, body: bytes | None = None, also: int = 200
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """A successful reply. A server that says to try later is given about a minute."""
        url = URL(f"{str(self._url).rstrip('/')}/{path}", encoded=True)
        try:
            for attempt in range(1, _ATTEMPTS + 1):
                async with self._http.request(method, url, data=body, allow_redirects=False) as reply:
                    if reply.status in (200, 202, also) and (
                        reply.status != 404 or await _reason(reply) == "unknown_user"
                    ):
                        yield reply
                        return
                    if reply.status != 503 or attempt == _ATTEMPTS:
                        raise InputError(f"{self._url} answered {reply.status}: {await _reason(reply, 'error')}")
                await asyncio.sleep(_RETRY_S)
        except aiohttp.ClientError as error:
            raise InputError(f"the request to {self._url} failed: {error or type(error).__name__}") from None


@asynccontextmanager
async def server_installation(url: str, token: str | None) -> AsyncIterator[ServerInstallation]:
    """Connect to the server at `url`."""
    headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
    async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(sock_connect=10)) as http:
        yield ServerInstallation(URL(url), http)


def _user_path(user_id: str, route: str) -> str:
    return f"v1/users/{quote(user_id, safe='').replace('.', '%2E')}/{route}"


async def _reason(reply: aiohttp.ClientResponse, field: str = "reason") -> str:
    try:
        return str(orjson.loads(await reply.read())[field])[:500]
    except (orjson.JSONDecodeError, KeyError, TypeError):
        return f"{reply.reason}; is that a Sojourn server?"
