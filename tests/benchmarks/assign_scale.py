"""Time and memory of `sojourn assign` at one size and at ten times that size, on simulated fixes.

    python -m tests.benchmarks.assign_scale [--fixes 1500000] [--case NAME]...

Each input is one file, made of copies of one simulated week. The largest needs about 3 GB in TMPDIR.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from stream_app.demo.town import simulate_town
from tests.benchmarks.measured import ASSIGN, run_measured
from tests.support.street import write_places

WEEK_S = 7 * 86_400
CASES = {
    "sorted": "CSV, many users, each in time order",
    "unsorted": "CSV, many users, rows shuffled",
    "one-user": "CSV, one user over many years, rows shuffled",
    "records": "Google Records.json, one user with a phone and a tablet, shuffled",
}


def write_track(file, case, week, count):
    order = np.arange(count) if case == "sorted" else np.random.default_rng(0).permutation(count)
    one_user = case in ("one-user", "records")
    file.write('{"locations":[\n' if case == "records" else "user_id,time,lat,lon,accuracy\n")
    for start in range(0, count, 100_000):
        copies, rows = np.divmod(order[start : start + 100_000], len(week))
        times = (week[rows, 0] - one_user * copies * WEEK_S).astype(int)
        if case == "records":
            tablet = rows % 50 == 49  # it stays where the week begins
            positions = (week[np.where(tablet, 0, rows), 1:] * [1e7, 1e7, 1]).round().astype(int)
            columns = [*positions.T, tablet.astype(int), np.datetime_as_string(times.astype("M8[s]"))]
            line = '{"latitudeE7":%d,"longitudeE7":%d,"accuracy":%d,"deviceTag":%d,"timestamp":"%sZ"}'
        else:
            columns, line = [copies * (not one_user), times, *week[rows, 1:].T], "u%d,%d,%.6f,%.6f,%d"
        separator = ",\n" if case == "records" else "\n"
        lines = (line % row for row in zip(*(column.tolist() for column in columns), strict=True))
        file.write(separator * bool(start) + separator.join(lines))
    file.write("]}" * (case == "records"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fixes", type=int, default=1_500_000)
    parser.add_argument("--case", action="append", choices=CASES)
    arguments = parser.parse_args()
    town = simulate_town(people=1, days=7)
    (week,) = map(np.array, town.fixes.values())
    with TemporaryDirectory() as folder:
        places, track = write_places(Path(folder, "places.csv"), town.places), Path(folder, "track")
        for case in arguments.case or CASES:
            print(f"{CASES[case]} (simulated fixes)")
            runs = []
            for count in (arguments.fixes, 10 * arguments.fixes):
                with track.open("w") as file:
                    write_track(file, case, week, count)
                runs.append(run := run_measured([*ASSIGN, track, "--places", places, "-o", f"{folder}/v"], True))
                figures = f"{run.wall_s:.1f} s, {run.cpu_s:.1f} s of CPU, {run.peak_mb:.0f} MB in all"
                print(
                    f"  {track.stat().st_size / 1e6:,.0f} MB file: {figures}; {run.output.splitlines()[0]}", flush=True
                )
            wall, cpu = runs[1].wall_s / runs[0].wall_s, runs[1].cpu_s / runs[0].cpu_s
            print(f"  ten times the fixes: {wall:.1f} times the time, {cpu:.1f} times the CPU")


if __name__ == "__main__":
    main()
