import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lagcast.core import quantiles
from lagcast.numerics.solver import Problem, interior_point, reference, solve

LEVELS = np.array([0.01, 0.25, 0.5, 0.9])


@st.composite
def problems(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    rows, columns = draw(st.integers(2, 150)), draw(st.integers(4, 24))
    x = random.normal(size=(rows, columns)) * np.exp(random.normal(size=columns))
    x[:, 0] = 1
    if draw(st.booleans()):
        x[:, 1], x[:, 2] = 3, x[:, 3]  # a constant column, and two that are collinear
    if draw(st.booleans()):
        x[:, 3:] = x[:, 3:] > 0.5
    y = x @ random.normal(size=columns) + random.standard_t(3, rows)
    y = draw(st.sampled_from([y, np.round(y), np.where(random.random(rows) < 0.8, 0, y), 0 * y]))
    return Problem.standardised(x, y, random.uniform(0.1, 1, rows), draw(st.sampled_from([0.01, 0.1, 3])))


@settings(max_examples=60)
@given(problems())
def test_the_fast_solver_reaches_the_reference_objective(problem):
    fast, finished = interior_point.solve(problem, LEVELS)
    assert finished.all()
    for level, ours, theirs in zip(LEVELS, fast, reference.solve(problem, LEVELS), strict=True):
        best = problem.objective(theirs, level)
        assert abs(problem.objective(ours, level) - best) <= 1e-6 * max(best, 1)


@pytest.mark.parametrize("unrevised", [0, 0.5, 0.9])
def test_a_level_solved_from_its_neighbour_is_as_good_as_one_solved_from_all_rows(unrevised):
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(2000), random.normal(size=(2000, 3)), random.random((2000, 4)) < 0.05])
    y = (x[:, 1] + np.exp(1.5 * x[:, 2] + 3 * x[:, 4]) * random.normal(size=2000)) * (random.random(2000) >= unrevised)
    problem, levels = (
        Problem.standardised(x, y, random.uniform(0.5, 1, 2000), 0.1),
        random.permutation(quantiles.LEVELS),
    )
    together, finished = interior_point.solve(problem, levels)
    assert finished.all()
    alone = [solve(problem, np.array([level]))[0] for level in levels]
    np.testing.assert_allclose(*(list(map(problem.objective, one, levels)) for one in (together, alone)), rtol=1e-7)


def test_an_unfinished_level_goes_to_the_reference(monkeypatch):
    monkeypatch.setattr(interior_point, "solve", lambda problem, levels: (np.full((4, 1), 99.0), levels != 0.5))
    problem = Problem.standardised(np.ones((5, 1)), np.arange(5.0), np.ones(5), 0.1)
    np.testing.assert_allclose(solve(problem, LEVELS)[:, 0], [99, 99, 2, 99], atol=1e-6)
