"""From the ladder's estimates to quantiles, by what its errors have been. All series of a block learn together."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lagcast.calibration.recalibration import EDGES, bands
from lagcast.core.arrays import Floats, Ints
from lagcast.methods.ladder.record import TrackRecord

RIDGE = 0.2  # The signs of a bias overlap, and their slopes should not cancel each other out.
MAX_ROWS, MIN_ROWS = 20_000, 20  # of a band: enough for its 1% level, and the fewest that say anything
BURN_IN_DAYS = 14  # The hazards of a series' first days rest on too little for its errors then to be typical.
RIDGE_DATES = 180  # With this many finished dates the ridge is doubled, and with fewer it rises quickly.
HUBER_THRESHOLD = 0.5  # of a typical error. Larger ones count by their size, and not by its square.
HUBER_STEPS, MIN_TYPICAL_ERROR = 6, 0.05
PRIOR_DATES = 60  # With this many finished dates, the record counts as much as the default shape.
DEFAULT_WIDTH = 1.3  # of that shape, which is Student's t with 4 degrees of freedom
SHAPE_INFLATION = 1.1  # The future is less like the past than the past is like itself.


class Calibration(NamedTuple):
    slopes: Floats  # (bands, covariates) the bias that each covariate foretells
    shapes: Floats  # (bands, 2, levels) quantiles of the error that is left, in units of scale; second, for thin cells

    @classmethod
    def default(cls, record: TrackRecord, levels: Floats) -> "Calibration":
        shape = DEFAULT_WIDTH * stdtrit(4, levels)
        return cls(np.zeros((len(EDGES) + 1, len(record.covariates))), np.tile(shape, (len(EDGES) + 1, 2, 1)))

    @classmethod
    def fit(cls, record: TrackRecord, levels: Floats, through: int) -> "Calibration":
        """From the targets that were out by a date."""
        triangle, result = record.triangle, cls.default(record, levels)
        settings, lags = triangle.settings, triangle.lags[: record.error.shape[2] - 1]
        start = np.maximum(triangle.first_report, triangle.references[0])[:, None, None]
        usable = np.isfinite(record.error[:, :, :-1]) & (triangle.reports[:, : len(lags)] > start + BURN_IN_DAYS)
        usable[:, triangle.references + settings.target_lag > through] = False
        band = bands(lags, settings)
        for b in np.unique(band):
            cells = np.nonzero(usable & (band == b))
            if len(cells[0]) < MIN_ROWS:
                continue
            if len(cells[0]) > MAX_ROWS:
                chosen = np.random.default_rng(0).choice(len(cells[0]), MAX_ROWS, replace=False)
                cells = tuple(index[chosen] for index in cells)
            scale, dates = record.scale[cells], len(np.unique(cells[1]))
            x = np.column_stack([column[cells] for column in record.covariates.values()]) / scale[:, None]
            y = record.error[cells] / scale
            result.slopes[b] = _robust_ridge(x, y, RIDGE * (1 + (RIDGE_DATES / dates) ** 2))
            residuals, trust = y - x @ result.slopes[b], dates / (dates + PRIOR_DATES)
            for thin in (0, 1):
                if len(alike := residuals[record.is_sparse[cells] == thin]) < MIN_ROWS:
                    alike = residuals
                shape = np.quantile(alike, levels)
                result.shapes[b, thin] = SHAPE_INFLATION * trust * shape + (1 - trust) * result.shapes[b, thin]
        return result

    def centre(self, record: TrackRecord, t: Ints, k: Ints) -> Floats:
        """(S, cells) the estimates without their foreseeable bias, on the log scale."""
        band = bands(record.triangle.lags[k], record.triangle.settings)
        pairs = zip(record.covariates.values(), self.slopes.T, strict=True)
        return record.estimate[:, t, k] + sum(column[:, t, k] * slopes[band] for column, slopes in pairs)

    def residuals(self, record: TrackRecord) -> Floats:
        """(S, T, K) the errors that `centre` leaves, in units of scale."""
        band = bands(record.triangle.lags[: record.error.shape[2]], record.triangle.settings)
        bias = sum(
            column * slopes[band] for column, slopes in zip(record.covariates.values(), self.slopes.T, strict=True)
        )
        return (record.error - bias) / record.scale

    def predict(self, record: TrackRecord, t: Ints, k: Ints) -> Floats:
        """(S, cells, levels) on the log scale."""
        band = bands(record.triangle.lags[k], record.triangle.settings)
        spread = record.scale[:, t, k, None] * self.shapes[band, record.is_sparse[:, t, k].astype(int)]
        return self.centre(record, t, k)[:, :, None] + spread


def _robust_ridge(x: Floats, y: Floats, ridge: float) -> Floats:
    """Huber regression through the origin, by reweighted least squares. Ridge suits covariates that overlap."""
    size = np.sqrt((x**2).mean(axis=0)) + 1e-9
    x, slopes, typical = x / size, np.zeros(x.shape[1]), np.median(np.abs(y)) + MIN_TYPICAL_ERROR
    for _ in range(HUBER_STEPS):
        weights = 1 / np.maximum(np.abs(y - x @ slopes) / typical, HUBER_THRESHOLD)
        weighted = x.T * weights
        slopes = np.linalg.solve(weighted @ x + ridge * weights.sum() * np.eye(len(slopes)), weighted @ y)
    return slopes / size
