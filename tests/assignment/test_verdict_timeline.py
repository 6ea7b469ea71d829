"""Random feedback against a simple model of the timeline: one cell for each second."""

from random import Random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.assignment.assigner import Assigner
from stream_app.places.index import PlaceIndex
from stream_app.records.geo import moved_by
from tests.support.arrivals import routine
from tests.support.steps import Steps, but_revisions
from tests.support.walks import DAY, GRID, HOUR, MINUTE, ORIGIN, Walk, place

PLACES = [place("kiln", 705, 5, popularity=40), place("wren", 740, 30, "Bookstore", 2), place("far", 700, 330, "Bank")]
FREE, NO_VISIT, NO_PLACE = "", "-", "?"


class Timeline:
    def __init__(self, start_s):
        self.start_s, self.said = int(start_s) - DAY, np.full(9 * DAY, FREE, "U1")

    def cells(self, start_s, end_s):
        return slice(int(start_s) - self.start_s, int(end_s) - self.start_s)

    def write(self, start_s, end_s, what):
        self.said[self.cells(start_s, end_s)] = what[:1]

    def check(self, visits, growing_from_s):
        """Every second of every verdict stands, and the user is credited with nothing else, except by growth."""
        shown = np.full(len(self.said), NO_VISIT, "U1")
        for visit in visits:
            what = "m" if visit.source == "model" else visit.place.id[0] if visit.place else NO_PLACE
            shown[self.cells(*span(visit))] = what
        is_said = self.said != FREE
        assert (shown[is_said] == self.said[is_said]).all()
        fixed = self.cells(self.start_s, growing_from_s)
        assert np.isin(shown[fixed][~is_said[fixed]], ("m", NO_VISIT)).all()


def span(visit):
    return visit.start.timestamp(), visit.end.timestamp()


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["default", "paper"]))
def test_every_second_of_every_verdict_stands_nothing_overlaps_and_nothing_stays_ongoing(seed, model):
    random, ana, walk = Random(seed), Steps(PLACES, model), Walk(every_s=120)
    start_s, sent, held_back = walk.now_s, 0, []
    timeline, growing_from_s = Timeline(start_s), start_s + 8 * DAY

    def some_time():
        edges = [edge + random.choice((-1, 0, 1)) for visit in ana.visits for edge in span(visit)]
        from_s = random.choice([*edges, random.randrange(int(start_s), int(walk.now_s) + HOUR)])
        length_s = random.choice((1, 20 * MINUTE, 5 * HOUR))
        return random.choice(((from_s, from_s + length_s), (from_s - length_s, from_s)))

    for _ in range(18):
        choice = random.random()
        if choice < 0.4 or not ana.records:
            walk.go(random.choice((0, 650, 700, 700, 760)), 0).stay(random.choice((5, 30, 400)) * MINUTE)
            fixes, sent = walk.fixes[sent:], len(walk.fixes)
            if random.random() < 0.25:
                fixes, held_back = held_back, fixes
            ana.send(fixes, flush=random.random() < 0.6)
        elif choice < 0.7:
            action, (from_s, until_s) = random.choice(("label", "label", "reject", "clear")), some_time()
            place_id = random.choice(("far", None))
            ana.give(action, start=from_s, end=until_s, place_id=place_id)
            timeline.write(from_s, until_s, {"label": place_id or NO_PLACE, "reject": NO_VISIT, "clear": FREE}[action])
        elif choice < 0.75:
            ana.give("reprocess")
        else:
            action = random.choice(("confirm", "reject", "correct"))
            visit = random.choice(list({it.visit_id: it for it in ana.records}.values()))
            ana.give(action, visit_id=visit.visit_id, place_id="wren")
            if action != "reject":
                [visit] = [it for it in ana.visits if it.visit_id == visit.visit_id and it.source == "user"]
            elif visit.status == "retracted":
                continue
            place_id = "wren" if action == "correct" else visit.place.id if visit.place else NO_PLACE
            last_end_s = max(day.stays[-1].end_s if day.stays else span(visit)[1] for day in ana.sessions)
            end_s = span(visit)[1]
            if end_s >= last_end_s - HOUR:  # it follows its stay from here on
                growing_from_s = min(growing_from_s, end_s)
            timeline.write(span(visit)[0], min(end_s, growing_from_s), NO_VISIT if action == "reject" else place_id)
            timeline.write(growing_from_s, end_s, FREE)
        ana.check_published()
        timeline.check(ana.visits, growing_from_s)
        assert sum(visit.status == "ongoing" for visit in ana.visits) <= 1
    ana.send(held_back + walk.go(9000, 0, 15).silent(DAY).fix().fixes[sent:])
    ana.tick(ana.now_s + MINUTE)
    timeline.check(ana.visits, growing_from_s)
    assert {visit.status for visit in ana.visits} <= {"final"}
    ana.check_trips()
    assert ana.rejected == []


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_feedback_leaves_nothing_for_a_reprocess_to_change(seed):
    """Each change solves only the days that it can reach, so a day that is missed would show here."""
    random, ana = Random(seed), Steps(GRID)
    walk = routine(random, days=45)
    fixes = [(time_s + 60 * DAY * (at > len(walk.fixes) / 2), *rest) for at, (time_s, *rest) in enumerate(walk.fixes)]
    ana.send(fixes, flush=True)
    for _ in range(8):
        visit, place_id = random.choice(ana.visits), random.choice(GRID).id
        lat, lon = moved_by(*ORIGIN, *random.choice(((0, 0), (130, 240), (-900, 0), (900, 900))))
        own = {
            "id": random.choice(("mine", "ana-home")),
            "category": random.choice((None, "home")),
            "lat": lat,
            "lon": lon,
        }
        times = {"start": visit.start, "end": visit.end.timestamp() + random.choice((0, HOUR))}
        action, fields = random.choice(
            [
                *((it, {"visit_id": visit.visit_id, "place_id": place_id}) for it in ("confirm", "correct", "reject")),
                *((it, {**times, "place_id": place_id}) for it in ("label", "reject", "clear")),
                ("add_place", {"place": own}),
                ("remove_place", {"place_id": own["id"]}),
            ]
        )
        ana.give(action, **fields)
    ana.check_published()
    again = ana.give("reprocess")
    assert but_revisions(again.visits + again.trips) == []


def test_new_places_and_a_reprocess_give_what_a_fresh_start_gives():
    ana, fresh, fixes = Steps(), Steps(GRID), routine(Random(3), days=30).fixes
    ana.send(fixes, flush=True)
    ana.assigner = Assigner(PlaceIndex(GRID), {})
    ana.give("reprocess")
    assert but_revisions(ana.visits) == but_revisions(fresh.send(fixes, flush=True))
