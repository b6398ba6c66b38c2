"""No false certainty, and no senseless number."""

import numpy as np
import pytest

from lagcast.curve.model import CurveModel
from lagcast.curve.projection import project
from tests.lagcast.curve.handmade import (
    HIGH,
    LOW,
    by_weekday,
    counts,
    curves_of,
    following,
    forecast,
    holds,
    median,
    width,
)

CADENCES = ["day", "week", "month", "quarter"]


@pytest.mark.parametrize("cadence", CADENCES)
@pytest.mark.parametrize("dates", [1, 40])
def test_zeros_give_zero_and_allow_for_a_case_or_two(cadence, dates):
    quantiles = forecast(np.zeros(dates), cadence)
    assert median(quantiles) == pytest.approx(0, abs=0.1)
    assert ((quantiles[..., HIGH] > 1) & (quantiles[..., HIGH] < 10)).all()


def test_a_fraction_that_has_always_been_zero_is_not_thought_to_reach_one():
    values = np.vstack([np.zeros(40), counts(50, 5, 40) / 1000])
    assert (forecast(values, kind="fraction")[0, :, HIGH] < 0.2).all()


@pytest.mark.parametrize("cadence", CADENCES)
@pytest.mark.parametrize(("kind", "level"), [("count", 1e15), ("count", 100), ("value", -5), ("fraction", 1e-9)])
def test_a_constant_goes_on_with_an_interval_around_it(cadence, kind, level):
    quantiles = forecast(np.full(60, level), cadence, kind=kind) / abs(level)
    assert median(quantiles) == pytest.approx(np.sign(level), rel=0.01)
    assert ((width(quantiles) > 0.001) & (width(quantiles) < 2)).all()


@pytest.mark.parametrize("cadence", ["day", "week"])
def test_a_series_with_no_value_has_no_forecast_and_changes_no_other(cadence):
    values, nothing = counts(100, 2, 40), np.full((1, 40), np.nan)
    quantiles = forecast(np.vstack([values, nothing]), cadence)
    assert np.isnan(quantiles[2]).all()
    assert np.isnan(forecast(nothing, cadence)).all()
    np.testing.assert_allclose(quantiles[:2], forecast(values, cadence), rtol=0.05)


@pytest.mark.parametrize("cadence", ["week", "month"])
def test_a_fraction_that_is_mostly_zero_has_no_wild_bound(cadence):
    values = counts(0.3, 1, 60) / 1000
    assert forecast(values, cadence, kind="fraction")[..., HIGH].max() < 10 * values.max()


@pytest.mark.parametrize("pattern", [np.eye(7)[2] * 7, 1 - np.eye(7)[6]], ids=["all on Wednesday", "none on Sunday"])
def test_a_feed_that_skips_weekdays_is_forecast_to_go_on_so(pattern):
    mean = 100 * by_weekday(28, pattern)
    quantiles = forecast(counts(100 * by_weekday(140, pattern), 4), "day")
    np.testing.assert_allclose(median(quantiles), np.tile(mean, (4, 1)), rtol=0.15, atol=0.5)
    assert holds(quantiles, mean).all()


def test_a_weekday_that_has_always_been_zero_may_be_zero_again_however_large_the_others():
    quantiles = forecast(counts(10_000 * by_weekday(140, 1 - np.eye(7)[6])), "day")
    assert (quantiles[0, 6::7, LOW] < 0.5).all()


@pytest.mark.parametrize("days", [8, 14])
def test_a_young_feed_that_is_closed_at_weekends_is_expected_to_open_on_monday(days):
    quantiles = forecast(counts(200 * by_weekday(days, [1, 1, 1, 1, 1, 0, 0])), "day")
    assert 100 < median(quantiles)[0, 0] < 400


def test_a_young_running_sum_that_is_a_day_behind_has_a_forecast():
    values = counts(700, 3, 6)
    values[0, -1] = np.nan
    assert np.isfinite(forecast(values, "day", window=7)).all()


def test_any_shape_with_gaps_and_ragged_ends_gives_finite_rising_quantiles():
    for seed in range(100):
        random = np.random.default_rng(seed)
        series, dates, kind = (
            random.choice([1, 2, 6]),
            random.choice([1, 2, 3, 9, 60]),
            random.choice(["count", "value"]),
        )
        walks = np.exp(random.normal(0, 0.2, (series, dates)).cumsum(axis=1))
        values = counts(random.choice([0.2, 100, 1e15]) * walks, series, seed=seed)
        values -= values.mean() * (kind == "value" and seed % 2)
        values[random.random(values.shape) < random.choice([0, 0.5])] = np.nan
        values[np.arange(dates) > random.integers(0, 2 * dates, (series, 1))] = np.nan
        paths = values[:, -5:] * random.lognormal(0, 0.2, (8, series, 1))
        curves = curves_of(values, CADENCES[seed // 2 % 4], kind, paths=paths, country="US")
        model = CurveModel.fit(curves, random.integers(-1, dates))
        quantiles = project(model, curves, following(curves, 4)).quantiles[curves.origins >= 0]
        assert np.isfinite(quantiles).all(), seed
        assert (np.diff(quantiles) >= -1e-9).all(), seed
        assert (width(quantiles) > 0).all() or (kind == "value" and not np.nansum(np.abs(values))), seed
