"""What the log keeps, how much room it takes, and what becomes of days whose fixes are gone."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.records.fixes import Upload
from stream_app.records.geo import distance_m
from stream_app.runtimes.user_export import export_of
from stream_app.tracking import fix_log
from stream_app.tracking.fix_arrays import FixArray, FixRun, fixes_in
from stream_app.tracking.fix_chunks import pack, unpack
from stream_app.tracking.validation import usable_fixes
from tests.support.arrivals import disordered, routine, two_devices
from tests.support.steps import Steps, but_revisions
from tests.support.walks import DAY, GRID, HOUR, NOW_S, Walk, restless

any_fix = st.tuples(st.floats(4e8, NOW_S), st.floats(1, 90) | st.floats(-90, -1), st.floats(-180, 180), st.floats())


def rounded(fixes):
    return fixes_in(usable_fixes(Upload("ana", fixes), NOW_S, []).rows)


def kept(ana):
    return sorted((fix, device_id) for device_id, _, fixes in export_of("ana", ana.stored).fixes for fix in fixes)


def spans(visits):
    return [(it.start, it.end, it.place and it.place.id) for it in visits]


@given(st.lists(st.lists(any_fix, min_size=1, max_size=20), min_size=1, max_size=4), st.text())
def test_a_stored_fix_is_exactly_the_fresh_one(batches, device_id):
    runs = [FixRun(f"{device_id}{at % 2}", "UTC" * (at % 2), rounded(it)) for at, it in enumerate(batches)]
    assert unpack(pack(FixArray.of(runs))).runs() == runs
    assert [rounded(run.fixes) for run in runs] == [run.fixes for run in runs]


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_every_fix_of_every_device_is_kept_once(seed):
    random, ana = Random(seed), Steps()
    feeds = two_devices(restless(seed), random)
    for upload in disordered(feeds, random):
        ana.step(upload)
    assert kept(ana) == sorted((fix, feed.device_id) for feed in feeds for fix in rounded(feed.fixes))


@pytest.mark.parametrize("batch", [1, 5000])
def test_a_fix_a_minute_takes_at_most_twelve_bytes(batch):
    ana, fixes = Steps(), routine(Random(0), days=3, every_s=60).fixes
    for at in range(0, len(fixes), batch):
        ana.send(fixes[at : at + batch])
    ana.flush()
    assert sum(len(name) + len(value) for name, value in ana.tracker_rows.values.items()) <= 12 * len(fixes)


def test_fixes_beyond_a_days_limit_are_rejected_but_repeats_take_no_room(monkeypatch):
    monkeypatch.setattr(fix_log, "MAX_DAY_FIXES", 250)
    ana, fixes = Steps(), Walk(every_s=60).stay(5 * HOUR).fixes
    for _ in range(3):
        ana.send(fixes[:100], flush=True)
    assert ana.rejected == []
    ana.send(fixes[100:], flush=True)
    assert (len(kept(ana)), [it.reason for it in ana.rejected]) == (250, ["too_large"] * 50)
    assert but_revisions(ana.visits) == ana.from_scratch(Upload("ana", fixes[:250]))


def test_a_day_expires_so_many_days_after_its_last_change():
    ana, fixes = Steps(keep_days=10), Walk().stay(HOUR).silent(3 * DAY).stay(HOUR).fixes
    ana.send(fixes[1:], flush=True)
    ana.tick(NOW_S + 4 * DAY)
    visits = ana.send(fixes[:1], flush=True)
    for days, count in ((9.9, 240), (10, 120), (13.9, 120), (14, 0)):
        ana.tick(NOW_S + days * DAY)
        assert len(kept(ana)) == count
    assert (list(ana.tracker_rows.values), ana.tracking().due_s()) == (["log"], None)
    assert ana.visits == visits


@pytest.fixture
def expired():
    """Ten days whose fixes are gone, with one verdict."""
    ana = Steps(GRID, keep_days=1)
    ana.fixes = routine(Random(2), days=10, every_s=120).fixes
    visits = ana.send(ana.fixes, flush=True)
    ana.give("correct", visit_id=visits[7].visit_id, place_id=GRID[0].id)
    ana.tick(NOW_S + 2 * DAY)
    assert kept(ana) == []
    return ana


@pytest.mark.parametrize("seed", range(12))
def test_neither_a_few_late_fixes_nor_a_reprocess_wipe_an_expired_day(expired, seed):
    before, random = spans(expired.visits), Random(seed)
    at = random.randrange(len(expired.fixes) - 10)
    expired.send(random.sample(expired.fixes, 8) if seed % 2 else expired.fixes[at : at + 8], flush=True)
    assert spans(expired.visits) == before
    expired.give("reprocess")
    assert spans(expired.visits) == before
    expired.check_published()


def test_the_same_fixes_imported_again_give_expired_days_the_same_visits(expired):
    before = but_revisions(expired.visits)
    assert but_revisions(expired.send(expired.fixes, backfill=True, flush=True)) == before


def test_fixes_that_cover_an_expired_day_replace_the_models_visits_there(expired):
    elsewhere = Walk("2026-01-12T00:00+01:00", every_s=120).silent(0, (5000, 0)).stay(DAY)
    first_s, last_s = elsewhere.fixes[0][0], elsewhere.fixes[-1][0]
    untouched = [it for it in expired.visits if it.end.timestamp() < first_s or it.start.timestamp() > last_s]
    visits = expired.send(elsewhere.fixes, flush=True)
    at_noon = [it for it in visits if it.start.timestamp() < first_s + 12 * HOUR < it.end.timestamp()]
    assert [elsewhere.off_m(it, 5000, 0) < 10 for it in at_noon] == [True]
    assert {it.visit_id for it in untouched} <= {it.visit_id for it in visits}
    expired.check_published()


def test_a_live_phone_is_not_disturbed_by_expiry():
    keeping, expiring = Steps(GRID), Steps(GRID, keep_days=1)
    fixes = routine(Random(4), days=8).fixes
    for ana in (keeping, expiring):
        for at in range(0, len(fixes), 10):
            ana.tick(fixes[at : at + 10][-1][0])
            ana.send(fixes[at + 1 : at + 10] + fixes[at : at + 1])
    assert len(kept(expiring)) < len(kept(keeping)) / 3
    assert but_revisions(expiring.flush()) == but_revisions(keeping.flush())


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_whichever_days_have_expired_fixes_sent_again_lose_no_visit(seed):
    random, ana = Random(seed), Steps(keep_days=3)
    fixes = routine(random, days=7, every_s=random.choice((120, 600))).fixes
    for at in range(0, len(fixes), 60):
        ana.tick(fixes[at : at + 60][-1][0])
        ana.send(fixes[at : at + 60])
    before = ana.flush()
    for _ in range(5):
        at, count = random.randrange(len(fixes)), random.choice((1, 8, 100, 1000))
        ana.tick(ana.now_s + random.choice((0, DAY, 2 * DAY)))
        ana.send(random.choice((fixes[at : at + count], random.sample(fixes, min(count, 20)))), flush=True)
        if random.random() < 0.2:
            ana.give("reprocess")
        ana.check_published()
        for old in before:
            same = (it for it in ana.visits if distance_m(old.lat, old.lon, it.lat, it.lon) < 50)
            shared_s = sum(max(0, (min(old.end, it.end) - max(old.start, it.start)).total_seconds()) for it in same)
            assert shared_s >= 0.8 * (old.end - old.start).total_seconds()
