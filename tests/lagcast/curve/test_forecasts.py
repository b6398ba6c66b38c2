"""What a forecast knows, and how sure it is."""

from datetime import date

import numpy as np
import pytest

from lagcast.core.calendar import holidays, to_day, weekday
from lagcast.core.quantiles import QUARTILES
from lagcast.curve.projection import project
from tests.lagcast.curve.handmade import (
    HIGH,
    LOW,
    WEEKDAYS,
    by_weekday,
    counts,
    curves_of,
    fitted,
    forecast,
    holds,
    median,
    trailing_sums,
    width,
)

SURGE = 200 * np.exp(0.2 * np.maximum(np.arange(44) - 34, 0))
ADVENT = to_day(date(2024, 12, 15))


def around_christmas(window):
    """The forecast for two weeks, and their true means."""
    days = np.arange(ADVENT - 399, ADVENT + 15)
    mean = 300 * np.where(np.isin(days, holidays("DE", days[0], days[-1])), 0.3, WEEKDAYS[weekday(days)])
    values = trailing_sums(counts(mean[:400], 4), window)
    return forecast(values, "day", 14, window=window, end=ADVENT, country="DE"), trailing_sums(mean, window)[-14:]


@pytest.mark.parametrize("window", [1, 3, 7])
@pytest.mark.parametrize(("kind", "unit"), [("count", 1), ("fraction", 1e-4)])
def test_the_weekday_pattern_goes_on(window, kind, unit):
    mean = 300 * unit * trailing_sums(by_weekday(168), window)[-28:]
    values = unit * trailing_sums(counts(300 * by_weekday(140), 4), window)
    assert median(forecast(values, "day", kind=kind, window=window)) / mean == pytest.approx(1, abs=0.08)


def test_public_holidays_are_foreseen():
    quantiles, mean = around_christmas(1)
    assert median(quantiles) / mean == pytest.approx(1, abs=0.1)


def test_a_sum_over_three_days_is_not_sure_of_a_wrong_value_around_a_holiday():
    assert holds(*around_christmas(3)).mean() > 0.9


def test_a_week_with_a_holiday_is_foreseen_to_be_lower():
    ends = ADVENT + 7 * np.arange(-45, 1)
    in_week = np.isin(ends[:, None] - np.arange(7), holidays("DE", ends[0], ends[-1])).sum(axis=1)
    quantiles = forecast(counts(2000 * 0.9**in_week, 6), end=ADVENT, country="DE")
    assert (median(quantiles)[:, 1] < 0.93 * median(quantiles)[:, 0]).all()


@pytest.mark.parametrize(("cadence", "year"), [("week", 52.18), ("month", 12), ("quarter", 4), ("day", 365.24)])
def test_a_season_is_foreseen_once_there_are_earlier_ones(cadence, year):
    past, ahead = round(3.75 * year), 56 if cadence == "day" else {52.18: 8, 12: 2, 4: 1}[year]
    mean = 200 * np.exp(0.9 * np.maximum(np.sin(2 * np.pi * (np.arange(past + ahead) - past + 1) / year), 0))
    values = counts(mean[:past], 4)
    with_seasons, without = (forecast(part, cadence, ahead)[:, -1] for part in (values, values[:, -int(year / 2) :]))
    assert median(with_seasons) == pytest.approx(mean[-1], rel=0.25)
    assert (median(without) < 0.6 * mean[-1]).all()


def test_a_quarter_that_peaks_every_year_is_no_spike():
    mean = np.tile([700, 100, 100, 100], 6)
    assert holds(forecast(counts(mean, 4), "quarter"), mean[:4]).all()


def test_a_small_series_follows_the_rise_of_the_large_ones():
    small = np.full((1, 40), 3.0)
    small[0, ::2] = 5
    among_rising, among_flat = (forecast(np.vstack([small, counts(mean, 8, 40)]))[0] for mean in (SURGE[:40], 200))
    assert (median(among_rising) > 1.3 * median(among_flat)).all()


def test_a_series_that_is_behind_is_brought_up_by_the_others_and_is_less_sure():
    values = counts(SURGE[:40], 8)
    on_time = forecast(values)
    values[0, -3:] = np.nan
    behind = forecast(values)
    assert median(behind)[0] == pytest.approx(median(on_time)[0], rel=0.15)
    assert (behind[0, :, LOW] / median(behind)[0] < on_time[0, :, LOW] / median(on_time)[0]).all()
    np.testing.assert_allclose(behind[1:], on_time[1:], rtol=0.1)


@pytest.mark.parametrize("missing", [1, 8], ids=["one series", "all series"])
def test_a_gap_in_a_surge_is_filled_with_intervals_that_hold(missing):
    values = counts(SURGE[:40], 8)
    values[:missing, 35:38] = np.nan
    curves = curves_of(values)
    assert holds(project(fitted(curves), curves, curves.dates[35:38]).quantiles[0], SURGE[35:38]).all()


@pytest.mark.parametrize("cadence", ["week", "day", "month", "quarter"])
def test_with_few_values_it_is_flat_and_wide_and_narrows_by_degrees(cadence):
    values = counts(400, 1, 20)
    quantiles = np.array([forecast(values[:, -known:], cadence)[0, -1] for known in (1, 2, 5, 20)])
    assert median(quantiles) == pytest.approx(400, rel=0.25)
    assert quantiles[0, LOW] < 200 < 800 < quantiles[0, HIGH] < 2000
    narrowing = width(quantiles)[1:] / width(quantiles)[:-1]
    assert ((narrowing > 0.25) & (narrowing < 1.1)).all()


def test_a_flat_curve_is_known_no_better_in_a_week_than_tomorrow():
    widths = width(forecast(trailing_sums(counts(5000, 3, 280), 7), "day", window=7))
    assert (widths[:, 6] > widths[:, 0]).all()


@pytest.mark.parametrize("growth", [0.15, -0.15])
def test_a_trend_goes_on_and_is_damped(growth):
    values = 2000 * np.exp(growth * np.arange(10))
    onward = np.diff(np.log([values[-1], *median(forecast(values))[0]])) / growth
    assert 0.5 < onward[0] < 1.1
    assert 0 < onward[-1] < 0.8 * onward[0]


def test_an_outbreak_that_has_doubled_every_week_may_do_so_twice_more():
    mean = 10 * 2.0 ** np.arange(8)
    assert holds(forecast(mean[:6], ahead=2), mean[6:]).all()


def test_an_outbreak_that_has_doubled_every_week_goes_on_rising_from_near_today_s_value():
    mean = 200 * 2 ** (np.arange(28) / 7)
    quantiles = forecast(counts(mean[:21]), "day", 7)[0]
    assert median(quantiles)[0] == pytest.approx(mean[20], rel=0.05)
    assert median(quantiles)[-1] > 1.2 * mean[20]
    assert holds(quantiles, mean[21:]).all()


@pytest.mark.parametrize(
    ("cadence", "kind", "weeks"), [("week", "count", 8), ("week", "value", 70), ("day", "count", 20)]
)
def test_intervals_hold_about_as_often_as_they_say(cadence, kind, weeks):
    step, inner, outer = 7 if cadence == "day" else 1, [], []
    for seed in range(30):
        random = np.random.default_rng(seed)
        t = np.arange((weeks + 4) * step) / step + random.normal(0, 1, (5, 1))
        waves = sum(
            size * np.sin(2 * np.pi * (t / period + random.random())) for size, period in ((0.9, 29), (0.4, 17))
        )
        values = random.poisson(200 * np.exp(waves + random.normal(0, 0.7, (5, 1)) + random.normal(0, 0.05, t.shape)))
        quantiles, truth = forecast(values[:, : weeks * step], cadence, kind=kind), values[:, weeks * step :]
        inner.append(holds(quantiles, truth, QUARTILES[0]))
        outer.append(holds(quantiles, truth))
    assert 0.4 < np.mean(inner) < 0.62
    assert 0.9 < np.mean(outer) < 1


@pytest.mark.parametrize("cadence", ["week", "day"])
@pytest.mark.parametrize("centre", [0, 100], ids=["positive", "signed"])
def test_a_values_forecast_does_not_depend_on_its_unit(cadence, centre):
    values, units = counts(100 + 30 * np.sin(np.arange(70) / 5), 3) - centre, np.array([[1e-9], [1], [1e15]])
    in_units = forecast(values * units, cadence, kind="value") / units[..., None]
    np.testing.assert_allclose(in_units, forecast(values, cadence, kind="value"), atol=1e-6)


@pytest.mark.parametrize("cadence", ["week", "day"])
def test_a_signed_value_goes_on_below_zero(cadence):
    line = np.linspace(6, -3, 70) + np.random.default_rng(0).normal(0, 0.1, 70)
    quantiles = forecast(line, cadence, kind="value")[0]
    assert (median(quantiles) < -2.8).all()
    assert quantiles[0, HIGH] < 0
