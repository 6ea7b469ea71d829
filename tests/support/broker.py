"""A real Apache Kafka, started through deploy/local-kafka."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parents[2]
LOCAL_KAFKA = ROOT / "deploy" / "local-kafka"
START_S = 120


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def why_no_kafka():
    """None if a broker can be started here."""
    if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
        return "Apache Kafka needs Java 17 or later, and there is no java on the PATH"
    fetched = subprocess.run([LOCAL_KAFKA, "--fetch"], capture_output=True, text=True)
    return fetched.stderr.strip().splitlines()[-1] if fetched.returncode else None


class LocalBroker:
    def __init__(self, folder, settings=()):
        self.folder, self.port, self.process = Path(folder), free_port(), None
        self.address = f"127.0.0.1:{self.port}"
        self._settings = [part for setting in settings for part in ("--set", setting)]

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        log = self.folder / "broker.log"
        command = [LOCAL_KAFKA, "--port", str(self.port), "--data", self.folder, *self._settings]
        with log.open("w") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        deadline = time.monotonic() + START_S
        while "Kafka Server started" not in log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")
            time.sleep(0.1)

    def stop(self):
        self.process.terminate()
        self.process.wait(60)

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
