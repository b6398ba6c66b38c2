"""The trend that the bias of an estimate is regressed on."""

import numpy as np
import pytest

from lagcast.core.signal import Settings
from lagcast.methods.ladder import bias_covariates
from tests.harness.triangles import CADENCES
from tests.lagcast.methods.ladder.triangles import exactly


def plane(by_date, by_lag, periods=10, lags=16):
    """(1, T, K) that rises by so much with each date and each lag."""
    return (by_date * np.arange(periods)[:, None] + by_lag * np.arange(lags))[None]


def only_where_known(value, periods, days):
    """(1, 10, 16) with 0 where the date that many periods older, at a lag that many days later, is not there."""
    expected = np.zeros((1, 10, 16))
    expected[:, periods:, : 16 - days] = value
    return exactly(expected)


@pytest.mark.parametrize(("step", "periods"), [(1, 7), (7, 2)])
def test_the_trend_is_the_change_within_a_vintage_over_a_week_or_two_of_weekly_data(step, periods):
    trend = bias_covariates.trend(plane(0.05, 0.001), Settings(cadence=CADENCES[step]))
    assert trend == only_where_known(0.05 * periods - 0.001 * periods * step, periods, periods * step)


@pytest.mark.parametrize(("kind", "trend"), [("count", np.log(120 / 110)), ("value", np.log(2) / 2)])
def test_the_trend_is_of_the_total_of_counts_and_the_mean_of_other_logs(kind, trend):
    level = np.log(np.array([10.0, 100])[:, None, None] * np.ones((8, 8)))
    level[0, 7] = np.log(20)
    assert bias_covariates.trend(level, Settings(kind=kind))[:, 7, 0] == exactly([trend])


def test_the_trend_is_clipped():
    assert [bias_covariates.trend(plane(slope, 0), Settings())[0, 7, 0] for slope in (1, -1)] == exactly([0.7, -0.7])
