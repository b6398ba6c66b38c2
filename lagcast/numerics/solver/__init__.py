"""Weighted quantile regression with a lasso penalty."""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.signal import Solver
from lagcast.numerics.solver import interior_point
from lagcast.numerics.solver.problem import Problem

__all__ = ["Problem", "solve"]


def solve(problem: Problem, levels: Floats, solver: Solver = "interior_point") -> Floats:
    """(levels, columns) coefficients. A level that the fast solver cannot finish goes to the reference."""
    coefficients = np.zeros((len(levels), problem.x.shape[1]))
    finished = np.zeros(len(levels), dtype=bool)
    if solver == "interior_point":
        coefficients, finished = interior_point.solve(problem, levels)
    if not finished.all():
        from lagcast.numerics.solver import reference  # cvxpy takes a second to import.

        coefficients[~finished] = reference.solve(problem, levels[~finished])
    return coefficients
