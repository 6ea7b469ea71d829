"""What must hold after an upgrade from format 1, in any runtime. format_1/README.md says who the users are."""

import asyncio
import lzma
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import datetime, timedelta
from functools import cache
from itertools import pairwise
from pathlib import Path

import msgspec

from stream_app.assignment.assigner import Assigner
from stream_app.places.index import PlaceIndex
from stream_app.records.fixes import Flush, Upload
from stream_app.records.geo import moved_by
from stream_app.records.places import PlaceRow
from tests.support.serving import Clock, bearer, embedded
from tests.support.site import plain_environment
from tests.support.steps import but_revisions
from tests.support.street import place_ids
from tests.support.walks import ORIGIN, seconds

FIXTURES = Path(__file__).with_name("format_1")
PLACES = FIXTURES / "places.csv"
USERS = ("ana", "ben", "cy", "dee")
ERRANDS = ["gym", "library", "market", "pub"]


@cache
def fixture(name):
    return msgspec.msgpack.decode(lzma.decompress((FIXTURES / f"{name}.msgpack.xz").read_bytes()))


def restore_databases(old, folder):
    folder.mkdir(exist_ok=True)
    for name, dump in old["dumps"].items():
        with closing(sqlite3.connect(folder / f"{name}.db")) as db:
            db.executescript(dump)


def assigner():
    rows = [line.split(",") for line in PLACES.read_text(encoding="utf-8").splitlines()[1:]]
    return Assigner(PlaceIndex([PlaceRow(it[0], float(it[1]), float(it[2]), it[3], it[4]) for it in rows]), {})


def local_s(time):
    return seconds(f"{time}+01:00")


def fixes_of(user_id, since="2025-01-01T00:00", until="2027-01-01T00:00"):
    return [tuple(fix) for fix in fixture("fixes")[user_id] if local_s(since) <= fix[0] < local_s(until)]


def visit_at(visits, time):
    return next((it for it in visits if seconds(it["start"]) <= local_s(time) < seconds(it["end"])), None)


def between(visits, since, until):
    return [it for it in visits if local_s(since) <= seconds(it["start"]) < local_s(until)]


def outline(visits):
    return [(it["visit_id"], it["start"], it["end"], it["source"]) for it in visits]


def verdicts_in(visits):
    return [(it["visit_id"], it["start"], it["place"]["id"]) for it in visits if it["source"] == "user"]


class Upgraded:
    """This release, running on what the old one left. `old` is the fixture."""

    def __init__(self, old, server, settle, flags, folder):
        self.old, self.server, self.settle, self.flags, self.folder = old, server, settle, flags, folder
        server.http.headers.update(bearer(old["secrets"]["all"]))

    async def visits(self, user_id):
        """The user's current visits, which never overlap and never change without a higher revision."""
        await self.settle()
        visits, old = await self.server.visits(user_id), {it["visit_id"]: it for it in self.old["visits"][user_id]}
        assert [(a, b) for a, b in pairwise(visits) if seconds(a["end"]) > seconds(b["start"])] == []
        for visit in visits:
            if (before := old.get(visit["visit_id"], visit)) != visit:
                assert visit["revision"] > before["revision"]
        return visits

    async def send(self, user_id, fixes):
        records = [Upload(user_id, fixes, "phone", "Europe/Berlin"), Flush(user_id)]
        await self.server.ok("POST", "/v1/points", data=b"\n".join(it.encode() for it in records))
        return await self.visits(user_id)

    async def tell(self, user_id, action, **fields):
        status, body = await self.server.feedback(user_id, action, **fields)
        assert status in (200, 202), body
        return await self.visits(user_id)

    async def run(self, *arguments, flags=None):
        command = [sys.executable, "-m", "stream_app", *map(str, arguments), *(flags or self.flags)]
        options = {"capture_output": True, "text": True, "timeout": 120, "env": plain_environment()}
        result = await asyncio.to_thread(subprocess.run, command, **options)
        assert result.returncode == 0, result.stderr

    async def import_fixes(self, user_id, fixes):
        path = self.folder / f"{user_id}.jsonl"
        uploads = (
            Upload(user_id, fixes[at : at + 2000], "phone", "Europe/Berlin") for at in range(0, len(fixes), 2000)
        )
        path.write_bytes(b"\n".join(it.encode() for it in uploads))
        await self.run("import", path)
        return await self.visits(user_id)


async def visits_and_tokens_survive(site):
    for user_id in ("ana", "ben", "cy", "eve"):
        assert await site.visits(user_id) == site.old["visits"][user_id]
    bens = bearer(site.old["secrets"]["ben"])
    asked = [("ben", bens), ("ana", bens), ("ben", bearer("wrong"))]
    replies = [await site.server.call("GET", f"/v1/users/{user}/visits", headers=token) for user, token in asked]
    assert [status for status, _ in replies] == [200, 403, 401]


async def unread_records_take_effect_once(site):
    old, visits = site.old["visits"]["dee"], await site.send("dee", fixes_of("dee", "2026-03-10T17:00")[:1])
    before, corrected = (visit_at(it, "2026-03-07T07:45") for it in (old, visits))
    assert (corrected["visit_id"], corrected["revision"]) == (before["visit_id"], before["revision"] + 1)
    assert (corrected["place"]["id"], corrected["source"]) == ("cafe", "user")
    assert visit_at(old, "2026-03-08T19:00") and not visit_at(visits, "2026-03-08T19:00")
    assert place_ids(between(visits, "2026-03-09T14:00", "2026-03-09T19:00")) == ERRANDS
    assert place_ids(between(visits, "2026-03-10T14:00", "2026-03-10T17:00")) == ERRANDS[:2]
    assert [it["reason"] for it in await site.server.rejected(params={"u": "dee"})] == ["unknown_visit"]
    assert site.old["visits"]["fay"] and await site.visits("fay") == []


async def the_open_day_carries_on(site):
    old = site.old["visits"]["ana"]
    visits = await site.send("ana", fixes_of("ana", "2026-03-10T12:00", "2026-03-11T06:00"))
    assert outline(visits[: len(old) - 1]) == outline(old[:-1])
    today = between(visits, "2026-03-10T06:00", "2026-03-11T06:00")
    assert place_ids(today)[1:] == ["ana-work", *ERRANDS, "ana-home"]
    assert visit_at(today, "2026-03-10T10:00") == visit_at(today, "2026-03-10T14:00") == today[1]


async def ongoing_nights_carry_on(site):
    for user_id, source in ("ben", "model"), ("cy", "user"):
        night = site.old["visits"][user_id][-1]
        assert (night["status"], night["source"]) == ("ongoing", source)
        visits = await site.send(user_id, fixes_of(user_id, "2026-03-10T03:00", "2026-03-10T12:00"))
        now = visit_at(visits, "2026-03-10T06:30")
        assert (now["visit_id"], now["start"], now["status"]) == (night["visit_id"], night["start"], "final")
        assert (now["place"]["id"], now["source"]) == (f"{user_id}-home", source)
        assert verdicts_in(visits) == verdicts_in(site.old["visits"][user_id])


async def old_visits_can_be_corrected(site):
    for user_id, time, place_id in ("ben", "2026-03-06T17:45", "allotment"), ("ana", "2026-01-05T07:45", "bakery"):
        before = visit_at(await site.visits(user_id), time)
        now = visit_at(await site.tell(user_id, "correct", visit_id=before["visit_id"], place_id=place_id), time)
        assert (now["place"]["id"], now["source"], now["revision"]) == (place_id, "user", before["revision"] + 1)
        assert outline([now])[0][:3] == outline([before])[0][:3]


async def a_few_late_fixes_wipe_nothing(site):
    before = between(await site.visits("ben"), "2026-03-06T00:00", "2026-03-09T19:00")
    stray = [(local_s("2026-03-07T11:07") + 60 * n, *moved_by(*ORIGIN, 5000, 5000), 10.0) for n in range(3)]
    visits = await site.send("ben", [*fixes_of("ben", "2026-03-06T10:00", "2026-03-06T11:00"), *stray])
    assert outline(between(visits, "2026-03-06T00:00", "2026-03-09T19:00")) == outline(before)


async def a_late_fix_in_the_open_day_wipes_nothing(site):
    """It lies before the upgrade, so the day is tracked again from a log that lacks its morning."""
    await site.send("ana", fixes_of("ana", "2026-03-10T12:00", "2026-03-10T17:00"))
    before = await site.visits("ana")
    visits = await site.send("ana", fixes_of("ana", "2026-03-10T09:00", "2026-03-10T09:30"))
    assert outline(visits) == outline(before)


async def a_late_fix_from_the_day_of_the_upgrade_spares_the_next_day(site):
    before = await site.send("ben", fixes_of("ben", "2026-03-10T03:00", "2026-03-11T12:00"))
    assert outline(await site.send("ben", fixes_of("ben", "2026-03-10T01:00", "2026-03-10T01:40"))) == outline(before)


async def reprocess_keeps_old_visits(site):
    before = {it: between(await site.visits(it), "2025-01-01T00:00", "2026-03-09T19:00") for it in USERS}
    await site.run("reprocess", "--all")
    for user_id, old in before.items():
        visits = between(await site.visits(user_id), "2025-01-01T00:00", "2026-03-09T19:00")
        assert outline(visits) == outline(old)
        assert verdicts_in(visits) == verdicts_in(old)


async def a_full_import_replaces_the_models_visits(site, user_ids=("ben", "ana")):
    """The fixes are moved a little, to tell the visits that come from them from the old ones."""
    for user_id in user_ids:
        before = await site.visits(user_id)
        fixes = [(time_s, lat + 1e-4, *rest) for time_s, lat, *rest in fixes_of(user_id, until="2026-03-10T03:00")]
        visits = await site.import_fixes(user_id, fixes)
        assert verdicts_in(visits) == verdicts_in(before)
        assert not visit_at(visits, "2026-03-07T19:00")
        old, new = (between(it, "2025-01-01T00:00", "2026-03-09T19:00") for it in (before, visits))
        for it, was in zip(new, old, strict=True):  # the stays are detected afresh, so their edges may move
            shifts = (datetime.fromisoformat(it[edge]) - datetime.fromisoformat(was[edge]) for edge in ("start", "end"))
            assert (it["source"], max(map(abs, shifts)) < timedelta(minutes=10)) == (was["source"], True), outline(
                [it, was]
            )
        assert [
            it for it, was in zip(new, old, strict=True) if it["source"] == "model" and it["lat"] <= was["lat"]
        ] == []


async def an_export_gives_the_same_visits_elsewhere(site, since="2025-01-01T00:00", view=lambda visit: visit):
    for user_id in USERS:  # as an import does
        await site.server.ok("POST", "/v1/points", data=Flush(user_id).encode())
    await site.settle()
    await site.run("export", "-o", site.folder / "export.zip")
    async with embedded(site.folder / "empty", assigner(), Clock(fixture("serve")["stopped_s"])) as other:
        await site.run("import", site.folder / "export.zip", flags=["--server", other.url])
        for user_id in (*USERS, "eve", "fay"):
            both = await other.visits(user_id), await site.visits(user_id)
            there, here = (but_revisions(between(it, since, "2027-01-01T00:00")) for it in both)
            assert list(map(view, there)) == list(map(view, here))
