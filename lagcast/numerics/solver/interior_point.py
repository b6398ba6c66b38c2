"""The Frisch-Newton interior-point method (Portnoy and Koenker, 1997), compiled.

Weights scale the rows, and `penalty * |b_j|` is a median loss on one more row, `2 * penalty * e_j`
with a response of 0. What is left is plain quantile regression with a level `tau_i` for each row,
whose dual is

    maximise y'a   subject to   X'a = X'(1 - tau),   0 <= a <= 1.

With `s = 1 - a`, and the residual split as `y - Xb = w - z`, the optimum has `a z = 0` and
`s w = 0`. Mehrotra's predictor and corrector drive both products to zero together. Each step solves
one system in `X' D X`, where `D = 1 / (z / a + w / s)`.
"""

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.numerics.compiled import Floats1D, Floats2D, compiled, compiled_finite, subroutine
from lagcast.numerics.solver import screening
from lagcast.numerics.solver.linear_algebra import TILE, factorise, gram, padded, substitute, times, transposed_times
from lagcast.numerics.solver.problem import Problem

MAX_STEPS = 80
TOLERANCE = 2e-8  # on the duality gap, relative to the objective
TO_BOUNDARY = 0.9995


def solve(problem: Problem, levels: Floats) -> tuple[Floats, Bools]:
    """(levels, columns) coefficients, and which levels were solved to the tolerance."""
    rows, columns = problem.x.shape
    penalised = np.flatnonzero(problem.penalties)
    x = np.zeros((-(-columns // TILE) * TILE, padded(rows + len(penalised))))
    np.multiply(problem.x.T, problem.weights, out=x[:columns, :rows])
    x[penalised, rows + np.arange(len(penalised))] = 2 * problem.penalties[penalised]
    y = np.zeros(x.shape[1])
    y[:rows] = problem.y * problem.weights
    rising, place = np.unique(np.asarray(levels, dtype=np.float64), return_inverse=True)
    coefficients, finished = _solve_levels(x, y, rows, rising)
    return coefficients[place, :columns], finished[place]


def _solve_levels(x: Floats, y: Floats, rows: int, levels: Floats) -> tuple[Floats, Bools]:
    columns, n = x.shape
    coefficients, finished = np.zeros((len(levels), columns)), np.ones(len(levels), dtype=bool)
    if not y.any():
        return coefficients, finished

    # The level nearest the median starts from least squares, and each other from its inner neighbour.
    middle, normal = int(np.argmin(np.abs(levels - 0.5))), x @ x.T
    coefficients[middle] = x @ y
    factorise(normal)
    substitute(normal, coefficients[middle])
    tau, reach = np.full(n, 0.5), screening.leverage(x, normal)
    tau[:rows] = levels[middle]
    finished[middle] = _solve_level(x, y, tau, coefficients[middle], n)
    is_still = finished[middle] and _is_zero(x, y, coefficients[middle])
    if is_still:
        coefficients[middle] = 0
    for way, end in ((1, len(levels)), (-1, -1)):
        inner = _last_at_zero(x, y, tau, rows, levels, middle, end) if is_still else middle
        for k in range(inner + way, end, way):
            coefficients[k] = coefficients[k - way] if finished[k - way] else 0
            tau[:rows] = levels[k]
            finished[k] = _solve_near(x, y, tau, rows, reach, levels[k - way], coefficients[k])
            finished[k] = finished[k] or _solve_level(x, y, tau, coefficients[k], n)
    return coefficients, finished


def _last_at_zero(x: Floats, y: Floats, tau: Floats, rows: int, levels: Floats, inner: int, end: int) -> int:
    """The furthest level toward `end` whose solution is 0, as it is at most levels where most rows are never revised.

    The least loss is concave in the level, so what is best at two levels is best between them, and bisection finds it.
    """
    while abs(end - inner) > 1:
        k, b = (inner + end + (end > inner)) // 2, np.zeros(len(x))
        tau[:rows] = levels[k]
        inner, end = (k, end) if _solve_level(x, y, tau, b, len(y)) and _is_zero(x, y, b) else (inner, k)
    return inner


def _is_zero(x: Floats, y: Floats, b: Floats) -> bool:
    """Whether the fit is too small to change the loss by more than the tolerance."""
    return bool(np.abs(b @ x).sum() <= TOLERANCE * np.abs(y).sum())


def _solve_near(x: Floats, y: Floats, tau: Floats, rows: int, reach: Floats, solved: float, b: Floats) -> bool:
    """From the solution `b` of the level `solved`, by the rows near it alone. If that fails, `b` stays as it was."""
    side, trial = screening.sides(x, y, rows, reach, b, solved, tau[0]), b.copy()
    for _ in range(screening.ROUNDS):
        kept = np.flatnonzero(side == 0)
        if len(kept) > screening.WORTHWHILE * len(y):
            return False
        few_x, few_y, few_tau = screening.reduced(x, y, tau, side, kept)
        if not _solve_level(few_x, few_y, few_tau, trial, len(kept)):
            return False
        if screening.mend(x, y, trial, side, TOLERANCE):
            b[:] = trial
            return True
    return False


def _solve_level(x: Floats, y: Floats, tau: Floats, b: Floats, typical: int) -> bool:
    """Move `b` to the optimum, and say whether it got there. The first `typical` rows set the starting point."""
    return bool(_iterate(x, y, tau, b, typical, np.empty((12, len(y))), np.empty((len(b), len(b))), np.empty(len(b))))


@compiled
def _iterate(
    x: Floats2D, y: Floats1D, tau: Floats1D, b: Floats1D, typical: int, work: Floats2D, normal: Floats2D, db: Floats1D
) -> bool:
    columns, n = x.shape
    a, s, z, w, d, r = work[0], work[1], work[2], work[3], work[4], work[5]
    da, dz, dw, over_a, over_s, v = work[6], work[7], work[8], work[9], work[10], work[11]

    times(x, b, v)
    spread = size = 0.0
    for i in range(typical):
        spread += abs(y[i] - v[i]) / typical
        size += abs(y[i])
    for i in range(n):
        a[i], s[i] = 1 - tau[i], tau[i]
        w[i] = max(y[i] - v[i], 0.0) + 0.25 * spread
        z[i] = max(v[i] - y[i], 0.0) + 0.25 * spread

    for _ in range(MAX_STEPS):
        gap = objective = 0.0
        for i in range(n):
            gap += a[i] * z[i] + s[i] * w[i]
            objective += tau[i] * w[i] + (1 - tau[i]) * z[i]
        if not np.isfinite(gap):
            return False
        if gap <= TOLERANCE * objective + 1e-13 * size:
            return _infeasibility(x, tau, a, b, v, db) <= 20 * TOLERANCE * objective + 1e-10 * size

        # Predictor: aim straight at a gap of zero. `a - (1 - tau)` also repairs any drift from feasibility.
        for i in range(n):
            both = 1 / (a[i] * s[i])
            over_a[i], over_s[i] = s[i] * both, a[i] * both
            d[i] = 1 / (z[i] * over_a[i] + w[i] * over_s[i])
            r[i] = w[i] - z[i]
            v[i] = d[i] * r[i] + a[i] - 1 + tau[i]
        gram(x, d, normal)
        factorise(normal)
        _newton(x, normal, v, db)
        for i in range(n):
            da[i] = d[i] * (r[i] - v[i])
            dz[i] = -z[i] * (1 + da[i] * over_a[i])
            dw[i] = -w[i] * (1 - da[i] * over_s[i])
        primal, dual = _step_lengths(over_a, over_s, z, w, da, dz, dw)

        # Corrector: aim at the central path, as far along it as the predictor showed to be in reach.
        reach = 0.0
        for i in range(n):
            reach += (a[i] + primal * da[i]) * (z[i] + dual * dz[i]) + (s[i] - primal * da[i]) * (w[i] + dual * dw[i])
        mu = (reach / gap) ** 3 * gap / (2 * n)
        for i in range(n):
            dz[i] = (mu - da[i] * dz[i]) * over_a[i]
            dw[i] = (mu + da[i] * dw[i]) * over_s[i]
            r[i] += dz[i] - dw[i]
            v[i] = d[i] * r[i] + a[i] - 1 + tau[i]
        _newton(x, normal, v, db)
        for i in range(n):
            da[i] = d[i] * (r[i] - v[i])
            dz[i] -= z[i] * (1 + da[i] * over_a[i])
            dw[i] -= w[i] * (1 - da[i] * over_s[i])
        primal, dual = _step_lengths(over_a, over_s, z, w, da, dz, dw)

        for i in range(n):
            a[i] += primal * da[i]
            s[i] -= primal * da[i]
        for i in range(n):
            z[i] += dual * dz[i]
            w[i] += dual * dw[i]
        for j in range(columns):
            b[j] += dual * db[j]
    return False


@subroutine
def _newton(x: Floats, factor: Floats, v: Floats, db: Floats) -> None:
    """Solve `X'DX db = X'v`, and leave `X db` in `v`."""
    transposed_times(x, v, db)
    substitute(factor, db)
    times(x, db, v)


@compiled_finite
def _step_lengths(
    over_a: Floats1D, over_s: Floats1D, z: Floats1D, w: Floats1D, da: Floats1D, dz: Floats1D, dw: Floats1D
) -> tuple[float, float]:
    """The longest steps, up to 1, that keep `a` and `s`, and `z` and `w`, positive."""
    primal = dual = TO_BOUNDARY
    for i in range(len(z)):
        primal = max(primal, max(-da[i] * over_a[i], da[i] * over_s[i]))
        dual = max(dual, max(-dz[i] / z[i], -dw[i] / w[i]))
    return TO_BOUNDARY / primal, TO_BOUNDARY / dual


@subroutine
def _infeasibility(x: Floats, tau: Floats, a: Floats, b: Floats, excess: Floats, drift: Floats) -> float:
    """A small gap proves optimality only if `a` is still feasible, which rounding may have undone."""
    for i in range(len(a)):
        excess[i] = a[i] - 1 + tau[i]
    transposed_times(x, excess, drift)
    error = 0.0
    for j in range(len(b)):
        error += abs(drift[j] * b[j])
    return error
