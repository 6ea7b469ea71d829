"""The same fixes give the same visits and trips in any order. tests/runtimes/contract repeats this on servers."""

from itertools import groupby
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.records.fixes import Upload
from stream_app.tracking.tracker import LATE_PAUSE_S, LATE_WAIT_S
from tests.support.arrivals import disordered, routine, two_devices
from tests.support.steps import Steps, but_revisions
from tests.support.walks import DAY, GRID, HOUR, MINUTE, NOW_S, Walk, minutes, restless, seconds


def deliver(ana, uploads, random, interruptions):
    for upload in uploads:
        ana.step(upload)
        if random.random() < interruptions:
            ana.tick(ana.now_s + random.choice((1, 10, 5 * MINUTE, DAY, 3 * DAY)))
        if random.random() < interruptions / 2:
            ana.flush()
        ana.check_published()
    return but_revisions(ana.flush())


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from(["default", "paper"]))
def test_shuffles_repeats_devices_ticks_and_flushes_change_only_revisions(seed, model):
    random, ana = Random(seed), Steps(GRID, model)
    feeds = two_devices(restless(seed), random)
    found = deliver(ana, disordered(feeds, random), random, random.choice((0, 0.1, 0.5)))
    in_order = ana.assigned(*feeds)
    assert found == but_revisions(in_order.visits)
    assert but_revisions(ana.trips) == but_revisions(in_order.trips)
    assert ana.rejected == []


@settings(max_examples=3)
@given(st.integers(0, 10**6))
def test_weeks_in_any_order_find_the_same_home_and_work(seed):
    random, ana = Random(seed), Steps(GRID)
    feed = Upload("ana", routine(random, days=70).fixes)
    days = [Upload("ana", list(fixes)) for _, fixes in groupby(feed.fixes, lambda fix: fix[0] // (5 * DAY))]
    found = deliver(ana, random.sample(days, len(days)), random, 0.5)
    in_order = ana.assigned(feed)
    assert (found, but_revisions(ana.trips)) == (but_revisions(in_order.visits), but_revisions(in_order.trips))
    assert {"ana-home", "ana-work"} <= {visit["place"]["id"] for visit in found if visit["place"]}


def errands(start="2026-03-10T09:00+01:00"):
    return Walk(start, every_s=60).stay(2 * HOUR).go(900, 0).stay(90 * MINUTE).go(900, 900).stay(2 * HOUR)


def test_late_fixes_are_tracked_once_they_pause_or_have_waited_long_enough():
    ana, week_ago = Steps(), errands("2026-03-03T09:00+01:00").fixes
    ana.send(errands().fixes[:10])
    ana.send(week_ago)
    ana.tick(NOW_S + LATE_PAUSE_S - 1)
    assert ana.visits == []
    ana.tick(NOW_S + LATE_PAUSE_S)
    assert len(ana.visits) == 3

    began_s = ana.now_s
    for at in range(LATE_WAIT_S + 1):
        assert len(ana.visits) == 3
        ana.send(errands("2026-02-03T09:00+01:00").fixes[at::LATE_WAIT_S])
        ana.tick(began_s + at)
    assert len(ana.visits) == 6


def test_a_late_fix_costs_a_few_days_of_work_however_long_the_history():
    ana, walk = Steps(GRID), routine(Random(1), days=120)
    ana.send(walk.fixes, flush=True)
    time_s, *rest = walk.fixes[len(walk.fixes) // 2]
    ana.messages, ana.solves = [], 0
    ana.send([(time_s + 1, *rest)], flush=True)
    assert 1 <= len(ana.sessions) <= 4
    assert ana.solves <= 32


def test_fixes_sent_again_publish_nothing_and_take_no_room():
    ana, walk = Steps(GRID), routine(Random(1), days=6)
    ana.send(walk.fixes, flush=True)
    published, size = len(ana.records + ana.trip_records), sum(map(len, ana.tracker_rows.values.values()))
    ana.send(walk.fixes, flush=True)
    assert len(ana.records + ana.trip_records) == published
    assert sum(map(len, ana.tracker_rows.values.values())) <= size * 1.02


@pytest.mark.parametrize("device_id", ["phone", "tablet"])
def test_a_day_closes_though_its_last_fix_is_resent_or_an_idle_tablet_reports(device_id):
    ana, walk = Steps(), errands("2026-03-10T17:00+01:00")
    ana.now_s = walk.now_s
    ana.send(walk.fixes, "phone")
    while ana.now_s < seconds("2026-03-11T00:45+01:00"):
        ana.tick(ana.now_s + 15 * MINUTE)
        ana.send(walk.fixes[-1:] if device_id == "phone" else [(ana.now_s, *walk.fixes[0][1:])], device_id)
    assert [round(minutes(visit) / 30) for visit in ana.visits] == [4, 3, 4]


def test_fixes_hours_ahead_hold_up_neither_visits_nor_presence():
    ana, walk = Steps(), errands()
    ahead = [(time_s + 2 * HOUR + 7, *rest) for time_s, *rest in walk.fixes[55:60]]
    for at, fix in enumerate(walk.fixes):
        ana.tick(fix[0])
        ana.send([fix, *ahead] if at == 60 else [fix])
        if fix[0] == seconds("2026-03-10T11:30+01:00"):
            assert [it.event for it in ana.presence] == ["arrived", "departed", "arrived"]
    assert but_revisions(ana.flush()) == ana.from_scratch(Upload("ana", walk.fixes + ahead))
    assert (len(ana.visits), ana.rejected) == (3, [])


def test_a_clock_that_is_always_ahead_still_announces():
    ana = Steps()
    for fix in errands().fixes:
        ana.tick(fix[0] - 2 * HOUR)
        ana.send([fix])
    assert [it.event for it in ana.presence] == ["arrived", "departed"] * 2 + ["arrived"]


def test_a_backfill_announces_no_presence_and_live_fixes_after_it_do():
    ana, walk = Steps(), errands()
    assert len(ana.send(walk.fixes, backfill=True, flush=True)) == 3
    assert ana.presence == []
    sent = len(walk.fixes)
    ana.send(walk.go(0, 0).stay(HOUR).fixes[sent:])
    assert [(it.event, round(walk.off_m(it, 0, 0), -2)) for it in ana.presence] == [("arrived", 0)]
