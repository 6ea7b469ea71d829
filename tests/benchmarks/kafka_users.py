"""`python -m tests.benchmarks.kafka_users [USERS...]`: one tracker with 10,000 and with 100,000 active users.

Each user first gets most of a day, thinned out, so that their state is a typical one. Then come 40 fixes each, one to a
record: at a fix a minute, the most that a tracker leaves unsaved. So these are the slowest starts after a crash.
"""

import shutil
import signal
import sys
import time

from stream_app.runtimes.kafka.tables.rows import NAMED_ROWS_FROM
from tests.benchmarks import kafka_load as load

EARLIER_FIXES = 100
UNSAVED_FIXES = 40
LIVE_PER_S, LIVE_S = 2000, 10


async def timed_start(site, rig):
    started_s = time.monotonic()
    tracker = site.launch("tracker", "--session-timeout", 600, rig=rig)
    await site.until(tracker.is_ready, "recovery", load.PATIENCE_S)
    return tracker, time.monotonic() - started_s


async def measure(address, users):
    feeds = load.steady_feeds(days=2)
    earlier = [feed[: len(feed) // 3][:: len(feed) // 3 // EARLIER_FIXES][:EARLIER_FIXES] for feed in feeds]
    later = [feed[len(feed) // 3 :: 2] for feed in feeds]
    fixes = users * UNSAVED_FIXES
    async with load.fresh_site(address) as site:
        # The worker's clock is a day behind, so that a slow run is not given ticks to do as well.
        rig = site.set_clock_ahead(-86400)
        tracker, _ = await timed_start(site, rig)
        async with load.LoadWriter(site) as loader:
            await loader.write(load.interleaved_records(earlier, EARLIER_FIXES, users))
            await site.drained(["tracker"], load.PATIENCE_S)
            tracker.process.send_signal(signal.SIGSTOP)
            await loader.write(load.interleaved_records([feed[:UNSAVED_FIXES] for feed in later], 1, users))
        tracker.process.send_signal(signal.SIGCONT)
        wall_s, cpu_s = await load.timed_catch_up(site, tracker, users + fixes)
        memory_bytes = await tracker.metric("process_resident_memory_bytes")

        tracker.kill()
        tracker, kept_s = await timed_start(site, rig)
        tracker.kill()
        shutil.rmtree(tracker.data_dir)
        tracker, wiped_s = await timed_start(site, rig)

        live_cpu_s = -await tracker.metric("process_cpu_seconds_total")
        async with load.LoadWriter(site) as loader:
            live = load.interleaved_records([feed[UNSAVED_FIXES:] for feed in later], 1, users)
            await loader.pace(live, LIVE_PER_S, LIVE_S)
            delays_s = await loader.delays_s()
        live_cpu_s += await tracker.metric("process_cpu_seconds_total")

        started_s = time.monotonic()
        await tracker.stop()
        stop_s, is_saved = time.monotonic() - started_s, "Leaving unfinished" not in tracker.log
        _, clean_s = await timed_start(site, rig)
        sizes = {}
        async for records in load.changelog(site):
            sizes.update((r.key, len(r.value)) for r in records if b"" < r.key < NAMED_ROWS_FROM)

    sizes = sorted(sizes.values())
    print(f"{users:,} users (simulated fixes)")
    print(f"  catching up     {fixes / wall_s:,.0f} fixes/s; {fixes / cpu_s:,.0f} by CPU time")
    print(
        f"  live            {1e6 * live_cpu_s / len(delays_s):.0f} µs of CPU a fix at {LIVE_PER_S:,} a second", end=""
    )
    print(f"; p99 to checkpoint {load.percentile(delays_s, 0.99):.2f} s")
    print(f"  memory          {memory_bytes / 1e6:,.0f} MB")
    print(f"  state a user    median {load.percentile(sizes, 0.5):,} bytes, largest {sizes[-1]:,}")
    print(f"  after a crash   ready in {kept_s:.1f} s with its folder, and {wiped_s:.1f} s from the changelog")
    print(f"  a clean stop    {stop_s:.1f} s, {'all' if is_saved else 'NOT all'} saved; ready again in {clean_s:.1f} s")


async def main(address):
    for users in map(int, sys.argv[1:] or (10_000, 100_000)):
        await measure(address, users)


if __name__ == "__main__":
    load.run(main)
