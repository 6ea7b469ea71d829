from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.user_model import UserModel
from stream_app.places.index import PlaceIndex
from stream_app.records.day_sessions import MAX_DAY_STAYS, DaySession, StayEvent
from stream_app.records.fixes import Flush, Upload
from stream_app.runtimes.in_memory import current_visits
from stream_app.tracking.state import TrackerOutput, TrackState
from stream_app.tracking.tracker import Tracker
from tests.support.walks import DAY, HOUR, MINUTE, NOW_S, Walk, minutes, place, seconds

GRID = PlaceIndex([place(f"p{x} {y}", x, y) for x in range(-400, 401, 100) for y in range(-400, 401, 100)])


def restless(seed):
    """A day or three of everything: stays, strolls, silences and spikes."""
    random = Random(seed)
    walk = Walk(
        "2026-03-28T19:00+01:00", every_s=random.choice((20, 60, 200)), noise_m=random.choice((3, 20)), seed=seed
    )
    for _ in range(40):
        x, y = (walk.at[axis] * 0.7 + random.gauss(0, random.choice((40, 300))) for axis in (0, 1))
        random.choice(
            [
                lambda: walk.stay(random.choice((2, 5, 15, 90)) * MINUTE),
                lambda: walk.stay(4 * MINUTE).go(x, y),  # noqa: B023
                lambda: walk.go(x, y, random.choice((0.4, 1.4, 9))),  # noqa: B023
                lambda: walk.fix((x, y), random.choice((5, 300))),  # noqa: B023
                lambda: walk.silent(random.choice((5, 30, 30, 200, 500, 1600)) * MINUTE),
            ]
        )()
    return walk.fixes


def untidy(fixes, random):
    """With repeats, swaps, late fixes, bad values and a second device."""
    rows = [(fix, "phone") for fix in fixes]
    for _ in range(12):
        at = random.randrange(len(rows))
        fix = rows[at][0]
        odd = [fix, (fix[0], 0.0, 0.0, 0.0), (fix[0] + 200 * DAY, *fix[1:]), (fix[0], fix[1] + 1e-4, *fix[2:])]
        rows.insert(
            max(0, at + random.choice((-2, 0, 1, 30))), (random.choice(odd), random.choice(("phone",) * 9 + ("tab",)))
        )
    return rows


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["default", "paper"]))
def test_batching_and_restoring_change_nothing(seed, detector):
    random, tracker = Random(seed), Tracker(detector)
    rows = untidy(restless(seed), random)

    def run(sizes, advances, restores):
        state, out, at = TrackState("ana"), TrackerOutput(), 0
        while at < len(rows):
            device, fixes = rows[at][1], []
            for _ in range(random.choice(sizes)):
                if at < len(rows) and rows[at][1] == device:
                    fixes.append(rows[at][0])
                    at += 1
            tracker.accept(state, Upload("ana", fixes, device), NOW_S, out)
            if random.random() < advances:
                tracker.advance(state, out)
            if restores:
                state = TrackState.decode(state.encode())
        tracker.flush(state, out)
        return out, state.detector

    expected = run([1], advances=1, restores=False)
    assert run([1], advances=1, restores=True) == expected
    assert run([1, 3, 50], advances=0.3, restores=True) == expected
    assert run([10**4], advances=0, restores=False) == expected
    out = expected[0]
    jumps = sum(rejected.reason == "time_jump" for rejected in out.rejected)
    assert out.accepted - jumps + out.repeated + out.other_device + len(out.rejected) == len(rows)


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.sampled_from(["default", "paper"]))
def test_closing_days_early_changes_no_final_visit(seed, model):
    random, tracker, assigner = Random(seed), Tracker(model), Assigner(GRID, {}, model)
    fixes = [fix for fix, _ in untidy(restless(seed), random) if fix[0] < NOW_S - 100 * DAY]

    def final_visits(interruptions):
        state, user, out = TrackState("ana"), UserModel("ana"), TrackerOutput()
        for fix in fixes:
            tracker.accept(state, Upload("ana", [fix]), NOW_S, out)
            if random.random() < interruptions:
                tracker.tick(state, NOW_S + random.choice((5 * MINUTE, DAY, 3 * DAY)), out)
            if random.random() < interruptions / 3:
                tracker.flush(state, out)
        tracker.flush(state, out)
        records, revisions = [], {}
        for message in out.messages:
            if isinstance(message, DaySession):
                records += assigner.step(user, message).visits
                user = UserModel.decode(user.encode())
                held = current_visits(records)
                assert all(one.start < one.end <= other.start for one, other in pairwise(held))
        for record in records:
            assert record.revision == revisions.get(record.visit_id, -1) + 1
            revisions[record.visit_id] = record.revision
        return [visit.model_dump(exclude={"revision"}) for visit in current_visits(records)]

    assert final_visits(0.04) == final_visits(0)


def sessions(out):
    return [message for message in out.messages if isinstance(message, DaySession)]


def test_a_quiet_phones_day_closes_by_tick_after_the_grace_and_ends_with_the_bridge():
    tracker, state, walk = Tracker(), TrackState("ana"), Walk("2026-03-10T21:00+01:00").stay(HOUR)
    out, midnight_s = tracker.step(state, Upload("ana", walk.fixes), walk.now_s), seconds("2026-03-11T00:00+01:00")
    tracker.tick(state, midnight_s + 29 * MINUTE, out)
    assert sessions(out) == []
    assert tracker.due_s(state) == midnight_s + 30 * MINUTE
    tracker.tick(state, midnight_s + 30 * MINUTE, out)
    tracker.tick(state, midnight_s + 9 * HOUR, out)
    assert [(it.closed_by, it.ongoing) for it in sessions(out)] == [("tick", True)]
    tracker.tick(state, midnight_s + DAY, out)
    assert [it.ongoing for it in sessions(out)] == [True, False]
    assert tracker.due_s(state) is None


def test_a_tick_does_not_close_a_backfill_that_is_still_arriving():
    tracker, state = Tracker(), TrackState("ana")
    out = tracker.step(state, Upload("ana", Walk().stay(HOUR).fixes), NOW_S)
    tracker.tick(state, NOW_S + 20 * MINUTE, out)
    assert sessions(out) == []


def test_a_phone_back_from_two_days_offline_gets_complete_visits():
    walk = Walk(every_s=60).stay(2 * HOUR)
    sent = len(walk.fixes)
    for _ in range(2):
        walk.stay(HOUR).go(800, 0).stay(3 * HOUR).go(0, 0).stay(20 * HOUR)
    tracker, state, user, assigner = Tracker(), TrackState("ana"), UserModel("ana"), Assigner(PlaceIndex(), {})
    out = tracker.step(state, Upload("ana", walk.fixes[:sent]), walk.fixes[sent][0])
    tracker.tick(state, walk.now_s, out)
    tracker.accept(state, Upload("ana", walk.fixes[sent:]), walk.now_s, out)
    tracker.flush(state, out)
    visits = current_visits(visit for message in out.messages for visit in assigner.step(user, message).visits)
    assert [round(minutes(visit) / 60) for visit in visits] == [3, 3, 21, 3, 20]
    assert visits[0].revision > 0


def test_a_late_fix_is_rejected_with_how_late():
    tracker, state, fixes = Tracker(), TrackState("ana"), Walk().stay(HOUR).fixes
    tracker.step(state, Upload("ana", fixes[1:]), NOW_S)
    [rejected] = tracker.step(state, Upload("ana", fixes[:1]), NOW_S).rejected
    assert (rejected.reason, rejected.user_id) == ("late", "ana")
    assert "3,420 s" in rejected.detail
    assert str(fixes[0][1]) in rejected.input


@pytest.mark.parametrize(
    ("setting", "declared", "offset"),
    [(None, None, "+01:00"), ("Asia/Tokyo", None, "+09:00"), ("Asia/Tokyo", "Asia/Kolkata", "+05:30")],
)
def test_a_records_zone_wins_then_the_setting_then_the_position(setting, declared, offset):
    tracker, state = Tracker(timezone=setting), TrackState("ana")
    tracker.step(state, Upload("ana", Walk().stay(HOUR).fixes, timezone=declared), NOW_S)
    [session] = sessions(tracker.step(state, Flush("ana"), NOW_S))
    assert session.stays[0].start.isoformat().endswith(offset)
    assert session.until.isoformat().endswith("T00:00:00" + offset)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_arrivals_and_departures_alternate_and_none_comes_twice(seed):
    tracker, state, out, random = Tracker(), TrackState("ana"), TrackerOutput(), Random(seed)
    for fix in restless(seed):
        tracker.accept(state, Upload("ana", [fix]), fix[0], out)
        if random.random() < 0.1:
            tracker.tick(state, fix[0] + 3 * MINUTE, out)
    events = [message for message in out.messages if isinstance(message, StayEvent)]
    assert [event.type for event in events] == (["arrived", "departed"] * len(events))[: len(events)]
    assert all(came.stay.start == went.stay.start for came, went in zip(events[::2], events[1::2], strict=False))
    assert all(one.stay.start < other.stay.start for one, other in pairwise(events[::2]))


def test_a_fix_hours_ahead_and_a_flush_neither_invent_a_visit_nor_block_the_user():
    tracker, state, walk = Tracker(), TrackState("ana"), Walk().stay(HOUR)
    ahead = (walk.now_s + 20 * HOUR, *walk.fixes[-1][1:])
    tracker.step(state, Upload("ana", [*walk.fixes, ahead]), walk.now_s)
    [session] = sessions(tracker.step(state, Flush("ana"), walk.now_s))
    assert [round(minutes(stay)) for stay in session.stays] == [60]
    sent = len(walk.fixes)
    assert tracker.step(state, Upload("ana", walk.stay(HOUR).fixes[sent:]), walk.now_s).rejected == []


def test_a_phone_that_falls_silent_on_arriving_is_announced_by_a_tick():
    tracker, state, walk = Tracker(), TrackState("ana"), Walk().go(700, 0).stay(2 * MINUTE)
    out = tracker.step(state, Upload("ana", walk.fixes), walk.now_s)
    assert out.messages == []
    tracker.tick(state, walk.now_s + 2 * MINUTE, out)
    assert [message.type for message in out.messages] == ["arrived"]


def test_kangs_detector_takes_the_plain_mean_and_ends_at_the_first_fix_outside():
    walk = (
        Walk(noise_m=0, every_s=60).fix().fix((90, 0), 500).fix().fix((30, 0)).fix((140, 0)).fix((140, 0)).fix((0, 0))
    )
    tracker, state = Tracker("paper"), TrackState("ana")
    tracker.step(state, Upload("ana", walk.fixes), NOW_S)
    [stay] = sessions(tracker.step(state, Flush("ana"), NOW_S))[0].stays
    assert (stay.fixes, minutes(stay)) == (4, 3)
    assert walk.off_m(stay, 30, 0) < 0.2


def test_state_is_small_on_an_ordinary_day_and_bounded_on_any():
    tracker, state, walk = Tracker(), TrackState("ana"), Walk("2026-03-10T00:00+01:00", every_s=15)
    for at in range(12):
        walk.go(600 * at, 0).stay(HOUR)
    tracker.step(state, Upload("ana", walk.fixes), NOW_S)
    assert len(state.encode()) < 4000
    state, walk = TrackState("ana"), Walk("2026-03-10T00:00+01:00", every_s=10)
    for at in range(600):
        walk.silent(0, (600 * at, 0)).stay(130)
    out = tracker.step(state, Upload("ana", walk.fixes), NOW_S)
    assert len(state.encode()) < 40_000
    tracker.flush(state, out)
    assert MAX_DAY_STAYS - 5 < len(sessions(out)[0].stays) <= MAX_DAY_STAYS
