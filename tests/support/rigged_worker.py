"""`python -m tests.support.rigged_worker RIG ARGUMENTS...` is `sojourn ARGUMENTS...` with faults built in.

RIG is a JSON object:
  after, signal  After that step of the first checkpoint with outputs, the worker sends itself the signal.
  state_first    The commit order is broken: the state is logged before the outputs are delivered.
  hold_before    That step of a checkpoint with outputs, or "catch_up" of recovery, waits until `release` exists.
  clock          A file with the seconds by which the tracker's clock is ahead.
  fast_forward   That clock also dates each record's arrival, and the worker checkpoints a hundred times a second.
"""

import asyncio
import json
import os
import signal
import sys
import time
from functools import partial
from pathlib import Path

from stream_app.cli.main import main
from stream_app.runtimes.kafka.tables.state_table import StateTable
from stream_app.runtimes.kafka.workers import runner, stages, tracker_partition
from stream_app.runtimes.kafka.workers.checkpoint import Checkpoint

STEPS = ("compute", "deliver", "log_state", "keep_state", "acknowledge")


def note_outputs():
    compute = Checkpoint.compute

    async def noting(self):
        await compute(self)
        self.has_outputs = any(topic != self.outbox.topics.track_points for topic, _ in self.outbox._entries)

    Checkpoint.compute = noting


def signal_after(name, number):
    step = getattr(Checkpoint, name)

    async def signalling(self):
        result = await step(self)
        if self.has_outputs:
            setattr(Checkpoint, name, step)
            print(f"rigged: {number.name} after {name}", flush=True)
            os.kill(os.getpid(), number)
        return result

    setattr(Checkpoint, name, signalling)


def hold_before(name, release):
    owner = StateTable if name == "catch_up" else Checkpoint
    step = getattr(owner, name)

    async def holding(self, *arguments, **named):
        if getattr(self, "has_outputs", True) and not release.exists():
            print(f"rigged: holding before {name}", flush=True)
            while not release.exists():
                await asyncio.sleep(0.05)
        return await step(self, *arguments, **named)

    setattr(owner, name, holding)


def install(rig):
    note_outputs()
    if "after" in rig:
        signal_after(rig["after"], signal.Signals[rig["signal"]])
    if "hold_before" in rig:
        hold_before(rig["hold_before"], Path(rig["release"]))
    if rig.get("state_first"):
        Checkpoint.deliver, Checkpoint.log_state = Checkpoint.log_state, Checkpoint.deliver
    if "clock" in rig:
        ahead = Path(rig["clock"])
        stages.TrackerWork = partial(stages.TrackerWork, clock=lambda: time.time() + float(ahead.read_text()))
    if rig.get("fast_forward"):
        tracker_partition._LOG_APPEND_TIME, runner.BEAT_S = None, 0.01


if __name__ == "__main__":
    install(json.loads(sys.argv.pop(1)))
    main()
