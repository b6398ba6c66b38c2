"""The ladder from outside: what a fit stores, the quantiles, and the statuses."""

import numpy as np
import pytest
from scipy import stats

from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.signal import Settings
from lagcast.methods import ladder
from lagcast.methods.base import Model
from lagcast.methods.ladder.calibration import Calibration
from lagcast.methods.ladder.record import TrackRecord
from tests.harness.triangles import triangle_of
from tests.lagcast.methods.ladder.triangles import both_steps, developing, exactly, record_of

EXTRAPOLATED = "Lags not yet seen are extrapolated, and the intervals are wide."
BORROWED = "Its estimate borrows from the signal's older series."


def statuses(*ages):
    """Of series that need 6 + 14 days of history."""
    triangle = triangle_of(np.ones((len(ages), 30, 7)), first_reports=29 - np.array(ages), target_lag=6)
    prediction = ladder.with_statuses(triangle, np.zeros(0))
    return prediction.too_young, prediction.cold


def test_a_series_needs_14_finished_days_or_8_finished_weeks():
    assert [ladder.days_needed(Settings(cadence=cadence)) for cadence in ("day", "week")] == [60 + 14, 60 + 8 * 7]


def test_a_single_vintage_is_too_young():
    reason = "There is only one vintage by then, so no revision has been seen. A second is needed"
    reason += ", or the setting delay_prior."
    assert statuses(0, 0) == ({0: reason, 1: reason}, {})


def test_a_cold_start_says_how_much_history_is_missing():
    reasons = {
        0: f"This series has 1 day of history, 19 fewer than it needs. {EXTRAPOLATED}",
        1: f"This series has 0 days of history, 20 fewer than it needs. {EXTRAPOLATED}",
    }
    assert statuses(1, 0) == ({}, reasons)


def test_a_young_series_borrows_from_one_that_is_old_enough():
    assert statuses(20, 19) == ({}, {1: f"This series has 19 days of history, 1 fewer than it needs. {BORROWED}"})


def test_the_summary_gives_each_covariate_s_slopes_to_three_places():
    record = record_of(np.zeros((1, 1, 2)), covariates={"x": 0.0, "z": 0.0})
    summary = ladder.summary(record, Calibration(np.array([[0.12345, 2], [3, 4]]), np.zeros(0)))
    unused = {"steady": [0, 0], "standout": [0, 0], "last_error": [0, 0]}
    assert summary == {"slopes_by_lag_band": {"x": [0.123, 3], "z": [2, 4]} | unused}


@both_steps
@pytest.mark.parametrize(("kind", "offset"), [("count", 1), ("value", 0.05 * 200)])
@pytest.mark.parametrize("is_fitted", [True, False])
def test_quantiles_are_of_each_open_date_s_newest_report_and_whole_for_counts(
    monkeypatch, step, kind, offset, is_fitted
):
    lags = 2 * step + (1 if step == 1 else 7)  # The last two dates are open.
    estimate = 1 + 0.1 * np.arange(4)[:, None] + 0.01 * np.arange(lags)
    record = record_of(np.zeros((1, 4, lags)), step, {"x": 0.5}, estimate, scale=0.1, kind=kind)
    monkeypatch.setattr(TrackRecord, "of", lambda *_: record)
    triangle = triangle_of(np.full((1, 4, lags), 200), step, target_lag=2 * step, kind=kind)
    arrays = {"slopes": np.ones((7, 1)), "shapes": np.tile(LEVELS, (7, 1))} if is_fitted else {}

    newest = np.array([1.2 + 0.01 * (2 * step - 1), 1.3 + 0.01 * (step - 1)])[:, None]
    logs = newest + (0.5 + np.arcsinh(0.1 * LEVELS) if is_fitted else np.arcsinh(0.1 * 1.3 * stats.t(4).ppf(LEVELS)))
    expected = offset * np.expm1(logs)
    quantiles = ladder.predict(Model(triangle.series, arrays), triangle, 1).quantiles
    assert quantiles[0] == exactly(expected.round() if kind == "count" else expected)


@both_steps
@pytest.mark.parametrize("window", [1, 2])
def test_a_fit_on_a_regular_history_nowcasts_its_final_values(step, window):
    triangle = triangle_of(developing([500, 750, 1000], 120, 36, step), step, target_lag=3 * step)
    model = ladder.fit(triangle, window)
    assert {"slopes", "shapes", "dependence", "checkpoint.days"} < set(model.arrays)
    medians = ladder.predict(model, triangle, window).quantiles[0, :, MEDIAN]
    assert medians == pytest.approx([1000 * window] * 3, rel=0.003)
