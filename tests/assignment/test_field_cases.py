"""Stays and places as real lives and real phones give them, at several rates of fixes and with different noise."""

from functools import partial
from itertools import product

import pytest
from shapely import box

from stream_app.assignment.assigner import Assigner
from stream_app.places.index import PlaceIndex
from stream_app.records.fixes import Upload
from stream_app.records.geo import moved_by
from stream_app.records.places import Place
from stream_app.runtimes.in_memory import find_user_visits
from stream_app.tracking.tracker import Tracker
from tests.support.steps import Steps
from tests.support.walks import DAY, HOUR, MINUTE, NOW_S, ORIGIN, Walk, minutes, place, seconds

MONDAY = "2026-02-02T00:00+01:00"
HOME, WORK, CLUB = (0, 0), (3800, 900), (-1500, 1100)
SHOPS = [place(f"shop{at}", 70 * at, 20 * (-1) ** at, ("Café", "Bakery", "Pharmacy")[at % 3]) for at in range(8, 70)]


def rates(*every_s):
    """Gives the test `new`, which makes a Walk, once for each rate and seed."""
    makers = {f"{rate}s-{seed}": partial(Walk, every_s=rate, seed=seed) for rate, seed in product(every_s, (1, 2))}
    return pytest.mark.parametrize("new", makers.values(), ids=makers)


def outlined(place_id, category, west, south, east, north):
    (lat0, lon0), (lat1, lon1) = moved_by(*ORIGIN, west, south), moved_by(*ORIGIN, east, north)
    pin = place(place_id, (west + east) / 2, (south + north) / 2, category)
    return pin._replace(outline=box(lon0, lat0, lon1, lat1).wkb)


def near(walk, visits, spot, within_m=60):
    return [it for it in visits if walk.off_m(it, *spot) < within_m]


def are_at(walk, visits, *spots, within_m=60):
    """Whether the visits are these and no others, in this order."""
    offs_m = [walk.off_m(visit, *spot) for visit, spot in zip(visits, spots, strict=False)]
    return len(visits) == len(spots) and max(offs_m) < within_m


def ids(visits):
    return [it.place and it.place.id for it in visits]


def categories(visits):
    return {it.place and it.place.category for it in visits}


def live(walk, days, *plan):
    """Each day, counted from MONDAY, leaves for each (hour, spot) of the plan at that hour."""
    for day, (hour, spot) in product(days, plan):
        walk.stay(seconds(MONDAY) + day * DAY + hour * HOUR - walk.now_s).go(*spot, 7)
    return walk


def weekdays(days):
    return [day for day in range(days) if day % 7 < 5]


def visits_of_at_least(least_s, walk, places=()):
    assigner = Assigner(PlaceIndex(places), {}, min_visit_s=least_s)
    return find_user_visits(
        "ana", [Upload("ana", walk.fixes)], Tracker(min_visit_s=least_s), assigner, (), NOW_S
    ).visits


def roam(walk, spots, stop_s, m_s=1.1):
    for spot in spots:
        walk.go(*spot, m_s).stay(stop_s)
    return walk


@rates(30, 90, 180)
def test_a_phone_silent_all_weekend_gives_one_visit_across_it(new):
    walk = new("2026-02-06T16:30+01:00").stay(HOUR).go(7000, 0, 10).stay(4 * MINUTE).silent(57 * HOUR)
    visits = walk.go(0, 0, 10).stay(HOUR).visits()
    assert are_at(walk, visits, (0, 0), (7000, 0), (0, 0))
    assert minutes(visits[1]) == pytest.approx(57 * 60, abs=30)


@rates(30, 60, 120)
def test_the_airport_is_a_visit_though_the_next_fix_is_a_flight_away(new):
    walk = new().stay(HOUR).go(14_000, 0, 16).stay(4 * MINUTE).silent(4.5 * HOUR, then_at=(14_000, -1_300_000))
    walk.stay(20 * MINUTE).go(14_000, -1_309_000, 14).stay(2 * HOUR)
    [visit] = near(walk, walk.visits([place("airport", 14_030, 20, "Airport")]), (14_000, 0), 200)
    assert ids([visit]) == ["airport"]
    assert 15 < minutes(visit) < 3.5 * 60  # 1,300 km take over an hour


@rates(20, 60, 120)
def test_a_battery_that_dies_on_the_way_leaves_no_visit_on_the_pavement(new):
    walk = new("2026-02-03T18:00+01:00").stay(90 * MINUTE).go(1200, 0).silent(10 * HOUR, then_at=(3100, 0))
    assert are_at(walk, walk.stay(3 * HOUR).visits(), (0, 0), (3100, 0))


@rates(1200, 1800, 3600)
def test_one_fix_at_work_splits_the_day_at_home(new):
    walk = new("2026-02-03T05:00+01:00").stay(3 * HOUR)
    seen_s = walk.now_s
    visits = walk.fix(WORK).silent(7.5 * HOUR).stay(3 * HOUR).visits()
    assert are_at(walk, visits, HOME, WORK, HOME)
    assert visits[1].start.timestamp() <= seen_s <= visits[1].end.timestamp()


@rates(100, 150, 240)
def test_with_a_distance_filter_the_silence_lies_at_the_last_fix_before_it(new):
    walk = new().go(2300, 0)
    one_step_back = 2300 - 1.4 * walk.every_s
    [visit] = walk.fix().silent(6.5 * HOUR, then_at=(one_step_back, 0)).go(0, 0).visits()
    assert walk.off_m(visit, 2300, 0) < 40
    assert minutes(visit) == pytest.approx(390, abs=15)


@rates(60, 150)
def test_leaps_to_where_a_router_used_to_be_do_not_split_the_office_visit(new):
    walk = new().stay(HOUR).go(*WORK, 9)
    for away in (8, 50, 25):
        walk.stay(80 * MINUTE)
        for _ in range(round(away * MINUTE / walk.every_s)):
            walk.fix((-31_000, 44_000), accuracy_m=25)
    visits = walk.stay(HOUR).go(*HOME, 9).stay(HOUR).visits()
    assert are_at(walk, visits, HOME, WORK, HOME)
    assert minutes(visits[1]) == pytest.approx(383, abs=15)


@rates(15, 60)
def test_a_ride_on_which_the_position_sticks_to_a_mast_is_no_visit(new):
    walk = new().go(4000, 0, 12)
    for _ in range(round(14 * MINUTE / walk.every_s)):
        walk.fix(accuracy_m=1400)
    assert walk.silent(0, then_at=(4000 + 12 * 14 * MINUTE, 0)).go(20_000, 0, 12).visits(SHOPS) == []


@rates(15, 45, 90)
def test_a_slow_walk_with_vague_fixes_is_no_visit(new):
    assert new(noise_m=15, accuracy_m=80).go(1500, 0, 0.7).visits(SHOPS) == []


@pytest.mark.parametrize("seed", range(3, 40))
def test_the_last_steps_of_a_slow_walk_are_no_visit_though_the_way_on_is_unknown(seed):
    assert Walk(every_s=15, noise_m=15, accuracy_m=80, seed=seed).go(1500, 0, 0.7).visits(SHOPS) == []


@rates(15, 30, 60)
def test_a_traffic_jam_past_shops_is_no_visit(new):
    walk = new().stay(HOUR).go(2600, 0, 12)
    for _ in range(13):
        walk.stay(walk.random.uniform(1, 3.5) * MINUTE).go(walk.at[0] + walk.random.uniform(30, 90), 0, 0.6)
    assert are_at(walk, walk.go(8000, 0, 12).stay(HOUR).visits(SHOPS), (0, 0), (8000, 0))


@rates(60, 180, 300)
def test_going_to_and_fro_next_door_is_five_visits(new):
    spots = [(0, 0), (90, 130), (0, 0), (90, 130), (0, 0)]
    walk = new(noise_m=20, accuracy_m=55).stay(2 * HOUR)
    for spot, hours in zip(spots[1:], (2.5, 1, 3, 2), strict=True):
        walk.go(*spot).stay(hours * HOUR)
    assert are_at(walk, walk.visits(), *spots)


@rates(300, 600)
@pytest.mark.parametrize("spot", [(105, 0), (-100, 100)], ids=["105m", "140m"])
def test_home_does_not_swallow_long_evenings_at_the_library_nearby(new, spot):
    walk = live(new(MONDAY), range(3), (9, WORK), (16, HOME))
    visits = live(walk, range(3, 7), (18.5, spot), (22, HOME)).stay(9 * HOUR).visits([place("books", *spot, "Library")])
    assert ids(near(walk, visits, spot, 40)) == ["books"] * 4
    assert categories(near(walk, visits, HOME, 40)) == {"home"}


@rates(60, 180)
def test_a_day_spent_moving_about_a_work_site_is_one_visit(new):
    walk = new(noise_m=8, accuracy_m=20).stay(HOUR).go(6500, 0, 12)
    until_s = walk.now_s + 7 * HOUR
    while walk.now_s < until_s:
        walk.go(6500 + walk.random.uniform(-100, 100), walk.random.uniform(-100, 100), 1)
        walk.stay(walk.random.uniform(5, 22) * MINUTE)
    visits = walk.go(*HOME, 12).stay(HOUR).visits()
    assert are_at(walk, visits, HOME, (6500, 0), HOME, within_m=150)
    assert minutes(visits[1]) == pytest.approx(430, abs=30)


@rates(30, 60, 120)
def test_a_round_of_a_zoo_known_only_by_its_pin_is_one_visit_to_it(new):
    places = [place("zoo", 9000, 0, "Zoo"), place("kiosk", 9130, -90, "Fast Food"), place("gifts", 8850, 60, "Gift")]
    pens = [(-60, -30), (40, -170), (210, -160), (250, 10), (130, 120), (20, 240), (-140, 200), (-280, 90), (-220, -80)]
    walk = new().stay(HOUR).go(8900, -150, 13)
    start_s = walk.now_s
    roam(walk, [(9000 + x, y) for x, y in [*pens, (-90, -200), (70, -20), (-100, -150)]], 9 * MINUTE, 0.7)
    length_s = walk.now_s - start_s
    _, visit, _ = walk.go(*HOME, 13).stay(HOUR).visits(places)
    assert ids([visit]) == ["zoo"]
    assert minutes(visit) == pytest.approx(length_s / MINUTE, abs=20)


@rates(600, 900)
def test_home_is_where_a_night_worker_sleeps_by_day(new):
    walk = live(new("2026-02-02T08:00+01:00"), weekdays(12), (21, WORK), (29.5, HOME)).stay(DAY)
    visits = walk.visits([place("grocer", 30, 10, "Convenience Store"), place("plant", 3830, 920, "Factory")])
    assert categories(near(walk, visits, HOME)) == {"home"}
    assert categories(near(walk, visits, WORK)) in ({"work"}, {"Factory"})


@rates(600, 900)
def test_home_follows_a_move_within_a_week(new):
    flat = -2500, 4000
    walk = live(new(MONDAY), weekdays(12), (8, WORK), (17, HOME))
    live(walk, [12], (11, flat))
    live(walk, weekdays(22)[10:], (8, WORK), (17, flat)).stay(12 * HOUR)
    visits = near(walk, walk.visits([place("baker", -2470, 4010, "Bakery")]), flat)
    assert categories(it for it in visits if it.end.timestamp() > seconds(MONDAY) + 19.5 * DAY) == {"home"}


@rates(10, 20, 30)
def test_with_a_least_length_every_stop_so_long_is_a_visit_and_none_shorter(new):
    stops = [(1100 * at, 450 * (at % 2)) for at in range(1, 7)]
    places = [place(f"client{at}", x + 10, y + 10, "Supermarket") for at, (x, y) in enumerate(stops)]
    places += [place(f"other{at}", x + 95, y - 20, "Supermarket") for at, (x, y) in enumerate(stops)]
    walk = new()
    for stop, length in zip(stops, (3, 5, 2.5, 4, 7, 3), strict=True):
        walk.go(*stop, 9).stay(length * MINUTE)
    walk.go(8000, 0, 9).stay(MINUTE).go(9500, 0, 9).stay(3 * MINUTE).go(11_000, 0, 9)  # a red light, then a long wait
    visits = visits_of_at_least(120, walk, [*places, place("passed", 8005, 10, "Supermarket")])
    assert are_at(walk, visits, *stops, (9500, 0))
    assert ids(visits[:6]) == [f"client{at}" for at in range(6)]


@rates(5, 15, 30)
@pytest.mark.parametrize("least_s", [120, 300, 900])
@pytest.mark.parametrize(("moved_m", "count"), [(58, 1), (200, 0)], ids=["across the yard", "down the road"])
def test_with_a_least_length_the_parts_of_one_stop_count_together(new, least_s, moved_m, count):
    walk = new().go(2000, 0, 9).stay(0.7 * least_s).go(2000 + moved_m, 0, 4).stay(0.7 * least_s).go(5000, 0, 9)
    assert ids(visits_of_at_least(least_s, walk, [place("client", 2010, 10, "Supermarket")])) == ["client"] * count


@rates(5, 10)
def test_with_a_least_length_a_stop_in_three_brief_parts_is_a_visit(new):
    walk = roam(new(noise_m=2, accuracy_m=5).go(2000, 0, 9), [(2000, 0), (2000, 55), (2050, 20)], 45, 9)
    assert are_at(walk, visits_of_at_least(120, walk.go(5000, 0, 9)), (2017, 25))


@rates(20, 60, 180)
def test_two_long_stays_with_a_stroll_between_are_two_visits(new):
    walk = new(noise_m=15, accuracy_m=30).stay(110 * MINUTE)
    roam(walk, [(50, 40), (110, 60), (170, 30)], 3 * MINUTE, 0.5).go(240, -30, 0.5).stay(130 * MINUTE)
    assert are_at(walk, walk.visits(), (0, 0), (240, -30))


@rates(45, 60, 75)
def test_an_arrival_is_announced_within_minutes_though_the_phone_falls_silent(new):
    walk, ana = new().go(1100, 0, 1.25).fix().fix(), Steps([place("cafe", 1105, 10)])
    for fix in walk.fixes:
        ana.tick(fix[0])
        ana.send([fix])
    for minute in range(1, 16):
        ana.tick(walk.fixes[-1][0] + minute * MINUTE)
    assert [(it.event, *ids([it])) for it in ana.presence] == [("arrived", "cafe")]


@rates(15, 30)
@pytest.mark.parametrize(("noise_m", "accuracy_m", "arrivals"), [(22, 45, 1), (4, 10, 3)], ids=["noisy", "good"])
def test_a_shift_of_the_position_is_a_departure_only_on_a_good_phone(new, noise_m, accuracy_m, arrivals):
    walk, ana = new(noise_m=noise_m, accuracy_m=accuracy_m).stay(HOUR), Steps()
    for _ in range(round(10 * MINUTE / walk.every_s)):
        walk.fixes.append((walk.now_s, *moved_by(*ORIGIN, 115, 0), accuracy_m))
        walk.now_s += walk.every_s
    walk.stay(HOUR).go(900, 0)
    ana.now_s = walk.now_s
    ana.send(walk.fixes)
    assert [it.event for it in ana.presence] == ["arrived", "departed"] * arrivals


@rates(900)
def test_a_home_is_less_sure_where_the_nights_are_split_between_two_beds(new):
    def confidence_at_home(beds):
        walk = new(MONDAY)
        for day in range(20):
            live(walk, [day], (8, WORK), (17, beds[day % len(beds)]))
        return [it.confidence for it in walk.stay(12 * HOUR).visits() if categories([it]) == {"home"}][-2]

    assert confidence_at_home([HOME]) > 0.9
    assert 0.6 < confidence_at_home([HOME, CLUB]) < 0.75


@rates(900)
def test_a_workplace_is_less_sure_where_another_spot_has_as_many_days(new):
    def confidence_at_work(desks):
        walk = new(MONDAY)
        for day in range(20):
            live(walk, [day], (8, desks[day % len(desks)]), (17, HOME))
        return [it.confidence for it in walk.stay(12 * HOUR).visits() if categories([it]) == {"work"}][-1]

    assert confidence_at_work([WORK]) > 0.9
    assert 0.6 < confidence_at_work([WORK, CLUB]) < 0.75


@rates(600, 900)
def test_a_workplace_beside_a_mapped_institute_keeps_one_name(new):
    walk = live(new(MONDAY), weekdays(17), (8.5, WORK), (18, HOME)).stay(12 * HOUR)
    around = [place(f"near{at}", 3700 + 40 * at, 990) for at in range(6)]
    visits = walk.visits([place("institute", 3825, 915, "Research Institute"), *around])
    assert len({(it.place.id, it.place.name) for it in near(walk, visits, WORK)}) == 1
    assert categories(near(walk, visits, HOME)) == {"home"}  # the first nights too


@rates(600, 900)
def test_a_discovered_workplace_says_which_building_it_is_within(new):
    walk = live(new(MONDAY), weekdays(12), (8.5, WORK), (17.5, HOME)).stay(12 * HOUR)
    visits = near(walk, walk.visits([outlined("tower", "Building", 3770, 870, 3880, 950)]), WORK)
    assert {(it.place.name, it.place.within and it.place.within.id) for it in visits} == {("Work", "tower")}


@rates(300, 600)
def test_with_no_places_home_work_and_a_regular_spot_each_get_one_place(new):
    walk = new(MONDAY)
    for day in weekdays(12):
        live(walk, [day], (8, WORK), *([(17, CLUB), (19, HOME)] if day % 7 in (0, 2, 4) else [(17, HOME)]))
    visits = walk.stay(12 * HOUR).visits()
    home, work, club = (near(walk, visits, spot) for spot in (HOME, WORK, CLUB))
    assert [len(set(ids(it))) for it in (home, work, club)] == [1, 1, 1]
    assert len(set(ids(home + work + club)) - {None}) == 3
    assert (categories(home), categories(work), len(club)) == ({"home"}, {"work"}, 6)


@rates(30, 120)
@pytest.mark.parametrize(("category", "scale"), [("Park", 1), ("Airport", 2)])
def test_stops_and_walks_inside_an_outline_are_one_visit_to_it(new, category, scale):
    stops = [(2000 + x * scale, y * scale) for x, y in ((60, 0), (300, 180), (560, 40), (330, -190))]
    walk = roam(new().go(2000, 0, 9), stops, 20 * MINUTE).go(2000, 0).go(0, 0, 9)
    visits = walk.visits([outlined("grounds", category, 2000, -250 * scale, 2000 + 650 * scale, 250 * scale)])
    assert ids(visits) == ["grounds"]
    assert minutes(visits[0]) > 85


@rates(30, 120)
def test_a_long_stop_at_a_cafe_in_a_park_is_a_visit_of_its_own_within_the_park(new):
    walk = roam(new().go(1000, 0), [(1100, 50), (1300, 200)], 15 * MINUTE).go(1500, -20).stay(40 * MINUTE)
    roam(walk, [(1250, -180)], 20 * MINUTE).go(1000, 0).go(0, 0)
    visits = walk.visits([outlined("park", "Park", 1000, -260, 1700, 260), place("cafe", 1503, -18)])
    [cafe] = [it for it in visits if ids([it]) == ["cafe"]]
    assert (cafe.place.within.id, set(ids(visits))) == ("park", {"park", "cafe"})
    assert minutes(cafe) == pytest.approx(40, abs=7)


@rates(30, 120)
def test_a_visit_made_of_silence_or_of_vague_fixes_is_less_sure_than_one_seen_well(new):
    places = [place("cafe", 905, 10), place("baker", 930, 70, "Bakery")]
    [seen] = new().go(900, 0).stay(50 * MINUTE).go(1800, 0).visits(places)
    [silent] = new().go(900, 0).fix().silent(50 * MINUTE).go(1800, 0).visits(places)
    walk = new().go(900, 0)
    walk.noise_m, walk.accuracy_m = 25, 120
    walk.stay(50 * MINUTE)
    walk.noise_m, walk.accuracy_m = 5, 12
    [vague] = walk.go(1800, 0).visits(places)
    assert max(silent.confidence, vague.confidence) < seen.confidence


@rates(30, 120)
@pytest.mark.parametrize(("start", "is_open"), [("03T11:00", "day"), ("03T20:00", "late"), ("08T11:00", "late")])
def test_a_closed_place_loses_to_an_open_one_as_near(new, start, is_open):
    day = place("day", 800, 15)._replace(opening_hours="Mo-Fr 09:00-17:00")
    late = place("late", 800, -15)._replace(opening_hours="Mo-Fr 18:00-23:00; Sa-Su 09:00-23:00")
    walk = new(f"2026-02-{start}+01:00").go(800, 0).stay(50 * MINUTE).go(1600, 0)
    assert ids(walk.visits([day, late])) == [is_open]


@rates(30, 180)
def test_an_own_place_holds_stays_anywhere_within_its_radius_and_none_beyond(new):
    farm = Place(id="farm", name="Farm", lat=ORIGIN[0], lon=ORIGIN[1], radius_m=400)
    walk = new().stay(HOUR)
    for spot in ((350, 0), (-200, -280), (0, 750)):
        walk.go(3000, 0, 10).stay(HOUR).go(*spot, 10).stay(HOUR)
    visits = walk.visits([place("inn", 450, 30, "Restaurant")], [farm])
    assert [it == "farm" for it in ids(visits)] == [True, False, True, False, True, False, False]


@rates(20, 60, 120)
@pytest.mark.parametrize("metres", [350, 900])
def test_a_walk_out_and_back_parts_two_visits_to_one_place(new, metres):
    walk = new().stay(HOUR).go(metres, 0).go(0, 0).stay(HOUR)
    assert ids(walk.visits([place("cafe", 5, 5)])) == ["cafe", "cafe"]


@rates(600, 900)
def test_a_night_owl_who_spends_longer_at_the_lab_keeps_one_name_for_each(new):
    walk = new("2026-02-02T12:00+01:00").go(*WORK, 7)
    for day in range(20):
        live(walk, [day], (walk.random.uniform(24, 28), HOME), (walk.random.uniform(34, 38), WORK))
    visits = walk.stay(4 * HOUR).visits()
    assert (categories(near(walk, visits, HOME)), categories(near(walk, visits, WORK))) == ({"home"}, {"work"})


@rates(900)
@pytest.mark.parametrize("leaves_work", [21.5, 24.5])
def test_home_is_the_bed_however_long_the_working_day(new, leaves_work):
    walk = live(new(MONDAY), weekdays(19), (8.3, WORK), (leaves_work, HOME)).stay(DAY)
    visits = walk.visits()
    assert (categories(near(walk, visits, HOME)), categories(near(walk, visits, WORK))) == ({"home"}, {"work"})


@rates(900)
def test_a_few_nights_elsewhere_change_neither_home_nor_work(new):
    walk = new(MONDAY)
    for day in range(21):
        live(walk, [day], (8, WORK), (17, CLUB if 7 <= day < 11 else HOME))
    visits = walk.stay(12 * HOUR).visits()
    assert [categories(near(walk, visits, it)) for it in (HOME, WORK, CLUB)] == [{"home"}, {"work"}, {"regular spot"}]


@rates(900)
def test_a_home_that_is_declared_elsewhere_does_not_make_the_bed_a_workplace(new):
    walk = live(new(MONDAY), weekdays(12), (8.5, WORK), (17, HOME)).stay(DAY)
    visits = walk.visits(personal=[Place(id="flat", category="home", lat=48.2, lon=11.6)])
    assert [categories(near(walk, visits, it)) for it in (HOME, WORK)] == [{"regular spot"}, {"work"}]
