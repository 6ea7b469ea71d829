"""Every later release must open a folder of format 1. Never rewrite the fixture, which that format's release wrote."""

import asyncio
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from stream_app.records.errors import StateVersionError
from stream_app.web.tokens import PREFIX
from tests.support import street
from tests.support.serving import Clock, bearer, embedded

FIXTURE = Path(__file__).with_name("format_1")
NOON_S = street.at("12:00", day=12)
SECOND_DAY = street.morning(12)


def restore(folder, then=""):
    for dump in FIXTURE.glob("*.sql"):
        with closing(sqlite3.connect(folder / f"{dump.stem}.db")) as db:
            db.executescript(dump.read_text(encoding="utf-8") + (then if dump.stem == "sojourn" else ""))


async def test_its_visits_states_model_inbox_and_token_all_carry_on(tmp_path):
    restore(tmp_path)
    async with embedded(tmp_path, clock=Clock(NOON_S)) as server:
        server.http.headers.update(bearer(PREFIX + "0" * 48))
        await server.send("ana", SECOND_DAY[120:], flush=True)
        await server.settle()
        visits = await server.visits("ana")
        assert street.place_ids(visits[:3] + visits[4:]) == ["cafe", "gym", "library", "gym", "library"]
        assert [visit["source"] for visit in visits] == ["user"] + ["model"] * 5
        assert [kept["input"] for kept in await server.rejected()] == ["not JSON"]
        assert (await server.feedback("ana", "reject", visit_id=visits[1]["visit_id"]))[0] == 200


async def test_a_user_s_state_from_a_later_release_stops_the_server(tmp_path):
    restore(tmp_path, then="""UPDATE states SET state = CAST('{"format":3}' AS BLOB);""")
    async with embedded(tmp_path, clock=Clock(NOON_S)) as server:
        with pytest.raises(StateVersionError, match="version 3"):
            await asyncio.wait_for(server.work, 20)
