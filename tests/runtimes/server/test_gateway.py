"""What the gateway alone must do, on real Apache Kafka. The test stands in for the workers."""

import asyncio
import json
from datetime import UTC, datetime

import confluent_kafka
import pytest

from stream_app.records.errors import InputError
from stream_app.records.feedback import Forget
from stream_app.records.fixes import MAX_BATCH_FIXES
from stream_app.records.visits import Visit
from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.client import headers
from stream_app.runtimes.kafka.client.connection import Connection, partition_of
from stream_app.runtimes.server.gateway import runtime as gateway_module
from stream_app.runtimes.server.gateway.runtime import Gateway
from tests.support import street
from tests.support.broker import LocalBroker, free_port
from tests.support.serving import command, eventually, served
from tests.support.site import Site

pytestmark = pytest.mark.kafka


def gateway(site, name="gateway"):
    return served(Gateway(site.folder / name, site.cluster), site.folder / name)


def visit(visit_id, revision=0):
    moment = datetime(2026, 3, 10, tzinfo=UTC)
    fields = {"start": moment, "end": moment, "lat": 1, "lon": 2, "place": None, "confidence": 1, "alternatives": []}
    return Visit(visit_id=visit_id, revision=revision, user_id="ana", status="final", source="model", **fields).encode()


async def publish(site, topic, value, header=None, number=0):
    async with site.cluster.connection.producer() as producer:
        await producer.send_and_wait(
            topic, value, b"ana", headers=[headers.numbered(header, number)] if header else None
        )


async def current_revisions(server):
    await eventually(server.runtime.stages, lambda stages: stages and not stages[-1].waiting)
    return [(visit["visit_id"], visit["revision"]) for visit in await server.visits("ana")]


async def test_an_upload_is_one_record_and_kafka_has_it_before_the_reply(site):
    async with command("serve", *site.flags, "--partitions", 4, "--data-dir", site.folder / "data") as server:
        await server.send("ana", street.morning())
        assert await server.call("POST", "/v1/owntracks?u=ana", data="{") == (200, [])
        server.process.kill()
    (record,) = await site.records(site.topics.track_points)
    assert (record.key, record.partition) == (b"ana", partition_of(b"ana", 4))
    assert len(json.loads(record.value)["points"]) == len(street.morning())
    assert [(kept["reason"], kept["source"]) for kept in await site.read(site.topics.rejected)] == [
        ("bad_json", "/v1/owntracks")
    ]


async def test_a_batch_too_large_for_one_record_is_split_in_order(site):
    fixes = [(street.at("08:00") + at + 1 / 3, -47 - 1 / 3, -120 - 1 / 3, 1000 / 3) for at in range(MAX_BATCH_FIXES)]
    async with gateway(site) as server:
        await server.send("ana", fixes)
    records = await site.read(site.topics.track_points)
    assert len(records) == 2
    assert [point["time"] for record in records for point in record["points"]] == [fix[0] for fix in fixes]


async def test_repeats_and_garbage_on_the_visits_topic_change_nothing(site):
    async with gateway(site) as server:
        await site.cluster.prepare()
        values = [visit("a", 0), b"garbage", None, visit("a", 1), visit("a", 0), visit("a", 1)]
        await site.send(site.topics.visits, [("ana", value) for value in values])
        assert await current_revisions(server) == [("a", 1)]
        assert [record["revision"] for _, _, record in await server.history("ana")] == [0, 1]
        assert (await server.call("GET", "/readyz"))[0] == 200


async def test_a_forget_voids_what_a_lagging_solver_publishes_and_holds_in_a_rebuilt_gateway(site):
    topics, forget = site.topics, Forget(user_id="ana").encode()
    async with gateway(site) as server:
        await site.cluster.prepare()
        await publish(site, topics.visits, visit("a", 3), headers.INPUT_OFFSET, 0)
        assert await current_revisions(server) == [("a", 3)]
        assert await server.feedback("ana", "forget") == (202, {"status": "queued"})
        await publish(site, topics.day_sessions, b"an earlier day")
        await publish(site, topics.day_sessions, forget, headers.CAUSE, 7)
        await publish(site, topics.visits, visit("late"), headers.INPUT_OFFSET, 0)
        await publish(site, topics.visits, visit("a", 0), headers.INPUT_OFFSET, 2)
        await publish(site, topics.day_sessions, forget, headers.CAUSE, 7)  # a tracker's repeat
        assert await current_revisions(server) == [("a", 0)]
    async with gateway(site, "rebuilt") as server:
        assert await current_revisions(server) == [("a", 0)]


async def test_no_reader_sees_an_aborted_transaction(site):
    settings = {"bootstrap.servers": site.cluster.connection.broker, "transactional.id": site.topics.prefix}
    producer = confluent_kafka.Producer(settings | {"partitioner": "murmur2_random"})

    def write_and_abort():
        producer.init_transactions(60)
        producer.begin_transaction()
        producer.produce(site.topics.feedback, Forget(user_id="ana").encode(), b"ana")
        producer.produce(site.topics.visits, visit("aborted"), b"ana")
        producer.flush(60)
        producer.abort_transaction(60)

    async with gateway(site) as server:
        await site.cluster.prepare()
        await publish(site, site.topics.visits, visit("before"))
        await asyncio.to_thread(write_and_abort)
        await publish(site, site.topics.visits, visit("later"))

        found = await eventually(lambda: current_revisions(server), lambda found: ("later", 0) in found)
        assert found == [("before", 0), ("later", 0)]
    assert [kept["visit_id"] for kept in await site.read(site.topics.visits)] == ["before", "later"]  # as `tail` reads


@pytest.mark.parametrize(
    ("change", "message"),
    [("mirrored SET cluster_id", "another Kafka cluster"), ("topic_ids SET id", "visits has been made anew")],
)
async def test_a_folder_stays_with_its_own_cluster_and_topics(site, change, message):
    async with gateway(site) as server:
        await current_revisions(server)
        await server.runtime.database.write(lambda db: db.execute(f"UPDATE {change} = 'other'"))
    async with gateway(site) as server:
        with pytest.raises(InputError, match=message):
            await asyncio.wait_for(server.work, 30)


async def test_without_a_broker_it_says_try_later(tmp_path, monkeypatch):
    monkeypatch.setattr(gateway_module, "DELIVER_WITHIN_S", 0.2)
    async with served(Gateway(tmp_path, Cluster(Connection(f"127.0.0.1:{free_port()}"))), tmp_path) as server:
        assert (await server.call("GET", "/v1/osmand?id=ana&lat=1&lon=2"))[0] == 503
        assert [(await server.call("GET", path))[0] for path in ("/healthz", "/readyz")] == [200, 503]
        assert "broker" in (await server.ok("GET", "/page/status"))["problem"]


async def test_it_rides_out_the_broker_s_death(can_start_kafka, tmp_path, monkeypatch):
    async def upload():
        return (await server.call("GET", "/v1/osmand?id=ana&lat=1&lon=2"))[0]

    async def readiness():
        return (await server.call("GET", "/readyz"))[0]

    broker = LocalBroker(tmp_path / "kafka")
    site = Site(broker.address, tmp_path, partitions=1)
    try:
        await asyncio.to_thread(broker.start)
        async with gateway(site) as server:
            await site.cluster.prepare()
            await publish(site, site.topics.visits, visit("before"))
            assert (await upload(), await current_revisions(server)) == (200, [("before", 0)])
            broker.kill()
            monkeypatch.setattr(gateway_module, "DELIVER_WITHIN_S", 1)
            assert await upload() == 503
            await eventually(readiness, lambda status: status == 503)
            assert len(await server.visits("ana")) == 1
            await asyncio.to_thread(broker.start)
            await eventually(upload, lambda status: status == 200)
            await publish(site, site.topics.visits, visit("later"))
            assert await current_revisions(server) == [("before", 0), ("later", 0)]
    finally:
        broker.kill()
