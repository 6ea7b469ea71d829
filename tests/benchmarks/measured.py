"""Runs a command and measures it, with all the processes that it starts. The memory figure needs Linux."""

import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ASSIGN = [sys.executable, "-m", "stream_app", "assign"]


class Measurement(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float
    output: str


def run_measured(command, watch_memory=False):
    """Run a command and measure it. Memory is the peak of summed proportional sizes, so shared pages count once."""
    cpu_before_s, start_s, peak_mb = _children_cpu_s(), time.perf_counter(), 0.0
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:
        while True:
            with suppress(subprocess.TimeoutExpired):
                output, _ = run.communicate(timeout=0.25 if watch_memory else None)
                break
            peak_mb = max(peak_mb, tree_mb(run.pid))
    if run.returncode:
        raise SystemExit(output)
    return Measurement(time.perf_counter() - start_s, _children_cpu_s() - cpu_before_s, peak_mb, output.strip())


def _children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def tree_mb(root):
    """Return the memory of a process and its children."""
    total_kb = 0
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            if str(root) in (process.name, parent):
                total_kb += int((process / "smaps_rollup").read_text().split("\nPss:")[1].split()[0])
    return total_kb * 1024 / 1e6
