"""The workers and the gateway on the topics, offsets and RocksDB folders that the release of format 1 left."""

import asyncio
import secrets
import time
from contextlib import asynccontextmanager

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.admin.topics import STAGES, Topics
from stream_app.runtimes.server.gateway.runtime import Gateway
from tests.stored import upgrade
from tests.support.serving import eventually, served

pytestmark = pytest.mark.kafka
OLD = upgrade.fixture("kafka")
WRITTEN_AFTER_S = 1_797_724_800  # the start of 20 December 2026
OLD_HISTORY_FROM = "2025-12-16T00:00"
_KEPT_AS_THEY_ARE = {"retention.ms": "-1", "min.compaction.lag.ms": str(2**62), "max.compaction.lag.ms": str(2**62)}


async def restore_topics(site, prefix, blank_states=False):
    """Every record gets its old offset and time. The prefix is in headers and progress rows too, which are plain."""
    site.topics = Topics(prefix, partitions=2)
    site.cluster, site.flags[-1] = Cluster(site.cluster.connection, site.topics), prefix
    connection = site.cluster.connection
    configs = {name: config | _KEPT_AS_THEY_ARE for name, config in site.topics.configs().items()}

    def renamed(text):
        return text and text.replace(OLD["prefix"].encode(), prefix.encode())

    async with connection.admin() as admin, connection.producer() as producer:
        own_times = {"message.timestamp.type": "CreateTime"}
        await admin.create_topics([NewTopic(name, 2, 1, topic_configs=it | own_times) for name, it in configs.items()])
        sent = []
        for topic, records in OLD["topics"].items():
            for it in records:
                value = None if blank_states and topic.endswith("changelog") else renamed(it["value"])
                headers = [(name, renamed(text)) for name, text in it["headers"]]
                place = renamed(topic.encode()).decode(), value, it["key"], it["partition"], it["time_ms"]
                sent.append((it["offset"], await producer.send(*place, headers)))
        assert [(await written).offset for _, written in sent] == [offset for offset, _ in sent]
        await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, *it) for it in configs.items()])
    for stage in STAGES:
        committed = OLD["committed"][OLD["prefix"] + stage]
        offsets = {TopicPartition(renamed(topic.encode()).decode(), n): offset for topic, n, offset in committed}
        async with connection.consumer(group_id=site.topics.group(stage)) as consumer:
            consumer.assign(list(offsets))
            await consumer.commit(offsets)


@asynccontextmanager
async def upgraded(site):
    folder = site.folder / "gateway"
    upgrade.restore_databases(OLD, folder)
    # The clock is put back to before the fixture was written, or the tracker would close the open days at once.
    tracker = site.start("tracker", rig=site.set_clock_ahead(WRITTEN_AFTER_S - time.time()))
    await asyncio.gather(tracker, site.start("solver", "--places", upgrade.PLACES, "--processes", 1))
    async with served(Gateway(folder, site.cluster), folder) as server:

        async def settle():
            await site.drained()
            await eventually(server.runtime.stages, lambda stages: stages and not stages[-1].waiting)

        yield upgrade.Upgraded(OLD, server, settle, site.flags, site.folder)


def as_the_old_solver_kept_it(visit):
    """It had no alternatives, and one pin for all visits to a discovered place."""
    return visit | {"alternatives": None, "place": visit["place"] and visit["place"] | {"lat": None, "lon": None}}


async def assert_revisions_only_rise(site):
    """The gateway hides a revision that it has had before, so this reads the topic itself."""
    last = {}
    for visit in await site.read(site.topics.visits):
        assert visit["revision"] > last.get(visit["visit_id"], -1), visit
        last[visit["visit_id"]] = visit["revision"]


async def test_from_the_changelogs_alone(site):
    await restore_topics(site, f"test-{secrets.token_hex(4)}.")
    async with upgraded(site) as new:
        await upgrade.unread_records_take_effect_once(new)
        await upgrade.the_open_day_carries_on(new)
        await upgrade.ongoing_nights_carry_on(new)
        await upgrade.reprocess_keeps_old_visits(new)
        await upgrade.an_export_gives_the_same_visits_elsewhere(new, OLD_HISTORY_FROM, as_the_old_solver_kept_it)
        await upgrade.a_full_import_replaces_the_models_visits(new, ["ben"])
        # The old solver had forgotten these days. Their old visits cannot be retracted, but no revision is reused.
        published = len(await site.read(site.topics.visits))
        await new.server.send("ana", upgrade.fixes_of("ana", "2025-12-03T00:00", "2025-12-04T12:00"), flush=True)
        await new.settle()
        visits = await site.read(site.topics.visits)
        anew = [it for it in visits if it["start"].startswith("2025-12-03") and it["revision"] >= 1000]
        assert len(visits) > published and len(anew) >= 5
    await assert_revisions_only_rise(site)


async def test_from_the_rocksdb_folders(site):
    """The changelogs keep their offsets and times but lose their values, so the state can only be the folders'."""
    await restore_topics(site, OLD["prefix"], blank_states=True)
    for name, content in OLD["files"].items():
        (site.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (site.folder / name).write_bytes(content)
    async with upgraded(site) as new:
        await upgrade.visits_and_tokens_survive(new)
        await upgrade.unread_records_take_effect_once(new)
        await upgrade.the_open_day_carries_on(new)
        await upgrade.ongoing_nights_carry_on(new)
        await upgrade.a_few_late_fixes_wipe_nothing(new)
        await upgrade.old_visits_can_be_corrected(new)
    await assert_revisions_only_rise(site)
