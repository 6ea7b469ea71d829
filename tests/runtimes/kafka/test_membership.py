"""Who is who in a stage's group, and who gets which partitions."""

import json
from itertools import count
from random import Random

import pytest
from aiokafka.admin import NewPartitions

from stream_app.runtimes.kafka.workers.claims import OwnClaims, share
from tests.support import street
from tests.support.site import Site


@pytest.mark.parametrize(("partitions", "workers"), [(8, 3), (7, 4), (32, 5), (2, 3), (6, 1)])
def test_shares_are_even_and_every_restart_gets_its_own_back(partitions, workers):
    def rebalance(*absent):
        now_ms, shares = next(clock), share(partitions, {it: claims[it] for it in claims if it not in absent})
        assert sorted(number for numbers in shares.values() for number in numbers) == list(range(partitions))
        assert max(map(len, shares.values())) - min(map(len, shares.values())) <= 1
        claims.update({it: {n: claims[it].get(n, now_ms) for n in numbers} for it, numbers in shares.items()})
        return {member: sorted(numbers) for member, numbers in shares.items()}

    claims, clock, random = {}, count(), Random(0)
    for worker in range(workers):
        claims[f"{random.random()}-{worker}"] = {}
        before = rebalance()
    for member in random.sample(sorted(claims), workers):
        if workers > 1:
            rebalance(member)
        assert rebalance() == before


def test_a_folder_of_an_earlier_release_claims_the_copies_that_it_has(tmp_path):
    (tmp_path / "3").mkdir()
    OwnClaims(tmp_path).hold([3, 5])

    claims = OwnClaims(tmp_path).since_ms
    assert claims[3] == 0 < claims[5]


@pytest.mark.kafka
async def test_after_a_rolling_restart_each_worker_has_its_own_partitions_and_copies(broker, tmp_path):
    def held():
        lines = [[line for line in it.log.splitlines() if "is consuming" in line] for it in workers.values()]
        shares = [json.loads(some[-1].partition("partitions")[2]) if some else [] for some in lines]
        is_shared = sorted(number for numbers in shares for number in numbers) == list(range(8)) and all(shares)
        return is_shared and dict(zip(workers, shares, strict=True))

    site = Site(broker.address, tmp_path, partitions=8)
    try:
        await site.cluster.prepare()
        fix = dict(zip(("time", "lat", "lon"), street.morning()[0], strict=False))
        await site.send(site.topics.track_points, [(f"u{n}", {"user_id": f"u{n}", **fix}) for n in range(60)])
        workers = {name: site.launch("tracker", name=name) for name in "abc"}
        before = await site.until(held, "the first shares")
        await site.drained(["tracker"])
        marks = [
            tmp_path / name / site.topics.group("tracker") / str(n) / "mark" for name in "abc" for n in before[name]
        ]
        for mark in marks:
            mark.touch()

        for name in "ab":
            await workers.pop(name).stop()
            await site.until(held, "the others to stand in")
            workers[name] = site.launch("tracker", name=name)
            assert await site.until(held, "its return") == before
        assert all(mark.exists() for mark in marks)
    finally:
        site.close()
        await site.delete_topics()


@pytest.mark.kafka
async def test_of_two_workers_with_one_id_one_stops_and_says_why(site):
    twins = [site.launch("tracker", "--member-id", "twin", name=name) for name in ("first", "second")]
    for twin in twins:
        twin.may_end = True

    (ended,) = await site.until(lambda: [twin for twin in twins if twin.process.poll() is not None], "one to stop")

    assert await ended.exit_code() == 2 and "give each its own --member-id" in ended.log
    twins[1 - twins.index(ended)].may_end = False
    await site.send(site.topics.feedback, [("ana", {"user_id": "ana", "action": "forget"})])
    await site.drained(["tracker"])


@pytest.mark.kafka
async def test_partitions_that_were_added_while_a_worker_restarted_are_read(site):
    topic = site.topics.prefix + "telemetry"
    flags = "--input-topic", topic, "--session-timeout", 600
    await site.create(topic, partitions=1)
    (await site.start("tracker", *flags)).kill()
    async with site.cluster.connection.admin() as admin:
        await admin.create_partitions({topic: NewPartitions(2)})

    async def is_grown():
        return (await site.describe([topic])).counts() == {topic: 2}

    await site.until(is_grown, "the new partition")
    await site.send(topic, [("ana", {"time": 1773480660, "lat": 1, "lon": 2})], partition=1)
    tracker = site.launch("tracker", *flags)

    await site.until(lambda: tracker.metric("sojourn_fixes_total", outcome="accepted"), "the fix")
