"""The problem that both solvers solve."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Floats


@dataclass(frozen=True)
class Problem:
    """Minimise `sum_i weights_i * pinball(y_i - x_i . b) + sum_j penalties_j * |b_j|` over `b`."""

    x: Floats  # (rows, columns)
    y: Floats  # (rows,)
    weights: Floats  # (rows,)
    penalties: Floats  # (columns,)

    @classmethod
    def standardised(cls, x: Floats, y: Floats, weights: Floats, penalty: float) -> "Problem":
        """A lasso on standardised covariates, where column 0 is the intercept and goes free.

        Scaling each penalty by its column's deviation is the same problem as scaling the column,
        and leaves the coefficients in the covariates' own units. A constant column is the
        intercept again, so it is priced out.
        """
        deviation = x.std(axis=0)
        penalties = np.where(deviation > 1e-9, penalty * deviation, 1.0)
        penalties[0] = 0
        return cls(x, y, weights, penalties)

    def objective(self, coefficients: Floats, level: float) -> float:
        residual = self.y - self.x @ coefficients
        loss = np.maximum(level * residual, (level - 1) * residual)
        return float(self.weights @ loss + self.penalties @ np.abs(coefficients))
