import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.assignment.programme import highs
from stream_app.assignment.programme.problem import Programme
from stream_app.assignment.programme.solve import solve
from tests.support.programmes import brute_force, literal, optimum, random_programme, score_of

seeds = st.integers(0, 10**9)


@settings(max_examples=500)
@given(seeds, st.integers(1, 5), st.integers(1, 3), st.booleans(), st.booleans(), st.booleans(), st.booleans())
def test_small_days_reach_the_optimum_of_brute_force(seed, stays, categories, overlaps, negative, pairs, chain):
    programme = random_programme(seed, stays, 3, categories, overlaps, negative, pairs, chain)
    solution = solve(programme)
    assert solution.optimal
    assert score_of(programme, solution.choice) == pytest.approx(brute_force(programme), abs=1e-6)
    assert programme.value(solution.choice) == pytest.approx(score_of(programme, solution.choice))


@settings(max_examples=25)
@given(seeds, st.booleans(), st.booleans())
def test_medium_days_reach_the_optimum_of_the_literal_programme(seed, overlaps, chain):
    programme = random_programme(seed, 8, 6, 5, overlaps, chain=chain)
    solution = solve(programme)
    assert solution.optimal
    assert score_of(programme, solution.choice) == pytest.approx(optimum(literal(programme)), abs=1e-6)


def test_a_pair_can_overturn_each_stays_own_favourite():
    stay, place, category = np.array([0, 0, 1, 1]), np.array([1, 0.8, 1, 0.8]), np.array([0, 1, 0, 1])
    pair = np.array([[0, 0], [0, 0.5]])
    programme = Programme(np.array([0.0, 2]), np.array([1.0, 3]), np.zeros(2), stay, place, category, pair)
    assert solve(programme).choice.tolist() == [1, 3]


def test_a_day_too_large_to_prove_gets_a_feasible_answer_that_says_so():
    programme = random_programme(1, 200, 12, 12, negative=True)
    solution = solve(programme)
    assert not solution.optimal
    assert score_of(programme, solution.choice) > score_of(programme, [-1] * 200)


def test_at_the_time_limit_the_feasible_start_stands(monkeypatch):
    monkeypatch.setattr(highs, "TIME_LIMIT_S", 0.0)
    programme = random_programme(3, 14, 8, 8, negative=True)
    solution = solve(programme)
    assert not solution.optimal
    assert score_of(programme, solution.choice) > score_of(programme, [-1] * 14)
