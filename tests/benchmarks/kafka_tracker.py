"""`python -m tests.benchmarks.kafka_tracker`: one tracker on real Kafka, beside a bare aiokafka and orjson loop.

Then live traffic at half of the rate measured. The changelog and RocksDB are on. The fixes are simulated, one every
30 s; sparse phones send a few hundred a day, so they have ten times as many stays to publish for each fix.
"""

from tests.benchmarks.kafka_load import (
    LoadWriter,
    bare_loop,
    fresh_site,
    interleaved_records,
    percentile,
    run,
    sparse_feeds,
    steady_feeds,
    timed_new_tracker,
)

USERS = 1000
LIVE_S = 20


async def catch_up(address, name, target, feeds, per_record, time_as_text=False):
    fixes = USERS * min(map(len, feeds))
    async with fresh_site(address) as site:
        async with LoadWriter(site) as loader:
            await loader.write(interleaved_records(feeds, per_record, USERS, time_as_text=time_as_text))
        before = await bare_loop(site, fixes // per_record)
        tracker, (wall_s, cpu_s) = await timed_new_tracker(site, fixes // per_record)
        assert await tracker.metric("sojourn_fixes_total", outcome="accepted") == fixes
        tracker.kill()
        bare_wall_s, bare_cpu_s = map(min, before, await bare_loop(site, fixes // per_record))
    print(
        f"{name:<19}{fixes / wall_s:>12,.0f}{fixes / bare_wall_s:>12,.0f}{bare_wall_s / wall_s:>8.2f}"
        f"{fixes / cpu_s:>16,.0f}{fixes / bare_cpu_s:>12,.0f}{bare_cpu_s / cpu_s:>8.2f}{target:>8.2f}",
        flush=True,
    )
    return fixes / wall_s


async def live(address, per_s):
    async with fresh_site(address) as site, LoadWriter(site) as loader:
        await site.start("tracker")
        await loader.pace(interleaved_records(steady_feeds(days=3), 1, USERS), per_s, LIVE_S)
        await site.drained(["tracker"])
        delays_s = await loader.delays_s()
    median_s, worst_s = percentile(delays_s, 0.5), percentile(delays_s, 0.99)
    print(f"Live at {per_s:,.0f} records/s, produce to checkpoint: median {median_s:.2f} s, p99 {worst_s:.2f} s")


async def main(address):
    print(f"Fixes a second, {USERS:,} users interleaved (simulated fixes)")
    columns = f"{'bare loop':>12}{'ratio':>8}"
    print(f"{'':<19}{'tracker':>12}{columns}{'by CPU: tracker':>16}{columns}{'target':>8}")
    steady, sparse = steady_feeds(days=3), sparse_feeds(days=5)
    rate = await catch_up(address, "1 fix a record", 0.4, [feed[:2000] for feed in steady], 1)
    await catch_up(address, "50 fixes a record", 0.25, [feed[:6000] for feed in steady], 50)
    await catch_up(address, "1, RFC 3339 times", 0.3, [feed[:1000] for feed in steady], 1, time_as_text=True)
    await catch_up(address, "1, sparse phones", 0.3, [feed[:1000] for feed in sparse], 1)
    await live(address, rate / 2)


if __name__ == "__main__":
    run(main)
