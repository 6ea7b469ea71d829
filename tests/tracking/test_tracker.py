"""The track step over time: ticks, flushes, presence and the size of its state."""

from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.records.day_sessions import StayEvent
from stream_app.records.fixes import Upload
from stream_app.records.stays import MAX_DAY_STAYS
from stream_app.storage.user_rows import MemoryRows, UserRows
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker
from tests.support.steps import Steps
from tests.support.walks import DAY, HOUR, MINUTE, NOW_S, Walk, minutes, restless, seconds


def untidy(fixes, random):
    """With repeats, swaps, late fixes, bad values and a second device."""
    rows = [(fix, "phone") for fix in fixes]
    for _ in range(12):
        at = random.randrange(len(rows))
        fix = rows[at][0]
        odd = [fix, (fix[0], 0.0, 0.0, 0.0), (fix[0] - 200 * DAY, *fix[1:]), (fix[0], fix[1] + 1e-4, *fix[2:])]
        rows.insert(
            max(0, at + random.choice((-2, 0, 1, 30))), (random.choice(odd), random.choice(("phone",) * 9 + ("tab",)))
        )
    return rows


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["default", "paper"]))
def test_batching_and_restoring_change_no_message_and_every_fix_is_counted(seed, detector):
    random, tracker = Random(seed), Tracker(detector)
    rows = untidy(restless(seed), random)

    def run(sizes, advances, restores):
        stored, out, at = MemoryRows(), TrackerOutput(), 0
        ana = tracker.open("ana", None, UserRows(stored))
        while at < len(rows):
            device, fixes = rows[at][1], []
            for _ in range(random.choice(sizes)):
                if at < len(rows) and rows[at][1] == device:
                    fixes.append(rows[at][0])
                    at += 1
            ana.accept(Upload("ana", fixes, device), NOW_S, out)
            if random.random() < advances:
                ana.advance(out)
                if restores:
                    stored.write(ana.rows.take_changes())
                    ana = tracker.open("ana", ana.encode(), UserRows(stored))
        ana.flush("", out)
        assert out.accepted + out.repeated + out.other_device + len(out.rejected) == len(rows)
        return out.messages, out.rejected, ana.state.track

    expected = run([1], advances=1, restores=False)
    assert run([1], advances=1, restores=True) == expected
    assert run([1], advances=0.1, restores=False) == expected
    assert run([1, 3, 50], advances=0.3, restores=True)[1:] == expected[1:]
    assert run([10**4], advances=0, restores=False)[1:] == expected[1:]


def test_a_quiet_phones_day_closes_by_tick_after_the_grace_and_ends_with_the_bridge():
    ana, walk, midnight_s = Steps(), Walk("2026-03-10T21:00+01:00").stay(HOUR), seconds("2026-03-11T00:00+01:00")
    ana.now_s = walk.now_s
    ana.send(walk.fixes)
    ana.tick(midnight_s + 29 * MINUTE)
    assert ana.sessions == []
    assert ana.tracking().due_s() == midnight_s + 30 * MINUTE
    ana.tick(midnight_s + 30 * MINUTE)
    ana.tick(midnight_s + 9 * HOUR)
    assert [(it.closed_by, it.ongoing) for it in ana.sessions] == [("tick", True)]
    ana.tick(midnight_s + DAY)
    assert [it.ongoing for it in ana.sessions] == [True, False]
    assert ana.tracking().due_s() is None


def test_a_tick_does_not_close_a_backlog_that_is_still_arriving():
    ana = Steps()
    ana.send(Walk().stay(HOUR).fixes)
    ana.tick(NOW_S + 20 * MINUTE)
    assert ana.sessions == []


def test_a_phone_back_from_two_days_offline_gets_complete_visits():
    ana, walk = Steps(), Walk(every_s=60).stay(2 * HOUR)
    sent, ana.now_s = len(walk.fixes), walk.now_s
    for _ in range(2):
        walk.stay(HOUR).go(800, 0).stay(3 * HOUR).go(0, 0).stay(20 * HOUR)
    ana.send(walk.fixes[:sent])
    ana.tick(walk.now_s)
    visits = ana.send(walk.fixes[sent:], flush=True)
    assert [round(minutes(visit) / 60) for visit in visits] == [3, 3, 21, 3, 20]
    assert visits[0].revision > 0


@pytest.mark.parametrize(
    ("setting", "declared", "offset"),
    [(None, None, "+01:00"), ("Asia/Tokyo", None, "+09:00"), ("Asia/Tokyo", "Asia/Kolkata", "+05:30")],
)
def test_a_records_zone_wins_then_the_setting_then_the_position(setting, declared, offset):
    ana = Steps(timezone=setting)
    ana.send(Walk().stay(HOUR).fixes, timezone=declared, flush=True)
    [session] = ana.sessions
    assert session.stays[0].as_record().start.isoformat().endswith(offset)
    assert session.until.isoformat().endswith("T00:00:00" + offset)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.05]))
def test_arrivals_and_departures_alternate_and_none_comes_twice(seed, share_late):
    ana, out, random, late = Tracker().open("ana"), TrackerOutput(), Random(seed), []
    for fix in restless(seed):
        if random.random() < share_late:
            late.append(fix)
            continue
        ana.accept(Upload("ana", [fix]), fix[0], out)
        if late and random.random() < 0.1:
            ana.accept(Upload("ana", [late.pop()]), fix[0], out)
        if random.random() < 0.1:
            ana.tick(fix[0] + 3 * MINUTE, out)
    events = [message for message in out.messages if isinstance(message, StayEvent)]
    assert [event.type for event in events] == (["arrived", "departed"] * len(events))[: len(events)]
    assert all(came.stay.start_s == went.stay.start_s for came, went in zip(events[::2], events[1::2], strict=False))
    assert all(one.stay.start_s < other.stay.start_s for one, other in pairwise(events[::2]))


def test_a_phone_that_falls_silent_on_arriving_is_announced_by_a_tick():
    ana, walk = Steps(), Walk().go(700, 0).stay(2 * MINUTE)
    ana.now_s = walk.now_s
    ana.send(walk.fixes)
    assert ana.messages == []
    ana.tick(walk.now_s + 2 * MINUTE)
    assert [message.type for message in ana.messages] == ["arrived"]


def test_kangs_detector_takes_the_plain_mean_and_ends_at_the_first_fix_outside():
    walk = (
        Walk(noise_m=0, every_s=60).fix().fix((90, 0), 500).fix().fix((30, 0)).fix((140, 0)).fix((140, 0)).fix((0, 0))
    )
    ana = Steps(model="paper")
    ana.send(walk.fixes, flush=True)
    [stay] = ana.sessions[0].stays
    assert (stay.fixes, stay.length_s) == (4, 3 * MINUTE)
    assert walk.off_m(stay, 30, 0) < 0.2


def test_state_is_small_on_an_ordinary_day_and_bounded_on_any():
    ana, walk = Steps(), Walk("2026-03-10T00:00+01:00", every_s=15)
    for at in range(12):
        walk.go(600 * at, 0).stay(HOUR)
    ana.send(walk.fixes)
    assert len(ana.state) < 4000
    ana, walk = Steps(), Walk("2026-03-10T00:00+01:00", every_s=10)
    for at in range(600):
        walk.silent(0, (600 * at, 0)).stay(130)
    ana.send(walk.fixes)
    assert len(ana.state) < 40_000
    ana.flush()
    assert MAX_DAY_STAYS - 5 < len(ana.sessions[0].stays) <= MAX_DAY_STAYS
