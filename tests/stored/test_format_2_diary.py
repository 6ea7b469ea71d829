"""What format 2 stores of trips, edits and webhooks must open in every later release. Never rewrite the fixture.

It holds dumps of `serve`'s databases. Its user has two mornings, the second still open, an edit that can be undone, and
events that a webhook has yet to be sent.
"""

import json
import lzma
import sqlite3
from contextlib import closing
from pathlib import Path

from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.client.connection import Connection
from stream_app.runtimes.server import event_log, reject_store, upkeep, visit_queries
from stream_app.runtimes.server.gateway import mirror
from stream_app.runtimes.server.gateway.runtime import Gateway
from tests.support.receiver import receiving
from tests.support.serving import Clock, embedded

STORED = json.loads(lzma.decompress((Path(__file__).parent / "format_2" / "diary.json.xz").read_bytes()))


def restore(path, sql):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(sql)


async def test_trips_an_edit_an_open_path_and_a_webhook_s_queue_carry_on(tmp_path):
    async with receiving() as receiver:
        receiver.secret = STORED["secret"]
        restore(tmp_path / "sojourn.db", STORED["sojourn.db"])
        restore(tmp_path / "webhooks.db", STORED["webhooks.db"].replace("RECEIVER", receiver.url))
        async with embedded(tmp_path, clock=Clock(STORED["now_s"])) as server:
            assert await server.trips("ana") == STORED["trips"]
            await receiver.until(lambda: len(receiver.accepted) >= STORED["events"])
            assert (await server.feedback("ana", "undo", edit_id="e1"))[0] == 200
            await server.ok("POST", "/v1/users/ana/flush")
            modes = [leg["mode"] for trip in await server.trips("ana") for leg in trip["legs"]]
            assert (modes.count("walk"), await server.rejected()) == (4, [])


async def test_a_gateway_s_first_database_keeps_its_visits_and_reads_the_feedback_again(tmp_path):
    restore(tmp_path / "whole.db", STORED["sojourn.db"])
    columns = "id, kind, user_id, visit_id, revision, newest, status, source, confidence, start_s, end_s, first_day"
    restore(
        tmp_path / "sojourn.gateway.db",
        f"""{event_log.SCHEMA}{reject_store.SCHEMA}{upkeep.SCHEMA}{mirror.SCHEMAS[0]}
        ATTACH '{tmp_path / "whole.db"}' AS whole;
        INSERT INTO events SELECT {columns}, last_day, stored_s, cause, body FROM whole.events WHERE kind != 'trip';
        INSERT INTO positions VALUES ('sojourn.feedback', 0, 7), ('sojourn.visits', 0, 9);
        PRAGMA user_version = 1;""",
    )
    with closing(Gateway(tmp_path, Cluster(Connection("127.0.0.1:1")))) as gateway:  # it is never run
        wanted = visit_queries.Selection(visit_queries.Period(), 9, text="BAKERY")
        found = await gateway.database.read(lambda db: visit_queries.current(db, "visits", "ana", wanted))
        positions = await gateway.database.read(lambda db: db.execute("SELECT topic FROM positions").fetchall())
    assert ([json.loads(it.body)["place"]["id"] for it in found], positions) == (["bakery"], [("sojourn.visits",)])
