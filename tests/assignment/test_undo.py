from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.assignment.edits import KEPT_EDITS
from tests.support.arrivals import routine
from tests.support.steps import Steps, but_revisions
from tests.support.walks import GRID, HOUR, MINUTE, Walk


def any_verdict(ana, random):
    visit = random.choice(ana.visits)
    start_s = visit.start.timestamp() + random.choice((-HOUR, 0, 5 * MINUTE))
    times = {"start": start_s, "end": random.choice((start_s + 10 * MINUTE, start_s + 3 * HOUR))}
    on_visit = [(action, {"visit_id": visit.visit_id}) for action in ("confirm", "correct", "reject")]
    action, fields = random.choice([*on_visit, *((action, times) for action in ("label", "label", "reject", "clear"))])
    return {"action": action, "place_id": random.choice(GRID).id, **fields}


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_undoing_edits_in_turn_gives_back_each_earlier_diary(seed):
    random, ana, diaries = Random(seed), Steps(GRID), []
    ana.send(routine(random, days=3).fixes, flush=True)
    for edit in range(4):
        diaries.append(but_revisions(ana.visits + ana.trips))
        for _ in range(random.randint(1, 3)):
            ana.give(edit_id=str(edit), **any_verdict(ana, random))
    for edit in reversed(range(4)):
        ana.give("undo", edit_id=str(edit))
        assert but_revisions(ana.visits + ana.trips) == diaries[edit]
    assert ana.rejected == []
    ana.check_published()


def test_undo_takes_back_a_verdict_that_has_grown_since():
    ana, walk = Steps(GRID), Walk().stay(HOUR)
    [visit] = ana.send(walk.fixes, flush=True)
    ana.give("confirm", visit_id=visit.visit_id, edit_id="a")
    [grown] = ana.send(walk.stay(HOUR).fixes, flush=True)
    ana.give("undo", edit_id="a")
    assert [(it.end, it.source) for it in ana.visits] == [(grown.end, "model")]


def test_only_the_latest_edits_can_be_undone_and_each_only_once():
    ana = Steps(GRID)
    [visit] = ana.send(Walk().stay(HOUR).fixes, flush=True)
    for edit in range(KEPT_EDITS + 1):
        ana.give("correct", visit_id=visit.visit_id, place_id=GRID[edit].id, edit_id=edit)
    refused = [len(ana.give("undo", edit_id=edit).rejected) for edit in (0, KEPT_EDITS, KEPT_EDITS)]
    assert (refused, {it.reason for it in ana.rejected}) == ([1, 0, 1], {"unknown_edit"})
    assert ana.visits[0].place.id == GRID[KEPT_EDITS - 1].id


def test_undo_does_not_bring_back_a_place_that_was_removed_since():
    ana = Steps(GRID)
    [visit] = ana.send(Walk().stay(HOUR).fixes, flush=True)
    ana.give("add_place", place={"id": "mine", "lat": visit.lat, "lon": visit.lon})
    ana.give("correct", visit_id=visit.visit_id, place_id="mine")
    ana.give("correct", visit_id=visit.visit_id, place_id=GRID[0].id, edit_id="a")
    ana.give("remove_place", place_id="mine")
    ana.give("undo", edit_id="a")
    assert but_revisions(ana.visits) == but_revisions([visit])
