from hypothesis import given
from hypothesis import strategies as st

from stream_app.records.day_set import DaySet

days = st.integers(0, 30)


@given(st.lists(st.tuples(st.booleans(), days, days), max_size=12), days, days)
def test_it_behaves_as_a_set(changes, one, other):
    found, plain = DaySet(), set()
    for adds, first, last in changes:
        (found.add if adds else found.discard)(first, last)
        (plain.update if adds else plain.difference_update)(range(first, last + 1))
    within = sorted(day for day in plain if one <= day <= other)
    assert (list(found.between(one, other)), found.has_any(one, other)) == (within, bool(within))
    assert (one in found, found.first()) == (one in plain, min(plain, default=None))
    assert found.after(one) == min((day for day in plain if day > one), default=None)
    assert found.before(one) == max((day for day in plain if day < one), default=None)
    assert len(found.runs()) == sum(day - 1 not in plain for day in plain)
