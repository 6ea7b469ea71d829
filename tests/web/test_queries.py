import pytest

from tests.support import street
from tests.support.street import at, place_ids


@pytest.mark.parametrize(
    ("query", "places"),
    [
        ("", "bakery gym library"),
        ("from=2026-03-10T09:00:00%2B01:00", "gym library"),
        ("from=2026-03-10T09:00:00+01:00", "gym library"),
        ("to=2026-03-10T08:00:00Z", "bakery gym"),
        (f"from={at('09:00'):.0f}&to={at('09:01') * 1000:.0f}", "gym"),
        ("from=2026-03-10&to=2026-03-10", "bakery gym library"),
        ("from=2026-03-11", ""),
        ("from=0&to=2026-03-09", ""),
    ],
)
async def test_from_and_to_select_the_visits_that_overlap(diary, query, places):
    assert place_ids((await diary.ok("GET", f"/v1/users/ana/visits?{query}"))["visits"]) == places.split()


async def test_pages_give_each_visit_once_even_while_visits_change(diary):
    first = await diary.ok("GET", "/v1/users/ana/visits?limit=1")
    await diary.feedback("ana", "reject", visit_id=first["visits"][0]["visit_id"])
    rest = await diary.ok("GET", "/v1/users/ana/visits", params={"limit": 2, "cursor": first["next"]})
    assert place_ids(first["visits"] + rest["visits"]) == ["bakery", "gym", "library"]
    assert "next" not in rest


@pytest.mark.parametrize(
    "query", ["from=yesterday", "to=2026-03-10T09:00", "to=2026-13-01", "limit=0", "limit=²", "limit=10001", "cursor=x"]
)
async def test_a_bad_parameter_is_named(server, query):
    status, reply = await server.call("GET", f"/v1/users/ana/visits?{query}")
    assert status == 400
    assert reply["error"].startswith(query.partition("=")[0])


@pytest.mark.parametrize("user_id", ["a/b c", "zoë'; --", "{x}%2F?#", "line\nbreak"])
async def test_any_id_can_be_asked_for(server, user_id):
    await server.send(user_id, street.morning(), flush=True)
    await server.settle()
    assert [visit["user_id"] for visit in await server.visits(user_id)] == [user_id] * 3


async def test_an_unknown_user_has_no_visits(server):
    assert await server.ok("GET", "/v1/users/nobody/visits") == {"visits": []}


async def test_rejects_come_newest_first_in_pages(server):
    for text in "abc":
        await server.call("POST", "/v1/points", data=text)
    await server.settle()
    first = await server.ok("GET", "/v1/rejected?limit=2")
    rest = await server.rejected(params={"cursor": first["next"]})
    assert [kept["input"] for kept in first["rejected"] + rest] == list("cba")


async def test_metrics_name_routes_but_no_users(diary):
    await diary.visits("ana")
    text = await diary.ok("GET", "/metrics")
    assert 'sojourn_http_requests_total{route="/v1/users/{id}/visits",status="200"}' in text
    assert 'sojourn_lag_records{partition="0",stage="embedded",topic="inbox"} 0.0' in text
    assert "/ana/" not in text
