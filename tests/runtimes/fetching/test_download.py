"""How tiles are asked for, and what each kind of reply leads to."""

import socket
import sqlite3
from contextlib import closing
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.formats.places.visitable import OSM_KEYS, osm_category, overpass_filters
from stream_app.places.tiles import Tile
from stream_app.records.errors import InputError, StateVersionError
from stream_app.records.times import DAY_S
from stream_app.runtimes.fetching import pacing, request
from stream_app.runtimes.fetching.fetch_run import FRESH_S, download_missing, open_cache
from stream_app.runtimes.files.jobs import no_progress
from tests.support import overpass
from tests.support.overpass import Reply, document, error_page, node, partial, whole

WEST, EAST = Tile(472, 24), Tile(472, 25)
CAFES = [
    node(number, 47.25, lon, amenity="cafe", name=f"Café {number}") for number, lon in enumerate([2.42, 2.44, 2.55])
]


@pytest.fixture
def service(tmp_path):
    with overpass.stand_in(CAFES) as service:

        async def fetch(*tiles, url=service.url):
            with open_cache(tmp_path, url) as cache:
                await download_missing(tiles, url, cache, no_progress, service.notes.append, service.timer)
                return [place.id for place in cache.places(tiles)]

        service.fetch, service.notes = fetch, []
        service.gaps_s = lambda: [later.at_s - earlier.at_s for earlier, later in pairwise(service.requests)]
        yield service


VALUES = [
    "yes",
    "station",
    "station ;halt",
    "bench",
    "bench;cafe",
    "benchmark",
    "museum",
    "beach",
    "works",
    "plant",
    "port",
]


@given(
    st.dictionaries(
        st.sampled_from([*OSM_KEYS, "landuse", "man_made", "power", "building"]), st.sampled_from(VALUES), max_size=2
    ),
    st.booleans(),
)
def test_the_query_asks_for_all_that_an_extract_would_give(tags, is_named):
    tags |= {"name": "Somewhere"} if is_named else {}
    assert osm_category(tags) is None or any(overpass.matches(it, tags) for it in overpass_filters())


@pytest.mark.parametrize(
    "tags", [{"amenity": "bench"}, {"building": "house"}, {"railway": "rail", "name": "Main line"}]
)
def test_the_query_leaves_out_the_bulk_of_a_map(tags):
    assert not any(overpass.matches(it, tags) for it in overpass_filters())


async def test_it_says_who_it_is_pauses_between_tiles_and_asks_again_only_when_they_are_old(service):
    assert await service.fetch(EAST, WEST) == await service.fetch(WEST, EAST) == ["node/0", "node/1", "node/2"]
    assert [it.box for it in service.requests] == [(2.393, 47.195, 2.507, 47.305), (2.493, 47.195, 2.607, 47.305)]
    assert service.gaps_s() == [1]
    assert service.requests[0].headers["User-Agent"].startswith("Sojourn/0.")
    assert "gzip" in service.requests[0].headers["Accept-Encoding"]
    service.now_s += FRESH_S + 1
    del service.elements[0]
    assert await service.fetch(WEST) == ["node/1"]


@pytest.mark.parametrize(
    ("fault", "wait_s", "said"),
    [
        (error_page(429), 30, "429"),
        (error_page(429, ("Retry-After", "2")), 30, "429"),
        (error_page(429, ("Retry-After", "100")), 100, "429"),
        (error_page(504), 5, "504, too busy"),
        (error_page(200), 5, "not Overpass's JSON"),
        (partial(overpass.TIMED_OUT), 15, "ran out of time"),
        (partial(overpass.OUT_OF_MEMORY), 15, "ran out of memory"),
        (lambda found: Reply(200, document(found)[:-4]), 5, "cut short"),
        (lambda found: Reply(200, b""), 5, "cut short"),
        (lambda found: Reply(200, b'{"error": "no such key"}'), 5, "not Overpass's JSON"),
        (lambda found: Reply(200, b'{"elements": null}'), 5, "not Overpass's JSON"),
        (lambda found: Reply(200, document([]), (("Content-Length", "9999"),)), 5, "broke off"),
    ],
)
async def test_a_failed_or_partial_reply_is_not_kept_and_is_asked_for_again_after_a_wait(service, fault, wait_s, said):
    service.script.append(fault)
    assert await service.fetch(WEST) == ["node/0", "node/1"]
    assert service.gaps_s() == [wait_s]
    assert said in service.notes[0]


async def test_an_empty_tile_is_kept_and_a_harmless_remark_is_no_failure(service):
    service.script.append(lambda found: Reply(200, document([], "runtime remark: Timeout is 180.")))
    assert await service.fetch(Tile(0, 0)) == await service.fetch(Tile(0, 0)) == []
    assert len(service.requests) == 1


async def test_an_outage_is_waited_for_ever_longer_and_the_next_run_goes_on_from_there(service):
    service.script.append(whole)
    service.otherwise = error_page(504)
    with pytest.raises(InputError, match=r"504, too busy\. 1 of 2 tiles are in the cache.* again in 3 minutes"):
        await service.fetch(WEST, EAST)
    assert service.gaps_s() == [1, 5, 10, 20, 40, 80]
    service.otherwise, service.requests = whole, []
    assert len(await service.fetch(WEST, EAST)) == 3
    assert [it.box for it in service.requests] == [EAST.box]


async def test_a_pause_that_the_service_asked_for_binds_the_next_run_too(service):
    service.script.append(error_page(429, ("Retry-After", "3600")))
    for _ in range(2):
        with pytest.raises(InputError, match="again in 60 minutes"):
            await service.fetch(WEST)
    assert len(service.requests) == 1


async def test_a_tile_that_always_times_out_does_not_hold_up_the_others(service):
    service.otherwise = lambda found: partial(overpass.TIMED_OUT)(found) if len(found) == 2 else whole(found)
    with pytest.raises(InputError, match=r"ran out of time\. 1 of 2 tiles"):
        await service.fetch(WEST, EAST)
    assert [it.box for it in service.requests] == [WEST.box, EAST.box, WEST.box, WEST.box]


@pytest.mark.parametrize("says_size", [True, False])
async def test_a_reply_past_the_limit_is_refused_and_not_asked_for_again(service, monkeypatch, says_size):
    monkeypatch.setattr(request, "MAX_REPLY_BYTES", 300)
    service.otherwise = (lambda found: Reply(200, b"{", (("Content-Length", "301"),))) if says_size else whole
    with pytest.raises(InputError, match=r"reply is over .* 0 of 1 tiles"):
        await service.fetch(WEST)
    assert len(service.requests) == 1


async def test_a_service_that_never_answers_is_given_up_on(service, monkeypatch):
    monkeypatch.setattr(request, "ANSWER_WITHIN_S", 0.02)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(InputError, match="did not answer"):
        await service.fetch(WEST, url=f"http://127.0.0.1:{silent.getsockname()[1]}/")


@pytest.mark.parametrize("status", [302, 400, 406])
async def test_a_refusal_or_a_redirect_stops_the_run_at_once(service, status):
    service.otherwise = error_page(status, ("Location", service.url))
    with pytest.raises(InputError, match=f"it answered {status}; .* Check --overpass"):
        await service.fetch(WEST, EAST)
    assert len(service.requests) == 1


async def test_an_address_where_nothing_listens_is_named_without_its_key(service):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"at 127\.0\.0\.1: it cannot be reached") as raised:
            await service.fetch(WEST, url=f"http://127.0.0.1:{unused.getsockname()[1]}/secret/interpreter")
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize("limit", ["MAX_DAY_REQUESTS", "MAX_DAY_BYTES"])
async def test_a_day_s_allowance_holds_across_runs_until_the_next_day(service, monkeypatch, limit):
    monkeypatch.setattr(pacing, limit, 1)
    await service.fetch(WEST)
    with pytest.raises(InputError, match="used up"):
        await service.fetch(EAST)
    service.now_s += DAY_S / 2
    assert await service.fetch(EAST) == ["node/2"]
    assert len(service.requests) == 2


async def test_a_damaged_tile_is_downloaded_again_and_a_later_format_is_refused(service, tmp_path):
    def change(statement):
        with closing(sqlite3.connect(next(tmp_path.glob("*.db")), isolation_level=None)) as db:
            db.execute(statement)

    await service.fetch(WEST)
    change("UPDATE tiles SET places = substr(places, 1, 60)")
    assert await service.fetch(WEST) == ["node/0", "node/1"]
    change("PRAGMA user_version = 2")
    with pytest.raises(StateVersionError):
        await service.fetch(WEST)


async def test_two_runs_cannot_ask_one_service_at_once(service, tmp_path):
    with open_cache(tmp_path, service.url), pytest.raises(InputError, match="another `places fetch` is running"):
        await service.fetch(WEST)
