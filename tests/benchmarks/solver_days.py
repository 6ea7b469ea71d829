"""One day from stays to visit records, for both models, on the days after the labels.

python -m tests.benchmarks.solver_days BENCHMARK_DIR
"""

import sys
import time
from pathlib import Path

import numpy as np

from stream_app.assignment.assigner import Assigner
from stream_app.formats.read_options import ReadOptions
from stream_app.places.index import PlaceIndex
from stream_app.runtimes.in_memory import assign_days
from stream_app.tracking.tracker import Tracker
from stream_app.training.dataset import Dataset


def main(folder):
    dataset = Dataset.read(Path(folder), ReadOptions())
    index = PlaceIndex(dataset.places)
    for model in ("default", "paper"):
        times_ms, proven, sizes = [], 0, []
        for person in dataset.people:
            solver = Assigner(index, {person.user_id: person.personal}, model).open(person.user_id)
            sessions = person.sessions(Tracker(model))
            labelled = [session for session in sessions if session.until <= person.labels[-1].end]
            list(assign_days(solver, labelled, person.labels, complete=True))
            for session in sessions[len(labelled) :]:
                started_s = time.process_time()
                proven += all(it.optimal for it in solver.step(session.model_copy(update={"more": False})).solves)
                times_ms.append(1000 * (time.process_time() - started_s))
            sizes.append(sum(len(row or b"") for row in solver.rows.take_changes().values()) / len(sessions))
        median_ms, p99_ms = np.percentile(times_ms, (50, 99))
        print(
            f"{model:8} median {median_ms:.1f} ms, 99th percentile {p99_ms:.1f} ms, {proven} of {len(times_ms)} days "
            f"proven optimal; a user's rows take {np.median(sizes) / 1000:.1f} kB a day"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
