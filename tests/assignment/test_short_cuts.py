"""Each quick way of the assign step, beside the plain way that it stands for."""

from dataclasses import replace
from random import Random

import numpy as np
import polyline
import pytest
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.day_solver import DaySolver
from stream_app.assignment.programme import solve as solving
from stream_app.assignment.programme.intervals import best_intervals
from stream_app.assignment.trips import modes
from stream_app.assignment.trips.polylines import encoded_polyline
from stream_app.demo.town import simulate_town
from stream_app.places.index import PlaceIndex
from stream_app.records.fixes import Upload
from stream_app.records.visits import Presence
from stream_app.runtimes.in_memory import solve_all
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker
from stream_app.training.labelled_days import Person
from tests.support.programmes import random_programme


def test_interval_scheduling_makes_the_choice_that_highs_makes(monkeypatch):
    monkeypatch.setattr(solving, "best_intervals", lambda programme: None)
    programmes = [replace(random_programme(seed, 14, 4, 3, pairs=False), length=None) for seed in range(100)]
    settled = [(it, choice) for it in programmes if (choice := best_intervals(it)) is not None]
    assert 70 < len(settled) < 100
    for programme, choice in settled:
        assert choice.tolist() == solving.solve(programme).choice.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_bounds_keep_the_optimum(seed, monkeypatch):
    programmes = [random_programme(8 * seed + it, 7, 5, 5, False, it % 2, chain=it == 3) for it in range(8)]
    values = []
    for fewest in (1, 1000):
        monkeypatch.setattr(solving, "_WORTH_BOUNDING_OPTIONS", fewest)
        values.append([it.value(solving.solve(it).choice) for it in programmes])
    assert values[0] == pytest.approx(values[1], abs=1e-6)


@pytest.mark.parametrize("min_visit_s", [None, 600])
def test_a_day_that_is_only_cut_short_is_not_solved_again_and_ends_the_same(min_visit_s, monkeypatch):
    town = simulate_town(people=3, days=3, seed=5)
    assigner = Assigner(PlaceIndex(town.places), town.personal, min_visit_s=min_visit_s)
    days = {user: Person(user, [Upload(user, it)], [], []).sessions(Tracker()) for user, it in town.fixes.items()}

    def published():
        solvers = {user: assigner.open(user) for user in days}
        outputs = [solvers[user].step(it.model_copy(update={"more": False})) for user in days for it in days[user]]
        return [(out.visits, out.trips) for out in outputs], sum(len(out.solves) for out in outputs)

    records, solves = published()
    monkeypatch.setattr(DaySolver, "cut", lambda self, day: False)
    plain_records, plain_solves = published()
    assert records == plain_records
    assert (solves, plain_solves) == (9, 15)


@pytest.mark.parametrize("labelled", [0, 12])
def test_stay_events_in_a_row_are_named_as_each_would_be_alone(labelled):
    town = simulate_town(people=1, days=4, seed=2)
    [(user, fixes)] = town.fixes.items()
    tracking, tracked = Tracker().open(user), TrackerOutput()
    for at in range(0, len(fixes), 50):
        tracking.accept(Upload(user, fixes[at : at + 50]), fixes[at : at + 50][-1][0], tracked)
        tracking.advance(tracked)
    messages = [*town.truth[user][:labelled], *tracked.messages[:3], *tracked.messages]  # with some repeats
    alone, together = (Assigner(PlaceIndex(town.places), {}).open(user) for _ in range(2))
    found = [
        [record for out in outputs for record in (*out.presence, *out.visits, *out.trips)]
        for outputs in (map(alone.step, messages), together.steps(messages))
    ]
    assert sum(isinstance(it, Presence) for it in found[0]) > 20
    assert found[0] == found[1]
    assert alone.encode() == together.encode()


@pytest.mark.parametrize("labelled", [0, 12])
@pytest.mark.parametrize("seed", range(3))
def test_imported_days_in_a_row_lead_to_what_each_would_alone(labelled, seed):
    town = simulate_town(people=1, days=9, seed=seed)
    [(user, fixes)] = town.fixes.items()
    tracking, tracked, random = Tracker().open(user), TrackerOutput(), Random(seed)
    parts = [fixes[at : at + 1500] for at in range(0, len(fixes), 1500)]
    random.shuffle(parts)
    for some in (parts[::2], parts[1::2]):  # the second half changes days that have been solved
        for part in some:
            tracking.accept(Upload(user, part, backfill=True), fixes[-1][0], tracked)
        tracking.flush("", tracked)
    messages = [*town.truth[user][:labelled], *tracked.messages]
    assert sum(getattr(message, "more", False) for message in messages) > 5
    alone, together = (Assigner(PlaceIndex(town.places), {}).open(user) for _ in range(2))
    found = [
        [record for out in (*outputs, *solve_all(solver)) for record in (*out.visits, *out.trips)]
        for solver, outputs in ((alone, map(alone.step, messages)), (together, together.steps(messages)))
    ]
    assert len(found[0]) > 50
    assert found[0] == found[1]
    assert alone.encode() == together.encode()


def test_polylines_are_those_of_the_package():
    random = np.random.default_rng(0)
    for digits in (1, 5, 6, 12):
        lat, lon = (random.uniform(-most, most, 200).round(digits) for most in (90, 180))
        assert encoded_polyline(lat, lon) == polyline.encode(list(zip(lat.tolist(), lon.tolist(), strict=True)))


@pytest.mark.parametrize("count", [2, 3, 20, 70, 300])
def test_the_windows_of_the_mode_features_are_scipys_filters(count):
    speed_m_s, ticks = np.random.default_rng(count).lognormal(1, 1.5, count), np.arange(count)
    bands = [np.interp(np.log(speed_m_s + 0.01), modes._SPEED_BANDS, peak) for peak in np.eye(7)]
    unsteady = np.minimum(np.abs(np.gradient(speed_m_s)) / (speed_m_s + 1), 1)
    shares = [uniform_filter1d([*bands, unsteady], size, axis=1) for size in (9, 31, 121)]
    assert np.allclose(modes._shares(speed_m_s, ticks), np.vstack(shares))
    for found, half in zip(modes._slower_side_m_s(speed_m_s, ticks), (7, 20), strict=True):
        sides = (maximum_filter1d(speed_m_s, 2 * half + 1, origin=it * half, mode="nearest") for it in (-1, 1))
        assert (found == np.minimum(*sides)).all()
