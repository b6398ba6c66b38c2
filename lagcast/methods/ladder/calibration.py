"""From the ladder's estimates to quantiles, by what its errors have been. All series of a block learn together."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lagcast.calibration.recalibration import EDGES, bands
from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder.record import TrackRecord

RIDGE = 0.2  # The covariates are collinear, and their slopes should not cancel each other out.
MAX_ROWS, MIN_ROWS = 20_000, 20  # of a band: enough for its 1% level, and the fewest that say anything
BURN_IN_DAYS = 14  # The hazards of a series' first days rest on too little for its errors then to be typical.
RIDGE_DATES = 180  # With this many finished dates the ridge is doubled, and with fewer it rises quickly.
HUBER_THRESHOLD = 0.5  # of a typical error. Larger ones count by their size, and not by its square.
HUBER_STEPS, MIN_TYPICAL_ERROR = 6, 0.05
PRIOR_DATES = 60  # With this many finished dates, the record counts as much as the default shape.
DEFAULT_WIDTH = 1.3  # of that shape, which is Student's t with 4 degrees of freedom


class Calibration(NamedTuple):
    slopes: Floats  # (bands, covariates) the bias that each covariate predicts
    shapes: Floats  # (bands, levels) quantiles of the residuals, in units of scale

    @classmethod
    def default(cls, record: TrackRecord, levels: Floats) -> "Calibration":
        shape = DEFAULT_WIDTH * stdtrit(4, levels)
        return cls(np.zeros((len(EDGES) + 1, len(record.covariates))), np.tile(shape, (len(EDGES) + 1, 1)))

    @classmethod
    def fit(cls, record: TrackRecord, levels: Floats, through: int) -> "Calibration":
        """From the targets that were out by a date."""
        triangle, (slopes, shapes) = record.triangle, cls.default(record, levels)
        settings, lags = triangle.settings, triangle.lags[: record.error.shape[2] - 1]
        usable = np.isfinite(record.error[:, :, :-1]) & is_past_burn_in(triangle, len(lags))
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
            slopes[b] = huber_ridge(x, y, RIDGE * (1 + (RIDGE_DATES / dates) ** 2))
            residuals, credibility = standardised(scale * (y - x @ slopes[b]), scale), dates / (dates + PRIOR_DATES)
            shapes[b] += credibility * (np.quantile(residuals, levels) - shapes[b])
        return cls(slopes, shapes)

    def centre(self, record: TrackRecord, t: Ints, k: Ints) -> Floats:
        """(S, cells) the bias-corrected estimates, on the log scale."""
        return record.estimate[:, t, k] + self._predicted_error(record, t, k)

    def residuals(self, record: TrackRecord) -> Floats:
        """(S, T, K) the errors that `centre` leaves, in units of scale."""
        predicted = self._predicted_error(record, slice(None), slice(record.error.shape[2]))
        return standardised(record.error - predicted, record.scale)

    def predict(self, record: TrackRecord, t: Ints, k: Ints) -> Floats:
        """(S, cells, levels) on the log scale."""
        band = bands(record.triangle.lags[k], record.triangle.settings)
        spread = scaled(self.shapes[band], record.scale[:, t, k, None])
        return self.centre(record, t, k)[:, :, None] + spread

    def _predicted_error(self, record: TrackRecord, t: Ints | slice, k: Ints | slice) -> Floats:
        """`x·β`, with the slopes of each lag's band. An error is the target less the estimate."""
        band = bands(record.triangle.lags[k], record.triangle.settings)
        pairs = zip(record.covariates.values(), self.slopes.T, strict=True)
        return np.asarray(sum(column[:, t, k] * slopes[band] for column, slopes in pairs))


def scaled(residuals: Floats, scale: Floats) -> Floats:
    """Errors on the log scale. Small ones are the product, and large ones grow only with its logarithm.

    A tail that is heavy on the log scale has no bound on the real one: five scales of 1 would be a factor of 150.
    """
    return np.arcsinh(residuals * scale)


def standardised(errors: Floats, scale: Floats) -> Floats:
    """The inverse of `scaled`."""
    return np.sinh(errors) / scale


def is_past_burn_in(triangle: Triangle, lags: int) -> Bools:
    """(S, T, lags) the reports whose errors are typical enough to learn from."""
    start = np.maximum(triangle.first_report, triangle.references[0])[:, None, None]
    return triangle.reports[:, :lags] > start + BURN_IN_DAYS


def huber_ridge(x: Floats, y: Floats, ridge: float) -> Floats:
    """Huber regression through the origin, by reweighted least squares. The ridge is on standardised covariates."""
    size = np.sqrt((x**2).mean(axis=0)) + 1e-9
    x, slopes, typical = x / size, np.zeros(x.shape[1]), np.median(np.abs(y)) + MIN_TYPICAL_ERROR
    for _ in range(HUBER_STEPS):
        weights = 1 / np.maximum(np.abs(y - x @ slopes) / typical, HUBER_THRESHOLD)
        weighted = x.T * weights
        slopes = np.linalg.solve(weighted @ x + ridge * weights.sum() * np.eye(len(slopes)), weighted @ y)
    return slopes / size
