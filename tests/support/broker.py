"""A real Apache Kafka, started through deploy/local-kafka."""

import os
import random
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parents[2]
LOCAL_KAFKA = ROOT / "deploy" / "local-kafka"
START_S = 120


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_ports(count):
    """The first of so many in a row, below the range that the system hands out."""
    while True:
        first = random.SystemRandom().randrange(10_000, 20_000)
        with suppress(OSError), ExitStack() as probes:
            for port in range(first, first + count):
                probes.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first


def why_no_kafka():
    """None if a broker can be started here."""
    if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
        return "Apache Kafka needs Java 17 or later, and there is no java on the PATH"
    fetched = subprocess.run([LOCAL_KAFKA, "--fetch"], capture_output=True, text=True)
    return fetched.stderr.strip().splitlines()[-1] if fetched.returncode else None


class LocalBroker:
    def __init__(self, folder, settings=(), of_three=None):
        """`of_three` is a cluster's first port, and this broker's number in it."""
        first_port, self.node = of_three or (free_port(), 1)
        self.folder, self.process = Path(folder), None
        self.address, self._log = f"127.0.0.1:{first_port + self.node - 1}", self.folder / f"broker-{self.node}.log"
        self._flags = ["--port", str(first_port), *(part for setting in settings for part in ("--set", setting))]
        self._flags += ["--brokers", "3", "--only", str(self.node)] if of_three else []

    def launch(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._log.open("w") as output:
            command = [LOCAL_KAFKA, "--data", self.folder, *self._flags]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)

    def start(self):
        self.launch()
        self.wait()

    def wait(self):
        log = self._log
        deadline = time.monotonic() + START_S
        while "Kafka Server started" not in log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.1)

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

    @contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


@contextmanager
def running_broker(folder):
    """The one that SOJOURN_TEST_BROKER names, or else one of our own."""
    if address := os.environ.get("SOJOURN_TEST_BROKER"):
        yield SimpleNamespace(address=address)
        return
    broker = LocalBroker(folder, ["log.cleaner.backoff.ms=500"])
    broker.start()
    try:
        yield broker
    finally:
        broker.kill()
        shutil.rmtree(folder, ignore_errors=True)
