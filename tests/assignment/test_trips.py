from itertools import pairwise
from math import dist
from random import Random

import polyline
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.assignment.trips import legs
from stream_app.records.base import MAX_RECORD_BYTES
from stream_app.records.day_sessions import decode_solver_input
from stream_app.records.errors import RecordError
from stream_app.records.fixes import Upload
from stream_app.records.geo import distance_m, offset_m
from stream_app.records.paths import Waypoint, pack_path, unpack_path
from stream_app.runtimes.user_export import export_of
from stream_app.tracking.path import PathThinner
from tests.support.steps import Steps, but_revisions
from tests.support.walks import DAY, GRID, HOUR, MINUTE, ORIGIN, Walk, restless


def trips_of(walk):
    return Steps().assigned(Upload("ana", walk.fixes)).trips


def modes(trip):
    return [leg.mode for leg in trip.legs]


def length_s(leg):
    return (leg.end - leg.start).total_seconds()


def errands(**options):
    return Walk(**options).stay(HOUR).go(900, 0).stay(HOUR).go(900, 900).stay(HOUR)


@pytest.mark.parametrize("every_s", [2, 15, 60, 120])
@pytest.mark.parametrize(("mode", "m_s"), [("walk", 1.3), ("bike", 4.5), ("vehicle", 12), ("vehicle", 30)])
def test_a_steady_journey_is_one_leg_of_its_mode_and_length(mode, m_s, every_s):
    half_m = m_s * 10 * MINUTE
    walk = Walk(every_s=every_s, seed=every_s).stay(HOUR / 2).go(half_m, 0, m_s).go(half_m, half_m, m_s).stay(HOUR / 2)
    [trip] = trips_of(walk)
    assert modes(trip) == [mode]
    assert trip.distance_m == pytest.approx(2 * half_m, rel=0.06)
    path = [offset_m(*ORIGIN, *point) for point in polyline.decode(trip.path)]
    assert min(dist(point, (half_m, 0)) for point in path) < 60 + m_s * every_s / 2
    assert len(path) <= 100


@pytest.mark.parametrize("every_s", [5, 30])
def test_a_ride_with_red_lights_between_two_walks_is_three_legs(every_s):
    walk = Walk(every_s=every_s).stay(HOUR).go(600, 0)
    for stop in range(1, 8):
        walk.go(600 + 900 * stop, 0, 12).stay(40)
    [trip] = trips_of(walk.go(6900, 600).stay(HOUR))
    assert modes(trip) == ["walk", "vehicle", "walk"]
    assert trip.legs[1].distance_m == pytest.approx(6300, rel=0.05)


def test_a_stretch_with_no_fixes_is_unknown_and_has_no_points():
    walk = Walk().stay(HOUR).go(6000, 0, 12).silent(20 * MINUTE, (20_000, 0)).go(26_000, 0, 12).stay(HOUR)
    [trip] = trips_of(walk)
    assert modes(trip) == ["vehicle", "unknown", "vehicle"]
    before, unseen, _ = trip.legs
    assert unseen.last_point == before.last_point + 1
    assert (length_s(unseen), unseen.distance_m) == pytest.approx((20 * MINUTE, 14_000), rel=0.05)


def test_a_trip_with_no_fix_on_the_way_is_unknown():
    [trip] = trips_of(Walk(every_s=300).stay(HOUR).silent(0, (700, 0)).stay(HOUR))
    assert (modes(trip), len(polyline.decode(trip.path))) == (["unknown"], 2)


@pytest.mark.parametrize(("hours", "mode"), [(2, "flight"), (11, "unknown")])
def test_a_silence_is_a_flight_only_if_no_train_could_have_done_it(hours, mode):
    [trip] = trips_of(Walk().stay(HOUR).silent(hours * HOUR, (-1_000_000, 0)).stay(HOUR))
    assert modes(trip) == [mode]


def test_a_flight_with_fixes_lands_by_the_clock_of_where_it_ends():
    walk = Walk(every_s=60).stay(HOUR).go(1_500_000, 0, 230).go(1_520_000, 0, 15).stay(HOUR)
    [trip] = trips_of(walk)
    assert modes(trip) == ["flight", "vehicle"]
    assert [it.utcoffset().seconds // HOUR for it in (trip.start, trip.legs[0].end, trip.end)] == [1, 2, 2]


def test_a_fast_train_is_no_flight():
    [trip] = trips_of(Walk(every_s=60).stay(HOUR).go(300_000, 0, 90).stay(HOUR))
    assert modes(trip) == ["vehicle"]


@pytest.mark.parametrize(("off_m", "accuracy_m"), [(250, 10), (900, 10), (30_000, 10), (700, 900)])
def test_a_stray_fix_adds_no_distance(off_m, accuracy_m):
    [trip] = trips_of(Walk().stay(HOUR).go(600, 0).fix((600, off_m), accuracy_m).go(1200, 0).stay(HOUR))
    assert (modes(trip), trip.distance_m) == (["walk"], pytest.approx(1200, rel=0.05))


@pytest.mark.parametrize("options", [{"start": "2026-03-10T22:55+01:00"}, {"origin": (-16.8, 179.995)}])
def test_midnight_and_the_antimeridian_break_no_trip(options):
    [trip] = trips_of(Walk(**options).stay(HOUR).go(1200, 0).stay(HOUR))
    assert (modes(trip), trip.distance_m) == (["walk"], pytest.approx(1200, rel=0.05))


def test_fixes_that_begin_and_end_on_the_way_make_trips_with_an_open_end():
    ana, walk = Steps(), Walk("2026-03-10T21:30+01:00").go(900, 0).stay(HOUR).go(90_000, 0, 15)
    [visit] = ana.send(walk.fixes)
    ends = [(trip.from_visit_id, trip.to_visit_id, trip.status) for trip in ana.trips]
    assert ends == [(None, visit.visit_id, "final"), (visit.visit_id, None, "ongoing")]
    sent, on_the_way = len(walk.fixes), ana.trips[1]
    _, arrival = ana.send(walk.stay(HOUR).fixes[sent:], flush=True)
    assert (ana.trips[1].trip_id, ana.trips[1].revision) == (on_the_way.trip_id, 1)
    assert (ana.trips[1].to_visit_id, ana.trips[1].status) == (arrival.visit_id, "final")


def test_trips_are_revised_with_their_visits():
    ana = Steps(GRID)
    first, middle, last = ana.send(errands().fixes, flush=True)
    before = ana.trips
    assert ana.give("confirm", visit_id=first.visit_id).trips == []

    gone, longer = ana.give("reject", visit_id=middle.visit_id).trips
    assert (gone.trip_id, gone.status) == (before[1].trip_id, "retracted")
    assert (longer.trip_id, longer.to_visit_id, modes(longer)) == (before[0].trip_id, last.visit_id, ["walk"])
    assert longer.distance_m == pytest.approx(1800, rel=0.05)

    ana.give("clear", start=middle.start, end=middle.end)
    assert but_revisions(ana.trips) == but_revisions(before)
    ana.check_published()


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_trips_fill_the_time_between_visits_and_their_legs_add_up(seed):
    found = Steps(GRID).assigned(Upload("ana", restless(seed)))
    gaps = [(one.visit_id, other.visit_id, one.end, other.start) for one, other in pairwise(found.visits)]
    ends = [(trip.from_visit_id, trip.to_visit_id, trip.start, trip.end) for trip in found.trips]
    assert [it for it in ends if it[0] and it[1]] == [it for it in gaps if it[2] < it[3]]
    for trip in found.trips:
        path = polyline.decode(trip.path)
        assert [trip.start, *(leg.end for leg in trip.legs)] == [*(leg.start for leg in trip.legs), trip.end]
        assert all(leg.start < leg.end for leg in trip.legs)
        assert all(one.mode != other.mode and one.last_point < other.last_point for one, other in pairwise(trip.legs))
        assert (sum(leg.distance_m for leg in trip.legs), trip.legs[-1].last_point) == (trip.distance_m, len(path) - 1)
        assert sum(distance_m(*one, *other) for one, other in pairwise(path)) <= trip.distance_m + 2 * len(path)


def test_a_trip_outlives_its_fixes_a_late_fix_and_a_move_to_another_installation():
    ana, walk = Steps(keep_days=1), errands()
    ana.send(walk.fixes, flush=True)
    before = but_revisions(ana.trips)
    ana.tick(ana.now_s + 3 * DAY)
    ana.send([(walk.fixes[9][0] + 1, *walk.fixes[9][1:])], flush=True)
    assert but_revisions(ana.trips) == before != []

    export, moved = export_of("ana", ana.stored), Steps()
    assert but_revisions(export.trips) == before
    moved.give("restore", days=list(export.days))
    assert but_revisions(moved.trips) == before


@pytest.mark.parametrize("row", ["trip/", "path/"])
def test_a_damaged_row_is_mended_by_a_reprocess_at_a_higher_revision(row):
    ana = Steps()
    ana.send(errands().fixes, flush=True)
    before = ana.trips
    ana.solver_rows.write({name: b"?" for name in ana.solver_rows.names() if name.startswith(row)})
    ana.give("reprocess")
    assert {it.reason for it in ana.rejected} == {"damaged"}
    assert but_revisions(ana.trips) == but_revisions(before)
    assert len({(it.trip_id, it.revision) for it in ana.trip_records}) == len(ana.trip_records)


def test_a_trip_of_years_with_no_visit_fits_a_record():
    random, time_s, waypoints = Random(0), 1_600_000_000, []
    for number in range(2 * legs.MAX_WAYPOINTS):
        time_s += HOUR if number % 5 == 0 else 60
        waypoints.append(Waypoint(time_s, time_s, 48 + number / 1e4, 11 + random.random() / 100, 10))
    trip = legs.trip_between("ana", None, None, waypoints)
    assert (len(trip.legs), trip.legs[-1].mode) == (legs.MAX_LEGS, "unknown")
    assert len(trip.encode()) < MAX_RECORD_BYTES / 2


def test_a_whole_day_on_winding_roads_keeps_the_path_small():
    random, path = Random(0), PathThinner()
    for second in range(0, DAY, 3):
        path.add(
            Waypoint(1_600_000_000 + second, 1_600_000_002 + second, 48 + second / 1e5, 11 + random.random() / 100, 5)
        )
    waypoints = unpack_path(path.packed())
    assert len(waypoints) < 1600
    assert max(other.first_s - one.last_s for one, other in pairwise(waypoints)) <= 2 * MINUTE


@pytest.mark.parametrize(
    "path", [[1], [10**9, -1, 0, 0, 0], [10**9, 0, 10**8, 0, 0], [10**9, 5, 0, 0, 0, -6, 0, 0, 0, 0], [0] * 5]
)
def test_a_path_from_another_producer_is_checked(path):
    ana = Steps()
    ana.send(errands().fixes, flush=True)
    [session] = ana.sessions
    assert pack_path(unpack_path(session.path)) == session.path
    with pytest.raises(RecordError, match="path"):
        decode_solver_input(session.model_copy(update={"path": path}).encode())
