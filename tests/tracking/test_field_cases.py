"""What real feeds do, and the visits that should come of it."""

from datetime import date, timedelta
from math import inf, nan

import pytest

from stream_app.records.day_sessions import DaySession
from stream_app.records.fixes import Upload
from stream_app.runtimes.in_memory import track_feed
from stream_app.tracking.tracker import Tracker
from tests.support.steps import Steps, but_revisions
from tests.support.walks import DAY, HOUR, MINUTE, NOW_S, Walk, minutes, place, seconds, user_visits

SHOPS = [place(f"shop{at}", 90 * at, 15, "Clothing Store") for at in range(-5, 40)]
with_and_without_places = pytest.mark.parametrize("places", [(), SHOPS], ids=["no places", "shops"])
seeds = pytest.mark.parametrize("seed", range(5))


def cafe(**settings):
    return Walk(**settings).go(700, 0).stay(30 * MINUTE).go(1400, 0)


def days_of(uploads):
    outputs = track_feed("ana", uploads, Tracker(), NOW_S)
    return [message for out in outputs for message in out.messages if isinstance(message, DaySession)]


@with_and_without_places
def test_silence_from_a_gyms_door_to_its_door_is_one_visit(places):
    [visit] = Walk().go(700, 0).fix().silent(70 * MINUTE).go(0, 0).visits(places)
    assert minutes(visit) == pytest.approx(71, abs=2)


@with_and_without_places
def test_one_fix_then_hours_of_nothing_then_down_the_road(places):
    walk = Walk().go(700, 0).fix().silent(3 * HOUR, then_at=(1100, 0)).go(1800, 0)
    [visit] = walk.visits(places)
    assert 165 < minutes(visit) < 180
    assert walk.off_m(visit, 700, 0) < 40


@with_and_without_places
def test_a_tunnel_is_no_visit(places):
    assert Walk().go(3000, 0, 15).silent(20 * MINUTE, then_at=(12_000, 0)).go(15_000, 0, 15).visits(places) == []


def test_the_same_coordinates_at_irregular_times_are_one_visit():
    walk = Walk(noise_m=0)
    while walk.now_s < seconds("2026-03-10T22:00+01:00"):
        walk.fix().silent(walk.random.choice((5, 200, 1500, 5000)))
    result = walk.user_visits()
    [visit] = result.visits
    assert (visit.start.timestamp(), visit.end.timestamp()) == (walk.fixes[0][0], walk.fixes[-1][0])
    assert (result.accepted, result.repeated) == (len(walk.fixes), 0)


def test_nine_days_of_silence_are_not_bridged():
    assert Walk().fix().silent(9 * DAY).fix().visits() == []
    assert [round(minutes(it)) for it in Walk().stay(HOUR).silent(9 * DAY).stay(HOUR).visits()] == [60, 60]


def test_a_poor_fix_at_night_does_not_end_the_stay():
    walk = Walk("2026-03-10T01:00+01:00").stay(HOUR)
    for _ in range(12):
        walk.fix((260, 0), accuracy_m=400)
    [visit] = walk.stay(HOUR).visits()
    assert walk.off_m(visit, 0, 0) < 3


@with_and_without_places
@pytest.mark.parametrize(("every_s", "count"), [(30, 1), (30, 3), (30, 6), (1, 20), (1, 70), (300, 1)])
def test_a_confident_jump_and_back_neither_ends_nor_moves_the_stay(places, every_s, count):
    walk = Walk(every_s=every_s, noise_m=2).stay(40 * MINUTE)
    for _ in range(count):
        walk.fix((350, 0), accuracy_m=5)
    [visit] = walk.stay(40 * MINUTE).visits(places)
    assert minutes(visit) > 74
    assert walk.off_m(visit, 0, 0) < 3


@seeds
@with_and_without_places
def test_a_cafe_between_two_walks_at_one_fix_a_second(places, seed):
    walk = Walk(every_s=1, seed=seed).go(700, 0)
    arrived_s = walk.now_s
    [visit] = walk.stay(20 * MINUTE).go(1400, 0).visits(places)
    assert visit.start.timestamp() == pytest.approx(arrived_s, abs=70)
    assert visit.end.timestamp() == pytest.approx(arrived_s + 20 * MINUTE, abs=70)


@seeds
@with_and_without_places
@pytest.mark.parametrize("m_s", [0.3, 0.5, 0.8])
@pytest.mark.parametrize("every_s", [5, 30, 60, 600])
def test_a_slow_walk_is_no_visit(places, m_s, every_s, seed):
    assert Walk(every_s=every_s, seed=seed).go(3000, 0, m_s).visits(places) == []


def test_a_train_that_stops_by_the_same_shops_daily_makes_no_visit():
    walk = Walk(every_s=15)
    for _ in range(10):
        walk.go(1200, 0, 12).stay(60).go(2400, 0, 12).stay(2 * MINUTE).go(9000, 0, 15).silent(DAY - 900, (0, 0))
    assert walk.visits(SHOPS) == []


@with_and_without_places
@pytest.mark.parametrize("m_s", [1.4, 10])
def test_a_red_light_is_no_visit(places, m_s):
    assert Walk(every_s=10).go(900, 0, m_s).stay(2 * MINUTE).go(1800, 0, m_s).visits(places) == []


@seeds
@with_and_without_places
@pytest.mark.parametrize(("reach_m", "pause_min"), [(60, 0), (130, 0), (60, 3), (130, 3), (100, 10)])
def test_wandering_in_a_mall_or_park_is_one_visit(places, reach_m, pause_min, seed):
    walk = Walk(seed=seed).go(900, 0)
    until_s = walk.now_s + 2 * HOUR
    while walk.now_s < until_s:
        x, y = (walk.random.uniform(-reach_m, reach_m) for _ in "xy")
        walk.go(900 + x, y, 0.8).stay(walk.random.uniform(0.5, 1.5) * pause_min * MINUTE)
    [visit] = walk.go(0, 0).visits(places)
    assert 110 < minutes(visit) < 150


def test_two_errands_in_one_street_stay_two():
    visits = Walk().go(720, 0).stay(20 * MINUTE).go(900, 0).stay(15 * MINUTE).go(1600, 0).visits(SHOPS)
    assert [visit.place.id for visit in visits] == ["shop8", "shop10"]


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        ("2026-03-10T22:00:00+01:00", "2026-03-11T07:30:00+01:00", 9.5),
        ("2026-03-28T22:00:00+01:00", "2026-03-29T07:30:00+02:00", 8.5),
        ("2026-10-24T22:00:00+02:00", "2026-10-25T07:30:00+01:00", 10.5),
    ],
)
@pytest.mark.parametrize("sleeps", [False, True])
def test_a_night_at_home_is_one_visit_whatever_the_clocks_do(start, end, hours, sleeps):
    walk = Walk(start)
    walk = walk.stay(60).silent(seconds(end) - seconds(start) - 60) if sleeps else walk.until(end)
    [visit] = walk.go(800, 0).visits()
    assert minutes(visit) == pytest.approx(60 * hours, abs=2)
    assert (visit.start.isoformat(), visit.end.isoformat()[-6:], visit.status) == (start, end[-6:], "final")


def test_a_friday_evening_in_los_angeles_is_on_friday():
    walk = cafe(start="2026-03-14T03:00:00Z", origin=(34.05, -118.25))
    [session] = days_of([Upload("ana", walk.fixes)])
    assert (session.day, session.until.isoformat()) == (date(2026, 3, 13), "2026-03-14T00:00:00-07:00")
    assert walk.visits()[0].start.isoformat().startswith("2026-03-13T20:")


@pytest.mark.parametrize("flight", [((21.3, -157.9), (-36.9, 174.8)), ((-36.9, 174.8), (21.3, -157.9))])
def test_a_flight_across_the_date_line_loses_no_day_and_closes_none_twice(flight):
    before = Walk("2026-03-10T02:00:00Z", flight[0], every_s=120).stay(30 * HOUR)
    after = Walk("2026-03-11T17:00:00Z", flight[1], every_s=120).stay(60 * HOUR)
    uploads = [Upload("ana", before.fixes + after.fixes)]
    days = [session.day for session in days_of(uploads)]
    assert days == sorted(set(days))
    visits = user_visits(uploads).visits
    assert [round(minutes(visit) / 60) for visit in visits] == [30, 60]
    assert {visit.start.utcoffset() for visit in visits} == {timedelta(hours=-10), timedelta(hours=13)}


@pytest.mark.parametrize("origin", [(-16.8, 180), (-16.8, -180), (0, 32.5), (51.48, 0), (89.999, 10), (-89.999, -170)])
def test_a_stay_on_a_seam_of_the_map_is_centred_on_the_stay(origin):
    walk = Walk(origin=origin).stay(HOUR)
    [visit] = walk.visits([place("here", 8, 0, origin=origin)])
    assert walk.off_m(visit, 0, 0) < 3
    assert visit.place.id == "here"


def test_fixes_timed_to_the_minute_are_all_used():
    fixes = [(time_s // 60 * 60, *rest) for time_s, *rest in cafe(every_s=5).fixes]
    result = user_visits([Upload("ana", [fix]) for fix in fixes])
    assert (result.accepted, result.repeated, result.rejected) == (len(fixes), 0, {})
    assert [minutes(visit) for visit in result.visits] == [pytest.approx(30, abs=2)]


def test_resent_single_and_swapped_fixes_give_the_same_visits():
    fixes = cafe().fixes
    batches = [Upload("ana", fixes[at : at + 25]) for at in range(0, len(fixes), 25)]
    swapped = list(fixes)
    for at in range(0, len(fixes) - 3, 7):
        swapped[at], swapped[at + 2] = swapped[at + 2], swapped[at]
    expected = user_visits(batches).visits
    assert len(expected) == 1
    for uploads in ([it for batch in batches for it in (batch, batch)], [Upload("ana", [fix]) for fix in swapped]):
        result = user_visits(uploads)
        assert (result.visits, result.rejected) == (expected, {})


@pytest.mark.parametrize("at", [0, 30, 10**6])
@pytest.mark.parametrize(("shift_s", "reasons"), [(3 * 365 * DAY, ["future"]), (200 * DAY, []), (-1024 * 7 * DAY, [])])
def test_one_wrong_date_changes_no_visit(shift_s, reasons, at):
    walk, ana = cafe(), Steps()
    [expected] = walk.visits()
    walk.fixes.insert(at, (walk.fixes[30][0] + shift_s, 48.2, 11.6, 5.0))
    assert but_revisions(ana.send(walk.fixes, flush=True)) == but_revisions(walk.visits())
    assert [(it.start, it.end, it.lat) for it in ana.visits] == [(expected.start, expected.end, expected.lat)]
    assert [it.reason for it in ana.rejected] == reasons


def test_impossible_positions_are_rejected_and_their_batch_is_kept():
    walk = cafe()
    expected, time_s = walk.visits(), walk.fixes[40][0] + 1
    walk.fixes[41:41] = [(time_s, *position, 5.0) for position in [(0, 0), (nan, 11), (48, inf), (91, 11), (48, -181)]]
    result = walk.user_visits()
    assert (result.visits, result.rejected) == (expected, {"null_island": 1, "bad_position": 4})


@pytest.mark.parametrize("tablet_lead_s", [-7, 7])
def test_a_tablet_left_at_home_does_not_disturb_the_phone(tablet_lead_s):
    phone = Walk().stay(HOUR).go(900, 0).stay(HOUR).silent(70 * MINUTE).go(0, 0).stay(HOUR)
    tablet = Walk(every_s=60, seed=1).silent(tablet_lead_s).stay(phone.now_s - phone.fixes[0][0])
    fixes = sorted([(fix, "phone") for fix in phone.fixes] + [(fix, "tablet") for fix in tablet.fixes])
    visits = user_visits([Upload("ana", [fix], device) for fix, device in fixes]).visits
    assert [round(phone.off_m(visit, 0, 0), -2) for visit in visits] == [0, 900, 0]
    assert [minutes(it) for it in visits] == pytest.approx([minutes(it) for it in phone.visits()], abs=5)


@pytest.mark.parametrize("batch_s", [30 * MINUTE, 12 * HOUR])
def test_a_phones_batches_count_even_after_the_tablets_for_the_same_hours(batch_s):
    phone = Walk().stay(HOUR).go(900, 0).stay(2 * HOUR).go(0, 0).stay(HOUR)
    tablet = Walk(every_s=60, seed=1).stay(phone.now_s - phone.fixes[0][0])
    uploads = [
        Upload("ana", [fix for fix in walk.fixes if 0 <= fix[0] - from_s < batch_s], device)
        for from_s in range(int(phone.fixes[0][0]), int(phone.now_s), batch_s)
        for device, walk in (("tablet", tablet), ("phone", phone))
    ]
    result = user_visits(uploads)
    assert [minutes(visit) for visit in result.visits] == pytest.approx([60, 120, 60], abs=5)
    assert result.rejected == {}


def test_a_new_phone_takes_over_from_a_silent_one():
    old, new = Walk().stay(HOUR), Walk().silent(3 * HOUR, (5000, 0)).stay(HOUR)
    visits = user_visits([Upload("ana", old.fixes, "old"), Upload("ana", new.fixes, "new")]).visits
    assert [round(minutes(visit)) for visit in visits] == [60, 60]


@seeds
@pytest.mark.parametrize("accuracy_m", [0, 10])
def test_a_stay_survives_heavy_noise_at_one_fix_a_second(accuracy_m, seed):
    [visit] = Walk(every_s=1, noise_m=25, accuracy_m=accuracy_m, seed=seed).stay(HOUR).visits()
    assert minutes(visit) > 54


def test_a_park_is_one_visit_at_one_fix_a_second():
    walk = Walk(every_s=1).go(900, 0)
    while walk.now_s < seconds("2026-03-10T11:00+01:00"):
        walk.go(900 + walk.random.uniform(-130, 130), walk.random.uniform(-130, 130), 1.2)
    assert [minutes(visit) for visit in walk.go(0, 0).visits()] == [pytest.approx(118, abs=10)]


def test_a_stop_at_a_place_that_the_map_lacks_is_still_a_visit():
    [visit] = Walk().go(700, 0).stay(10 * MINUTE).go(1400, 0).visits([place("kiln", 700, 250)])
    assert visit.place is None


def test_leaps_a_microsecond_apart_are_survived():
    start_s = seconds("2026-03-10T09:00Z")
    fixes = [(-1e-6, 10.0, 10.0), (0, 48.0, 11.0), (1500, 48.0, 11.0), (1500 + 1e-6, -40.0, 100.0)]
    assert len(user_visits([Upload("ana", [(start_s + at, lat, lon, 5.0) for at, lat, lon in fixes])]).visits) == 1
