"""`python -m tests.benchmarks.kafka_midnight [USERS...]`: a whole zone's days close at once, under live traffic.

The solver is held until the tracker has closed them all, so that each is timed alone. Its baseline is the bare
assign step on one core. These are first days: a user with a long history costs more.
Every other place has an outline of 12 corners.
"""

import asyncio
import os
import signal
import sys
import time
from pathlib import Path
from random import Random

import shapely

from stream_app.assignment.assigner import Assigner
from stream_app.places.index import PlaceIndex
from stream_app.records.day_sessions import decode_solver_input
from stream_app.records.places import PlaceRow
from stream_app.records.times import HOUR_S
from stream_app.runtimes.process_pool import usable_cores
from tests.benchmarks import kafka_load as load
from tests.support.street import write_places

FIXES = 200
OTHER_PLACES = 500_000
LIVE_PER_S = 2000


def children_of(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def megabytes(pid, field):
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(field)) / 1000


def cpu_s(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def bare_days_per_s(sessions, places):
    assigner, days = Assigner(PlaceIndex(places), {}), [decode_solver_input(raw) for raw in sessions[:2000]]
    started_s = time.process_time()
    for day in days:
        (solver := assigner.open(day.user_id)).step(day)
        solver.rows.take_changes()
    return len(days) / (time.process_time() - started_s)


async def measure(address, users, places):
    feeds = [feed[:: len(feed) // FIXES][:FIXES] for feed in load.steady_feeds(days=1)]
    async with load.fresh_site(address) as site:
        tracker = await site.start("tracker", rig=site.set_clock_ahead(-86400))
        places_file = write_places(site.folder / "places.csv", places)
        solver = await site.start("solver", "--places", places_file, "--session-timeout", 600)
        async with load.LoadWriter(site) as loader:
            await loader.write(load.interleaved_records(feeds, FIXES, users))
        await site.drained(patience_s=load.PATIENCE_S)
        solver.process.send_signal(signal.SIGSTOP)

        async def all_are_closed():
            return await tracker.metric("sojourn_days_closed_total", closed_by="tick") >= users

        # It is morning for the live users, so their days stay open.
        morning_s = time.time() - 4 * HOUR_S
        awake = [[(morning_s + second, 40.5, -75.9 + 1e-6 * second, 10.0) for second in range(10_000)]]
        zoned = f'{{"timezone":"Etc/GMT{time.gmtime().tm_hour - 8:+}",'.encode()
        traffic = ((key, zoned + value[1:]) for key, value in load.interleaved_records(awake, 1, 100, name="awake"))
        async with load.LoadWriter(site) as loader:
            pacing = asyncio.create_task(loader.pace(traffic, LIVE_PER_S, 450))
            site.set_clock_ahead(HOUR_S)
            started_s = time.monotonic()
            await site.until(all_are_closed, "the days to close", load.PATIENCE_S)
            closing_s = time.monotonic() - started_s
            pacing.cancel()
            site.set_clock_ahead(-86400)
            await site.drained(["tracker"])
            delays_s = await loader.delays_s()
        tracker.kill()

        messages = [record.value for record in await site.records(site.topics.day_sessions)]
        pid, cores = solver.process.pid, usable_cores()
        (nursery,) = children_of(pid)
        (loader,) = children_of(nursery)
        children = children_of(loader)
        before_s = sum(map(cpu_s, [pid, *children]))
        solver.process.send_signal(signal.SIGCONT)
        solving_s, _ = await load.timed_catch_up(site, solver, len(messages))
        assert await solver.metric("sojourn_solve_seconds_count") == users
        by_cpu = users / (sum(map(cpu_s, [pid, *children])) - before_s)
        parent_mb, own_mb = (
            megabytes(pid, "Rss") + megabytes(loader, "Rss"),
            max(megabytes(child, "Private") for child in children),
        )

    bare_per_s = bare_days_per_s([raw for raw in messages if b'"type":"day"' in raw], places)
    print(f"{users:,} users (simulated fixes)")
    print(f"  tracker  closed them in {closing_s:.1f} s, {users / closing_s:,.0f} days/s")
    print(f"           live fixes meanwhile, p99 to checkpoint: {load.percentile(delays_s, 0.99):.2f} s")
    print(f"  solver   {solving_s:.1f} s on {cores} cores, {users / solving_s / cores:,.0f} days/s a core")
    print(f"           the bare step does {bare_per_s:,.0f}: ratio {users / solving_s / cores / bare_per_s:.2f}")
    print(f"           by CPU time {by_cpu:,.0f}: ratio {by_cpu / bare_per_s:.2f}")
    print(f"           {len(places):,} places: {parent_mb:,.0f} MB, and {own_mb:,.0f} MB more a process", flush=True)


def with_outline(place):
    return place._replace(outline=shapely.Point(place.lon, place.lat).buffer(0.0002, quad_segs=3).wkb)


async def main(address):
    random = Random(0)
    elsewhere = (
        PlaceRow(f"far-{number}", random.uniform(45, 50), random.uniform(5, 15), f"Shop {number}", "Café", 1)
        for number in range(OTHER_PLACES)
    )
    places = [with_outline(it) if at % 2 else it for at, it in enumerate([*load.town(days=1).places, *elsewhere])]
    for users in map(int, sys.argv[1:] or (2_000, 20_000)):
        await measure(address, users, places)


if __name__ == "__main__":
    load.run(main)
