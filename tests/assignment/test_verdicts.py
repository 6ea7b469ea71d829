"""Verdicts: what they change at once, what they survive, and what they teach."""

from itertools import pairwise
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.assignment import user_model
from stream_app.assignment.assigner import Assigner
from stream_app.assignment.user_model import UserModel
from stream_app.places.index import PlaceIndex
from stream_app.records.feedback import Label, parse_feedback
from stream_app.records.fixes import Upload
from stream_app.runtimes.in_memory import current_visits
from stream_app.tracking.state import TrackerOutput, TrackState
from stream_app.tracking.tracker import Tracker
from tests.support.walks import DAY, HOUR, MINUTE, NOW_S, Walk, minutes, place

PLACES = [place("kiln", 705, 5, popularity=40), place("wren", 740, 30, "Bookstore", 2), place("far", 700, 330, "Bank")]
both_models = pytest.mark.parametrize("model", ["default", "paper"])


class Session:
    """Both steps for one user, as a live runtime would drive them."""

    def __init__(self, model="default", places=PLACES):
        self.walk, self.sent, self.records, self.presence = Walk(), 0, [], []
        self.tracker, self.assigner = Tracker(model), Assigner(PlaceIndex(places), {}, model)
        self.state, self.user = TrackState("ana"), UserModel("ana")

    def outing(self, length_s=40 * MINUTE):
        start_s = self.walk.now_s
        self.walk.go(700, 0).stay(length_s).go(0, 0)
        self.walk.go(-9000, 0, 15).silent(start_s + DAY - self.walk.now_s, (0, 0))
        return self.sync()

    def sync(self, flush=True):
        out = TrackerOutput()
        self.tracker.accept(self.state, Upload("ana", self.walk.fixes[self.sent :]), NOW_S, out)
        self.sent = len(self.walk.fixes)
        (self.tracker.flush if flush else self.tracker.advance)(self.state, out)
        for message in out.messages:
            self.step(message)
        return self.visits

    def step(self, message):
        out = self.assigner.step(self.user, message)
        self.user = UserModel.decode(self.user.encode())
        self.records += out.visits
        self.presence += out.presence
        return out

    def give_feedback(self, action, **fields):
        return self.step(parse_feedback({"user_id": "ana", "action": action, **fields}))

    @property
    def visits(self):
        return current_visits(self.records)


@both_models
def test_confirm_correct_and_reject_each_revise_just_that_visit(model):
    ana = Session(model)
    ana.outing()
    other, visit = ana.outing()
    assert (visit.place.id, visit.source) == ("kiln", "model")
    [confirmed] = ana.give_feedback("confirm", visit_id=visit.visit_id).visits
    assert (confirmed.place.id, confirmed.source, confirmed.confidence) == ("kiln", "user", 1)
    assert ana.give_feedback("confirm", visit_id=visit.visit_id).visits == []
    [corrected] = ana.give_feedback("correct", visit_id=visit.visit_id, place_id="wren").visits
    assert (corrected.place.name, corrected.start, corrected.revision) == ("Wren", visit.start, visit.revision + 2)
    [retracted] = ana.give_feedback("reject", visit_id=visit.visit_id).visits
    assert (retracted.status, retracted.source, ana.visits) == ("retracted", "user", [other])
    [restored] = ana.give_feedback("confirm", visit_id=visit.visit_id).visits
    assert (restored.status, restored.place.id, restored.revision) == ("final", "wren", visit.revision + 4)


@both_models
@pytest.mark.parametrize("places_after", [PLACES, [], [place("new", 700, 0, popularity=900)]])
@pytest.mark.parametrize("action", ["correct", "reject"])
def test_a_verdict_is_kept_when_the_day_is_solved_again(model, places_after, action):
    ana = Session(model)
    ana.walk.go(700, 0).stay(HOUR)
    [visit] = ana.sync()
    ana.give_feedback(action, visit_id=visit.visit_id, place_id="wren")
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
    ana.give_feedback("correct", visit_id=visits[-1].visit_id, place_id=place_id)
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
    ana.give_feedback("reject", visit_id=visit.visit_id)
    assert ana.outing(6 * MINUTE) == []


def test_a_place_of_ones_own_can_be_added_named_and_is_then_predicted():
    ana = Session()
    [visit] = ana.outing()
    ana.give_feedback("add_place", place={"id": "mum", "name": "Mum's", "lat": visit.lat, "lon": visit.lon})
    ana.give_feedback("correct", visit_id=visit.visit_id, place_id="mum")
    assert [it.place.name for it in ana.outing()] == ["Mum's", "Mum's"]


def test_feedback_that_cannot_apply_is_rejected_and_changes_nothing():
    ana = Session()
    [visit] = ana.outing()
    before = ana.user.encode()
    outs = [
        ana.give_feedback("confirm", visit_id="nope"),
        ana.give_feedback("correct", visit_id=visit.visit_id, place_id="nope"),
    ]
    assert [(out.rejected[0].reason, out.visits, out.changed) for out in outs] == [
        ("unknown_visit", [], False),
        ("unknown_place", [], False),
    ]
    assert ana.user.encode() == before


def test_forget_leaves_nothing():
    ana = Session()
    ana.outing()
    ana.give_feedback("forget")
    assert ana.user == UserModel("ana")


def test_a_label_that_matches_a_visit_takes_its_id_and_one_within_it_cuts_it():
    ana = Session()
    [visit] = ana.outing(3 * HOUR)
    start_s = visit.start.timestamp()
    ana.give_feedback("label", start=start_s + HOUR, end=start_s + 1.5 * HOUR, place_id="wren")
    assert [(it.place.id, round(minutes(it) / 30)) for it in ana.visits] == [("kiln", 2), ("wren", 1), ("kiln", 3)]
    ana.give_feedback("label", start=start_s - 100, end=start_s + HOUR, place_id="far")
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


def test_a_repeated_session_changes_nothing():
    ana, out = Session(), TrackerOutput()
    ana.tracker.accept(ana.state, Upload("ana", Walk().stay(HOUR).fixes), NOW_S, out)
    ana.tracker.flush(ana.state, out)
    assert [len(ana.step(out.messages[-1]).visits) for _ in range(2)] == [1, 0]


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


def test_the_model_is_bounded_and_refuses_labels_that_it_could_not_reconcile(monkeypatch):
    for kind in user_model.MAX_ENTRIES:
        monkeypatch.setitem(user_model.MAX_ENTRIES, kind, 4)
    ana = Session()
    [first] = ana.outing()
    ana.give_feedback("correct", visit_id=first.visit_id, place_id="wren")
    for _ in range(12):
        visits = ana.outing()
    assert len(ana.user.history) <= 7
    assert visits[-1].place.id == "wren"
    assert (
        ana.give_feedback("label", start=visits[2].start, end=visits[2].end, place_id="far").rejected[0].reason
        == "limit"
    )


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.sampled_from(["default", "paper"]))
def test_whatever_the_feedback_visits_never_overlap_and_revisions_count_up(seed, model):
    random, ana = Random(seed), Session(model)
    ana.walk.every_s, start_s = 120, ana.walk.now_s
    for _ in range(14):
        if random.random() < 0.5 or not ana.records:
            ana.walk.go(random.choice((0, 650, 700, 700, 760)), 0).stay(random.choice((5, 30, 400)) * MINUTE)
            before = {visit.visit_id: visit for visit in ana.visits if visit.source == "user"}
            after = {visit.visit_id: visit for visit in ana.sync(flush=random.random() < 0.6)}
            assert all((after[key].place, after[key].start) == (it.place, it.start) for key, it in before.items())
        elif random.random() < 0.5:
            from_s = random.uniform(start_s, ana.walk.now_s + HOUR)
            ana.give_feedback("label", start=from_s, end=from_s + random.choice((1, 20, 300)) * MINUTE, place_id="far")
        else:
            visit_id = random.choice(ana.records).visit_id
            ana.give_feedback(random.choice(("confirm", "reject", "correct")), visit_id=visit_id, place_id="wren")
        assert all(one.start < one.end <= other.start for one, other in pairwise(ana.visits))
    for visit_id in {record.visit_id for record in ana.records}:
        revisions = [record.revision for record in ana.records if record.visit_id == visit_id]
        assert revisions == list(range(len(revisions)))
