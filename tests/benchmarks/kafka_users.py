"""`python -m tests.benchmarks.kafka_users [USERS...]`: one tracker with 10,000 and with 100,000 active users.

Each user first gets most of a day, thinned out, so that their state is a typical one. Then comes one fix a record.
"""

import shutil
import signal
import sys
import time

from aiokafka import TopicPartition

from stream_app.runtimes.kafka.tables.rows import NAMED_ROWS_FROM
from tests.benchmarks import kafka_load as load

EARLIER_FIXES = 100
TIMED_RECORDS = 2_000_000


async def recovery_s(site):
    started_s = time.monotonic()
    tracker = site.launch("tracker")
    await site.until(tracker.is_ready, "recovery", load.PATIENCE_S)
    return tracker, time.monotonic() - started_s


async def changelog_ends(site):
    async with site.cluster.connection.consumer() as consumer:
        topic = site.topics.changelog("tracker")
        ends = await consumer.end_offsets([TopicPartition(topic, number) for number in range(load.PARTITIONS)])
    return {partition.partition: end for partition, end in ends.items()}


async def measure(address, users):
    feeds, per_user = load.steady_feeds(days=2), min(200, TIMED_RECORDS // users)
    earlier = [feed[: len(feed) // 3][:: len(feed) // 3 // EARLIER_FIXES][:EARLIER_FIXES] for feed in feeds]
    later = [feed[len(feed) // 3 :][:per_user] for feed in feeds]
    fixes = users * per_user
    async with load.fresh_site(address) as site, load.LoadWriter(site) as loader:
        # The worker's clock stands still, so that a slow run is not given ticks to do as well.
        (site.folder / "clock").write_text("-86400")
        tracker = await site.start("tracker", "--session-timeout", 600, rig={"clock": str(site.folder / "clock")})
        await loader.write(load.interleaved_records(earlier, EARLIER_FIXES, users))
        await site.drained(["tracker"], load.PATIENCE_S)
        starts = await changelog_ends(site)
        tracker.process.send_signal(signal.SIGSTOP)
        await loader.write(load.interleaved_records(later, 1, users))
        tracker.process.send_signal(signal.SIGCONT)
        wall_s, cpu_s = await load.timed_catch_up(site, tracker, users + fixes)
        memory_bytes = await tracker.metric("process_resident_memory_bytes")
        tracker.kill()

        logged_bytes, sizes = 0, {}
        async for records in load.changelog(site):
            logged_bytes += sum(len(r.key) + len(r.value or b"") for r in records if r.offset >= starts[r.partition])
            sizes.update((r.key, len(r.value)) for r in records if b"" < r.key < NAMED_ROWS_FROM)
        rows = sum((await changelog_ends(site)).values())
        shutil.copytree(tracker.data_dir, site.folder / "kept")
        shutil.rmtree(tracker.data_dir)
        tracker, wiped_s = await recovery_s(site)
        tracker.kill()
        shutil.rmtree(tracker.data_dir)
        (site.folder / "kept").rename(tracker.data_dir)
        _, kept_s = await recovery_s(site)

    sizes = sorted(sizes.values())
    print(f"{users:,} users (simulated fixes)")
    print(f"  catching up     {fixes / wall_s:,.0f} fixes/s; {fixes / cpu_s:,.0f} by CPU time")
    print(f"  memory          {memory_bytes / 1e6:,.0f} MB")
    print(f"  state a user    median {load.percentile(sizes, 0.5):,} bytes, largest {sizes[-1]:,}")
    print(f"  changelog       {logged_bytes / fixes:,.0f} bytes a fix before compression (one state a fix when live)")
    print(
        f"  start to ready  {kept_s:.1f} s with its folder; {wiped_s:.1f} s from {rows:,} changelog records", flush=True
    )


async def main(address):
    for users in map(int, sys.argv[1:] or (10_000, 100_000)):
        await measure(address, users)


if __name__ == "__main__":
    load.run(main)
