"""`python -m tests.benchmarks.place_queries`: how long a server takes to answer about ten years of one person.

The visits and trips are simulated, and written straight to the store. Each time is over HTTP, until the whole reply
has come, and is set beside that of a request which does nothing.
"""

import asyncio
import gc
import tempfile
import time
from datetime import timedelta
from pathlib import Path
from random import Random
from statistics import median

from stream_app.records.fixes import Upload
from stream_app.runtimes.server import event_log
from tests.support import street
from tests.support.serving import embedded
from tests.support.steps import Steps

DAYS, VISITS_A_DAY, PLACES, TRIALS = 3650, 8, 4000, 21
CATEGORIES = ["cafe", "restaurant", "supermarket", "park", "gym", "bar", "bank", "museum", "station", "school"]
ROUTES = {
    "Nothing": "/healthz",
    "Totals, all time": "/v1/users/ana/places",
    "Totals, one year": "/v1/users/ana/places?from=2024-01-01&to=2024-12-31",
    "Visits to the most visited place": "/v1/users/ana/visits?place_id=0",
    "Visits to a rare place": "/v1/users/ana/visits?place_id=900",
    "Search for a name": "/v1/users/ana/visits?q=place+123",
    "Search for a category": "/v1/users/ana/visits?q=museum",
    "Search that matches all": "/v1/users/ana/visits?q=e",
    "Search that matches none": "/v1/users/ana/visits?q=zzz",
    "A month's trips": "/v1/users/ana/trips?from=2025-06-01&to=2025-06-30",
    "The page's day": "/page/day?u=ana",
    "The page's calendar": "/page/month?u=ana&day=2025-06-01",
}


def fill(db):
    """Three visits a day are to home and work. The rest go to a few favourites and a long tail."""
    random, found = Random(0), Steps(street.PLACES).assigned(Upload("ana", street.morning()))
    visit, trip = found.visits[0], found.trips[0]
    visit = visit.model_copy(update={"alternatives": visit.alternatives[:1] * 4})
    for number in range(DAYS * VISITS_A_DAY):
        start = visit.start - timedelta(days=DAYS) + number * timedelta(days=1) / VISITS_A_DAY
        end, slot = start + timedelta(hours=2), number % VISITS_A_DAY
        rank = slot % 2 if slot < 3 else int(PLACES ** random.random()) + 1
        names = {"id": str(rank), "name": f"Plăce {rank}", "category": CATEGORIES[rank % len(CATEGORIES)]}
        changes = {
            "visit_id": f"{number:020x}",
            "start": start,
            "end": end,
            "place": visit.place.model_copy(update=names),
        }
        event_log.append(db, visit.model_copy(update=changes), 0)
        onward = {"trip_id": f"t{number:019x}", "start": end, "end": end + timedelta(hours=1)}
        event_log.append(db, trip.model_copy(update=onward), 0)


async def main():
    with tempfile.TemporaryDirectory() as folder:
        async with embedded(Path(folder)) as server:
            await server.runtime.database.write(fill)
            print(f"{DAYS * VISITS_A_DAY:,} simulated visits to {len(await server.places('ana')):,} places")
            print(f"{'':34}{'median':>9}{'worst':>9}{'ratio':>7}{'reply':>10}")
            gc.freeze()  # as `sojourn serve` does
            idle_ms = None
            for name, route in ROUTES.items():
                times_ms = []
                for _ in range(TRIALS):
                    began_s = time.perf_counter()
                    async with server.http.get(route, raise_for_status=True) as reply:
                        size = sum([len(block) async for block in reply.content.iter_any()])
                    times_ms.append(1000 * (time.perf_counter() - began_s))
                idle_ms = idle_ms or median(times_ms)
                figures = f"{median(times_ms):6.1f} ms{max(times_ms):6.0f} ms{median(times_ms) / idle_ms:7.0f}"
                print(f"{name:34}{figures}{size / 1000:7.0f} kB")


if __name__ == "__main__":
    asyncio.run(main())
