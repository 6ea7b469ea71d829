"""A damaged value is set aside and reported, and what can be rebuilt is. A value of a later format is not touched."""

from copy import deepcopy
from functools import cache
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.records.errors import DamagedValueError, StateVersionError
from stream_app.records.stored import decode_stored, encode_stored
from tests.support.arrivals import routine
from tests.support.steps import Steps, but_revisions
from tests.support.walks import GRID

FIXES = routine(Random(5), days=9).fixes
SENT = 1000
ROWS = [
    *(("tracker_rows", name) for name in ("day", "start")),
    *(("solver_rows", name) for name in ("day", "history", "visit", "published", "verdicts", "stays", "judged")),
    ("solver_rows", "remembered"),
]


@cache
def _judged():
    ana = Steps(GRID)
    visits = ana.send(FIXES[:SENT], flush=True)
    ana.give("correct", visit_id=visits[2].visit_id, place_id=GRID[0].id)
    ana.give("reject", visit_id=visits[5].visit_id)
    return ana


def judged():
    return deepcopy(_judged(), {id(it): it for it in (_judged().assigner, _judged().tracker)})


def carried_on(ana):
    ana.send(FIXES[SENT:], flush=True)
    ana.give("reprocess")
    newest = {}
    for record in ana.records:
        assert record.revision > newest.get(record.visit_id, -1)
        newest[record.visit_id] = record.revision
    assert all(one.end <= other.start for one, other in pairwise(ana.visits))
    return but_revisions(ana.visits)


@given(st.binary(max_size=900), st.data())
def test_any_changed_byte_or_cut_is_noticed(content, data):
    raw = encode_stored(content)
    at = data.draw(st.integers(len(b'{"format":2'), len(raw) - 1))
    assert decode_stored(raw, bytes) == content
    for damaged in (raw[:at], raw[:at] + bytes([raw[at] ^ 0x40]) + raw[at + 1 :]):
        with pytest.raises(DamagedValueError):
            decode_stored(damaged, bytes)


@pytest.mark.parametrize("name", ["state", "model"])
def test_a_damaged_state_or_model_is_rebuilt(name):
    ana = judged()
    setattr(ana, name, getattr(ana, name)[:-9])
    assert carried_on(ana) == carried_on(judged())
    assert [it.reason for it in ana.rejected] == ["damaged"]


@pytest.mark.parametrize("all_of_them", [False, True])
@pytest.mark.parametrize(("table", "kind"), ROWS)
def test_a_reprocess_makes_up_for_a_damaged_row(table, kind, all_of_them):
    ana = judged()
    rows = getattr(ana, table).values
    names = sorted(name for name in rows if name.partition("/")[0] == kind)
    for name in names if all_of_them and kind != "visit" else [names[len(names) // 3]]:
        rows[name] = rows[name][:-3]
    assert carried_on(ana) == carried_on(judged())
    assert {(it.reason, it.input) for it in ana.rejected} == {("damaged", f'"{kind}"')}


@pytest.mark.parametrize("kind", ["fixes", "log"])
def test_days_whose_fixes_are_in_doubt_keep_their_visits(kind):
    ana = judged()
    names = sorted(name for name in ana.tracker_rows.values if name.startswith(kind))
    ana.tracker_rows.values[names[len(names) // 2]] = b"\0" * 40
    found, whole = carried_on(ana), carried_on(judged())
    assert [(it["start"], it["end"]) for it in found] == [(it["start"], it["end"]) for it in whole]
    assert [it.reason for it in ana.rejected] == ["damaged"]


@pytest.mark.parametrize("table", ["tracker_rows", "solver_rows"])
def test_a_row_of_a_later_format_stops_the_work_and_stays(table):
    ana = judged()
    rows = getattr(ana, table).values
    name = min(it for it in rows if it.startswith("day/"))
    rows[name] = newer = b'{"format":3}\nanything'
    with pytest.raises(StateVersionError, match="format version 3"):
        carried_on(ana)
    assert rows[name] == newer
