"""The whole of `sojourn assign`, beside trackintel's stay detection alone on the same files.

    python -m tests.benchmarks.assign_speed BENCHMARK_DIR TRACKINTEL_PYTHON [--rounds N] [--jobs N]...

TRACKINTEL_PYTHON is the interpreter of an environment that has trackintel 1.4. Sojourn is timed from the start of its
process to the end. For trackintel only the call that finds the stays is timed: not its import, nor reading the files.
"""

import argparse
import json
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from stream_app.runtimes.process_pool import usable_cores
from tests.benchmarks.measured import ASSIGN, run_measured

BASELINE = """
import glob, json, sys, time, warnings
warnings.simplefilter("ignore")
import geopandas, pandas, trackintel
rows = pandas.concat(map(pandas.read_csv, sorted(glob.glob(sys.argv[1] + "/*"))), ignore_index=True)
columns = {"user_id": rows.user_id, "tracked_at": pandas.to_datetime(rows.time, unit="s", utc=True)}
points = geopandas.points_from_xy(rows.lon, rows.lat)
fixes = trackintel.Positionfixes(geopandas.GeoDataFrame(columns, geometry=points, crs="EPSG:4326"))
start_s, cpu_s = time.perf_counter(), time.process_time()
_, stays = fixes.generate_staypoints(n_jobs=int(sys.argv[2]))
print(json.dumps([trackintel.__version__, time.perf_counter() - start_s, time.process_time() - cpu_s, len(stays)]))
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("trackintel_python")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--jobs", type=int, action="append", help="trackintel's n_jobs; may be repeated")
    arguments = parser.parse_args()
    data, runs, baselines = arguments.data, [], {jobs: [] for jobs in arguments.jobs or [1]}
    inputs = ["--places", data / "places.csv", "--personal-places", data / "personal_places.csv"]
    with TemporaryDirectory() as folder:
        for _ in range(arguments.rounds):
            runs.append(
                run_measured([*ASSIGN, data / "tracks", *inputs, "--labels", data / "labels.csv", "-o", f"{folder}/v"])
            )
            for jobs, times in baselines.items():
                output = run_measured([arguments.trackintel_python, "-c", BASELINE, data / "tracks", jobs]).output
                version, *seconds, stays = json.loads(output.splitlines()[-1])
                times.append(seconds)
    wall_s = median(run.wall_s for run in runs)
    print(f"{runs[0].output}\nMedians of {arguments.rounds}, on {usable_cores()} cores")
    print(f"sojourn assign, whole: {wall_s:.2f} s ({median(run.cpu_s for run in runs):.2f} s of CPU)")
    for jobs, times in baselines.items():
        label = f"trackintel {version}, {stays:,} stays, n_jobs={jobs}{' (its default)' if jobs == 1 else ''}"
        their_wall_s, their_cpu_s = map(median, zip(*times, strict=True))
        cpu = f" ({their_cpu_s:.2f} s of CPU)" if jobs == 1 else ""
        print(f"{label}: {their_wall_s:.2f} s{cpu}, so Sojourn is {their_wall_s / wall_s:.2f} times as fast")


if __name__ == "__main__":
    main()
