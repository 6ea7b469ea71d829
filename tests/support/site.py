"""One installation under a topic prefix of its own: real worker processes, and plain clients to feed and read it."""

import asyncio
import inspect
import os
import re
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import aiohttp
import orjson
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from prometheus_client.parser import text_string_to_metric_families

from stream_app.runtimes.kafka.admin.cluster import Cluster
from stream_app.runtimes.kafka.admin.lag import LagReader
from stream_app.runtimes.kafka.admin.tail import follow
from stream_app.runtimes.kafka.admin.topics import STAGES, Topics
from stream_app.runtimes.kafka.client.connection import UNREACHABLE, Connection
from stream_app.runtimes.kafka.client.routing import Router
from tests.support.broker import ROOT
from tests.support.launcher import Forked

PATIENCE_S = 120


async def until(check, what, patience_s=PATIENCE_S):
    """Returns what `check` gives once that is true."""
    deadline = time.monotonic() + patience_s
    while True:
        result = check()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.05)


def plain_environment():
    return {name: value for name, value in os.environ.items() if not name.startswith("SOJOURN_")}


class WorkerProcess:
    def __init__(self, arguments, data_dir, log_path, environment, rig):
        self.data_dir, self._log_path, self.may_end = data_dir, log_path, False
        with log_path.open("w") as log:
            if rig is None:
                self.process = Forked(arguments, environment, log_path, log_path)
            else:
                command = [sys.executable, "-m", "tests.support.rigged_worker", orjson.dumps(rig).decode(), *arguments]
                self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT, env=environment)

    @property
    def log(self):
        return self._log_path.read_text()

    def check(self):
        assert self.may_end or self.process.poll() is None, f"a worker exited {self.process.returncode}:\n{self.log}"

    async def says(self, pattern):
        def found():
            self.check()
            return re.search(pattern, self.log)

        return await until(found, f"{pattern!r} in the log")

    async def port(self):
        return int((await self.says(r"metrics on 127\.0\.0\.1:(\d+)"))[1])

    async def get(self, path):
        async with aiohttp.ClientSession() as http, http.get(f"http://127.0.0.1:{await self.port()}{path}") as reply:
            return reply.status, await reply.text()

    async def is_ready(self):
        return (await self.get("/readyz"))[0] == 200

    async def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families((await self.get("/metrics"))[1])
        samples = (sample for family in families for sample in family.samples if sample.name == name)
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    async def exit_code(self):
        self.may_end = True
        await until(lambda: self.process.poll() is not None, "the worker to exit")
        return self.process.returncode

    async def stop(self):
        self.process.terminate()
        return await self.exit_code()

    def kill(self):
        self.may_end = True
        self.process.kill()
        self.process.wait()


class Site:
    def __init__(self, address, folder, partitions=4):
        self.topics = Topics(f"test-{uuid.uuid4().hex[:8]}.", partitions)
        self.cluster = Cluster(Connection(address), self.topics)
        self.flags = ["--broker", address, "--topic-prefix", self.topics.prefix]
        self.folder, self.workers = folder, []

    def set_clock_ahead(self, ahead_s):
        """Move the clock of the workers that have the returned `rig`. They never read half of the file."""
        clock = self.folder / "clock"
        clock.with_suffix(".new").write_text(str(ahead_s))
        clock.with_suffix(".new").replace(clock)
        return {"clock": str(clock)}

    def launch(self, stage, *flags, name=None, rig=None, environment=None):
        """Workers of one `name` share a data folder. `rig` holds the faults of tests.support.rigged_worker.

        With a rig, even an empty one, the worker is a new interpreter rather than a fork.
        """
        data_dir = self.folder / (name or stage)
        sized = ["--partitions", self.topics.partitions] if self.topics.partitions else []
        arguments = ["worker", stage, *map(str, [*self.flags, "--data-dir", data_dir, "--port", 0, *sized, *flags])]
        log_path = self.folder / f"{name or stage}-{len(self.workers)}.log"
        self.workers.append(
            WorkerProcess(arguments, data_dir, log_path, plain_environment() | (environment or {}), rig)
        )
        return self.workers[-1]

    async def start(self, stage, *flags, **options):
        worker = self.launch(stage, *flags, **options)
        await self.until(worker.is_ready, f"the {stage} to be ready")
        return worker

    async def until(self, check, what, patience_s=PATIENCE_S):
        """Fails at once if a worker has died."""

        def checked():
            for worker in self.workers:
                worker.check()
            return check()

        return await until(checked, what, patience_s)

    async def run(self, *arguments):
        """A command that ends, with this site's broker and prefix."""
        words = [*arguments[0].split(), *self.flags, *map(str, arguments[1:])]
        outputs = [self.folder / f"{uuid.uuid4().hex}.{name}" for name in ("out", "err")]
        process = Forked(words, plain_environment(), *outputs)
        try:
            await until(lambda: process.poll() is not None, f"`{arguments[0]}` to end")
        finally:
            process.kill()
        return subprocess.CompletedProcess(words, process.returncode, *(path.read_text() for path in outputs))

    async def create(self, topic, partitions=4, replicas=1, settings=None):
        async with self.cluster.connection.admin() as admin:
            await admin.create_topics([NewTopic(topic, partitions, replicas, topic_configs=settings)])

        async def is_there():
            return topic in (await self.describe([topic])).topics

        await until(is_there, f"the topic {topic}")

    async def configure(self, topic, settings):
        resource = ConfigResource(ConfigResourceType.TOPIC, topic, settings)

        async def is_applied():
            ((*_, entries),) = (await admin.describe_configs([resource]))[0].resources
            return {name: value for name, value, *_ in entries} == settings

        async with self.cluster.connection.admin() as admin:
            await admin.alter_configs([resource])
            await until(is_applied, f"the settings of {topic}")

    async def describe(self, names=None):
        async with self.cluster.connection.admin() as admin:
            return await Router.of(admin).describe(names)

    async def send(self, topic, records, partition=None, **settings):
        """`records` are pairs of key and value: text, bytes or None, and for a value also anything else as JSON."""
        async with self.cluster.connection.producer(**settings) as producer:
            sent = [await producer.send(topic, _bytes(value), _bytes(key), partition) for key, value in records]
            await asyncio.gather(*sent)

    async def records(self, topic):
        partitions = (await self.cluster.existing(topic, PATIENCE_S))[topic]
        batches = follow(self.cluster.connection, topic, partitions, for_ever=False)
        return [record async for records in batches for record in records]

    async def read(self, topic):
        return [orjson.loads(record.value) for record in await self.records(topic)]

    async def drained(self, stages=STAGES, patience_s=PATIENCE_S):
        """Two equal readings with no lag, since one alone could miss a record on its way between topics."""
        await self.cluster.prepare()
        async with LagReader(self.cluster) as reader:

            async def settled():
                with suppress(*UNREACHABLE):
                    lags = await reader.read(stages)
                    return not any(lag.records for lag in lags) and lags == await reader.read(stages)

            await self.until(settled, "the workers to catch up", patience_s)

    def close(self):
        for worker in self.workers:
            worker.kill()
        self.workers = []

    async def delete_topics(self):
        async with self.cluster.connection.admin() as admin:
            await admin.delete_topics(
                [name for name in await admin.list_topics() if name.startswith(self.topics.prefix)]
            )


def _bytes(value):
    if value is None or isinstance(value, bytes):
        return value
    return value.encode() if isinstance(value, str) else orjson.dumps(value)
