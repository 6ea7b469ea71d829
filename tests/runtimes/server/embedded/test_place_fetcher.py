"""`serve --fetch-places`, always against the stand-in."""

import asyncio
import logging
import re
import sqlite3
from contextlib import asynccontextmanager, closing

import pytest
from click.testing import CliRunner

from stream_app.cli.main import sojourn
from stream_app.places.tiles import tile_at
from stream_app.records.places import PlaceRow
from stream_app.runtimes import metrics
from stream_app.runtimes.fetching.given_places import GivenPlaces
from stream_app.runtimes.server.embedded import place_fetcher, user_tiles
from stream_app.runtimes.server.embedded.place_fetcher import PlaceFetcher
from tests.support import overpass, street
from tests.support.overpass import error_page, node
from tests.support.serving import Clock, command, embedded, eventually

NAMES = ["Heron Bakery", "Slate Gym", "Wren Library"]
HERE, THERE = tile_at(47.21, 2.41), tile_at(48.21, 2.41)


def morning(day=10, north_deg=0):
    """Clear of its tile's edges. A degree to the north is the same street in another town.

    It ends on the move, so that the silence after it is no part of a visit.
    """
    fixes = street.morning(day)
    end_s, lat, lon, _ = fixes[-1]
    fixes += [(end_s + 60 * minute, lat + 0.005 * minute, lon, 10.0) for minute in range(1, 6)]
    return [(time_s, lat + 0.01 + north_deg, lon + 0.01, error_m) for time_s, lat, lon, error_m in fixes]


@pytest.fixture
def service():
    elements = [
        node(10 * north_deg + number, it.lat + 0.01 + north_deg, it.lon + 0.01, amenity=it.id, name=it.name)
        for north_deg in (0, 1)
        for number, it in enumerate(street.PLACES)
    ]
    with overpass.stand_in(elements) as service:
        service.boxes = lambda: [it.box for it in service.requests]
        yield service


@asynccontextmanager
async def fetching(data_dir, service, places=(), downloads=True):
    given = GivenPlaces(places, street.assigner([]))
    with closing(PlaceFetcher(data_dir, service.url if downloads else None, given, service.timer)) as fetcher:
        async with embedded(data_dir, fetcher.build(), Clock(street.at("12:00", 20))) as server:
            server.fetcher = fetcher
            work = asyncio.create_task(fetcher.run(server.runtime, server.runtime.use_assigner))
            try:
                yield server
            finally:
                work.cancel()
                await asyncio.wait([work])


async def names(server, user_id="ana"):
    await server.settle()
    return [visit["place"] and visit["place"]["name"] for visit in await server.visits(user_id)]


async def named(server, expected, user_id="ana"):
    await eventually(lambda: names(server, user_id), expected.__eq__)


async def until(is_so):
    await eventually(lambda: asyncio.to_thread(is_so))


async def caught_up(server):
    """All events are scanned, and every user's tiles have been seen to."""

    def is_done(db):
        return not user_tiles.is_behind(db) and not user_tiles.to_name(db, user_tiles.needed(db))

    await server.settle()
    await eventually(lambda: server.runtime.database.read(is_done))
    await server.settle()


def tiles_on_disk(data_dir):
    with closing(sqlite3.connect(data_dir / "places.db")) as db:
        return set(db.execute("SELECT south, west FROM tiles"))


async def test_history_from_before_is_named_and_its_verdicts_stand(tmp_path, service, monkeypatch):
    monkeypatch.setattr(user_tiles, "SCAN_EVENTS", 2)
    async with embedded(tmp_path, street.assigner([]), Clock(street.at("12:00", 20))) as server:
        await server.send("ana", morning(10) + morning(12, north_deg=1), flush=True)
        assert await names(server) == [None] * 6
        first, second, *_ = await server.visits("ana")
        await server.feedback("ana", "reject", visit_id=first["visit_id"])
        await server.feedback("ana", "label", start=second["start"], end=second["end"])
        verdict, *_ = await server.visits("ana")
    async with fetching(tmp_path, service) as server:
        await named(server, [None, "Wren Library", *NAMES])
        assert (await server.visits("ana"))[0] == verdict
        visits = await server.visits("ana")
        await server.feedback("ana", "reprocess")
        await server.settle()
        assert await server.visits("ana") == visits
    assert sorted(service.boxes()) == [HERE.box, THERE.box]


async def test_only_the_days_in_a_new_tile_are_solved_again_and_each_tile_is_asked_for_once(tmp_path, service):
    def solves():
        return metrics.REGISTRY.get_sample_value("sojourn_solve_seconds_count")

    async with fetching(tmp_path, service) as server:
        for user_id in ("ana", "bo"):
            await server.send(user_id, morning(10) + morning(12), flush=True)
            await named(server, NAMES * 2, user_id)
        await caught_up(server)
        service.otherwise = error_page(504)
        await server.send("ana", morning(14, north_deg=1), flush=True)
        assert await names(server) == NAMES * 2 + [None] * 3
        before, service.otherwise = solves(), overpass.whole
        await named(server, NAMES * 3)
        assert solves() == before + 1
    assert service.boxes().count(HERE.box) == 1


async def test_an_arrival_fetches_its_tile_before_the_day_closes(tmp_path, service):
    async with fetching(tmp_path, service) as server:
        server.clock.now_s = street.at("08:15")
        await server.send("ana", morning()[:15])
        await server.settle()
        await until(service.boxes)
        await caught_up(server)
        server.clock.now_s = street.at("09:00")
        await server.send("ana", morning()[15:60])
        await server.settle()
        *_, (_, kind, arrival) = await server.history("ana")
        assert (kind, arrival["place"]["name"]) == ("presence", "Slate Gym")


@pytest.mark.parametrize("downloads", [True, False])
async def test_a_restart_has_the_places_at_once_and_downloads_nothing_again(tmp_path, service, downloads):
    async with fetching(tmp_path, service) as server:
        await server.send("ana", morning(), flush=True)
        await named(server, NAMES)
    async with fetching(tmp_path, service, downloads=downloads) as server:
        await server.send("bo", morning(), flush=True)
        assert await names(server, "bo") == NAMES
        await caught_up(server)
    assert service.boxes() == [HERE.box]


async def test_deleting_the_cache_gets_the_map_afresh(tmp_path, service):
    async with fetching(tmp_path, service) as server:
        await server.send("ana", morning(), flush=True)
        await named(server, NAMES)
        await caught_up(server)
    (tmp_path / "places.db").unlink()
    service.elements[0]["tags"]["name"] = "Crane Bakery"
    async with fetching(tmp_path, service) as server:
        await named(server, ["Crane Bakery", *NAMES[1:]])


async def test_an_outage_delays_only_names_and_leaves_no_position_in_logs_or_metrics(tmp_path, service, caplog):
    caplog.set_level(logging.INFO, "stream_app")
    service.script.extend([error_page(429), overpass.partial(overpass.TIMED_OUT), error_page(403)])
    service.otherwise = error_page(504)
    async with fetching(tmp_path, service) as server:
        await server.send("ana", morning(), flush=True)
        assert await names(server) == [None] * 3
        while len(service.requests) < 4:
            await service.timer.sleep(60)
        assert (await server.call("GET", "/readyz"))[0] == 200
        assert (await names(server), tiles_on_disk(tmp_path)) == ([None] * 3, set())
        assert 'sojourn_place_tiles{state="waiting"} 1.0' in await server.ok("GET", "/metrics")
        service.otherwise = overpass.whole
        await named(server, NAMES)
        labels = re.findall(r"sojourn_place\w+({.*})", await server.ok("GET", "/metrics"))
    assert service.requests[1].at_s - service.requests[0].at_s >= 30
    assert all(word in caplog.text for word in ("429", "ran out of time", "403", "504", "Downloaded a tile"))
    assert not re.search(r"47\.?2|2\.[345]|\b24\b", " ".join(caplog.messages + labels))


async def test_a_fault_of_the_disk_is_logged_and_outlived(tmp_path, service, monkeypatch, caplog):
    faults, scan = [sqlite3.OperationalError("database or disk is full"), ValueError("47.21")], user_tiles.scan

    def failing_scan(*arguments):
        if faults:
            raise faults.pop()
        scan(*arguments)

    monkeypatch.setattr(user_tiles, "scan", failing_scan)
    async with fetching(tmp_path, service) as server:
        await server.send("ana", morning(), flush=True)
        await named(server, NAMES)
    assert [it.rpartition(": ")[2] for it in caplog.messages] == ["ValueError", "database or disk is full"]


async def test_given_places_spare_a_download_where_they_are_near_and_win_over_its_repeats(tmp_path, service):
    given = [it._replace(lat=it.lat + 0.01, lon=it.lon + 0.01) for it in street.PLACES]
    _, _, gym, _ = given
    given.append(PlaceRow("last-fix", *morning()[-1][1:3]))
    async with fetching(tmp_path, service, [*given, gym._replace(id="our-gym", lat=gym.lat + 1)]) as server:
        await server.send("ana", morning(10) + morning(12, north_deg=1), flush=True)
        await named(server, NAMES * 2)
        await caught_up(server)
        assert " ".join(street.place_ids(await server.visits("ana"))) == "bakery gym library node/10 our-gym node/13"
        assert service.boxes() == [THERE.box]
        server.fetcher.use_given(GivenPlaces([PlaceRow("node/13", gym.lat + 1, gym.lon, "Pool")], street.assigner([])))
        await until(lambda: server.runtime._engine.assigner.places.get("node/13").name == "Pool")


async def test_forgetting_a_user_deletes_the_tiles_that_nobody_else_needs(tmp_path, service):
    async with fetching(tmp_path, service) as server:
        await server.send("forgotten", morning(10) + morning(12, north_deg=1), flush=True)
        await server.send("bo", morning(), flush=True)
        await named(server, NAMES * 2, "forgotten")
        await server.feedback("forgotten", "forget")
        await server.runtime.solve_again({"forgotten": [HERE]})  # it may be on its way when the forget comes
        await until(lambda: tiles_on_disk(tmp_path) == {HERE})
        await named(server, NAMES, "bo")
        assert (await server.ok("GET", "/page/session"))["users"] == ["bo"]


async def test_downloading_stops_at_the_limit_and_says_so_once(tmp_path, service, monkeypatch, caplog):
    monkeypatch.setattr(place_fetcher, "MAX_TILES", 1)
    async with fetching(tmp_path, service) as server:
        await server.send("ana", morning(10) + morning(12, north_deg=1), flush=True)
        await named(server, [None] * 3 + NAMES)
    assert len(service.requests) == caplog.text.count("No more than 1 tiles") == 1


async def test_the_command_names_visits_credits_the_map_and_shows_its_places(tmp_path, service):
    places = street.write_places(tmp_path / "places.csv", [PlaceRow("far", 10, 10, "Far away")])
    options = "--fetch-places", "--overpass", service.url, "--places", places, "--data-dir", tmp_path / "data"
    async with command("serve", *options) as server:

        async def on_the_map(lat, lon):
            shown = await server.ok("GET", "/page/places", params={"u": "ana", "lat": lat, "lon": lon, "radius": 20})
            return [place["name"] for place in shown["places"]]

        await server.send("ana", morning(), flush=True)
        street.write_places(places, [PlaceRow("far", 10, 10, "Renamed")])
        await eventually(
            lambda: server.visits("ana"), lambda it: street.place_ids(it) == ["node/0", "node/2", "node/3"]
        )
        await eventually(lambda: on_the_map(10, 10), ["Renamed"].__eq__)
        assert await on_the_map(47.21, 2.41) == ["Heron Bakery"]
        assert "OpenStreetMap contributors, ODbL" in (await server.ok("GET", "/page/session"))["places_credit"]
        assert "Traceback" not in await server.log()


def test_on_kafka_it_is_refused_and_the_way_is_named(tmp_path, service):
    arguments = ["--fetch-places", "--overpass", service.url, "--broker", service.url.split("/")[2]]
    run = CliRunner().invoke(sojourn, ["serve", *arguments, "--data-dir", str(tmp_path / "data")])
    assert (run.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert "sojourn places fetch" in run.stderr
