"""What format 2 stored must open, whole, in every later release. Never rewrite the fixture.

It holds a dump of `serve`'s database, the visits that it served, and the values that wrap a row on Kafka. Its one user
has nine days of fixes, three verdicts, an own place, an open day, and late fixes that are still to be tracked.
"""

import io
import json
import lzma
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path
from zipfile import ZipFile

from stream_app.runtimes.kafka.tables.replica import ChangelogMark, Replica
from stream_app.runtimes.kafka.tables.rows import MARK_KEY, PROGRESS_KEY, PartitionProgress, UserRow
from stream_app.storage.key_value import MemoryStore
from tests.support import street
from tests.support.serving import Clock, embedded
from tests.support.walks import GRID

STORED = json.loads(lzma.decompress((Path(__file__).parent / "format_2" / "serve.json.xz").read_bytes()))


def verdicts_in(visits):
    return [(it["visit_id"], it["start"], it["end"], it["place"]) for it in visits if it["source"] == "user"]


async def test_every_fix_verdict_place_and_visit_is_there_and_can_be_worked_on(tmp_path):
    with closing(sqlite3.connect(tmp_path / "sojourn.db")) as db:
        db.executescript(STORED["sql"])
    async with embedded(tmp_path, street.assigner(GRID), Clock(STORED["now_s"])) as server:
        assert await server.visits("ana") == STORED["visits"]
        named = [it["place"]["id"] for it in STORED["visits"] if it["place"]]
        assert {it["id"]: it["visits"] for it in await server.places("ana") if it["visits"]} == Counter(named)
        assert (
            await server.visits("ana", params={"q": "CAFE"})
            == [it for it in STORED["visits"] if (it["place"] or {}).get("category") == "Café"]
            != []
        )
        assert (await server.feedback("ana", "reprocess"))[0] == 200
        visits, trips = await server.visits("ana"), await server.trips("ana")
        async with server.http.get("/v1/users/ana/export") as reply:
            export = ZipFile(io.BytesIO(await reply.read()))
        assert await server.rejected() == []
    assert verdicts_in(visits) == verdicts_in(STORED["visits"]) != []
    assert visits[-1]["end"] > STORED["visits"][-1]["end"]
    assert [it["to_visit_id"] for it in trips] == [it["visit_id"] for it in visits[1:]]
    assert "walk" in {leg["mode"] for trip in trips for leg in trip["legs"]}
    lines = [len(export.read(f"user-ana/{it}").splitlines()) for it in ("fixes.csv", "verdicts.jsonl", "places.jsonl")]
    assert lines == [1 + STORED["fixes"], 3, 1]


def test_a_kafka_table_opens():
    store, keys = MemoryStore(), {"row": b"ana", "progress": PROGRESS_KEY, "mark": MARK_KEY}
    store.write({key: STORED["table"][name].encode() for name, key in keys.items()})
    replica = Replica(store)
    assert dict(replica.rows()) == {b"ana": UserRow(41, b"a state", 1773480780.5, 1773400000.0)}
    assert replica.progress() == PartitionProgress(42, {"sojourn.feedback/3": [5, 1773480660000]}, 9)
    assert replica.mark == ChangelogMark(end=12, time_ms=1773480661000, frontier=42)
