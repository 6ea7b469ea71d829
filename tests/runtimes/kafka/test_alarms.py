from hypothesis import given
from hypothesis import strategies as st

from stream_app.runtimes.kafka.workers.tracker_partition import MAX_UNANSWERED_TICKS, TickSchedule

SETTINGS = st.lists(st.tuples(st.sampled_from([b"ana", b"ben", b"chloe"]), st.none() | st.integers(0, 20)))


@given(st.lists(st.tuples(SETTINGS, st.integers(0, 20))))
def test_exactly_the_users_who_are_due_ring(rounds):
    alarms, due = TickSchedule(), {}
    for settings, now_s in rounds:
        for key, due_s in settings:
            alarms.set(key, due_s)
            due[key] = due_s

        ringing = alarms.ring(now_s)

        assert sorted(ringing) == sorted(key for key, due_s in due.items() if due_s is not None and due_s <= now_s)
        for key in ringing:
            alarms.answer(key)
            del due[key]


def test_midnight_is_let_through_in_portions_and_nobody_rings_twice():
    alarms = TickSchedule()
    for number in range(MAX_UNANSWERED_TICKS + 10):
        alarms.set(b"%d" % number, 100)

    first = alarms.ring(100)
    alarms.set(first[0], 50)

    assert (len(first), alarms.ring(200)) == (MAX_UNANSWERED_TICKS, [])
    for key in first[1:]:
        alarms.answer(key)
    assert len(set(alarms.ring(200)) - set(first)) == 10
    assert alarms.ring(200) == []
