import asyncio
import subprocess
import sys
from contextlib import suppress
from random import Random

import aiohttp

from stream_app.records.fixes import Upload
from stream_app.runtimes.in_memory import find_user_visits
from stream_app.tracking.tracker import Tracker
from tests.support import street
from tests.support.serving import command, embedded, eventually
from tests.support.steps import but_revisions

NOISE = Random(0)  # so that the loss of any batch would move a visit's centre
FIXES = [
    (time_s, lat, lon + NOISE.uniform(-2e-4, 2e-4), metres)
    for day in range(10, 22, 2)
    for time_s, lat, lon, metres in street.morning(day)
]
BATCH = 6
KILLS = 3
ORDERS = {"ana": FIXES, "ben": FIXES, "chloe": FIXES[::-1], "dev": Random(0).sample(FIXES, len(FIXES))}


async def test_kill_9_loses_nothing_that_was_acknowledged(tmp_path):
    """Like a phone, each user sends again only what was not acknowledged, so a lost batch would stay lost."""

    async def phone(server, user_id, kill_at):
        with suppress(aiohttp.ClientError):
            while acknowledged[user_id] < len(FIXES):
                await server.send(user_id, ORDERS[user_id][acknowledged[user_id] :][:BATCH])
                acknowledged[user_id] += BATCH
                if sum(acknowledged.values()) == kill_at:
                    server.process.kill()
                await asyncio.sleep(0.015)  # so that rounds of work run between the uploads

    serve = ("serve", "--data-dir", tmp_path / "data", "--places", street.write_places(tmp_path / "places.csv"))
    acknowledged, random = dict.fromkeys(ORDERS, 0), Random(1)
    for _ in range(KILLS):
        async with command(*serve) as server:
            kill_at = sum(acknowledged.values()) + BATCH * random.randint(120, 200)
            await asyncio.gather(*(phone(server, user_id, kill_at) for user_id in acknowledged))
            assert await server.process.wait() == -9
    async with command(*serve) as server:
        await asyncio.gather(*(phone(server, user_id, None) for user_id in acknowledged))
        for user_id in acknowledged:
            await server.send(user_id, [], flush=True)
        await eventually(lambda: server.ok("GET", "/page/status"), lambda status: not status["stages"][0]["waiting"])
        for user_id in acknowledged:
            expected = find_user_visits(
                user_id, [Upload(user_id, FIXES, timezone=street.ZONE)], Tracker(), street.assigner(street.PLACES)
            )
            assert but_revisions(await server.visits(user_id)) == but_revisions(expected.visits)
            assert len(expected.visits) == 18


async def test_a_second_server_on_the_same_folder_or_port_is_refused(tmp_path):
    def serve(folder, port):
        arguments = [sys.executable, "-m", "stream_app", "serve", "--data-dir", folder, "--port", port]
        result = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
        assert (result.returncode, "Traceback" in result.stderr) == (2, False)
        return result.stderr

    async with embedded(tmp_path / "first") as first:
        assert "another server is using" in serve(tmp_path / "first", "0")
        assert "cannot listen" in serve(tmp_path / "second", first.url.rpartition(":")[2])
        await first.send("ana", street.morning())
