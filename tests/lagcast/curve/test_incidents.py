"""One spike, outage or rescaling must not bend a forecast. The first series has it, and all lie flat at 200."""

import numpy as np
import pytest

from lagcast.curve.projection import project
from tests.lagcast.curve.handmade import (
    HIGH,
    counts,
    curves_of,
    fitted,
    following,
    forecast,
    holds,
    median,
    trailing_sums,
    width,
)

DATES = {"week": 60, "day": 140}


def after(cadence, factor, since, until=0, series=6, window=1, kind="count"):
    """(S, dates, LEVELS) for each date of the window, if some of the newest dates were multiplied by a factor."""
    values = counts(200, series, DATES[cadence])
    values[0, -since : -until or None] *= factor
    return forecast(trailing_sums(values, window), cadence, window=window, kind=kind) / window


def assert_is_unbent(quantiles, level=200):
    assert median(quantiles[0]) == pytest.approx(level, rel=0.2)
    assert holds(quantiles[0], level).all()
    assert median(quantiles[1:]) == pytest.approx(200, rel=0.2)


@pytest.mark.parametrize("series", [1, 6])
@pytest.mark.parametrize(("cadence", "window"), [("week", 1), ("day", 1), ("day", 7)])
@pytest.mark.parametrize("age", [1, 2, 10])
def test_a_spike_does_not_bend_it(cadence, window, age, series):
    assert_is_unbent(after(cadence, 50, age, age - 1, series, window))


def test_a_spike_in_the_past_does_not_widen_it():
    assert width(after("week", 50, 3, 2)) == pytest.approx(width(after("week", 1, 3, 2)), rel=0.25)


@pytest.mark.parametrize("factor", [10, 0.1, 0])
def test_the_interval_allows_that_a_jump_into_the_newest_week_lasts(factor):
    quantiles = after("week", factor, 1)
    assert_is_unbent(quantiles)
    assert holds(quantiles[0], factor * counts(200, 6, DATES["week"])[0, -1]).all()
    assert quantiles[0, 0, HIGH] < 1.5 * 200 * max(factor, 1)


@pytest.mark.parametrize("factor", [0, np.nan])
@pytest.mark.parametrize(("cadence", "since", "until"), [("week", 4, 1), ("week", 5, 2), ("day", 28, 7)])
def test_an_outage_of_whole_weeks_that_has_ended_does_not_bend_it(cadence, since, until, factor):
    assert_is_unbent(after(cadence, factor, since, until))


def test_five_days_of_zeros_that_have_ended_do_not_bend_it():
    assert_is_unbent(after("day", 0, 8, 3))


def test_two_days_of_zeros_at_the_end_do_not_bend_it():
    assert_is_unbent(after("day", 0, 2, series=1))


@pytest.mark.parametrize(("cadence", "since"), [("week", 3), ("day", 10)])
@pytest.mark.parametrize("series", [1, 6])
def test_missing_values_at_the_end_widen_it_and_do_not_bend_it(cadence, since, series):
    quantiles = after(cadence, np.nan, since, series=series)
    assert_is_unbent(quantiles)
    assert width(quantiles)[0, 0] > width(after(cadence, 1, since, series=series))[0, 0]


@pytest.mark.parametrize(("cadence", "since"), [("week", 2), ("day", 14)])
def test_after_two_weeks_of_sudden_zeros_the_interval_allows_that_reports_resume(cadence, since):
    assert (after(cadence, 0, since)[0, :, HIGH] > 150).all()


@pytest.mark.parametrize("kind", ["count", "value"])
@pytest.mark.parametrize("factor", [0.2, 5, 1000])
@pytest.mark.parametrize(("cadence", "since"), [("week", 6), ("day", 21)])
def test_it_goes_on_flat_from_a_new_level(cadence, since, factor, kind):
    assert_is_unbent(after(cadence, factor, since, kind=kind), 200 * factor)


@pytest.mark.parametrize("series", [1, 6])
def test_it_goes_on_flat_from_a_new_level_that_began_in_the_middle_of_a_week(series):
    assert_is_unbent(after("day", 5, 17, series=series), 1000)


@pytest.mark.parametrize(("cadence", "step"), [("week", 1), ("day", 7)])
@pytest.mark.parametrize(("kind", "tolerance"), [("count", 0.06), ("value", 1e-6)])
def test_if_the_whole_past_is_rescaled_after_the_fit_so_is_the_forecast(cadence, step, kind, tolerance):
    values = counts(300 * np.exp(np.sin(2 * np.pi * np.arange(120 * step) / step / 52)), 3)
    whole = curves_of(values, cadence, kind)
    model, dates = fitted(whole), following(whole, 4 * step)
    expected = project(model, whole, dates).quantiles
    for factor in (1, 0.2, 1000):
        recent = curves_of(factor * values[:, -30 * step :], cadence, kind)
        rescaled = project(model, recent, dates).quantiles / factor
        np.testing.assert_allclose(median(rescaled), median(expected), rtol=max(tolerance, 0.005 * (step > 1)))
        np.testing.assert_allclose(width(rescaled), width(expected), rtol=0.4)


def test_a_new_level_long_ago_does_not_change_how_a_surge_beyond_the_record_goes_on():
    values = counts(20_000 * np.exp(0.3 * np.maximum(np.arange(40) - 33, 0)))
    stepped = np.where(np.arange(40) < 10, values / 50, values)
    np.testing.assert_allclose(forecast(stepped)[..., HIGH], forecast(values)[..., HIGH], rtol=0.15)
