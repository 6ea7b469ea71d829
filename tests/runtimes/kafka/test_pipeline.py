"""The undisturbed pipeline, through its commands."""

import csv
import json
import subprocess
import sys

import jsonschema
import pytest

from stream_app.records.schemas import topic_schema
from stream_app.records.visits import Visit
from stream_app.runtimes.in_memory import current_visits
from tests.support.site import plain_environment
from tests.support.steps import but_revisions
from tests.support.trial import Trial

pytestmark = pytest.mark.kafka


def write_tracks(path, town):
    rows = [(user_id, *fix) for user_id, fixes in town.fixes.items() for fix in fixes]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([("user_id", "time", "lat", "lon", "accuracy"), *rows, ("ana", "noon", 1, 2, 3)])
    return path


async def test_replay_and_both_workers_give_the_visits_of_the_batch_runtime(site, tmp_path):
    trial = Trial(site, people=4)
    town = trial.scenario.town
    trial.launch("tracker", environment={"NUMBA_DISABLE_JIT": "0"})
    trial.launch("solver")

    replayed = await site.run("replay", write_tracks(tmp_path / "tracks.csv", town), "--partitions", 4)
    await site.drained()
    tailed = await site.run("tail", "--no-follow")

    assert (replayed.returncode, replayed.stdout) == (0, "")
    assert f"Sent {sum(map(len, town.fixes.values())):,} fixes of 4 users" in replayed.stderr
    visits = [Visit.model_validate_json(line) for line in tailed.stdout.splitlines()]
    for user_id in town.fixes:
        expected = trial.scenario.visits_of(user_id)
        assert len(expected) > 10
        assert but_revisions(current_visits(it for it in visits if it.user_id == user_id)) == but_revisions(expected)
    assert len({(visit.visit_id, visit.revision) for visit in visits}) == len(visits), "nothing repeats without a fault"
    (rejected,) = await site.read(site.topics.rejected)
    assert rejected["reason"] == "bad_time" and "tracks.csv" in rejected["source"]


async def test_feedback_and_forgets_take_effect_in_order_and_every_value_fits_its_schema(site):
    trial = Trial(site)
    await trial.ready(trial.launch("tracker"), trial.launch("solver"))

    await trial.send(trial.scenario.events, seconds=2)

    await trial.check()
    assert any(visit["source"] == "user" for visit in await site.read(site.topics.visits))
    for topic in ("track-points", "day-sessions", "visits", "feedback", "presence", "rejected"):
        validator = jsonschema.Draft202012Validator(topic_schema(topic))
        records = await site.records(site.topics.prefix + topic)
        for record in [*records[:20], *(record for record in records if b'"action"' in record.value)]:
            value = json.loads(record.value)
            validator.validate(value)
            assert record.key.decode() == value["user_id"]


async def test_replay_can_leave_the_day_open_and_passes_on_its_zone(site, tmp_path):
    (tmp_path / "mira.csv").write_text("time,lat,lon\n2026-03-14T09:30:00Z,48.1,11.5\n")

    await site.run("replay", tmp_path / "mira.csv", "--no-flush", "--timezone", "Asia/Tokyo")

    points = [{"time": 1773480600, "lat": 48.1, "lon": 11.5}]
    assert await site.read(site.topics.track_points) == [
        {"user_id": "mira", "timezone": "Asia/Tokyo", "points": points}
    ]


async def test_tail_shows_the_latest_records_and_then_each_new_one(site, tmp_path):
    await site.cluster.prepare()
    await site.send(site.topics.visits, [("ana", {"n": 1}), ("ana", {"n": 2}), ("ben", {"n": 3})])
    output = tmp_path / "tail.jsonl"
    command = [sys.executable, "-m", "stream_app", "tail", *site.flags, "--user", "ana", "--last", "2"]
    await site.send(site.topics.visits, [("ana", {"n": 4}), ("ana", {"n": 5})])
    with output.open("w") as file, subprocess.Popen(command, stdout=file, env=plain_environment()) as tail:
        try:
            await site.until(output.read_text, "the latest records")
            await site.send(site.topics.visits, [("ben", {"n": 6}), ("ana", {"n": 7})])
            await site.until(lambda: "7" in output.read_text(), "the new record")
        finally:
            tail.kill()

    assert [json.loads(line)["n"] for line in output.read_text().splitlines()] == [4, 5, 7]
