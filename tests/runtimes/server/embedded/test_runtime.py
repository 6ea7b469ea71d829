import asyncio
import gc
import sqlite3
import threading
from contextlib import closing

import pytest

from stream_app.assignment.assigner import UserSolver
from stream_app.formats.phones.delivery import Delivery
from stream_app.records.day_sessions import DaySession, PassedFeedback
from stream_app.records.errors import InputError, StateVersionError
from stream_app.records.fixes import Upload
from stream_app.records.stays import Stay
from stream_app.records.times import DAY_S
from stream_app.runtimes.server import event_log
from stream_app.runtimes.server.embedded import rounds
from stream_app.runtimes.server.embedded.runtime import Embedded
from stream_app.tracking.tracker import Tracker
from tests.support import street
from tests.support.serving import Clock, embedded, eventually
from tests.support.street import at, place_ids

MORNING = ["bakery", "gym", "library"]


def edit(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


async def test_a_quiet_phone_s_day_closes_a_grace_period_after_its_midnight(tmp_path):
    async with embedded(tmp_path) as server:
        await server.send("ana", street.morning())
        server.clock.now_s = at("00:29", day=11)
        await server.settle()
        assert await server.visits("ana") == []
    async with embedded(tmp_path, clock=Clock(at("00:31", day=11))) as server:
        assert place_ids(await eventually(lambda: server.visits("ana"))) == MORNING


async def test_a_backlog_closes_no_day_early(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "ROUND_BYTES", 1)
    with closing(Embedded(tmp_path, Tracker(), street.assigner(), Clock(at("12:00")))) as never_run:
        for start in range(0, 180, 30):
            await never_run.submit(Delivery([Upload("ana", street.morning()[start : start + 30])]), "test")
    async with embedded(tmp_path, clock=Clock(at("12:00") + 9 * DAY_S)) as server:
        await server.settle()
        visits = await server.visits("ana")
    assert place_ids(visits) == MORNING
    assert [visit["revision"] for visit in visits[:2]] == [0, 0]


async def test_a_phone_back_from_days_offline_gets_complete_revised_visits(tmp_path):
    fixes = street.morning(10) + street.morning(12) + street.morning(14)
    async with embedded(tmp_path, clock=Clock(at("09:00"))) as server:
        await server.send("ana", fixes[:60])
        server.clock.now_s = at("12:00", day=14)
        await server.settle()
        cut_short = (await server.visits("ana"))[1]
        await server.send("ana", fixes[60:], flush=True)
        await server.settle()
        visits = await server.visits("ana")
    assert place_ids(visits) == MORNING * 3
    assert visits[1]["visit_id"] == cut_short["visit_id"]
    assert (visits[1]["revision"] > cut_short["revision"], visits[1]["end"] > cut_short["end"]) == (True, True)


async def test_uploads_and_queries_are_answered_during_a_solve(tmp_path, monkeypatch):
    step, solving, may_finish = UserSolver.step, threading.Event(), threading.Event()

    def slow_step(*arguments):
        solving.set()
        assert may_finish.wait(20)
        return step(*arguments)

    monkeypatch.setattr(UserSolver, "step", slow_step)
    async with embedded(tmp_path) as server:
        await server.send("ana", street.morning(), flush=True)
        await asyncio.to_thread(solving.wait, 20)
        await server.send("ben", street.morning(), flush=True)
        assert await server.visits("ana") == []
        assert (await server.ok("GET", "/page/status"))["stages"][0]["waiting"] == 4
        may_finish.set()
        await server.settle()
        assert place_ids(await server.visits("ana")) == MORNING


async def test_a_fault_in_a_step_sets_aside_only_the_record_that_meets_it(tmp_path, caplog, monkeypatch):
    def faulty_step(model, message):
        if isinstance(message, PassedFeedback):
            raise ZeroDivisionError("47.654321")
        return step(model, message)

    step = UserSolver.step
    monkeypatch.setattr(UserSolver, "step", faulty_step)
    async with embedded(tmp_path) as server:
        await server.send("ana", street.morning())
        status, _ = await server.feedback("ana", "confirm", visit_id="any")
        await server.send("ana", [], flush=True)
        await server.settle()
        assert (status, place_ids(await server.visits("ana"))) == (422, MORNING)
        assert ["ZeroDivisionError" in kept["detail"] for kept in await server.rejected()] == [True]
    assert "ZeroDivisionError" in caplog.text
    assert "47.654321" not in caplog.text.replace('raise ZeroDivisionError("47.654321")', "")


async def test_a_tick_that_fails_is_tried_again_later(tmp_path, monkeypatch):
    def faulty_step(model, message):
        if isinstance(message, DaySession):
            raise ZeroDivisionError
        return step(model, message)

    step = UserSolver.step
    monkeypatch.setattr(UserSolver, "step", faulty_step)
    async with embedded(tmp_path) as server:
        await server.send("ana", street.morning())
        server.clock.now_s += DAY_S
        await server.settle()
        monkeypatch.undo()
        server.clock.now_s += rounds.RETRY_TICK_S
        await server.settle()
        assert place_ids(await server.visits("ana")) == MORNING


async def test_a_full_disk_means_try_later_and_loses_nothing(tmp_path):
    async def limit_pages(count):
        await server.runtime.database.execute(lambda db: db.execute(f"PRAGMA max_page_count = {count}").fetchall())

    async with embedded(tmp_path) as server:
        await limit_pages(1)
        status, reply = await server.call("POST", "/v1/points", data=Upload("ana", street.morning()).encode())
        assert (status, "full" in reply["error"]) == (503, True)
        await limit_pages(10**6)
        await server.send("ana", street.morning(), flush=True)
        assert place_ids(await eventually(lambda: server.visits("ana"))) == MORNING


async def test_forget_leaves_no_byte_of_the_user_on_disk(tmp_path):
    def on_disk():
        return b"".join(path.read_bytes() for path in tmp_path.iterdir())

    leaving = "user-who-leaves"
    elsewhere = [(time_s, lat + 11.125, *rest) for time_s, lat, *rest in street.morning()]
    traces = [leaving.encode(), b"58.325", b"her own place"]
    async with embedded(tmp_path) as server:
        for number, start in enumerate(range(0, 180, 10)):  # so that her rows share pages with others'
            await server.send(leaving, [*elsewhere[start : start + 10], (at("09:00"), 58.325, 999, 0)], flush=True)
            await server.send(f"stays-{number}", street.morning(), flush=True)
            await server.settle()
        await server.feedback(
            leaving, "add_place", place={"id": "x", "name": "her own place", "lat": 58.325, "lon": 2.4}
        )
        visit_id = (await server.visits(leaving))[0]["visit_id"]
        await server.feedback(leaving, "correct", visit_id=visit_id, place_id="x")
        assert all(trace in on_disk() for trace in traces)

        assert await server.feedback(leaving, "forget") == (200, {"status": "applied"})
        assert [trace for trace in [*traces, visit_id.encode()] if trace in on_disk()] == []
        assert place_ids(await server.visits("stays-3")) == MORNING


async def test_the_folder_is_for_its_owner_alone(tmp_path):
    async with embedded(tmp_path / "data") as server:
        await server.send("ana", street.morning())
        assert {path.stat().st_mode & 0o077 for path in (tmp_path / "data", *tmp_path.glob("data/*.db*"))} == {0}


@pytest.mark.parametrize("name", ["sojourn.db", "tokens.db"])
async def test_a_store_from_a_later_release_is_refused(tmp_path, name):
    edit(tmp_path / name, "PRAGMA user_version = 30")
    with pytest.raises(StateVersionError, match="format 30"):
        async with embedded(tmp_path):
            pass


async def test_a_file_that_is_no_store_is_refused(tmp_path):
    (tmp_path / "sojourn.db").write_text("a shopping list" * 100)
    with pytest.raises(InputError, match=r"sojourn\.db cannot be used"):
        Embedded(tmp_path, Tracker(), street.assigner())


@pytest.mark.parametrize("then", ["reprocess", "forget"])
@pytest.mark.parametrize(
    "damage",
    ["states SET state = 'x'", "models SET deflated = x'00'", "user_rows SET value = 7 WHERE name LIKE 'day%'"],
)
async def test_one_user_s_damaged_rows_stop_nobody(tmp_path, damage, then):
    async with embedded(tmp_path, clock=Clock(at("12:00", day=14))) as server:
        for user_id in ("ana", "ben"):
            await server.send(user_id, street.morning(), flush=True)
        await server.settle()
    edit(tmp_path / "sojourn.db", f"UPDATE {damage} {'AND' if 'WHERE' in damage else 'WHERE'} user_id = 'ana'")
    async with embedded(tmp_path, clock=Clock(at("12:00", day=14))) as server:
        for user_id in ("ana", "ben"):
            await server.send(user_id, street.morning(12), flush=True)
        await server.settle()
        assert {(it["user_id"], it["reason"]) for it in await server.rejected()} == {("ana", "damaged")}
        assert await server.feedback("ana", then) == (200, {"status": "applied"})
        assert place_ids(await server.visits("ben")) == MORNING * 2
        assert place_ids(await server.visits("ana")) == (MORNING * 2 if then == "reprocess" else [])


async def test_fixes_older_than_keep_days_are_deleted_even_if_the_setting_came_later(tmp_path):
    def names(db):
        return {name.partition("/")[0] for (name,) in db.execute("SELECT name FROM user_rows")}

    async with embedded(tmp_path) as server:
        await server.send("ana", street.morning(), flush=True)
        await server.settle()
        server.clock.now_s += 400 * DAY_S
        await server.settle()
        assert "fixes" in await server.runtime.database.read(names)
    async with embedded(tmp_path, clock=server.clock, tracker=Tracker(keep_days=30)) as server:
        await server.settle()
        assert "fixes" not in await server.runtime.database.read(names)
        assert place_ids(await server.visits("ana")) == MORNING


async def test_no_stay_or_searched_point_outlives_its_round(tmp_path):
    def stays_in_memory():
        gc.collect()
        return sum(type(it) is Stay for it in gc.get_objects())

    assigner = street.assigner()
    assigner.clear_caches()
    before = stays_in_memory()
    with closing(Embedded(tmp_path, Tracker(), assigner, Clock(at("12:00", day=14)))) as runtime:
        await runtime.submit(Delivery([Upload("ana", street.morning(10) + street.morning(12))]), "test")
        await runtime.catch_up()
        assert await runtime.database.read(lambda db: event_log.last_records(db, "ana"))
        assert (stays_in_memory(), assigner.places._around) == (before, {})
