"""Import, export and reprocess, as commands and over HTTP, in both kinds of installation."""

import asyncio
import csv
import io
import json
import subprocess
import sys
from random import Random
from zipfile import ZipFile

import pytest

from stream_app.records.fixes import fix_as_json
from tests.runtimes.contract.world import SPARSE, STEADY, TOWN, batches, expected
from tests.support.arrivals import routine
from tests.support.steps import but_revisions
from tests.support.street import write_places

pytestmark = pytest.mark.asyncio(loop_scope="module")


def as_csv(fixes):
    return "time,lat,lon,accuracy\n" + "".join(",".join(map(str, fix)) + "\n" for fix in fixes)


async def succeeds(runtime, *arguments):
    result = await runtime.run(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stderr


async def visits_of(runtime, user_id):
    await runtime.settle()
    return but_revisions(await runtime.server.visits(user_id))


async def download(runtime, user_id):
    async with runtime.server.http.get(f"/v1/users/{user_id}/export") as reply:
        assert (reply.status, reply.content_type) == (200, "application/zip")
        return await reply.read()


def contents(export):
    """The files of a one-user export, by name, without revision numbers."""
    with ZipFile(io.BytesIO(export)) as archive:
        files = {name.rpartition("/")[2]: archive.read(name).decode() for name in archive.namelist()}
    return files | {
        it: but_revisions(map(json.loads, files[it].splitlines())) for it in ("visits.jsonl", "trips.jsonl")
    }


async def with_verdicts(runtime, user_id):
    await runtime.send(batches(user_id, SPARSE, 500))
    first, second, third, fourth, *_, last = (await runtime.final_visits([user_id]))[user_id]
    own = {"id": "mine", "name": "=My bench", "lat": fourth["lat"], "lon": fourth["lon"]}
    for action, fields in [
        ("add_place", {"place": own}),
        ("correct", {"visit_id": first["visit_id"], "place_id": TOWN.places[0].id}),
        ("reject", {"visit_id": second["visit_id"]}),
        ("label", {"start": third["start"], "end": third["end"]}),
        ("confirm", {"visit_id": last["visit_id"]}),
    ]:
        await runtime.tell(user_id, action, **fields)
    visits = await visits_of(runtime, user_id)
    assert sum(visit["source"] == "user" for visit in visits) == 3
    return visits


async def test_history_imported_beside_a_live_phone_is_there_on_return_and_announces_nothing(live, user_id, tmp_path):
    await live.send(batches(user_id, STEADY[-3:], 1))
    (tmp_path / "old.csv").write_text(as_csv([*STEADY[:-3], (STEADY[0][0], 0, 0, 5)]))

    said = await succeeds(live, "import", tmp_path / "old.csv", "--user", user_id, "--rejected", tmp_path / "bad")

    assert f"{len(STEADY) - 3:,} fixes" in said and "1 null_island" in said
    assert json.loads((tmp_path / "bad").read_text())["source"].endswith(f"old.csv:{len(STEADY) - 1}")
    assert contents(await download(live, user_id))["visits.jsonl"] == expected(user_id, STEADY)
    assert await visits_of(live, user_id) == expected(user_id, STEADY)
    events = await live.server.history(user_id)
    assert {kind for _, kind, _ in events} == {"visit"}
    await succeeds(live, "import", tmp_path / "old.csv", "--user", user_id)
    await succeeds(live, "reprocess", "--user", user_id)
    await live.settle()
    assert await live.server.history(user_id) == events


async def test_an_import_that_is_killed_can_be_run_again(live, user_id, tmp_path):
    fixes = routine(Random(0), days=60, every_s=30).fixes
    (tmp_path / "long.csv").write_text(as_csv(fixes))
    arguments = ["import", tmp_path / "long.csv", "--user", user_id]
    with subprocess.Popen([sys.executable, "-m", "stream_app", *arguments, *live.flags]) as first:
        while user_id not in (await live.server.ok("GET", "/v1/users"))["users"] and first.poll() is None:
            await live.send([{"user_id": user_id, "type": "flush"}])
            await asyncio.sleep(0.05)
        first.kill()
    assert first.returncode == -9
    await succeeds(live, *arguments)
    assert await visits_of(live, user_id) == expected(user_id, fixes)


@pytest.mark.parametrize(
    "kinds",
    [
        ("one_process", "one_process"),
        pytest.param(("one_process", "kafka"), marks=pytest.mark.kafka),
        pytest.param(("kafka", "one_process"), marks=pytest.mark.kafka),
    ],
    ids=" to ".join,
)
async def test_an_export_brings_back_the_same_visits_and_verdicts(pair, kinds, user_id, tmp_path):
    (source, target), path = pair, tmp_path / "export.zip"
    visits = await with_verdicts(source, user_id)
    await succeeds(source, "export", "--user", user_id, "-o", path)
    assert path.stat().st_mode & 0o077 == 0
    assert await source.tell(user_id, "forget") == []

    for _ in range(2):
        await succeeds(target, "import", path)
        assert await visits_of(target, user_id) == visits
    assert contents(await download(target, user_id)) == contents(path.read_bytes())
    places = write_places(tmp_path / "places.csv", TOWN.places)
    command = [sys.executable, "-m", "stream_app", "assign", path, "--places", places]
    assigned = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, check=True)
    assert but_revisions(map(json.loads, assigned.stdout.splitlines())) == visits


async def test_an_export_has_every_fix_as_a_plain_table(live, user_id):
    points = [fix_as_json(fix) for fix in SPARSE[:30]]
    await live.send([{"user_id": user_id, "device_id": it, "points": points} for it in ("phone", "=tab,let")])
    await live.settle()
    rows = list(csv.DictReader(io.StringIO(contents(await download(live, user_id))["fixes.csv"])))
    assert [row["device_id"] for row in rows] == ["'=tab,let", "phone"] * 30
    assert [float(row["lat"]) for row in rows[::2]] == pytest.approx([it["lat"] for it in points], abs=1e-6)


async def test_a_file_or_an_export_can_be_posted_for_any_user(live, user_id):
    reply = await live.server.ok("POST", f"/v1/users/{user_id}-a/import", data=as_csv(SPARSE) + "noon,1,2,3\n")
    assert (reply["fixes"], reply["rejected"]) == (len(SPARSE), 1)
    assert but_revisions(await live.server.visits(f"{user_id}-a")) == expected(f"{user_id}-a", SPARSE)

    visits = await with_verdicts(live, user_id)
    reply = await live.server.ok("POST", f"/v1/users/{user_id}-b/import", data=await download(live, user_id))
    copies = await live.server.visits(f"{user_id}-b")
    assert reply["verdicts"] == 4
    assert [(it["start"], it["end"], it["source"]) for it in copies] == [
        (it["start"], it["end"], it["source"]) for it in visits
    ]
    assert not {it["visit_id"] for it in copies} & {it["visit_id"] for it in visits}


async def test_what_cannot_be_imported_or_exported_says_why(live, user_id, tmp_path):
    status, reply = await live.server.call("POST", f"/v1/users/{user_id}/import", data="a shopping list")
    assert (status, reply["reason"]) == (400, "bad_file")
    assert (await live.server.call("GET", f"/v1/users/{user_id}/export"))[0] == 404
    result = await live.run("export", "--user", user_id, "-o", tmp_path / "none.zip")
    assert (result.returncode, "Traceback" in result.stderr, list(tmp_path.iterdir())) == (2, False, [])


async def test_a_mistyped_user_is_not_reprocessed(live, user_id):
    result = await live.run("reprocess", "--user", user_id)
    assert (result.returncode, "nothing is kept" in result.stderr) == (2, True)


async def test_a_user_who_has_only_a_place_is_in_the_export_of_all(one_process, user_id, tmp_path):
    await one_process.tell(user_id, "add_place", place={"id": "mine", "lat": 1, "lon": 2})
    await succeeds(one_process, "export", "-o", tmp_path / "all.zip")
    assert b'"mine"' in ZipFile(tmp_path / "all.zip").read(f"user-{user_id}/places.jsonl")
