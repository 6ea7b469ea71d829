"""Three brokers and two workers of each stage, all struck by faults while a scenario's traffic flows."""

import asyncio
import shutil
import signal
from collections import Counter
from contextlib import suppress
from itertools import cycle
from random import Random

from stream_app.runtimes.kafka.admin.topics import STAGES
from stream_app.runtimes.kafka.client.connection import UNREACHABLE
from tests.support.scenario import SOAK
from tests.support.site import until

BROKER_FAULTS = "kill", "freeze", "stop"
WORKER_FAULTS = "kill", "freeze", "stop", "kill and wipe"
ROUND = "broker", *STAGES, *STAGES


async def in_sync(site):
    """Waits until all three brokers are up, and each replica has all that its leader has."""

    async def is_whole():
        with suppress(*UNREACHABLE):
            found = await site.describe()
            in_sync = (len(it[3]) == len(it[4]) for *_, partitions in found.for_aiokafka.topics for it in partitions)
            return len(found.addresses) == 3 and all(in_sync)

    await until(is_whole, "the brokers to be in sync", 300)


class Soak:
    """Faults overlap, but only one broker is out at a time: with two, Kafka itself promises nothing."""

    def __init__(self, trial, brokers, seed, longest_freeze_s):
        self._trial, self._brokers, self._longest_freeze_s = trial, brokers, longest_freeze_s
        self._random = Random(seed)
        self._workers = {(stage, number): self._launch(stage, number) for stage in STAGES for number in range(2)}
        self.done = Counter()

    async def run(self, rounds):
        """A round is one fault of a broker, and two of each stage's workers. Each strikes amid traffic."""
        random, healing = self._random, {}
        kinds = {stage: cycle(random.sample(WORKER_FAULTS, 4)) for stage in STAGES} | {"broker": cycle(BROKER_FAULTS)}
        targets = [target for _ in range(rounds) for target in random.sample(ROUND, len(ROUND))]
        events = self._trial.scenario.events
        await self._trial.ready(*self._workers.values())
        async with asyncio.TaskGroup() as tasks:
            parts = asyncio.Queue()
            tasks.create_task(self._send(parts, len(targets)))
            for index, target in enumerate(targets):
                if target in healing:
                    await healing[target]
                parts.put_nowait(
                    events[index * len(events) // len(targets) : (index + 1) * len(events) // len(targets)]
                )
                await asyncio.sleep(random.uniform(0.2, 0.8))
                healing[target] = tasks.create_task(self._strike(target, next(kinds[target]), Random(random.random())))

    async def _send(self, parts, count):
        """One producer that never gives up, so that each event is written once."""
        site, sent = self._trial.site, []
        async with site.cluster.connection.producer(request_timeout_ms=600_000) as producer:
            for _ in range(count):
                part = await parts.get()
                for index, (topic, user_id, value) in enumerate(part):
                    sent.append(await producer.send(site.topics.prefix + topic, value, user_id.encode()))
                    await asyncio.sleep(5 / len(part) if index % 5 == 0 else 0)
            await asyncio.gather(*sent)

    async def _strike(self, target, kind, random):
        if target == "broker":
            await self._strike_broker(random.choice(self._brokers), kind, random)
        else:
            await self._strike_worker(target, random.randrange(2), kind, random)
        self.done[f"{target} {kind}"] += 1
        print(f"fault {self.done.total()}: {target} {kind}", flush=True)

    async def _strike_broker(self, broker, kind, random):
        if kind == "freeze":
            with broker.frozen():
                await asyncio.sleep(random.uniform(1, self._longest_freeze_s))
        else:
            await asyncio.to_thread(getattr(broker, kind))
            await asyncio.to_thread(broker.start)
        await in_sync(self._trial.site)

    async def _strike_worker(self, stage, number, kind, random):
        worker = self._workers[stage, number]
        await worker.port()
        if kind == "freeze":
            worker.process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(random.uniform(1, self._longest_freeze_s))
            worker.process.send_signal(signal.SIGCONT)
            return
        if kind == "stop":
            assert await worker.stop() == 0, worker.log
        else:
            worker.kill()
        if kind == "kill and wipe":
            shutil.rmtree(worker.data_dir)
        self._workers[stage, number] = worker = self._launch(stage, number)
        if random.random() < 0.7:  # or the next fault may find it recovering
            await self._trial.site.until(worker.is_ready, "a worker to be ready", 300)

    def _launch(self, stage, number):
        return self._trial.launch(stage, name=f"{stage}-{number}", rig={} if SOAK else None)
