"""Verdicts: what they change at once, what they survive, and what they teach."""

from random import Random

import pytest

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.feedback import MAX_OWN_PLACES
from stream_app.places.index import PlaceIndex
from stream_app.records.feedback import Label
from tests.support.arrivals import routine
from tests.support.steps import Steps, but_revisions
from tests.support.walks import DAY, HOUR, MINUTE, Walk, minutes, place

PLACES = [place("kiln", 705, 5, popularity=40), place("wren", 740, 30, "Bookstore", 2), place("far", 700, 330, "Bank")]
both_models = pytest.mark.parametrize("model", ["default", "paper"])


class Session(Steps):
    """A user whose walk is sent as it goes on."""

    def __init__(self, model="default", places=PLACES):
        super().__init__(places, model)
        self.walk, self.sent = Walk(), 0

    def outing(self, length_s=40 * MINUTE, then_s=DAY):
        start_s = self.walk.now_s
        self.walk.go(700, 0).stay(length_s).go(0, 0)
        self.walk.go(-9000, 0, 15).silent(start_s + then_s - self.walk.now_s, (0, 0))
        return self.sync()

    def sync(self, flush=True):
        fixes, self.sent = self.walk.fixes[self.sent :], len(self.walk.fixes)
        return self.send(fixes, flush=flush)


def timeline(visits, from_s):
    """Each visit's minutes after `from_s`, its place and its source."""
    return [
        (
            round((it.start.timestamp() - from_s) / 60),
            round((it.end.timestamp() - from_s) / 60),
            it.place and it.place.id,
            it.source,
        )
        for it in visits
    ]


@both_models
def test_confirm_correct_and_reject_each_revise_that_visit_once(model):
    ana = Session(model)
    [visit] = ana.outing()
    assert (visit.place.id, visit.source) == ("kiln", "model")
    [confirmed] = ana.give("confirm", visit_id=visit.visit_id).visits
    assert (confirmed.place.id, confirmed.source, confirmed.confidence) == ("kiln", "user", 1)
    assert ana.give("confirm", visit_id=visit.visit_id).visits == []
    [corrected] = ana.give("correct", visit_id=visit.visit_id, place_id="wren").visits
    assert (corrected.place.name, corrected.start, corrected.revision) == ("Wren", visit.start, visit.revision + 2)
    [retracted] = ana.give("reject", visit_id=visit.visit_id).visits
    assert (retracted.status, retracted.source, ana.visits) == ("retracted", "user", [])
    [restored] = ana.give("confirm", visit_id=visit.visit_id).visits
    assert (restored.status, restored.place.id, restored.revision) == ("final", "wren", visit.revision + 4)


@both_models
@pytest.mark.parametrize("places_after", [PLACES, [], [place("new", 700, 0, popularity=900)]])
@pytest.mark.parametrize("action", ["correct", "reject"])
def test_a_verdict_is_kept_when_the_day_is_solved_again(model, places_after, action):
    ana = Session(model)
    ana.walk.go(700, 0).stay(HOUR)
    [visit] = ana.sync()
    ana.give(action, visit_id=visit.visit_id, place_id="wren")
    ana.assigner = Assigner(PlaceIndex(places_after), {}, model)
    ana.walk.stay(20 * HOUR).go(0, 0)
    visits = ana.sync()
    if action == "reject":
        assert visits == []
    else:
        assert [(it.visit_id, it.place.name, it.source, it.status) for it in visits] == [
            (visit.visit_id, "Wren", "user", "final")
        ]
        assert minutes(visits[0]) == pytest.approx(21 * 60, abs=4)


@pytest.mark.parametrize("place_id", ["wren", "far"])
@pytest.mark.parametrize("predictions", [1, 12])
def test_one_correction_outweighs_any_number_of_predictions(predictions, place_id):
    ana = Session()
    for _ in range(predictions):
        visits = ana.outing()
    assert {visit.place.id for visit in visits} == {"kiln"}
    ana.give("correct", visit_id=visits[-1].visit_id, place_id=place_id)
    today = ana.outing()[-1]
    assert (today.place.id, today.source) == (place_id, "model")


def test_predictions_do_not_reinforce_themselves():
    ana = Session(places=[place("kiln", 700, 15), place("wren", 700, -18)])
    for _ in range(25):
        visits = ana.outing()
    assert len(visits) == 25
    assert max(visit.confidence for visit in visits) < 0.7


def test_a_rejected_spot_is_learnt_as_a_wait():
    ana = Session(places=[])
    [visit] = ana.outing(6 * MINUTE)
    ana.give("reject", visit_id=visit.visit_id)
    assert ana.outing(6 * MINUTE) == []


def test_a_place_of_ones_own_can_be_added_named_and_is_then_predicted():
    ana = Session()
    [visit] = ana.outing()
    ana.give("add_place", place={"id": "mum", "name": "Mum's", "lat": visit.lat, "lon": visit.lon})
    ana.give("correct", visit_id=visit.visit_id, place_id="mum")
    assert [it.place.name for it in ana.outing()] == ["Mum's", "Mum's"]


def test_feedback_that_cannot_apply_is_rejected_and_changes_nothing():
    ana = Session()
    [visit] = ana.outing()
    before = dict(ana.solver_rows.values)
    outs = [
        ana.give("confirm", visit_id="nope"),
        ana.give("correct", visit_id=visit.visit_id, place_id="nope"),
        ana.give("remove_place", place_id="nope"),
    ]
    assert [(out.rejected[0].reason, out.visits) for out in outs] == [
        ("unknown_visit", []),
        ("unknown_place", []),
        ("unknown_place", []),
    ]
    assert ana.solver_rows.values == before


def test_a_label_that_matches_a_visit_takes_its_id_and_one_within_it_cuts_it():
    ana = Session()
    [visit] = ana.outing(3 * HOUR)
    start_s = visit.start.timestamp()
    ana.give("label", start=start_s + HOUR, end=start_s + 1.5 * HOUR, place_id="wren")
    assert [(it.source, round(minutes(it) / 30)) for it in ana.visits] == [("model", 2), ("user", 1), ("model", 3)]
    ana.give("label", start=start_s - 100, end=start_s + HOUR, place_id="far")
    first = ana.visits[0]
    assert (first.visit_id, first.place.id, first.lat) == (visit.visit_id, "far", visit.lat)


@both_models
def test_complete_labels_replace_the_solve_and_teach_it(model):
    walk = Walk()
    labels = []
    for day in range(4):
        walk.go(700, 0)
        if day < 3:
            labels.append(Label(user_id="ana", start=walk.now_s, end=walk.now_s + HOUR, place_id="wren"))
        walk.stay(HOUR).go(0, 0).stay(30 * MINUTE if day < 2 else 0).go(-4000, 0, 10).silent(21 * HOUR, (0, 0))
    visits = walk.visits(PLACES, model=model, labels=labels)
    assert [(visit.place.id, visit.source) for visit in visits] == [("wren", "user")] * 3 + [("wren", "model")]
    assert walk.off_m(visits[0], 700, 0) < 10


def test_messages_that_come_again_change_nothing():
    ana = Session()
    [visit] = ana.outing()
    ana.give("reject", visit_id=visit.visit_id)
    ana.give("confirm", visit_id=visit.visit_id)
    before = list(ana.records), list(ana.presence)
    for message in ana.messages:
        ana.solve(message)
    assert (ana.records, ana.presence) == before


def test_presence_carries_the_id_and_place_that_the_visit_gets():
    ana = Session()
    [visit] = ana.outing()
    assert [(it.event, it.visit_id, it.place.id) for it in ana.presence] == [
        ("arrived", visit.visit_id, "kiln"),
        ("departed", visit.visit_id, "kiln"),
    ]
    assert (ana.presence[0].end, ana.presence[1].end) == (None, visit.end)


def test_a_night_is_ongoing_at_midnight_and_revised_later():
    ana = Session()
    ana.walk.until("2026-03-11T01:00+01:00")
    [night] = ana.sync(flush=False)
    ana.walk.until("2026-03-11T07:00+01:00").go(3000, 0, 10)
    [whole] = ana.sync()
    assert (night.status, night.revision, whole.status, whole.revision) == ("ongoing", 0, "final", 1)
    assert (whole.visit_id, whole.end.hour) == (night.visit_id, 7)


def test_a_label_on_the_second_half_of_a_confirmed_visit_leaves_the_first_confirmed():
    ana = Session()
    [visit] = ana.outing(2 * HOUR)
    start_s, length = visit.start.timestamp(), round(minutes(visit))
    ana.give("confirm", visit_id=visit.visit_id)
    ana.give("label", start=start_s + HOUR, end=visit.end, place_id="wren")
    assert timeline(ana.visits, start_s) == [(0, 60, "kiln", "user"), (60, length, "wren", "user")]
    assert ana.visits[0].visit_id == visit.visit_id


def test_a_label_that_overlaps_a_rejected_visit_by_a_second_leaves_the_rest_rejected():
    ana = Session()
    [visit] = ana.outing(2 * HOUR)
    start_s = visit.start.timestamp()
    ana.give("reject", visit_id=visit.visit_id)
    ana.give("label", start=start_s - 5 * MINUTE, end=start_s + 1, place_id="wren")
    ana.give("reprocess")
    assert timeline(ana.visits, start_s) == [(-5, 0, "wren", "user")]


@pytest.mark.parametrize("rejects_first", [False, True])
def test_a_confirmed_visit_does_not_grow_over_its_rejected_neighbour(rejects_first):
    ana = Session()
    ana.walk.go(700, 0).stay(HOUR).go(700, 330).stay(HOUR)
    visits = ana.sync()
    rejected, confirmed = visits if rejects_first else visits[::-1]
    ana.give("reject", visit_id=rejected.visit_id)
    ana.give("confirm", visit_id=confirmed.visit_id)
    ana.walk.go(9000, 0, 15)
    ana.sync()
    ana.give("reprocess")
    [visit] = ana.visits
    assert (visit.start, minutes(visit)) == (confirmed.start, pytest.approx(minutes(confirmed), abs=2))


def test_a_label_on_the_start_of_an_evening_that_shifts_leaves_one_final_night():
    ana = Session(places=[place("flat", 0, 0, "Home")])
    ana.walk = Walk("2026-03-10T19:00+01:00", every_s=60).stay(3 * HOUR)
    start_s = ana.walk.fixes[0][0]
    ana.sync()
    ana.give("label", start=start_s, end=start_s + 30 * MINUTE, place_id="flat")
    ana.walk.silent(0, (45, 0)).until("2026-03-11T01:00+01:00")
    assert ana.sync(flush=False)[-1].status == "ongoing"
    ana.walk.until("2026-03-11T07:00+01:00").go(9000, 0, 15).silent(DAY).fix()
    visits = ana.sync(flush=False)
    assert timeline(visits, start_s) == [(0, 30, "flat", "user"), (30, 720, "flat", "model")]
    assert {visit.status for visit in visits} == {"final"}


def test_a_visit_of_last_year_can_be_corrected_and_one_retracted_long_ago_confirmed():
    ana = Session()
    [old] = ana.outing(2 * HOUR)
    _, replaced = ana.outing(2 * HOUR)
    ana.give("label", start=replaced.start.timestamp() + 60, end=replaced.end, place_id="far")
    ana.give("clear", start=replaced.start, end=replaced.end)
    ana.give("label", start=replaced.start.timestamp() - 3 * HOUR, end=replaced.end, place_id="far")
    ana.give("reject", visit_id=replaced.visit_id)
    ana.now_s += 500 * DAY
    for _ in range(20):
        ana.outing(then_s=20 * DAY)
    ana.give("correct", visit_id=old.visit_id, place_id="wren")
    ana.give("confirm", visit_id=replaced.visit_id)
    assert [(it.visit_id, it.place.id, it.source) for it in ana.visits[:2]] == [
        (old.visit_id, "wren", "user"),
        (replaced.visit_id, "far", "user"),
    ]
    ana.check_published()


@pytest.mark.parametrize("then_s", [DAY, 40 * DAY])
@pytest.mark.parametrize("action", ["correct", "label"])
def test_a_verdict_and_a_new_name_reach_earlier_visits_at_that_spot(action, then_s):
    ana = Session()
    for _ in range(5):
        *_, last = ana.outing(then_s=then_s)
    ana.give(action, visit_id=last.visit_id, start=last.start, end=last.end, place_id="wren")
    assert [(it.place.id, it.source) for it in ana.visits] == [("wren", "model")] * 4 + [("wren", "user")]
    ana.give("add_place", place=ana.visits[0].place.model_dump() | {"name": "My bookshop"})
    assert [it.place.name for it in ana.visits] == ["My bookshop"] * 5


def test_an_own_place_names_earlier_visits_until_it_is_removed():
    ana = Session()
    for _ in range(3):
        before = ana.outing(then_s=40 * DAY)
    ana.give("add_place", place={"id": "mum", "name": "Mum's", "lat": before[0].lat, "lon": before[0].lon})
    assert [it.place.id for it in ana.visits] == ["mum"] * 3
    ana.give("confirm", visit_id=before[1].visit_id)
    ana.give("remove_place", place_id="mum")
    assert but_revisions(ana.visits) == but_revisions(before)


def test_a_home_names_the_nights_before_it_was_found_and_can_be_renamed():
    ana, walk = Steps(PLACES), routine(Random(0), days=8)
    for at in range(0, len(walk.fixes), 100):
        ana.send(walk.fixes[at : at + 100])
    nights = [visit for visit in ana.flush() if walk.off_m(visit, -900, 0) < 50]
    assert len(nights) >= 8
    assert {visit.place.id for visit in nights} == {"ana-home"}
    ana.give("add_place", place=nights[0].place.model_dump(exclude={"category"}) | {"name": "The flat"})
    renamed = {(it.place.name, it.place.category) for it in ana.visits if walk.off_m(it, -900, 0) < 50}
    assert renamed == {("The flat", "home")}


def test_correcting_one_night_at_a_found_home_reaches_all_the_others():
    ana, walk = Steps(PLACES), routine(Random(0), days=8)

    def nights():
        return [visit for visit in ana.visits if walk.off_m(visit, -900, 0) < 50]

    ana.send(walk.fixes, flush=True)
    ana.give("correct", visit_id=nights()[6].visit_id, place_id="far")
    assert {visit.place.id for visit in nights()} == {"far"}


def test_time_can_be_rejected_labelled_with_no_place_and_cleared():
    ana = Session()
    before = ana.outing(3 * HOUR)
    start_s, length = before[0].start.timestamp(), round(minutes(before[0]))
    ana.give("reject", start=start_s + HOUR, end=start_s + 2 * HOUR)
    assert [span[:2] for span in timeline(ana.visits, start_s)] == [(0, 60), (120, length)]
    ana.give("label", start=start_s + 80 * MINUTE, end=start_s + 90 * MINUTE)
    assert timeline(ana.visits, start_s)[1] == (80, 90, None, "user")
    assert ana.walk.off_m(ana.visits[1], 700, 0) < 10
    ana.give("clear", start=start_s, end=start_s + DAY)
    assert but_revisions(ana.visits) == but_revisions(before)


def test_a_reprocess_uses_new_places_from_its_first_day_and_keeps_verdicts():
    ana = Session()
    for _ in range(3):
        first, second, _ = [*ana.outing(then_s=5 * DAY), None, None][:3]
    ana.assigner = Assigner(PlaceIndex([place("new", 700, 0, popularity=900)]), {})
    ana.give("reprocess", **{"from": second.start.date().isoformat()})
    assert [it.place.id for it in ana.visits] == ["kiln", "new", "new"]
    ana.give("confirm", visit_id=first.visit_id)
    ana.give("reprocess")
    assert (ana.visits[0].place.name, ana.visits[0].source) == ("Kiln", "user")
    assert ana.give("reprocess").visits == []


def test_own_places_have_a_limit():
    ana = Steps()
    for number in range(MAX_OWN_PLACES + 1):
        ana.give("add_place", place={"id": f"mine {number}", "lat": 48, "lon": 11})
    assert [it.reason for it in ana.rejected] == ["limit"]


def test_a_rejection_sent_again_spares_what_was_said_since():
    ana = Session()
    [visit] = ana.outing(2 * HOUR)
    ana.give("reject", visit_id=visit.visit_id)
    ana.give("label", start=visit.start.timestamp() + 600, end=visit.start.timestamp() + 900, place_id="wren")
    assert ana.give("reject", visit_id=visit.visit_id).visits == []
