"""What the shipped model makes of a small map, with no labels."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.records.day_sessions import DaySession, StayEvent
from stream_app.records.geo import moved_by
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from tests.support.steps import Steps
from tests.support.walks import HOUR, MINUTE, ORIGIN, Walk, place

PLACES = [place("kiln", 705, 5, popularity=40), place("wren", 740, 30, "Bookstore", 2), place("far", 700, 330, "Bank")]


def nights(count, walk):
    for day in range(count):
        walk.until(f"2026-03-{10 + day}T08:30+01:00").go(700, 0).until(f"2026-03-{10 + day}T17:00+01:00").go(0, 0)
    return walk.stay(8 * HOUR)


def test_someone_who_sleeps_above_a_shop_is_at_home_after_a_few_nights():
    walk = nights(4, Walk("2026-03-09T22:00+01:00", every_s=120))
    visits = walk.visits([place("shop", 3, 3, "Convenience Store", 80), *PLACES])
    assert [(it.place.category, it.place.id) for it in visits[-3:]] == [
        ("home", "ana-home"),
        ("work", "ana-work"),
        ("home", "ana-home"),
    ]


def test_a_declared_home_is_not_discovered_again():
    lat, lon = moved_by(*ORIGIN, 20, 0)
    walk = nights(4, Walk("2026-03-09T22:00+01:00", every_s=120))
    visits = walk.visits(PLACES, [Place(id="flat", category="home", lat=lat, lon=lon)])
    assert {visit.place.id for visit in visits[::2]} == {"flat"}


def test_where_nothing_fits_the_place_is_null_and_alternatives_are_ranked():
    lone, among = Walk().stay(HOUR).go(700, 0).stay(HOUR).go(1400, 0).visits(PLACES)
    assert lone.place is None
    chances = [among.confidence, *(other.confidence for other in among.alternatives)]
    assert [other.id for other in among.alternatives] == ["wren", "far"]
    assert chances == sorted(chances, reverse=True)
    assert sum(chances) <= 1


@pytest.mark.parametrize(
    ("category", "hour", "length_s"),
    [
        *(
            (category, 14, length_s)
            for category in ("", "Café", "Library", "Bank")
            for length_s in (10 * MINUTE, 2 * HOUR)
        ),
        *((category, 9, 8 * HOUR) for category in ("", "Office", "Hospital", "Café")),
        *((category, 22, 9 * HOUR) for category in ("", "Hotel", "Apartment", "Home")),
        ("Home", 14, 10 * MINUTE),
    ],
)
def test_a_stay_on_the_only_pin_around_is_at_that_place(category, hour, length_s):
    walk = Walk(f"2026-03-10T{hour:02}:00+01:00", every_s=60).go(700, 0).stay(length_s).go(1400, 0)
    assert [visit.place.id for visit in walk.visits([place("only", 700, 10, category)])] == ["only"]


@pytest.mark.parametrize(("bed", "desk"), [("Hotel", "University"), ("Home", "Office")])
def test_places_that_explain_the_nights_and_days_are_not_replaced_by_discovered_ones(bed, desk):
    walk = nights(5, Walk("2026-03-09T22:00+01:00", every_s=120))
    visits = walk.visits([place("bed", 5, 5, bed), place("desk", 705, 5, desk)])
    assert [visit.place.id for visit in visits] == ["bed", "desk"] * 5 + ["bed"]


def test_the_nearest_pin_is_surer_among_whole_buildings_than_among_shops():
    def confidence(category):
        pins = [place("near", 700, 22, category), place("next", 655, -25, category), place("last", 760, -30, category)]
        [visit] = Walk("2026-03-10T14:00+01:00").go(700, 0).stay(90 * MINUTE).go(0, 300).visits(pins)
        assert visit.place.id == "near"
        return visit.confidence

    assert confidence("Restaurant") < 0.8 < 0.9 < confidence("University")


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.sampled_from(["default", "paper"]))
def test_any_valid_session_is_solved_without_overlaps(seed, model):
    """The topic is open to any producer, so its stays may overlap, repeat and go back in time."""
    random, ana = Random(seed), Steps(PLACES, model)

    def stay(from_s):
        start_s = from_s + random.choice((0, 100, 700, 4000, 90_000))
        position = random.choice((moved_by(*ORIGIN, 700, 0), moved_by(*ORIGIN, 760, 0), (90, 0), (-90, 180)))
        amounts = (random.choice((0, 10, 10, 1e12)) for _ in range(7))
        end_s, fixes = start_s + random.choice((1, 300, 4000, 100_000)), random.choice((1, 30, 10**12))
        return Stay(start_s, end_s, *position, fixes, *amounts, random.random() < 0.2, "UTC").as_record()

    for sequence in range(0, 8, 2):
        from_s = random.choice((1_700_000_000, 1_700_086_400, 316_000_000))
        stays = [stay(from_s) for _ in range(random.choice((0, 1, 3, 8)))]
        kind = random.choice(("arrived", "departed"))
        ana.solve(StayEvent(user_id="ana", sequence=sequence, type=kind, stay=stay(from_s)))
        day, until = random.choice(("2023-11-14", "2023-11-15")), stay(from_s).end
        fields = {"day": day, "until": until, "closed_by": "fix", "ongoing": random.random() < 0.5, "stays": stays}
        ana.solve(DaySession(user_id="ana", sequence=sequence + 1, **fields))
        ana.check_published()
