"""The reproduction number: its formulas, and which of them a trend uses."""

import numpy as np
import pytest
from scipy import integrate, stats

from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.signal import GenerationTime, Settings
from lagcast.sampling import rt, trend
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import series

GENERATION = GenerationTime(mean=4, sd=2)  # gamma, with the shape 4 and the scale 1
EXPONENTIAL = GenerationTime(mean=7, sd=7)  # so that R = 1 + 7 r
ONE_DAY = GenerationTime(mean=1, sd=0.001)  # All but 0.04% of the weight is on one day, and there are two weights.


@pytest.fixture
def without_calendar_effects(monkeypatch):
    """So that a formula's own numbers show."""

    def as_they_are(paths, dates, settings, window):
        return paths, np.zeros(len(dates) - trend.week_span(settings, window)[0] + 1)

    monkeypatch.setattr(trend.calendar_effects, "adjusted", as_they_are)


def trend_of(values, generation, *, window=1, dates=None, **settings):
    """Of a series that is known exactly."""
    settings = Settings(generation_time=generation, **{"kind": "value"} | settings)
    nowcast = series("a", values, dates=settings.shifted(0, np.arange(len(values))) if dates is None else dates)
    return trend.with_trends([nowcast], settings, window, nowcast.references[-1])[0].trend


@pytest.mark.parametrize(("mean", "sd", "step"), [(4, 2, 1), (3, 2.5, 1), (15, 5, 7)])
def test_the_generation_weights_share_each_delay_between_the_two_nearest_periods(mean, sd, step):
    periods = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean / step)
    assert (periods.mean(), periods.std()) == pytest.approx((mean / step, sd / step))
    count = int(np.ceil(periods.ppf(0.995)))
    delay = np.linspace(0, count + 1, 20_001)
    nearness = np.maximum(1 - np.abs(np.maximum(delay, 1) - np.arange(1, count + 1)[:, None]), 0)
    expected = integrate.trapezoid(nearness * periods.pdf(delay), delay)
    assert rt.generation_weights(GenerationTime(mean=mean, sd=sd), step) == close(expected / expected.sum(), abs=2e-5)


def test_a_generation_of_a_fixed_length_has_its_weight_on_the_two_nearest_days():
    weights = rt.generation_weights(GenerationTime(mean=3.25, sd=0.01), 1)
    assert weights == close([0, 0, 0.75, 0.25], abs=1e-9)
    assert (weights >= 0).all()


def test_the_renewal_equation_needs_daily_data_or_a_period_and_a_half_in_a_generation():
    assert rt.suits_renewal(ONE_DAY, 1)
    assert rt.suits_renewal(GenerationTime(mean=10.5, sd=2), 7)
    assert not rt.suits_renewal(GenerationTime(mean=10.4, sd=2), 7)


def test_the_renewal_equation_on_a_case_worked_out():
    """Sources: 0.75 * 20 + 0.25 * 10 = 17.5 and 0.75 * 30 + 0.25 * 20 = 27.5, for 30 + 60 cases."""
    incidence, weights = np.array([[10.0], [20], [30], [60]]), np.array([0.75, 0.25])
    assert rt.by_renewal(incidence, weights, 1, None) == close([[30 / 17.5], [60 / 27.5]])
    assert rt.by_renewal(incidence, weights, 2, None) == close([[2]])
    [draws] = rt.by_renewal(incidence.repeat(400_000, axis=1), weights, 2, np.random.default_rng(0))
    assert draws.mean() == pytest.approx((1 + 90) / (1 / 5 + 45), rel=0.001)
    assert draws.std() == pytest.approx(91**0.5 / 45.2, rel=0.005)


@pytest.mark.parametrize("rate", [-0.1, 0, 0.2])
def test_rt_from_a_growth_rate_solves_the_euler_lotka_equation(rate):
    discounted, _ = integrate.quad(lambda day: np.exp(-rate * day) * stats.gamma.pdf(day, 6.25, scale=1.2), 0, 200)
    assert rt.by_growth(np.array([rate]), GenerationTime(mean=7.5, sd=3)) == close([1 / discounted], rel=1e-6)


def test_a_fall_too_fast_for_the_generation_time_has_an_rt_of_zero():
    assert rt.by_growth(np.array([-1.5]), GENERATION) == close([0])


def test_both_ways_to_rt_agree_on_steady_growth():
    exact = (1 + 0.05 * 4 / 4) ** 4
    daily = trend_of(1e5 * np.exp(0.05 * np.arange(60)), GENERATION, kind="count")
    weekly = trend_of(1e5 * np.exp(0.35 * np.arange(12)), GENERATION, kind="count", cadence="week")
    assert (daily.rt_method, weekly.rt_method) == ("renewal", "growth_rate")
    assert daily.rt[:, MEDIAN] == close([exact] * 28, abs=0.011)
    assert weekly.rt[:, MEDIAN] == close([exact] * 8, abs=0.011)
    assert daily.rt_dates.tolist() == list(range(32, 60))
    assert weekly.rt_dates.tolist() == list(range(28, 84, 7))


@pytest.mark.usefixtures("without_calendar_effects")
def test_a_daily_rt_is_the_week_s_cases_over_its_sources_to_two_decimals():
    result = trend_of([10] * 13 + [33, 56], ONE_DAY)
    assert result.rt_dates.tolist() == list(range(8, 15))  # Two sources and a week come first.
    assert result.rt == close([[1] * 23] * 5 + [[1.33] * 23, [1.49] * 23])  # 93 / 70 and 139 / 93


@pytest.mark.usefixtures("without_calendar_effects")
def test_a_count_s_rt_has_the_quantiles_of_cori_s_posterior():
    result = trend_of([2] * 14, ONE_DAY, kind="count")
    assert result.rt[-1, 2:-2] == close(stats.gamma.ppf(LEVELS[2:-2], 1 + 14, scale=1 / (0.2 + 14)), rel=0.04)


@pytest.mark.usefixtures("without_calendar_effects")
def test_a_count_s_rt_by_growth_allows_for_poisson_noise():
    """Each week's rate is Gamma(cases + 1/2), so their ratio is beta prime."""
    result = trend_of([10, 30], EXPONENTIAL, kind="count", cadence="week")
    assert result.rt[0, 2:-2] == close(1 + np.log(stats.betaprime.ppf(LEVELS[2:-2], 30.5, 10.5)), abs=0.05)


@pytest.mark.usefixtures("without_calendar_effects")
def test_a_series_too_short_for_the_renewal_equation_takes_the_growth_rate():
    """The generation time has 11 weights, so with a week it needs 18 days."""
    short, enough = (trend_of([10] * (days - 7) + [20] * 7, GENERATION) for days in (17, 18))
    assert (enough.rt_method, enough.rt_dates.tolist()) == ("renewal", [17])
    assert (short.rt_method, short.rt_dates.tolist()) == ("growth_rate", [13, 14, 15, 16])
    assert short.rt[:, MEDIAN] == close((1 + np.log(np.array([110, 120, 130, 140]) / 70) / 7) ** 4, abs=0.005)


@pytest.mark.usefixtures("without_calendar_effects")
def test_a_window_s_rt_is_from_the_growth_since_the_window_before():
    result = trend_of(np.exp(0.1 * np.arange(70)), EXPONENTIAL, window=3)
    assert (result.rt_method, result.rt_dates.tolist()) == ("growth_rate", list(range(42, 70)))
    assert result.rt == close(np.full((28, 23), 1.7))


@pytest.mark.usefixtures("without_calendar_effects")
def test_a_month_s_growth_is_over_its_own_number_of_days():
    months = Settings(cadence="month").shifted(0, np.arange(9))
    result = trend_of(np.exp(0.1 * months), EXPONENTIAL, cadence="month")
    assert result.rt_dates.tolist() == months[-6:].tolist()
    assert result.rt == close(np.full((6, 23), 1.7))


@pytest.mark.parametrize(("leap", "weeks"), [(19, [1, 2, 3, 4]), (19.1, [3, 4])])
@pytest.mark.usefixtures("without_calendar_effects")
def test_rt_is_given_only_since_the_last_that_was_above_20(leap, weeks):
    result = trend_of(np.exp([0, 0, leap, leap, leap + 1]), EXPONENTIAL, cadence="week")
    assert (result.rt_dates // 7).tolist() == weeks
    assert result.rt[:, MEDIAN] == close([1, 20, 1, 2][-len(weeks) :])


def test_cases_with_no_sources_have_no_rt():
    since = trend_of([1, 1, 0, 1, 1], EXPONENTIAL, cadence="week")
    newest = trend_of([1, 1, 0, 1], EXPONENTIAL, cadence="week")
    assert (since.rt_method, since.rt_dates.tolist()) == ("growth_rate", [28])
    assert (newest.rt_method, newest.rt_dates.tolist(), newest.category) == (None, [], "rising")


@pytest.mark.parametrize(("cadence", "generation", "factor"), [("day", GENERATION, 4 / 7), ("week", EXPONENTIAL, 1)])
def test_a_week_s_own_noise_widens_rt_however_large_the_counts_are(cadence, generation, factor):
    low, median, high = trend_of([1e9] * 60, generation, kind="count", cadence=cadence).rt[-1, [1, MEDIAN, -2]]
    assert (median, high - low) == pytest.approx((1, 2 * 1.96 * 0.03 * 2**0.5 * factor), abs=0.015)


def test_a_negative_value_before_the_dates_that_a_trend_reads_does_not_matter():
    """It reads 8 weeks of Rt, the newest week and 6 weeks of sources."""
    assert trend_of([-1] + [1] * 15, EXPONENTIAL, cadence="week").rt_method == "growth_rate"


def test_a_series_with_a_negative_value_or_no_generation_time_has_no_rt():
    assert trend_of([-0.5, 1, 1], EXPONENTIAL, cadence="week").rt_method is None
    assert trend_of([1, 1, 1], None, cadence="week").rt_method is None
