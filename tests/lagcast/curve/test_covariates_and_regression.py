import numpy as np
import pytest
from scipy import optimize

from lagcast.curve import regression, trend
from lagcast.curve.covariates import MEAN_ABSOLUTE_SCORE, TERMS, Covariates
from lagcast.curve.panel import Panel
from lagcast.curve.regression import CORRELATION, SPREAD_TERMS, Regression
from lagcast.curve.trend import OVERLAP
from tests.lagcast.curve.handmade import counts

PRIOR = Regression.prior()
SEASON = 0.5 * np.sin(2 * np.pi * np.arange(60) / 12)


def panel_of(logs):
    logs = np.atleast_2d(logs)
    noise = Panel.of(counts(1e4, *logs.shape), True)
    return Panel(logs, np.zeros(logs.shape), noise.noise, noise.chance, noise.doubt, noise.undecided)


def covariates_of(logs, year=12):
    return Covariates.of(panel_of(logs), (trend.COMMON, trend.OWN), year, np.arange(np.shape(logs)[-1] + 4.0) ** 2)


def design(covariates, t, horizon):
    return dict(zip(TERMS, covariates.design(np.array([t]), horizon)[:, 0].T, strict=True))


def rows_of(change, x, spread_design=None, noise=0.0, course=1.0):
    ones = np.ones(change.shape)
    spread_design = np.zeros((*change.shape, len(SPREAD_TERMS))) if spread_design is None else spread_design
    return regression._Rows(ones > 0, change, x, noise * ones, course * ones, spread_design)


@pytest.mark.parametrize("year", [12, 52.18])
def test_no_covariate_knows_of_later_steps(year):
    logs = 5 + np.random.default_rng(0).normal(0, 0.2, (3, 130)).cumsum(axis=1)
    other = logs + (np.arange(130) > 110) * np.array([[1], [2], [-1]])
    one, two = covariates_of(logs, year), covariates_of(other, year)
    np.testing.assert_allclose(one.design(np.arange(111), 4), two.design(np.arange(111), 4), atol=1e-12)
    np.testing.assert_allclose(one.volatility[:, :111], two.volatility[:, :111])


@pytest.mark.parametrize("years", [0, 1, 3])
def test_the_season_is_the_growth_of_earlier_years_and_n_of_them_are_trusted_by_n_over_n_plus_one(years):
    t = 12 * years + 6
    own = np.array([[0.1], [-0.1]]) * SEASON
    terms, trust = design(covariates_of((5 + SEASON + own)[:, : t + 1]), t, 3), years / (years + 1)
    assert terms["common_season"] == pytest.approx(trust * (SEASON[t + 3] - SEASON[t]), abs=0.003)
    assert terms["own_season"] == pytest.approx(trust * (own[:, t + 3] - own[:, t]), abs=0.003)
    assert terms["seasonal_slope"] == pytest.approx(trust * (SEASON[t] - SEASON[t - 2]) / 2 * 2.44, abs=0.003)


def test_one_odd_week_of_every_year_is_shared_out_between_the_season_and_the_calendar():
    terms = design(covariates_of(5 - 0.3 * (np.arange(82) % 52 == 30), 52), 81, 1)
    kernel = np.exp(-0.5 * np.arange(-3, 4) ** 2)
    assert terms["common_season"] == pytest.approx(-0.15 * (kernel[3] - kernel[2]) / kernel.sum())
    assert terms["common_season"] + terms["calendar"] == pytest.approx(-0.15)


def test_the_excess_over_last_year_is_split_into_the_common_and_the_own():
    logs = 5 + (np.arange(24) >= 12) * np.array([[0.2], [0.6]])
    pushes = covariates_of(logs).pushes
    assert pushes["common_excess"][0, -1] == pytest.approx(0.4 / 2, abs=0.003)
    assert pushes["own_excess"][:, -1] == pytest.approx([-0.2 / 2, 0.2 / 2], abs=0.003)


def test_nearness_to_the_peak_is_one_at_an_earlier_waves_height_and_needs_a_year():
    logs = np.array([[5.0], [4.6], [3]]).repeat(60, axis=1)
    logs[:, :20] = 5
    nearness = covariates_of(logs).pushes["nearness_to_peak"]
    assert nearness[:, -1] == pytest.approx([1, 0.6, 0], abs=0.15)
    assert not nearness[:, :12].any()


def test_only_a_rise_counts_as_one_and_for_more_above_the_usual_level():
    rising, falling = (covariates_of(8 + growth * np.arange(30), 52.18).pushes for growth in (0.1, -0.1))
    usual = np.average(np.exp(0.1 * np.arange(30)), weights=0.5 ** (np.arange(30)[::-1] / 104))
    height = 2.9 - np.log(usual) - (1 - 30 / 52.18)  # With under a year, it counts as lower.
    assert rising["rise"][0, -1] == pytest.approx(0.1, rel=0.15)
    assert rising["rise_at_height"][0, -1] == pytest.approx(rising["rise"][0, -1] * height, rel=0.02)
    assert falling["rise"][0, -1] == falling["rise_at_height"][0, -1] == 0


def test_a_push_fades_over_the_horizon_and_a_course_is_differenced():
    covariates = covariates_of(5 + 0.1 * np.arange(10))
    terms, fading = design(covariates, 9, 3), TERMS["common_slope"].fading
    assert terms["common_slope"] == pytest.approx(covariates.common.slope[0, 9] * (1 + fading + fading**2))
    assert terms["holidays"] == 12**2 - 9**2


def test_a_row_pairs_an_origins_level_with_the_value_so_many_steps_later():
    logs = 5 + 0.01 * np.arange(8.0) ** 2
    covariates = covariates_of(logs)
    expected = [logs[t + h] - covariates.level[0, t] for h in regression.TRAINING_HORIZONS for t in range(2, 8 - h)]
    np.testing.assert_allclose(regression._Rows.of(panel_of(logs), covariates).change, [expected])


def test_with_no_outlier_a_round_of_the_fit_is_bayesian_gls_with_correlated_series(monkeypatch):
    monkeypatch.setattr(regression, "ROUNDS", 1)
    random = np.random.default_rng(0)
    x = random.normal(0, 5, (4, 30, len(TERMS)))
    y = x @ PRIOR.coefficients + 2 * MEAN_ABSOLUTE_SCORE * random.choice([-1, 1], (4, 30))
    inverse = np.linalg.inv(2**2 * (OVERLAP * (1 - CORRELATION) * np.eye(4) + CORRELATION))
    precision = np.diag([term.deviation**-2 for term in TERMS.values()])
    xx, xy = np.einsum("sci,st,tcj->ij", x, inverse, x), np.einsum("sci,st,tc->i", x, inverse, y)
    expected = np.linalg.solve(xx + precision, xy + precision @ PRIOR.coefficients)
    np.testing.assert_allclose(regression._fit_change(rows_of(y, x, course=4), PRIOR), expected)


def test_planted_coefficients_are_recovered_despite_outliers():
    random = np.random.default_rng(0)
    x, truth = random.normal(0, 1, (5, 1000, len(TERMS))), PRIOR.coefficients + 0.1
    y = x @ truth + random.normal(0, 0.1, (5, 1000))
    y[:, ::50] += 5 * x[:, ::50, 0]
    np.testing.assert_allclose(regression._fit_change(rows_of(y, x), PRIOR), truth, atol=0.015)


def test_the_spread_is_the_posterior_mode_of_a_gamma_regression():
    random = np.random.default_rng(0)
    z, (_, deviation) = random.normal(0, 0.5, (3, 400, 4)), np.transpose([*SPREAD_TERMS.values()])

    def mean_error(spread):
        return MEAN_ABSOLUTE_SCORE * np.sqrt(0.3 + np.exp(2 * z @ spread))

    def cost(spread):
        shape = 2 / OVERLAP / (1 + 2 * CORRELATION)
        likelihood = shape * (errors / mean_error(spread) + np.log(mean_error(spread))).sum()
        return likelihood + (((spread - PRIOR.spread) / deviation) ** 2).sum() / 2

    errors = mean_error(PRIOR.spread + 0.3) * random.uniform(0.5, 1.5, (3, 400))
    spread = regression._fit_spread(rows_of(errors, None, z, noise=0.3), errors, PRIOR.spread)
    np.testing.assert_allclose(spread, optimize.minimize(cost, PRIOR.spread).x, atol=0.002)


@pytest.mark.parametrize(("steps", "inflation"), [(3, 1.75), (12, 1), (30, 1)])
def test_the_variance_is_the_filters_and_is_doubled_until_a_year_has_been_seen(steps, inflation):
    covariates = covariates_of(np.full(steps, 5.0))
    median, variance = Regression(np.zeros(len(TERMS)), np.array([0.1, 0.5, 0, 0])).predict(covariates, 3)
    of_level = (covariates.common.variance + covariates.own.variance)[0, -1] * 2.2
    of_moves = trend.COMMON.variance(3) + trend.OWN.variance(3)
    assert median == pytest.approx(5)
    assert variance == pytest.approx((of_level + of_moves) * np.exp(0.2) * 3 * inflation)
