"""The bias regression, the shapes of what it leaves, and the quantiles made from the two."""

import numpy as np
import pytest
from numpy import arcsinh, log, sinh
from scipy import optimize, special, stats

from lagcast.methods.ladder import calibration
from lagcast.methods.ladder.calibration import Calibration
from tests.harness.triangles import MONDAY
from tests.lagcast.methods.ladder.triangles import exactly, record_of

LEVELS = np.array([0.1, 0.4, 0.9])
DEFAULT_SHAPE = 1.3 * stats.t(4).ppf(LEVELS)
EVER = MONDAY + 10_000


def alternating(dates, series=1, lags=2):
    """(S, T, K) 1 and -1 by turns. That many dates' first reports come after the 15 days of the burn-in."""
    return np.tile((-1.0) ** np.arange(15 + dates)[:, None], (series, 1, lags))


def blended(errors, dates, scale=1):
    return dates / (dates + 60) * sinh(errors) / scale + 60 / (dates + 60) * DEFAULT_SHAPE


def test_with_no_errors_there_is_no_bias_and_the_shape_is_student_s():
    record = record_of(np.full((1, 50, 3), np.nan), covariates={"x": 1.0, "z": 2.0})
    for slopes, shapes in (Calibration.default(record, LEVELS), Calibration.fit(record, LEVELS, EVER)):
        assert slopes == exactly(np.zeros((7, 2)))
        assert shapes == exactly(np.tile(DEFAULT_SHAPE, (7, 1)))


def test_the_ridge_shrinks_each_slope_alike_whatever_its_covariate_s_units():
    x = np.array([[1, 100], [1, -100], [-1, 100], [-1, -100]], dtype=float)
    # Every residual is under the Huber threshold, and the columns are orthogonal.
    assert calibration.huber_ridge(x, x @ [2, -0.002], ridge=0.25) == pytest.approx([2 / 1.25, -0.002 / 1.25], rel=1e-8)


def test_without_a_ridge_the_slopes_minimise_the_huber_loss():
    random = np.random.default_rng(0)
    x = random.normal(size=(200, 2))
    y = x @ [1, -0.5] + 0.1 * random.normal(size=200)
    y[:20] += 30 * x[:20, 0]
    threshold = 0.5 * (np.median(np.abs(y)) + 0.05)
    best = optimize.minimize(lambda slopes: special.huber(threshold, y - x @ slopes).sum(), [0, 0], tol=1e-9).x
    assert calibration.huber_ridge(x, y, ridge=0) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(("dates", "ridge"), [(180, 0.2 * 2), (60, 0.2 * 10), (1800, 0.2 * 1.01)])
def test_a_planted_slope_of_1_is_found_but_for_the_ridge_and_the_shape_is_of_what_is_left(dates, ridge):
    signs = alternating(dates, series=2)
    fitted = Calibration.fit(record_of(3 * signs, covariates={"x": 3 * signs}, scale=2.0), LEVELS, EVER)
    slope = 1 / (1 + ridge)
    assert fitted.slopes[:, 0] == pytest.approx([slope, 0, 0, 0, 0, 0, 0], rel=1e-7)
    left = 3 * (1 - slope)
    assert fitted.shapes[0] == pytest.approx(blended([-left, -left, left], dates, scale=2), rel=1e-7)


def test_a_planted_slope_of_1_is_found_through_noise():
    random = np.random.default_rng(0)
    x = random.normal(size=(4, 1815, 2))
    fitted = Calibration.fit(record_of(x + 0.1 * random.normal(size=x.shape), covariates={"x": x}), LEVELS, EVER)
    assert fitted.slopes[0, 0] == pytest.approx(1 / 1.202, abs=0.015)


@pytest.mark.parametrize(("step", "bands"), [(1, [0, 1, 2, 2, 3]), (7, [0] * 13 + [1] * 7 + [2] * 2)])
def test_each_band_of_lags_has_its_own_shape_and_the_target_lag_is_in_none(step, bands):
    error = np.full((1, 75, len(bands) + 1), 99.0)
    error[..., :-1], error[:, :15] = np.array(bands) + 1.0, np.nan
    shapes = Calibration.fit(record_of(error, step), LEVELS, EVER).shapes
    fitted = [blended([band + 1] * 3, 60) for band in range(bands[-1] + 1)]
    assert shapes == exactly(fitted + [DEFAULT_SHAPE] * (7 - len(fitted)))


@pytest.mark.parametrize(("through", "shape"), [(35, blended([2] * 3, 20)), (34, DEFAULT_SHAPE)])
def test_a_band_needs_20_errors_whose_targets_were_out_by_the_cut_off(through, shape):
    # Date 34 is the 20th after the burn-in, and its target comes a day later.
    assert Calibration.fit(record_of(np.full((1, 60, 2), 2.0)), LEVELS, MONDAY + through).shapes[0] == exactly(shape)


def test_an_error_is_used_only_where_that_report_has_one():
    error = np.full((1, 75, 3), 2.0)
    error[..., 1] = np.nan
    shapes = Calibration.fit(record_of(error), LEVELS, EVER).shapes
    assert shapes[:2] == exactly([blended([2] * 3, 60), DEFAULT_SHAPE])


def test_the_burn_in_counts_from_a_series_first_report_or_else_the_triangle_s_first_date():
    triangle = record_of(np.zeros((2, 30, 3)), first_reports=[-100, 5]).triangle
    assert calibration.is_past_burn_in(triangle, 2).argmax(axis=1).tolist() == [[15, 14], [20, 19]]


@pytest.mark.parametrize(
    ("residual", "scale", "error"),
    [(0, 3, 0), (1.5, 0.5, log(2)), (-1.5, 0.5, -log(2)), (2.475, 2, log(10)), (24.9975, 2, log(100))],
)
def test_a_large_error_grows_only_with_the_logarithm_of_its_residual(residual, scale, error):
    # An error of log(x) is (x - 1 / x) / 2 in a scale of 1.
    assert calibration.scaled(np.array(residual), np.array(scale)) == exactly(error)
    assert calibration.standardised(np.array(error), np.array(scale)) == exactly(residual)


def test_a_large_band_is_sampled_without_replacement_and_alike_each_time(monkeypatch):
    monkeypatch.setattr(calibration, "MAX_ROWS", 30)
    record = record_of(np.full((1, 55, 2), 2.0))
    assert Calibration.fit(record, LEVELS, EVER).shapes[0] == exactly(blended([2] * 3, 30))  # 30 different dates
    record.error[0, :, 0] = np.arange(55)
    assert Calibration.fit(record, LEVELS, EVER).shapes == exactly(Calibration.fit(record, LEVELS, EVER).shapes)


def by_hand():
    """A calibration, and a record of three lags whose predicted errors `2β₁ + 3β₂` are 0.8, 0.2 and 1."""
    slopes, shapes = np.zeros((7, 2)), np.zeros((7, 3))
    slopes[:3] = [0.25, 0.1], [-0.5, 0.4], [0.5, 0]
    shapes[0], shapes[1] = [-1, 0, 2], [-3, 1, 4]
    options = {"covariates": {"x": 2.0, "z": 3.0}, "estimate": [[10.0], [20.0]]}
    return Calibration(slopes, shapes), record_of(np.full((1, 2, 3), 1.0), scale=0.5, **options)


def test_the_centre_adds_the_predicted_error_to_the_estimate():
    fitted, record = by_hand()
    assert fitted.centre(record, np.array([0, 1]), np.array([1, 0])) == exactly([[10 + 0.2, 20 + 0.8]])


def test_the_residuals_are_the_errors_less_the_predicted_error_in_units_of_scale():
    fitted, record = by_hand()
    assert fitted.residuals(record) == exactly([[[sinh(1 - 0.8) / 0.5, sinh(1 - 0.2) / 0.5, 0]] * 2])


def test_a_quantile_is_the_centre_plus_the_scaled_shape():
    fitted, record = by_hand()
    quantiles = fitted.predict(record, np.array([0, 1]), np.array([1, 0]))
    assert quantiles == exactly([[10.2 + arcsinh([-1.5, 0.5, 2]), 20.8 + arcsinh([-0.5, 0, 1])]])
