"""What other producers really send. librdkafka stands in for them."""

import asyncio
import base64
import json
from collections import Counter

import confluent_kafka
import pytest
from aiokafka.protocol.fetch import FetchRequest

from stream_app.records.fixes import Flush, Upload
from stream_app.records.visits import Visit
from stream_app.runtimes.in_memory import current_visits
from stream_app.runtimes.kafka.client.connection import partition_of
from stream_app.runtimes.kafka.client.routing import Router
from tests.support.steps import but_revisions
from tests.support.trial import Trial

pytestmark = pytest.mark.kafka

CODECS = ("none", "gzip", "snappy", "lz4", "zstd")
FIX = {"user_id": "zed", "time": 1773480660, "lat": 40.7, "lon": -73.9}
# Key, value, and the reason for which it is rejected.
BAD_TRACK_POINTS = [
    (b"zed", b"\x00\xff\xfe not JSON", "bad_json"),
    (b"\xff\xfe", b"{", "bad_json"),
    (b"zed", b"", "bad_json"),
    (b"zed", None, "bad_record"),
    (b"zed", b"[1, 2]", "bad_record"),
    (None, b'{"lat": 1, "lon": 2, "time": 1773480660}', "bad_record"),
    (b"zed", b"[" * 100_000 + b"]" * 100_000, "too_deep"),
    (b"zed", json.dumps({**FIX, "padding": "x" * 3_000_000}).encode(), "too_large"),
    (b"zed", json.dumps({"user_id": "zed", "points": [0] * 10_001}).encode(), "too_large"),
    (b"ana", json.dumps(FIX).encode(), "key_mismatch"),
    (b"k" * 5000, json.dumps(FIX).encode(), "key_mismatch"),
    (b"zed", json.dumps({**FIX, "lat": 91}).encode(), "bad_position"),
    (b"zed", json.dumps({**FIX, "time": "2999-01-01T00:00:00Z"}).encode(), "future"),
    (b"zed", b'{"user_id": "zed", "type": "tick", "time": "soon"}', "bad_time"),
    (b"ana", b'{"user_id": "ana", "action": "forget"}', "bad_record"),
]
BAD_FEEDBACK = [
    (b"zed", b"{]", "bad_json"),
    (b"zed", None, "bad_record"),
    (b"zed", b'{"user_id": "zed", "action": "dance"}', "bad_record"),
    (b"zed", b'{"user_id": "ana", "action": "forget"}', "key_mismatch"),
    (None, b'{"user_id": "zed", "action": "confirm", "visit_id": "none"}', "unknown_visit"),
]
BAD_SESSIONS = [
    (b"zed", b"\x80", "bad_json"),
    (b"zed", None, "bad_record"),
    (b"zed", b"7", "bad_record"),
    (b"zed", b'{"user_id": "zed", "type": "day"}', "bad_record"),
    (None, b'{"user_id": "zed", "action": {"a": 1}}', "bad_record"),
    (b"zed", b'{"user_id": "ana", "action": "forget"}', "key_mismatch"),
]


def librdkafka(site, **settings):
    settings = {name.replace("_", "."): value for name, value in settings.items()}
    return confluent_kafka.Producer({"bootstrap.servers": site.cluster.connection.broker, **settings})


async def produce(producer, topic, records, **how):
    failures = []
    for key, value, *_ in records:
        producer.produce(topic, value, key, on_delivery=lambda error, _: error and failures.append(error), **how)
    assert await asyncio.to_thread(producer.flush, 60) == 0
    assert not failures


async def codec_of(site, topic, key):
    """Of the first batch on the key's partition, as the broker has stored it."""
    wanted = [(topic, [(partition_of(key, site.topics.partitions), 0, 1)])]
    async with site.cluster.connection.admin() as admin:
        router = Router.of(admin)
        reply = await router.send(router.get_random_node(), FetchRequest(0, 1, 1, 0, wanted))
    ((_, ((*_, batch),)),) = reply.topics
    return batch[22] & 7


def feed(trial, user_id, key):
    fixes = trial.scenario.town.fixes[user_id]
    uploads = [Upload(user_id, fixes[start : start + 20]) for start in range(0, len(fixes), 20)]
    return [(key, message.encode()) for message in (*uploads, Flush(user_id))]


async def assert_expected_visits(trial, users):
    visits = [Visit.model_validate(visit) for visit in await trial.site.read(trial.site.topics.visits)]
    for user_id in users:
        found = current_visits(visit for visit in visits if visit.user_id == user_id)
        assert but_revisions(found) == but_revisions(trial.scenario.visits_of(user_id)) != []


async def test_bad_records_are_set_aside_with_their_reason_and_stop_nothing(site):
    trial, topics = Trial(site, people=1, days=2), site.topics
    await trial.ready(trial.launch("tracker"), trial.launch("solver"))
    # Compression gets a record through the broker's own limit.
    producer = librdkafka(site, partitioner="murmur2_random", compression_type="zstd", message_max_bytes=5_000_000)
    good = feed(trial, "ana", b"ana")
    bad = {topics.track_points: BAD_TRACK_POINTS, topics.feedback: BAD_FEEDBACK, topics.day_sessions: BAD_SESSIONS}

    await produce(producer, topics.track_points, good[:10])
    for topic, records in bad.items():
        await produce(producer, topic, records, headers=[("sojourn-origin", b"\xff a"), ("sojourn-cause", None)])
    await site.drained()
    await produce(producer, topics.track_points, good[10:])
    await site.drained()

    await assert_expected_visits(trial, ["ana"])
    rejects = await site.read(topics.rejected)
    found = Counter((reject["source"].split("/")[0], reject["reason"]) for reject in rejects)
    assert found == Counter((topic, reason) for topic, records in bad.items() for *_, reason in records)
    binary = next(reject for reject in rejects if reject["input"].startswith("AP/+"))
    assert (base64.b64decode(binary["input"]), binary["user_id"]) == (BAD_TRACK_POINTS[0][1], "zed")
    (original,) = (
        record for record in await site.records(topics.track_points) if record.value == BAD_TRACK_POINTS[0][1]
    )
    assert binary["source"] == f"{topics.track_points}/{original.partition}@{original.offset}"


async def test_every_codec_the_wrong_partitioner_missing_keys_and_transactions(site):
    trial, topic = Trial(site, people=len(CODECS) + 2, days=2), site.topics.track_points
    *compressed, keyless, transactional = users = list(trial.scenario.town.fixes)
    tracker, _ = await trial.ready(trial.launch("tracker"), trial.launch("solver"))

    for user_id, codec in zip(compressed, CODECS, strict=True):
        # A time set by the producer, long before its fixes: were it believed, they would all be from the future.
        records = feed(trial, user_id, user_id.encode())
        await produce(librdkafka(site, compression_type=codec), topic, records, timestamp=1_000_000)
    await produce(librdkafka(site), topic, feed(trial, keyless, None), partition=1)
    producer = librdkafka(site, transactional_id=site.topics.prefix, partitioner="murmur2_random")
    await asyncio.to_thread(producer.init_transactions, 60)
    for records, end in (
        ([(b"zed", b"never committed")], producer.abort_transaction),
        (feed(trial, transactional, transactional.encode()), producer.commit_transaction),
    ):
        producer.begin_transaction()
        await produce(producer, topic, records)
        await asyncio.to_thread(end, 60)
    await site.drained()

    await assert_expected_visits(trial, users)
    assert await site.read(site.topics.rejected) == []
    misplaced = [r for r in await site.records(topic) if r.key and r.partition != partition_of(r.key, 4)]
    assert await tracker.metric("sojourn_forwarded_total", cause="partitioner") == len(misplaced) > 0
    assert await tracker.metric("sojourn_forwarded_total", cause="no_key") == len(feed(trial, keyless, None))
    assert tracker.log.count("partitioner=murmur2_random") == 1


async def test_traccars_topic_and_a_teams_own_are_read_as_they_are_and_written_on_compressed(site):
    trial = Trial(site, people=3, days=2)
    positions, telemetry = site.topics.prefix + "positions", site.topics.prefix + "telemetry"
    mistyped = trial.launch("tracker", "--traccar-topic", positions + "s", name="mistyped")
    mistyped.may_end = True
    await site.create(positions, partitions=3)
    await site.create(telemetry, partitions=1)
    columns = ["--columns", "user_id=van.id,time=gps.ms,lon=gps.at.1,lat=gps.at.2", "--compression", "gzip"]
    tracker = trial.launch("tracker", "--traccar-topic", positions, "--input-topic", telemetry, *columns)
    await trial.ready(tracker, trial.launch("solver"))

    def forwarded(fix, **flags):
        time_s, lat, lon, accuracy_m = fix
        position = {"deviceId": 7, "fixTime": time_s, "latitude": lat, "longitude": lon, "accuracy": accuracy_m}
        return b"7", json.dumps({"position": {**position, "valid": True, **flags}, "device": {"uniqueId": "ana"}})

    def reported(user_id, fix):
        time_s, lat, lon, accuracy_m = fix
        return {"van": {"id": user_id}, "gps": {"ms": time_s * 1000, "at": [lon, lat]}, "hacc": accuracy_m}

    everyone = trial.scenario.town.fixes
    _, *drivers = everyone
    reports = sorted((reported(it, fix) for it in drivers for fix in everyone[it]), key=lambda it: it["gps"]["ms"])
    values = [json.dumps(it).encode() for it in (*reports[:50], reports[50:], {"van": {"id": "zed"}})]
    values[0] = b"\0\0\0\0\7" + values[0]  # as with a schema registry
    await produce(librdkafka(site), telemetry, [(b"a key of their own", value) for value in values])
    fixes = everyone["ana"]
    spoilt = [forwarded(fixes[0], outdated=True), (b"7", b'{"position": null}')]
    await produce(librdkafka(site), positions, [*spoilt, *map(forwarded, fixes)])

    async def all_are_accepted():
        return await tracker.metric("sojourn_fixes_total", outcome="accepted") == len(fixes) + len(reports)

    await site.until(all_are_accepted, "the positions")
    await site.send(site.topics.track_points, [(user_id, Flush(user_id).encode()) for user_id in everyone])
    await site.drained()

    assert await mistyped.exit_code() == 2 and f"there is no topic {positions}s" in mistyped.log
    assert positions + "s" not in (await site.describe()).topics
    await assert_expected_visits(trial, everyone)
    rejects = {
        (it["source"].split("/")[0], it["user_id"], it["reason"]) for it in await site.read(site.topics.rejected)
    }
    assert rejects == {
        (positions, "ana", "bad_position"),
        (positions, None, "bad_record"),
        (telemetry, None, "bad_record"),
    }
    assert await codec_of(site, site.topics.day_sessions, b"ana") == CODECS.index("gzip")
    lag = json.loads((await site.run("lag", "--json")).stdout)
    assert (
        sum(part["committed"] for part in lag["tracker"]["partitions"] if part["topic"] == positions) == len(fixes) + 2
    )
