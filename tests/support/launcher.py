"""Starts `sojourn` as a fork of a process that has done its imports, which take most of the time of a short run.

Forks share one hash seed, so tests of what must be the same after a crash start their workers afresh.
"""

import atexit
import json
import os
import signal
import subprocess
import sys
import time
import traceback
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from threading import Lock

from tests.support.broker import ROOT

_PRELOADED = "cli.main", "runtimes.kafka.workers.process", "runtimes.kafka.workers.solver_partition"
_ONE_AT_A_TIME = Lock()


@cache
def _launcher():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-m", __name__], cwd=ROOT, env=environment, **pipes)
    atexit.register(process.communicate)
    return process


class Forked:
    """As much of `subprocess.Popen` as the tests use. Output is appended to the two files."""

    def __init__(self, arguments, environment, stdout, stderr):
        self._exit_file, self.returncode = Path(f"{stderr}.exit"), None
        self._exit_file.unlink(missing_ok=True)
        with _ONE_AT_A_TIME:
            print(json.dumps([arguments, environment, str(stdout), str(stderr)]), file=_launcher().stdin, flush=True)
            self.pid = int(_launcher().stdout.readline())

    def poll(self):
        with suppress(FileNotFoundError, ValueError):
            self.returncode = int(self._exit_file.read_text())
        return self.returncode

    def wait(self):
        while self.poll() is None:
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(arguments, environment, *outputs):
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate((os.devnull, *outputs)):
        os.dup2(os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT), number)
    sys.argv[1:] = arguments
    try:
        import_module("stream_app.cli.main").main()
    except SystemExit as ending:
        return ending.code or 0
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()


def _serve():
    for name in _PRELOADED:
        import_module(f"stream_app.{name}")
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for order in map(json.loads, sys.stdin):
        if os.fork():
            continue
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        if not (pid := os.fork()):
            os._exit(_run(*order))
        print(pid, flush=True)
        os.close(1)
        Path(f"{order[-1]}.exit").write_text(str(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])))
        os._exit(0)


if __name__ == "__main__":
    _serve()
