from datetime import datetime

import pytest

from stream_app.records.places import PlaceRow
from tests.support import street
from tests.support.serving import embedded


def seconds(visit):
    return (datetime.fromisoformat(visit["end"]) - datetime.fromisoformat(visit["start"])).total_seconds()


@pytest.fixture
async def two_mornings(diary):
    diary.clock.now_s = street.at("12:00", day=12)
    await diary.send("ana", street.morning(12), flush=True)
    await diary.send("ben", street.morning(12), flush=True)
    await diary.settle()
    return diary


async def test_trips_by_period_and_page(two_mornings):
    server, paged, cursor = two_mornings, [], ""
    trips, visits = await server.trips("ana"), await server.visits("ana")
    assert [trip["from_visit_id"] for trip in trips] == [visit["visit_id"] for visit in visits[:-1]]
    assert await server.trips("ana", params={"from": "2026-03-12T08:25:00+01:00", "to": "2026-03-12"}) == trips[-2:]
    while cursor is not None:
        page = await server.ok("GET", "/v1/users/ana/trips", params={"limit": 2, "cursor": cursor})
        paged, cursor = paged + page["trips"], page.get("next")
    assert paged == trips


async def test_only_a_stream_that_asks_hears_trips(diary):
    assert {kind for _, kind, _ in await diary.history("ana")} == {"visit", "presence"}
    async with diary.stream(0, params={"events": "trip"}) as stream:
        assert [(await stream.next())[1:] for _ in range(2)] == [("trip", trip) for trip in await diary.trips("ana")]
    status, reply = await diary.call("GET", "/v1/events?events=visit,trips")
    assert (status, "visit,presence,trip" in reply["error"]) == (400, True)


async def test_totals_agree_with_each_place_s_visits(two_mornings):
    places = await two_mornings.places("ana")
    assert [place["id"] for place in places][-1] == "bakery"
    for place in places:
        visits = await two_mornings.visits("ana", params={"place_id": place["id"]})
        assert street.place_ids(visits) == [place["id"]] * 2
        totals = {
            "visits": 2,
            "seconds": sum(map(seconds, visits)),
            "first": visits[0]["start"],
            "last": visits[-1]["end"],
        }
        assert place == visits[0]["place"] | totals | {"own": False}


@pytest.mark.parametrize(
    ("period", "hours"),
    [
        ({"from": "2026-03-20", "to": "2026-03-20"}, 2),
        ({"from": "2026-03-21", "to": "2026-03-21"}, 24),
        ({"from": "2026-03-21"}, 27),
        ({"from": "2026-03-20T23:00:00+01:00", "to": "2026-03-21T01:30:00+01:00"}, 2.5),
    ],
)
async def test_a_visit_counts_only_its_time_within_the_period(diary, period, hours):
    await diary.feedback("ana", "label", start=street.at("22:00", 20), end=street.at("03:00", 22), place_id="cafe")
    [place] = await diary.places("ana", params=period)
    assert (place["id"], place["visits"], place["seconds"]) == ("cafe", 1, hours * 3600)
    assert len(await diary.places("ana", params={"from": "0001-01-01", "to": "9999-12-31"})) == 4


@pytest.mark.parametrize(
    ("text", "found"),
    [
        *((text, ["bakery"]) for text in ("CAFÉ", "cafe", "cafe\u0301", "strasse", "100%", "'s")),
        *((text, ["gym"]) for text in ("social facility", "social_facility", "健身")),
        *((text, []) for text in ("%%", "a_e", '" OR 1 --', "\0")),
        (" ", ["bakery", "gym", "library"]),
    ],
)
async def test_search_finds_names_and_categories_as_people_type_them(tmp_path, text, found):
    bakery, _, gym, library = street.PLACES
    places = [
        bakery._replace(name="Jo's 100% Café, Hauptstraße"),
        PlaceRow("gym", gym.lat, gym.lon, "健身房", "social_facility"),
        library,
    ]
    async with embedded(tmp_path, street.assigner(places)) as server:
        await server.send("ana", street.morning(), flush=True)
        await server.settle()
        assert street.place_ids(await server.visits("ana", params={"q": text})) == found


@pytest.mark.parametrize(
    "route", ["/v1/users/ana/trips", "/v1/users/ana/places", "/page/month?u=ana&day=2026-03-10", "/page/import?u=ana"]
)
async def test_another_user_s_token_is_refused(diary, route):
    (_, ana), (_, ben) = diary.tokens.add("ana"), diary.tokens.add("ben")
    statuses = [(await diary.call("GET", route, headers={"Authorization": f"Bearer {it}"}))[0] for it in (ana, ben, "")]
    assert statuses == [200, 403, 401]
