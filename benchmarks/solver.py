"""The default solver beside cvxpy with Clarabel and scikit-learn, on one core: `python -m benchmarks.solver`."""

import time
from collections.abc import Callable

import numpy as np
from sklearn.linear_model import QuantileRegressor
from threadpoolctl import threadpool_limits

from lagcast.core.arrays import Floats
from lagcast.numerics.solver import Problem, solve

ROWS, PENALTY = 1350, 0.1
LEVELS = np.array([0.01, 0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975, 0.99])


def simulated_problem(seed: int) -> Problem:
    """24 columns like the `quantile` method's: an intercept, 19 indicators and 4 correlated measurements."""
    random = np.random.default_rng(seed)
    indicators = [np.eye(size)[random.integers(size, size=ROWS)][:, 1:] for size in (7, 7, 5, 4)]
    measured = random.normal(size=(ROWS, 4)) + random.normal(size=(ROWS, 1))
    x = np.column_stack([np.ones(ROWS), *indicators, measured])
    y = x @ random.normal(scale=0.1, size=x.shape[1]) + 0.1 * random.standard_t(4, ROWS)
    return Problem.standardised(x, y, np.exp(-0.1 * random.random(ROWS)), PENALTY)


def scikit_learn(problem: Problem) -> Floats:
    scale = PENALTY / problem.penalties[1:]
    fits = (
        QuantileRegressor(quantile=level, alpha=PENALTY / problem.weights.sum()).fit(
            problem.x[:, 1:] * scale, problem.y, problem.weights
        )
        for level in LEVELS
    )
    return np.array([[fit.intercept_, *fit.coef_ * scale] for fit in fits])


SOLVERS: dict[str, Callable[[Problem], Floats]] = {
    "cvxpy with Clarabel": lambda problem: solve(problem, LEVELS, "cvxpy"),
    "scikit-learn": scikit_learn,
    "interior point": lambda problem: solve(problem, LEVELS),
}


def main() -> None:
    problems = [simulated_problem(seed) for seed in range(5)]
    seconds, objectives = {}, {}
    for name, solver in SOLVERS.items():
        solver(problems[0])  # Imports and compilation are not the solver.
        began = time.process_time()
        solutions = [solver(problem) for problem in problems]
        seconds[name] = (time.process_time() - began) / len(problems) / len(LEVELS)
        objectives[name] = np.array(
            [list(map(problem.objective, found, LEVELS)) for problem, found in zip(problems, solutions, strict=True)]
        )
    print(f"{ROWS} rows, {problems[0].x.shape[1]} columns, {len(LEVELS)} levels, one core")
    for name in SOLVERS:
        speed = seconds["cvxpy with Clarabel"] / seconds[name]
        gap = np.abs(objectives[name] / objectives["cvxpy with Clarabel"] - 1).max()
        print(f"{name:20} {seconds[name] * 1e3:7.2f} ms a level {speed:6.1f} x cvxpy, objective within {gap:.0e}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
