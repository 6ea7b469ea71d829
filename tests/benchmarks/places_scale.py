"""Load time, memory and query time for a generated places file, at one size and at ten times that size.

Each size is measured with pins only, and with an outline of 12 corners around one place in three.

    python -m tests.benchmarks.places_scale [--places 500000]

The baseline is Python's csv module only splitting the same file into rows. The memory figures need Linux.
"""

import argparse
import csv
import sys
import time
from collections import deque
from itertools import product
from math import cos, pi, sin
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from stream_app.formats.places.reader import read_places
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import points_m
from stream_app.runtimes.process_pool import ForkPool
from tests.benchmarks.measured import run_measured

PLACES_A_TOWN = 25_000
OUTLINE_EVERY = 3
QUERIES = 5000
RING = [(cos(step % 12 * pi / 6), sin(step % 12 * pi / 6)) for step in range(13)]
CATEGORIES = ("cafe", "restaurant", "supermarket", "school", "clothes", "office", "hotel", "park")


def positions(random, count, towns):
    """Draw latitudes and longitudes. More places mean more towns, each as dense as the others."""
    town = random.integers(towns, size=count)
    return 35 + town // 20 + random.normal(0, 0.03, count), -110 + town % 20 + random.normal(0, 0.04, count)


def outline(lat, lon, number):
    """Nothing for most places. Else a building of 10 to 30 m in radius, or one time in a thousand a park of 500 m."""
    number, is_pin = divmod(number, OUTLINE_EVERY)
    if is_pin:
        return ""
    radius = (500 if number % 1000 == 0 else 10 + number % 21) / 111_000
    return f'"POLYGON (({",".join(f"{lon + 1.3 * radius * x:.6f} {lat + radius * y:.6f}" for x, y in RING)}))"'


def write_places(path, count, outlined):
    lats, lons = positions(np.random.default_rng(0), count, count // PLACES_A_TOWN or 1)
    with path.open("w") as file:
        file.write("id,name,category,lat,lon,popularity" + (",wkt\n" if outlined else "\n"))
        file.writelines(
            f"{n:024x},Place number {n},{CATEGORIES[n % 8]},{lat:.6f},{lon:.6f},{n % 97}"
            + (f",{outline(lat, lon, n)}\n" if outlined else "\n")
            for n, (lat, lon) in enumerate(zip(lats.tolist(), lons.tolist(), strict=True))
        )


def megabytes(file, field):
    return int(Path("/proc/self", file).read_text().split(f"\n{field}:")[1].split()[0]) * 1024 / 1e6


def measure(path):
    """Load and query one file. Run it in a process of its own, so that the peak is that of loading."""
    start_s = time.process_time()
    with path.open(newline="") as file:
        deque(csv.reader(file), maxlen=0)
    baseline_s, before_mb = time.process_time() - start_s, megabytes("status", "VmRSS")
    index = PlaceIndex(read_places(path))
    load_s = time.process_time() - start_s - baseline_s
    held_mb, peak_mb = (megabytes("status", field) - before_mb for field in ("VmRSS", "VmHWM"))
    points = points_m(*positions(np.random.default_rng(1), QUERIES, len(index) // PLACES_A_TOWN or 1))

    def query(request, ask):
        start_s = time.process_time()
        for point in points:
            for row in index.nearest(point[None], 20, 500)[1][:1].tolist():
                index.place(row)
            if index.has_outlines:
                numbers, rows = index.outlines_near(point[None], 20, 500)
                index.edge_distances_m(point[None][numbers], rows)
        each_us = (time.process_time() - start_s) / QUERIES * 1e6
        own_mb = megabytes("smaps_rollup", "Private_Dirty")
        return f"{each_us:.0f} µs a query, in a worker that adds {own_mb:.0f} MB".encode()

    with ForkPool(query, 1) as pool:
        queries = pool.submit(b"").result().decode()
    kind = f"places, {np.count_nonzero(index.radius_m):,} with outlines" if index.has_outlines else "pins"
    print(f"{len(index):,} {kind}: {load_s:.1f} s of CPU to load, {load_s / baseline_s:.1f} times the baseline")
    print(f"  {held_mb:.0f} MB held, {peak_mb:.0f} MB at the peak; {queries}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--places", type=int, default=500_000)
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.measure)
        return
    print("Generated places. A query finds the nearest 20 within 500 m, and builds the first one's record.")
    print("With outlines, it also finds the nearest 20 of those and measures to their edges.")
    with TemporaryDirectory() as folder:
        for count, outlined in product((arguments.places, 10 * arguments.places), (False, True)):
            write_places(path := Path(folder, "places.csv"), count, outlined)
            print(run_measured([sys.executable, "-m", __spec__.name, "--measure", path]).output, flush=True)


if __name__ == "__main__":
    main()
