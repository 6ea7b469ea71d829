from hypothesis import given
from hypothesis import strategies as st

from stream_app.runtimes.kafka.workers.tick_schedule import MAX_UNANSWERED_TICKS, TickSchedule

SETTINGS = st.lists(st.tuples(st.sampled_from([b"ana", b"ben", b"chloe"]), st.none() | st.integers(0, 20)))


@given(st.lists(st.tuples(SETTINGS, st.integers(0, 20))))
def test_exactly_the_users_who_are_due_get_a_tick(rounds):
    schedule, due = TickSchedule(), {}
    for settings, now_s in rounds:
        for key, due_s in settings:
            schedule.set(key, due_s)
            due[key] = due_s

        taken = schedule.take_due(now_s)

        assert sorted(taken) == sorted(key for key, due_s in due.items() if due_s is not None and due_s <= now_s)
        for key in taken:
            schedule.answer(key)
            del due[key]


def test_midnight_is_let_through_in_portions_and_nobody_gets_two_ticks():
    schedule = TickSchedule()
    for number in range(MAX_UNANSWERED_TICKS + 10):
        schedule.set(b"%d" % number, 100)

    first = schedule.take_due(100)
    schedule.set(first[0], 50)

    assert (len(first), schedule.take_due(200)) == (MAX_UNANSWERED_TICKS, [])
    for key in first[1:]:
        schedule.answer(key)
    assert len(set(schedule.take_due(200)) - set(first)) == 10
    assert schedule.take_due(200) == []
