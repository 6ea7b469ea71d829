"""One day from stays to records, on the days after the labels: for both models, and for the default one with trips.

    python -m tests.benchmarks.solver_days BENCHMARK_DIR... [--partial BENCHMARK_DIR]...

A `--partial` folder's labels leave some visits out. A folder with a places.geojson is run with its outlines. A day's
time is the CPU time of all that it leads to, which includes solving earlier days again when it reveals a home, a
workplace or a regular spot. So the time of a single solve is given too.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from stream_app.assignment.assigner import Assigner
from stream_app.formats.read_options import ReadOptions
from stream_app.places.index import PlaceIndex
from stream_app.runtimes.in_memory import assign_days, solve_all
from stream_app.tracking.tracker import Tracker
from stream_app.training.dataset import Dataset


def spread(times_s):
    median_ms, p99_ms = 1000 * np.percentile(times_s, (50, 99))
    return f"median {median_ms:.1f} ms, 99th percentile {p99_ms:.1f} ms"


def measure(dataset, model, finds_trips):
    index = PlaceIndex(dataset.places)  # anew, so that it remembers no searches from the run before
    days_s, solves_s, proven, sizes = [], [], 0, []
    for person in dataset.people:
        assigner = Assigner(index, {person.user_id: person.personal}, model)
        solver, sessions = assigner.open(person.user_id, timer=time.process_time), person.sessions(Tracker(model))
        labelled = [session for session in sessions if person.labels and session.until <= person.labels[-1].end]
        list(assign_days(solver, labelled, person.labels, not dataset.is_partial, finds_trips=finds_trips))
        for session in sessions[len(labelled) :]:
            session, started_s = session.model_copy(update={"more": False}), time.process_time()
            solves = [solve for out in (solver.step(session), *solve_all(solver)) for solve in out.solves]
            days_s.append(time.process_time() - started_s)
            solves_s += [solve.seconds for solve in solves]
            proven += all(solve.optimal for solve in solves)
        sizes.append(sum(len(row or b"") for row in solver.rows.take_changes().values()) / len(sessions))
    print(f"  {model}{', with trips' * finds_trips}: {spread(days_s)}; {proven} of {len(days_s)} days proven optimal")
    print(f"    {len(solves_s)} solves: {spread(solves_s)}; a user's rows take {np.median(sizes) / 1000:.1f} kB a day")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--partial", type=Path, action="append", default=[])
    arguments = parser.parse_args()
    for folder in (*arguments.folders, *arguments.partial):
        dataset = Dataset.read(folder, ReadOptions(), is_partial=folder in arguments.partial)
        outlines = sum(bool(place.outline) for place in dataset.places)
        print(f"{folder.name}: {len(dataset.places):,} places, {outlines:,} with outlines")
        for model, finds_trips in (("default", False), ("default", True), ("paper", False)):
            measure(dataset, model, finds_trips)


if __name__ == "__main__":
    main()
