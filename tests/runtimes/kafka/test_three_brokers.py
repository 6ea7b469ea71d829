"""A cluster of three brokers with Kafka's own defaults for topics. The tests share it, and the first sees it new.

SOJOURN_SOAK=N runs the soak through 20 times N faults.
"""

import asyncio
import json
import shutil
from contextlib import AsyncExitStack, ExitStack

import confluent_kafka
import pytest
from aiokafka import TopicPartition

from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.admin.topics import Topics
from stream_app.runtimes.kafka.client.broker import Broker
from stream_app.runtimes.kafka.client.connection import Connection, partition_of
from stream_app.runtimes.kafka.tables.rows import TopicIdentity
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.server.gateway import runtime as gateway_module
from tests.support.broker import LocalBroker, free_ports
from tests.support.scenario import SOAK
from tests.support.serving import eventually, served
from tests.support.site import Site, until
from tests.support.soak import Soak, in_sync
from tests.support.trial import Trial

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("three-brokers")]

_QUICK_FAILOVER = "broker.session.timeout.ms=3000", "broker.heartbeat.interval.ms=500"


@pytest.fixture(scope="module")
def two_of_three(can_start_kafka, tmp_path_factory):
    """The third broker has not been started."""
    folder, port = tmp_path_factory.mktemp("three"), free_ports(6)
    brokers = [LocalBroker(folder, () if SOAK else _QUICK_FAILOVER, (port, node)) for node in (1, 2, 3)]
    try:
        for step in (LocalBroker.launch, LocalBroker.wait):
            for broker in brokers[:2]:
                step(broker)
        yield brokers
    finally:
        for broker in brokers:
            broker.kill()
        shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def brokers(two_of_three):
    for broker in two_of_three:
        if not broker.process or broker.process.poll() is not None:
            broker.start()
    return two_of_three


@pytest.fixture
async def site(brokers, tmp_path):
    site = Site(addresses(brokers), tmp_path, partitions=6)
    await in_sync(site)
    yield site
    for worker in site.workers[-20:]:
        print(worker.log)
    site.close()


def addresses(brokers):
    return ",".join(broker.address for broker in brokers)


def not_the_controller(brokers):
    """While the controller hangs, Kafka can take a minute to create a topic."""
    state = json.loads((brokers[0].folder / "broker-1/topics/__cluster_metadata-0/quorum-state").read_text())
    return next(broker for broker in brokers if broker.node != state["leaderId"])


async def leaders(site, topic):
    ((*_, partitions),) = (await site.describe([topic])).for_aiokafka.topics
    return {number: leader for _, number, leader, *_ in partitions}


async def test_first_starts_at_once_wait_for_a_missing_broker_and_for_each_other(two_of_three, tmp_path, caplog):
    def start_at_once(prefix):
        clusters = [Cluster(Connection(it.address), Topics(prefix, 2)) for it in 2 * two_of_three[:2]]
        return asyncio.gather(*(cluster.prepare() for cluster in clusters))

    site = Site(two_of_three[0].address, tmp_path)
    starting = start_at_once("first.")
    await until(lambda: "more brokers than the 2 that are up" in caplog.text, "the reason for the wait")
    assert not (await site.describe()).topics
    await asyncio.to_thread(two_of_three[2].start)

    assert await starting == 4 * [dict.fromkeys(Topics("first.").configs(), 2)]
    assert await start_at_once("second.") == 4 * [dict.fromkeys(Topics("second.").configs(), 2)]
    assert {topic.replicas for topic in (await site.describe()).topics.values()} == {3}


async def test_a_topic_that_a_producer_had_made_is_not_taken_against_the_options(site):
    topic = site.topics.track_points
    producer = confluent_kafka.Producer({"bootstrap.servers": site.cluster.connection.broker})
    producer.produce(topic, b"{}")
    assert await asyncio.to_thread(producer.flush, 60) == 0

    tracker, creating = site.launch("tracker"), await site.run("topics create", "--replication", 3)

    assert await tracker.exit_code() == 2 and f"--partitions is 6, but {topic} has 1" in tracker.log
    assert creating.returncode == 2 and f"--replication is 3, but {topic} has 1" in creating.stderr
    assert [name for name in (await site.describe()).topics if name.startswith(site.topics.prefix)] == [topic]


async def test_while_a_broker_hangs_only_its_own_partitions_wait(site, brokers, monkeypatch):
    async def upload(user_id):
        return (await server.call("GET", f"/v1/osmand?id={user_id}&lat=1&lon=2"))[0]

    async def status():
        return await server.ok("GET", "/page/status")

    # With one replica no other broker can take over, so the hang lasts for as long as the test needs.
    cluster = Cluster(site.cluster.connection, Topics(site.topics.prefix, 6, replication=1))
    hung = not_the_controller(brokers)
    await cluster.prepare()
    leader_of, users = await leaders(site, site.topics.track_points), [f"user-{number}" for number in range(30)]
    waiting = [user_id for user_id in users if leader_of[partition_of(user_id.encode(), 6)] == hung.node]
    others = [user_id for user_id in users if user_id not in waiting]
    async with served(gateway_module.Gateway(site.folder, cluster), site.folder) as server:
        await eventually(status, lambda it: it["problem"] is None)
        with hung.frozen():
            monkeypatch.setattr(gateway_module, "DELIVER_WITHIN_S", 1)
            assert await upload(waiting[0]) == 503
            monkeypatch.setattr(gateway_module, "DELIVER_WITHIN_S", 60)
            await eventually(status, lambda it: not it["stages"])  # it has noticed
            replies = [await upload(user_id) for user_id in others]
            assert (set(replies), (await server.call("GET", "/readyz"))[0]) == ({200}, 200)

            await eventually(site.describe, lambda found: len(found.addresses) == 2)
            late = Site(addresses([hung, *brokers]), site.folder, partitions=1)
            made = await late.describe(await late.cluster.prepare())
            assert {topic.replicas for topic in made.topics.values()} == {3}
        await eventually(lambda: upload(waiting[0]), lambda code: code == 200)


async def test_the_end_offset_of_a_broker_that_has_thawed_is_not_believed(site, brokers, caplog):
    topic = site.topics.changelog("tracker")
    partition = TopicPartition(topic, 0)
    await site.create(topic, partitions=1, replicas=3)
    (leader,) = (await leaders(site, topic)).values()
    sleeper, others = brokers[leader - 1], [broker for broker in brokers if broker.node != leader]
    async with AsyncExitStack() as stack:
        misled, informed = Broker(Connection(sleeper.address)), Broker(Connection(addresses(others)))
        for client in (misled, informed):
            await client.start()
            stack.push_async_callback(client.stop)
        table = StateTable(topic, TopicIdentity(1, "", ""), None, misled)
        await informed.write(partition, [(b"ana", b"1", [])])
        assert not await misled.has_record_at(partition, 0)  # now it knows the leader, and has no request pending
        copy = table.replica(0)

        with ExitStack() as the_others:
            with sleeper.frozen():
                written = await informed.write(partition, [(b"ana", b"2", [])])
                async for records, reached in informed.read(partition, 0, written.end):
                    copy.follow(records, reached)
                for broker in others:  # so that the sleeper cannot learn that it has been replaced
                    the_others.enter_context(broker.frozen())
            assert (await misled.ends([partition]))[partition] < copy.mark.end
            catching_up = asyncio.create_task(table.catch_up([0]))
            await asyncio.wait([catching_up], timeout=1.5)
        await catching_up

    assert table.replica(0) is copy and copy.store.get(b"ana") == b"2"
    assert "has lost records" not in caplog.text


async def test_soak_with_faults_of_workers_and_brokers(site, brokers):
    trial = Trial(site, seed=SOAK, people=30 if SOAK else 4, days=14 if SOAK else 4, processes=1)
    soak = Soak(trial, brokers, seed=SOAK, longest_freeze_s=15 if SOAK else 3)

    await soak.run(rounds=4 * SOAK or 1)

    published = await trial.check()
    uploads = {value for topic, _, value in trial.scenario.events if topic == "track-points"}
    assert uploads <= {record.value for record in await site.records(site.topics.track_points)}
    assert not [worker.log for worker in site.workers if "has lost records" in worker.log or "Skipping" in worker.log]
    fixes = sum(map(len, trial.scenario.town.fixes.values()))
    visits = {(visit["visit_id"], visit["revision"]) for visit in published["visits"]}
    print(f"{soak.done.total()} faults: {dict(sorted(soak.done.items()))}")
    print(f"{fixes:,} fixes, {len(dict(visits)):,} visits in {len(visits):,} revisions, and none differed")
