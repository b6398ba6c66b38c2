"""The problem stated in cvxpy: slow, plain, and the standard that the fast solver is held to."""

import threading

import cvxpy as cp
import numpy as np

from lagcast.core.arrays import Floats
from lagcast.numerics.solver.problem import Problem

_ONE_AT_A_TIME = threading.Lock()  # cvxpy numbers its variables with an unguarded global counter.


def solve(problem: Problem, levels: Floats) -> Floats:
    with _ONE_AT_A_TIME:
        coefficients = cp.Variable(problem.x.shape[1])
        level = cp.Parameter()
        residual = problem.y - problem.x @ coefficients
        pinball = 0.5 * cp.abs(residual) + (level - 0.5) * residual
        program = cp.Problem(cp.Minimize(problem.weights @ pinball + problem.penalties @ cp.abs(coefficients)))
        solutions = []
        for level.value in levels:
            try:
                program.solve(solver=cp.CLARABEL)
            except cp.SolverError as error:  # It is this series' failure, and must not pass for the machine's.
                raise ArithmeticError(f"the regression at level {level.value} could not be solved") from error
            if coefficients.value is None:
                raise ArithmeticError(f"the regression at level {level.value} is {program.status}")
            solutions.append(coefficients.value)
        return np.array(solutions)
