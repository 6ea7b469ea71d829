"""The routes that move a user's data in and out, and that wait until it has been worked through."""

import asyncio
import json
import sys
from collections import Counter
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Annotated, Literal

from aiohttp import web
from pydantic import AfterValidator, Field

from stream_app.formats.chosen_columns import format_columns, parse_columns
from stream_app.formats.exports import open_export
from stream_app.formats.phones.delivery import Delivery
from stream_app.formats.read_options import DateOrder, Swapped, checked_encoding
from stream_app.records.base import Zone, checked_id
from stream_app.records.fixes import Upload, time_of
from stream_app.records.rejected import Rejected
from stream_app.runtimes.files import import_items
from stream_app.runtimes.installation import ImportItem
from stream_app.runtimes.server import visit_queries
from stream_app.runtimes.server.interface import ServerRuntime
from stream_app.web.context import IMPORT_TALLIES, IMPORTS, RUNTIME, caller_of
from stream_app.web.openapi import Content, describe
from stream_app.web.replies import HttpError, Reply, json_reply
from stream_app.web.requests import ABOUT_USER, AS_TEXT, USER_PATH, Query

MAX_IMPORT_BYTES = 4_000_000_000
MAX_PAGE_USERS = 10_000
FLUSH_WAIT_S = 25
_SILENCE_S = 120
_SHOWN = 20
_REJECTS_AT_ONCE = 1000

routes = web.RouteTableDef()


class ImportQuery(Query):
    """How to read a file that could mean two things, as the options of `sojourn import`."""

    timezone: Annotated[Zone | None, AS_TEXT] = Field(default=None, description="The user's zone.")
    times_in: Annotated[Zone | None, AS_TEXT] = Field(default=None, description="The zone of times without one.")
    date_order: DateOrder | None = Field(default=None, description="How to read a date like 01/02/26.")
    encoding: Annotated[Annotated[str, AfterValidator(checked_encoding)] | None, AS_TEXT] = Field(
        default=None, description="The code page of a file that is not Unicode."
    )
    swapped: Swapped | None = Field(default=None, description="`tracks` if latitude and longitude are swapped.")
    columns: Annotated[
        Annotated[str, AfterValidator(lambda text: format_columns(parse_columns(text)))] | None, AS_TEXT
    ] = Field(default=None, description="Where the fields of a fix are, such as `time=ts,lat=3,lon=4`.")


class Imported(Reply):
    """What an import read. The visits are there."""

    fixes: int
    verdicts: int
    rejected: int
    notes: list[str]
    reasons: dict[str, int] = Field(default={}, description="How many were rejected for each reason.")
    first: Annotated[datetime | None, AS_TEXT] = Field(default=None, description="The time of the earliest fix.")
    last: Annotated[datetime | None, AS_TEXT] = Field(default=None, description="The time of the latest.")


@dataclass
class _Tally:
    fixes: int = 0
    verdicts: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    times_s: list[float] = field(default_factory=list)
    """Of the earliest fix and the latest."""
    is_sent: bool = False

    def add(self, upload: Upload) -> None:
        self.fixes += len(upload.fixes)
        times_s = [*self.times_s, *map(time_of, upload.fixes)]
        self.times_s = [min(times_s), max(times_s)]

    def as_reply(self) -> Imported:
        times = dict(zip(("first", "last"), (datetime.fromtimestamp(it, UTC) for it in self.times_s), strict=False))
        counts = {"fixes": self.fixes, "verdicts": self.verdicts, "rejected": self.reasons.total()}
        return Imported.model_validate({**counts, **times, "reasons": self.reasons, "notes": self.notes})


class FlushStatus(Reply):
    """Whether all that was sent for a user has been worked through."""

    status: Literal["applied", "queued"]


class UsersQuery(Query):
    """Selects a page of users."""

    cursor: str = Field(default="", description="The `next` of the page before.")


class UsersPage(Reply):
    """One page of user ids."""

    users: list[str]
    next: Annotated[str | None, AS_TEXT] = None


@routes.post(f"{USER_PATH}/import")
@describe(
    "postImport",
    "Import a file of any age",
    path=ABOUT_USER,
    query=ImportQuery,
    body=Content(
        "One user's file, in any format that `assign` reads, or an export.", bytes, "application/octet-stream"
    ),
    replies={200: Content("Imported. Rejected rows are under /v1/rejected.", Imported)},
    errors=[400, 413, 503],
)
async def post_import(request: web.Request) -> web.Response:
    """Imports the body for one user, and replies once the visits are there. It is safe to send again."""
    user_id, runtime = _user_of(request), request.app[RUNTIME]
    query, imports = ImportQuery.read(request), request.app[IMPORTS]
    if imports.locked():
        raise HttpError(503, "unavailable", "other imports are running")
    tally, tallies = _Tally(), request.app[IMPORT_TALLIES]
    try:
        async with imports:
            with TemporaryDirectory(prefix="sojourn-") as folder:
                await _save_body(request, Path(folder, "file"))
                tallies[user_id] = tally
                await _send_all(runtime, _read_items(Path(folder, "file"), user_id, query), tally)
        tally.is_sent = True
        await runtime.settle(user_id)
    finally:
        tallies.pop(user_id, None)
    return json_reply(tally.as_reply())


@routes.get(f"{USER_PATH}/export")
@describe(
    "getExport",
    "Export a user's fixes, verdicts, places, visits and trips",
    path=ABOUT_USER,
    replies={200: Content("A zip of plain files.", bytes, "application/zip")},
    errors=[404, 503],
)
async def get_export(request: web.Request) -> web.StreamResponse:
    """Replies with one user's export."""
    user_id = _user_of(request)
    with TemporaryFile(prefix="sojourn-") as file:
        with open_export(file) as archive:
            if not await request.app[RUNTIME].export(user_id, archive):
                raise HttpError(404, "unknown_user", "nothing is kept about that user")
        headers = {"Content-Disposition": 'attachment; filename="sojourn-export.zip"', "Cache-Control": "no-store"}
        response = web.StreamResponse(headers=headers | {"Content-Type": "application/zip"})
        response.content_length = file.tell()
        file.seek(0)
        await response.prepare(request)
        while block := file.read(2**18):
            await response.write(block)
    return response


@routes.post(f"{USER_PATH}/flush")
@describe(
    "postFlush",
    "Flush a user, and wait for their visits",
    path=ABOUT_USER,
    replies={
        200: Content("All that was sent before has been worked through.", FlushStatus),
        202: Content(f"It is taking more than {FLUSH_WAIT_S} seconds. Ask again.", FlushStatus),
    },
    errors=[503],
)
async def post_flush(request: web.Request) -> web.Response:
    """Flushes one user, and waits a while for the work to end."""
    user_id = _user_of(request)
    with suppress(TimeoutError):
        async with asyncio.timeout(FLUSH_WAIT_S):
            await request.app[RUNTIME].settle(user_id)
            return json_reply(FlushStatus(status="applied"))
    return json_reply(FlushStatus(status="queued"), 202)


@routes.get("/v1/users")
@describe("getUsers", "The users that the token covers", query=UsersQuery, replies={200: Content("By id.", UsersPage)})
async def get_users(request: web.Request) -> web.Response:
    """Replies with a page of user ids."""
    own, after = caller_of(request).user_id, UsersQuery.read(request).cursor
    users = await request.app[RUNTIME].database.read(lambda db: visit_queries.users(db, own, MAX_PAGE_USERS + 1, after))
    cursor = users[MAX_PAGE_USERS - 1] if len(users) > MAX_PAGE_USERS else None
    return json_reply(UsersPage(users=users[:MAX_PAGE_USERS], next=cursor))


def _user_of(request: web.Request) -> str:
    return checked_id(caller_of(request).check_user(request.match_info["id"]), "the user")


async def _save_body(request: web.Request, path: Path) -> None:
    too_large = HttpError(413, "too_large", f"the file is over the limit of {MAX_IMPORT_BYTES:,} bytes")
    if (request.content_length or 0) > MAX_IMPORT_BYTES:
        raise too_large
    if request.content_type == "multipart/form-data":
        raise HttpError(400, "bad_file", "send the file itself as the body, as with curl --data-binary @FILE")
    try:
        with path.open("wb") as file:
            while block := await asyncio.wait_for(request.content.readany(), _SILENCE_S):
                if file.tell() + len(block) > MAX_IMPORT_BYTES:
                    raise too_large
                file.write(block)
    except web.RequestPayloadError:
        raise HttpError(400, "bad_file", "the body does not match its Content-Encoding or its framing") from None
    except OSError as error:  # a time-out and a broken connection are these too
        raise HttpError(
            503, "unavailable", f"the file was not received whole: {error.strerror or 'no data came'}"
        ) from None


async def _read_items(path: Path, user_id: str, query: ImportQuery) -> AsyncGenerator[ImportItem | str]:
    """The file's items and notes, read by another process so that this one goes on serving."""
    options = json.dumps(query.model_dump() | {"user_id": user_id})
    reader = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", import_items.__name__, path.name, options),
        cwd=path.parent,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        limit=2**21,
    )
    assert reader.stdout and reader.stderr
    complaint = asyncio.create_task(reader.stderr.read())
    try:
        async for line in reader.stdout:
            yield import_items.decode_line(line)
        if await reader.wait() == 2:
            raise HttpError(400, "bad_file", (await complaint).decode(errors="replace").strip())
        if reader.returncode:
            raise HttpError(503, "unavailable", "the reading of the file ended unexpectedly")
    finally:
        complaint.cancel()
        with suppress(ProcessLookupError):
            reader.kill()


async def _send_all(runtime: ServerRuntime, items: AsyncGenerator[ImportItem | str], tally: _Tally) -> None:
    rejects: list[Rejected] = []
    async with aclosing(items):
        async for item in items:
            if isinstance(item, str):
                tally.notes += [item] * (len(tally.notes) < _SHOWN)
            elif isinstance(item, Upload):
                await runtime.submit(Delivery([item], fix_count=len(item.fixes)), "import")
                tally.add(item)
            elif isinstance(item, Rejected):
                tally.reasons[item.reason] += 1
                rejects.append(item)
                if len(rejects) == _REJECTS_AT_ONCE:
                    await runtime.submit(Delivery(rejected=rejects), "import")
                    rejects = []
            elif isinstance(result := await runtime.give_feedback(item, "import"), Rejected):
                tally.reasons[result.reason] += 1
            else:
                tally.verdicts += len(getattr(item, "verdicts", ()))
    await runtime.submit(Delivery(rejected=rejects), "import")
