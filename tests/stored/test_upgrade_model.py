"""The solver's real row of format 1, opened as on Kafka: without the records that it published."""

import orjson

from stream_app.records.geo import distance_m
from stream_app.runtimes.kafka.tables.rows import UserRow
from tests.stored import upgrade

OLD = upgrade.fixture("kafka")


def model_of(user_id):
    records = OLD["topics"][f"{OLD['prefix']}solver-state-changelog"]
    return UserRow.decode([it for it in records if it["key"] == user_id.encode()][-1]["value"]).payload


def test_nights_at_a_former_home_are_not_pinned_to_the_present_one():
    model = orjson.loads(model_of("ben"))
    [home] = [it for it in model["state"]["places"] if it[0] == "ben-home"]
    home[3] += 1
    visits = [it.visit for it in upgrade.assigner().open("ben", orjson.dumps(model)).record.publisher.all()]
    nights = [it for it in visits if it.place and it.place.id == "ben-home"]
    assert nights and max(distance_m(it.lat, it.lon, it.place.lat, it.place.lon) for it in nights) < 50


def test_only_a_long_history_is_taken_to_have_forgotten_visits():
    ana, ben = (upgrade.assigner().open(it, model_of(it)).user for it in ("ana", "ben"))
    assert ana.forgotten_until_s > upgrade.local_s("2026-03-01T00:00")
    assert ben.forgotten_until_s == 0
