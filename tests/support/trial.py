"""A scenario played on a site, for the tests that disturb its workers."""

import asyncio
import shutil
from random import Random

from tests.support.scenario import OUTPUTS, Scenario
from tests.support.street import write_places


class Trial:
    def __init__(self, site, seed=0, people=6, days=6, processes=2):
        self.site, self.scenario = site, Scenario(seed, people, days)
        places = write_places(site.folder / "places.csv", self.scenario.town.places)
        self._flags = {"tracker": [], "solver": ["--places", places, "--processes", processes]}

    def launch(self, stage, *flags, **options):
        return self.site.launch(stage, *self._flags[stage], *flags, **options)

    async def ready(self, *workers):
        for worker in workers:
            await self.site.until(worker.is_ready, "a worker to be ready")
        return workers

    async def send(self, events, seconds=0):
        """Spread over `seconds`, so that faults strike under load."""
        await self.site.cluster.prepare()
        async with self.site.cluster.connection.producer() as producer:
            sent = []
            for index, (topic, user_id, value) in enumerate(events):
                sent.append(await producer.send(self.site.topics.prefix + topic, value, user_id.encode()))
                if seconds and index % 5 == 0:
                    await asyncio.sleep(5 * seconds / len(events))
            await asyncio.gather(*sent)

    async def check(self):
        site = self.site
        await site.drained()
        published = {topic: await site.read(site.topics.prefix + topic) for topic in OUTPUTS}
        self.scenario.check(await site.records(site.topics.track_points), published)
        return published

    async def kill_at_random(self, seed, store, kills):
        """Both stages at once, while the traffic flows. Half of the restarts find their data folder wiped."""

        async def kill_and_restart(stage, random):
            for _ in range(kills):
                worker = self.launch(stage, "--store", store)
                await (self.ready(worker) if random.random() < 0.8 else worker.port())
                await asyncio.sleep(random.uniform(0, 1))
                worker.kill()
                if random.random() < 0.5:
                    shutil.rmtree(worker.data_dir)
            self.launch(stage, "--store", store)

        killers = [kill_and_restart(stage, Random(f"{seed} {stage}")) for stage in self._flags]
        await asyncio.gather(self.send(self.scenario.events, seconds=3.5 * kills), *killers)
