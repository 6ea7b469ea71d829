"""Real workers on a real broker are killed, frozen and moved, and must publish what an undisturbed run does.

SOJOURN_SOAK=N runs the random kills longer, with N seeds.
"""

import asyncio
import shutil
import signal

import pytest
from aiokafka.admin import NewTopic

from stream_app.runtimes.kafka.admin.topics import STAGES
from stream_app.runtimes.kafka.client import headers
from tests.support.broker import LocalBroker
from tests.support.rigged_worker import STEPS
from tests.support.scenario import SOAK
from tests.support.site import Site
from tests.support.trial import Trial

pytestmark = pytest.mark.kafka


def other(stage):
    return "solver" if stage == "tracker" else "tracker"


@pytest.mark.parametrize("stage", STAGES)
async def test_kill_after_each_step_of_the_commit_order(site, stage):
    trial = Trial(site, seed=1, days=7)
    trial.launch(other(stage))
    *parts, rest = trial.scenario.parts(len(STEPS) + 1)

    for step, part in zip(STEPS, parts, strict=True):
        victim = trial.launch(stage, rig={"after": step, "signal": "SIGKILL"})
        await trial.send(part)
        assert await victim.exit_code() == -signal.SIGKILL
        assert f"after {step}" in victim.log
    trial.launch(stage)
    await trial.send(rest)

    await trial.check()
    topics = [site.topics.day_sessions] if stage == "tracker" else [site.topics.visits, site.topics.presence]
    outputs = [record for topic in topics for record in await site.records(topic)]
    assert len({record.value for record in outputs}) < len(outputs), "the kill after delivery must cause repeats"


@pytest.mark.parametrize("stage", STAGES)
async def test_the_check_fails_when_the_commit_order_is_broken(site, stage):
    trial = Trial(site, people=3, days=4)
    trial.launch(other(stage))
    victim = trial.launch(stage, rig={"state_first": True, "after": "log_state", "signal": "SIGKILL"})
    await trial.send([event for event in trial.scenario.events if event[0] == "track-points"])
    assert await victim.exit_code() == -signal.SIGKILL
    trial.launch(stage)
    await trial.send([event for event in trial.scenario.events if event[0] == "feedback"])

    with pytest.raises(AssertionError, match="are missing"):
        await trial.check()


@pytest.mark.parametrize("store", ["rocksdb", "memory"])
@pytest.mark.parametrize("seed", range(SOAK or 1))
async def test_random_kills_with_folders_wiped(site, store, seed):
    trial = Trial(site, seed, people=12 if SOAK else 6, days=14 if SOAK else 6)

    await trial.kill_at_random(f"{seed} {store}", store, kills=12 if SOAK else 3)

    await trial.check()


async def test_a_second_and_third_worker_join_and_leave_under_load(site):
    trial = Trial(site, seed=2, people=10)
    parts = iter(trial.scenario.parts(5))

    async def join(name):
        pair = [trial.launch(stage, name=f"{name}-{stage}") for stage in STAGES]
        await asyncio.gather(trial.send(next(parts), seconds=4), trial.ready(*pair))
        return pair

    first, second, third = await join("first"), await join("second"), await join("third")
    for worker in (*first, *second, *third):
        await worker.says(r"consuming partitions \[\d")
    *codes, _ = await asyncio.gather(*(worker.stop() for worker in first), trial.send(next(parts), seconds=3))
    for worker in second:
        worker.kill()
    await trial.send(next(parts), seconds=3)

    await trial.check()
    assert codes == [0, 0]
    for worker in third:
        assert "[0, 1, 2, 3]" in worker.log.splitlines()[-1]


@pytest.mark.parametrize("stage", STAGES)
async def test_a_worker_frozen_until_after_takeover_does_no_harm_when_it_wakes(site, stage):
    trial = Trial(site, seed=3)
    early, middle, late = trial.scenario.parts(3)
    trial.launch(other(stage))
    sleeper = trial.launch(stage, name="sleeper", rig={"after": "deliver", "signal": "SIGSTOP"})
    await trial.send(early)
    await sleeper.says("SIGSTOP")
    heir = trial.launch(stage, name="heir")
    await trial.send(middle)
    await site.drained()
    heir.kill()  # so that nobody is there to put the changelog right

    sleeper.process.send_signal(signal.SIGCONT)

    async def stale_states_were_written():
        records = await site.records(site.topics.changelog(stage))
        return any(record.offset > headers.number(record, headers.CHECKPOINT_END) for record in records)

    await site.until(stale_states_were_written, "the woken worker to write its old state")
    sleeper.kill()
    shutil.rmtree(sleeper.data_dir)
    shutil.rmtree(heir.data_dir)
    heir = trial.launch(stage, name="heir")
    await trial.send(late)

    await trial.check()
    assert await heir.metric("sojourn_stale_states_total") > 0


async def test_recovery_from_a_changelog_that_kafka_has_compacted(site):
    trial = Trial(site, seed=6)
    early, middle, late = trial.scenario.parts(3)
    eager = {"min.compaction.lag.ms": "0", "segment.ms": "200", "min.cleanable.dirty.ratio": "0.01"}
    changelogs = [site.topics.changelog(stage) for stage in STAGES]
    async with site.cluster.connection.admin() as admin:
        configs = site.topics.configs()
        await admin.create_topics([NewTopic(name, 4, 1, topic_configs=configs[name] | eager) for name in changelogs])

    async def both_are_compacted():
        logs = [await site.records(name) for name in changelogs]
        return all(len(log) < sum({record.partition: record.offset + 1 for record in log}.values()) for log in logs)

    for part in (early, middle):
        workers = await trial.ready(*map(trial.launch, STAGES))
        await trial.send(part, seconds=2)
        await site.drained()
        for worker in workers:
            worker.kill()
            # The last workers find the first ones' folders, whose copies the compaction has overtaken.
            if part is early:
                shutil.copytree(worker.data_dir, worker.data_dir.with_suffix(".old"))
            shutil.rmtree(worker.data_dir)
    await site.until(both_are_compacted, "compaction")
    for worker in workers:
        worker.data_dir.with_suffix(".old").rename(worker.data_dir)
    for stage in STAGES:
        trial.launch(stage)
    await trial.send(late)

    await trial.check()
    assert not [worker for worker in site.workers if "Retention" in worker.log], "compaction is no loss"


async def test_the_broker_is_absent_at_start_and_later_stops_and_restarts(can_start_kafka, tmp_path):
    broker = LocalBroker(tmp_path / "broker")
    site = Site(broker.address, tmp_path)
    trial = Trial(site, seed=4)
    early, middle, late = trial.scenario.parts(3)
    release = tmp_path / "release"
    try:
        # The tracker is held in mid-checkpoint, so that the outage finds it with something to write.
        workers = [trial.launch("tracker", rig={"hold_before": "log_state", "release": str(release)})]
        workers.append(trial.launch("solver"))
        impatient = trial.launch("tracker", name="impatient")
        for worker in (*workers, impatient):
            await worker.says(f"Waiting for the Kafka broker at {broker.address}: the connection was refused")
            assert [(await worker.get(path))[0] for path in ("/healthz", "/readyz")] == [200, 503]
        assert await impatient.stop() == 0

        await asyncio.to_thread(broker.start)
        await trial.send(early)
        await workers[0].says("holding before")
        await trial.send(middle)
        await asyncio.to_thread(broker.stop)
        release.touch()
        for worker in workers:
            await worker.says("does not answer")
            assert not await worker.is_ready()
            assert await worker.metric("sojourn_broker_up") == 0
        await asyncio.to_thread(broker.start)
        await trial.send(late)

        await trial.check()
        await trial.ready(*workers)
    finally:
        site.close()
        broker.kill()


async def test_sigterm_under_load_ends_cleanly_and_repeats_nothing(site):
    trial = Trial(site, seed=5)
    first, second = trial.scenario.parts(2)
    workers = await trial.ready(*(trial.launch(stage, "--session-timeout", 600) for stage in STAGES))

    async def terminate():
        await asyncio.sleep(1)
        return await asyncio.gather(*(worker.stop() for worker in workers))

    codes, _ = await asyncio.gather(terminate(), trial.send(first, seconds=1.5))
    # Had they not left their groups, their partitions would stay idle for the ten minutes of their sessions.
    for stage in STAGES:
        trial.launch(stage, name=f"next-{stage}")
    await trial.send(second)

    await trial.check()
    assert codes == [0, 0]
    visits = await site.records(site.topics.visits)
    assert len({record.value for record in visits}) == len(visits)
