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
from prometheus_client.parser import text_string_to_metric_families

from stream_app.runtimes.kafka.admin.cluster import Cluster, partition_counts
from stream_app.runtimes.kafka.admin.lag import LagReader
from stream_app.runtimes.kafka.admin.tail import follow
from stream_app.runtimes.kafka.admin.topics import STAGES, Topics
from stream_app.runtimes.kafka.client.connection import UNREACHABLE, Connection
from tests.support.broker import ROOT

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
    def __init__(self, command, data_dir, log_path, environment):
        self.data_dir, self._log_path, self.may_end = data_dir, log_path, False
        with log_path.open("w") as log:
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

    def launch(self, stage, *flags, name=None, rig=None, environment=None):
        """Workers of one `name` share a data folder. `rig` holds the faults of tests.support.rigged_worker."""
        program = ["tests.support.rigged_worker", orjson.dumps(rig).decode()] if rig else ["stream_app"]
        data_dir = self.folder / (name or stage)
        own = ["--data-dir", data_dir, "--port", 0, "--partitions", self.topics.partitions]
        command = [sys.executable, "-m", *program, "worker", stage, *map(str, [*self.flags, *own, *flags])]
        log_path = self.folder / f"{name or stage}-{len(self.workers)}.log"
        self.workers.append(WorkerProcess(command, data_dir, log_path, plain_environment() | (environment or {})))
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
        command = [sys.executable, "-m", "stream_app", arguments[0], *self.flags, *map(str, arguments[1:])]
        options = {"capture_output": True, "text": True, "timeout": PATIENCE_S, "env": plain_environment()}
        return await asyncio.to_thread(subprocess.run, command, **options)

    async def send(self, topic, records, partition=None, **settings):
        """`records` are pairs of key and value: text, bytes or None, and for a value also anything else as JSON."""
        async with self.cluster.connection.producer(**settings) as producer:
            sent = [await producer.send(topic, _bytes(value), _bytes(key), partition) for key, value in records]
            await asyncio.gather(*sent)

    async def records(self, topic):
        async with self.cluster.connection.admin() as admin:
            partitions = (await partition_counts(admin))[topic]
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
