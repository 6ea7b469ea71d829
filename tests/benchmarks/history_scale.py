"""`python -m tests.benchmarks.history_scale [serve|kafka]`: one person's month, year and ten years of history.

Each is imported by the real command, while other users arrive somewhere and wait to hear of it. Then come a late fix
for the last day but one, and a correction. On Kafka everyone shares one partition, which is the worst case.
The fixes are simulated: one a minute, with ten weeks of one life repeated under fresh noise.
"""

import asyncio
import sqlite3
import sys
import tempfile
import time
from collections import Counter
from contextlib import asynccontextmanager, closing
from functools import cache, partial
from itertools import count
from pathlib import Path
from statistics import median

import numpy as np

from stream_app.demo.town import simulate_town
from stream_app.records.fixes import Upload
from stream_app.records.times import DAY_S
from stream_app.runtimes.kafka.tables.rows import NAMED_ROWS_FROM
from tests.benchmarks import kafka_load as load
from tests.benchmarks.measured import tree_mb
from tests.support.serving import command
from tests.support.street import write_places

SIZES_DAYS = (30, 365, 3650)
LIFE_DAYS = 70
TRIALS = 9


@cache
def town():
    return simulate_town(1, LIFE_DAYS)


def history(days):
    life = np.array(next(iter(town().fixes.values())))[::2]
    rows = np.vstack([life - [(7 + back * LIFE_DAYS) * DAY_S, 0, 0, 0] for back in range(days // LIFE_DAYS, -1, -1)])
    rows[:, 1:3] += np.random.default_rng(0).normal(0, 2e-5, (len(rows), 2))
    return rows[rows[:, 0] > rows[-1, 0] - days * DAY_S]


async def send(server, user_id, fixes):
    await server.ok("POST", "/v1/points", data=Upload(user_id, fixes).encode())


async def arrival_delays_s(server, is_over, names):
    """Each new user has stood still for minutes, and then sends the fix that makes it an arrival."""
    delays_s = []
    while not is_over():
        user_id, now_s = f"live-{next(names)}", time.time()
        await send(server, user_id, [(now_s - back_s, 40.5, -75.9, 10.0) for back_s in (200, 150, 100)])
        async with server.stream(params={"u": user_id}) as stream:
            began_s = time.monotonic()
            await send(server, user_id, [(now_s, 40.5, -75.9, 10.0)])
            await stream.next()
            delays_s.append(time.monotonic() - began_s)
    return delays_s


async def settled_s(server, user_id, act):
    began_s = time.monotonic()
    await act()
    await server.ok("POST", f"/v1/users/{user_id}/flush")
    return time.monotonic() - began_s


async def measure(server, pids, flags, log_bytes, folder):
    names = count()
    print("  days      fixes   import  µs a fix  peak MB  live: p99, worst (n)  late fix  correction  bytes a fix")
    for days in SIZES_DAYS:
        user_id, rows, path = f"days-{days}", history(days), folder / "history.csv"
        np.savetxt(path, rows, "%.0f,%.6f,%.6f,%.0f", header="time,lat,lon,accuracy", comments="")
        began_s, peak_mb = time.monotonic(), 0
        arguments = ["-m", "stream_app", "import", path, "--user", user_id, *flags]
        importing = await asyncio.create_subprocess_exec(sys.executable, *arguments, stderr=asyncio.subprocess.DEVNULL)
        probes = [arrival_delays_s(server, lambda it=importing: it.returncode is not None, names) for _ in range(3)]
        probing = asyncio.gather(*probes)
        while importing.returncode is None:
            peak_mb = max(peak_mb, await asyncio.to_thread(sum, map(tree_mb, [importing.pid, *pids])))
            await asyncio.wait([asyncio.ensure_future(importing.wait())], timeout=1)
        import_s, delays_s = time.monotonic() - began_s, np.concatenate(await probing)
        assert importing.returncode == 0
        size = await log_bytes(user_id)

        late = [(time_s + 1, *rest) for time_s, *rest in rows[-2200::40][:TRIALS].tolist()]
        late_s = [await settled_s(server, user_id, partial(send, server, user_id, [fix])) for fix in late]
        # A spot of its own for each, since a correction also revises all other visits at its spot.
        spots = [(float(rows[-1, 0]) + 3600 * (at + 1), 40.3 + at / 50) for at in range(TRIALS + 1)]
        await send(server, user_id, [(at_s + 60 * step, lat, -75.5, 10.0) for at_s, lat in spots for step in range(30)])
        await server.ok("POST", f"/v1/users/{user_id}/flush")
        visits = await server.visits(user_id, params={"from": int(spots[0][0])})
        correct = partial(server.feedback, user_id, "correct", place_id=town().places[0].id)
        correct_s = [
            await settled_s(server, user_id, partial(correct, visit_id=it["visit_id"]))
            for it in visits[-TRIALS - 1 : -1]
        ]
        print(
            f"{days:6,} {len(rows):10,} {import_s:6.1f} s {1e6 * import_s / len(rows):9.1f} {peak_mb:8.0f} "
            f"{np.percentile(delays_s, 99):6.2f} s {delays_s.max():5.2f} s ({len(delays_s):3}) "
            f"{1000 * median(late_s):6.0f} ms {1000 * median(correct_s):8.0f} ms {size / len(rows):12.1f}",
            flush=True,
        )


@asynccontextmanager
async def one_process(folder, places):
    async def log_bytes(user_id):
        query = "SELECT sum(length(name) + length(value)) FROM user_rows WHERE user_id = ? AND step = 'tracker'"
        with closing(sqlite3.connect(folder / "data" / "sojourn.db")) as db:
            return db.execute(query, (user_id,)).fetchone()[0]

    async with command("serve", "--data-dir", folder / "data", "--places", places) as server:
        yield server, [server.process.pid], ["--server", server.url], log_bytes


@asynccontextmanager
async def on_kafka(address, folder, places):
    async def log_bytes(user_id):
        prefix, sizes = NAMED_ROWS_FROM + user_id.encode() + b"\xff", Counter()
        for record in await site.records(site.topics.changelog("tracker")):
            sizes[record.key] = len(record.key) + len(record.value) if record.value else 0
        return sum(size for key, size in sizes.items() if key.startswith(prefix))

    async with load.fresh_site(address, partitions=1) as site:
        workers = [await site.start("tracker"), await site.start("solver", "--places", places)]
        async with command("serve", "--data-dir", folder / "gateway", *site.flags) as server:
            yield server, [worker.process.pid for worker in workers], site.flags, log_bytes


async def main(address=None):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        places = write_places(folder / "places.csv", town().places)
        async with on_kafka(address, folder, places) if address else one_process(folder, places) as running:
            print("On Kafka" if address else "In one process", "(simulated fixes)")
            await measure(*running, folder)


if __name__ == "__main__":
    if "kafka" not in sys.argv:
        asyncio.run(main())
    if "serve" not in sys.argv:
        load.run(main)
