"""A chain ladder that learns from the newest revisions, and from its own past errors.

docs/methods/ladder.md has the equations.
"""

from typing import Any

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.offsets import offsets
from lagcast.core.quantiles import LEVELS
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model, Prediction, finished_dates_needed, usual_memory
from lagcast.methods.ladder import dependence
from lagcast.methods.ladder.calibration import Calibration
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.record import TrackRecord
from lagcast.numerics.scale import from_log

UNUSED_COVARIATES = "steady", "standout", "last_error"  # Programs may still read their slopes, which are given as 0.

memory = usual_memory


def fit(triangle: Triangle, window: int) -> Model:
    checkpoint = Checkpoint.for_fit(triangle, window)
    record = TrackRecord.of(triangle, window, offsets(triangle), checkpoint)
    calibration = Calibration.fit(record, LEVELS, triangle.as_of)
    arrays = calibration._asdict() | {"dependence": dependence.fit(record, calibration)} | checkpoint.arrays
    return Model(triangle.series, arrays, summary(record, calibration))


def summary(record: TrackRecord, calibration: Calibration) -> dict[str, Any]:
    unused = {name: [0.0] * len(calibration.slopes) for name in UNUSED_COVARIATES}
    slopes = dict(zip(record.covariates, calibration.slopes.T.round(3).tolist(), strict=True))
    return {"slopes_by_lag_band": unused | slopes}


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    """The hazards and the scale are learned anew from each vintage. Only the calibration waits for a cut-off."""
    settings, offset = triangle.settings, offsets(triangle)
    record = TrackRecord.of(triangle, window, offset, Checkpoint.restored(model, triangle))
    if model.arrays:
        calibration = Calibration(model.arrays["slopes"], model.arrays["shapes"])
    else:
        calibration = Calibration.default(record, LEVELS)
    predicted = calibration.predict(record, record.triangle.open, triangle.open_lags - settings.min_lag)
    quantiles = from_log(predicted, offset[:, None, None])
    return with_statuses(triangle, np.round(quantiles) if settings.kind == "count" else quantiles)


def with_statuses(triangle: Triangle, quantiles: Floats) -> Prediction:
    """Marks the series whose history is too short to calibrate on."""
    settings, prediction = triangle.settings, Prediction(quantiles)
    ages = triangle.as_of - triangle.first_report
    for s, age in enumerate(ages.tolist()):
        if triangle.leans_on_prior:
            prediction.cold[s] = (
                "The history is shorter than the target lag, so the delays lean on the setting delay_prior. The "
                "intervals are wide, but they do not allow for a prior that is far off."
            )
        elif ages.max() == 0:
            prediction.too_young[s] = (
                "There is only one vintage by then, so no revision has been seen. A second is needed, or the setting "
                "delay_prior."
            )
        elif age < days_needed(settings):
            prediction.cold[s] = _cold_start_reason(settings, age, int(ages.max()))
    return prediction


def days_needed(settings: Settings) -> int:
    """Before a series has enough finished dates to calibrate on its own errors."""
    return settings.target_lag + finished_dates_needed(settings) * settings.step


def _cold_start_reason(settings: Settings, age: int, oldest: int) -> str:
    unit = "day" if age == 1 else "days"
    lacking = f"This series has {age} {unit} of history, {days_needed(settings) - age} fewer than it needs."
    if oldest >= days_needed(settings):
        return f"{lacking} Its estimate borrows from the signal's older series."
    return f"{lacking} Lags not yet seen are extrapolated, and the intervals are wide."
