"""Each step of the ladder, under the manual's name for it."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.calendar import weekday
from lagcast.core.quantiles import LEVELS
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.push import Push
from lagcast.core.signal import SeriesKey, Settings
from lagcast.core.triangle import Triangle
from lagcast.methods.ladder import backlog, bias_covariates, development, estimates, hazards, noise
from lagcast.methods.ladder.calibration import Calibration
from lagcast.methods.ladder.record import TrackRecord
from lagcast.methods.ladder.schedule import Schedule, weekday_effects

FIRST, DAYS, LAGS = 20_000, 90, 24
SETTINGS = Settings(target_lag=6)


def exact(value=lambda t, lag: 1000 * min(0.5 + 0.25 * lag, 1), skip=lambda day: False):
    """One series with no noise. By default half is in at once, three quarters after a day, and all after two."""
    cells = [
        (t, t + lag, value(t, lag)) for t in range(DAYS) for lag in range(LAGS) if t + lag < DAYS and not skip(t + lag)
    ]
    reference, report, values = np.array(cells).T
    rows = Rows(np.zeros(len(cells), int), FIRST + reference.astype(int), FIRST + report.astype(int), values[:, None])
    history = Push((SeriesKey("a", "all"),), rows).history()
    return Triangle.build(history, SETTINGS, int(history.vintages[-1]), DAYS - 1, LAGS)


def usual(triangle):
    steps = hazards.Increments.of(triangle, triangle.values)
    return steps, hazards.baseline(steps)[0]


def test_usual_hazards_are_the_share_of_a_value_that_each_day_adds():
    assert usual(exact())[1][0, -1, 1:4] == pytest.approx([1 / 3, 1 / 4, 0], abs=2e-3)


def test_the_tail_beyond_the_longest_lag_seen_falls_with_its_square():
    young = exact(lambda t, lag: 1000 * (1 - 0.5 / (lag + 1))).earlier(FIRST + 4)
    tail = hazards.baseline(hazards.Increments.of(young, young.values))[1]
    assert (tail[-1, 4], tail[-1, 5] / tail[-1, 11]) == (0, pytest.approx(4))
    assert estimates.guessed_growth(tail, 1, 6)[-1, 0] == pytest.approx(tail[-1, 5:7].sum())


def test_the_surprise_is_how_far_the_last_days_ran_above_the_usual():
    slower = exact(lambda t, lag: 1000 * min(0.5 + 0.25 * lag, 1) * (0.6 if t >= DAYS - 4 and not lag else 1))
    steady, lately = (hazards.recent_deviation(*usual(one))[0, -1, 1] for one in (exact(), slower))
    assert abs(steady) < 0.01
    assert lately > 0.2


def test_the_share_reported_is_the_product_of_what_the_hazards_to_come_leave():
    triangle = exact()
    _, hazard = usual(triangle)
    found = development.reported_shares(hazard, 0 * hazard, triangle.observed, Schedule.of(triangle).expected, 1, 6, 1)
    assert found[0, -3, :3, 0] == pytest.approx([0.5, 0.75, 1], abs=3e-3)


def test_the_schedule_expects_no_vintage_on_a_weekday_that_has_had_none():
    expected = Schedule.of(exact(skip=lambda day: day % 7 == 0)).expected[-1]
    assert [(DAYS - 1 + ahead) % 7 for ahead in np.flatnonzero(~expected)] == [0]


def test_the_weekday_pattern_is_each_day_against_its_week():
    triangle = exact(lambda t, lag: 100.0 if weekday(FIRST + t) == 6 else 800.0)
    pattern = weekday_effects(triangle, triangle.values)[0, -7:]
    assert pattern == pytest.approx(np.where(weekday(triangle.references[-7:]) == 6, 1 / 7, 8 / 7), rel=0.01)


@pytest.mark.parametrize(("share", "estimate"), [(0.002, 100), (0.9, 200)])
def test_the_kalman_level_leans_on_earlier_dates_only_as_far_as_a_report_is_thin(share, estimate):
    values, shares = np.full((1, 30, 30), 100.0), np.ones((1, 30, 30))
    values[0, -1], shares[0, -1] = 200 * share, share
    found = development.kalman_estimates(values, shares, values > 0, np.ones((1, 30)), 1, *estimates.RESPONSIVE_FILTER)
    assert found[0, -1, 0] == pytest.approx(estimate, rel=0.05)


def test_a_hold_up_is_owed_until_it_is_paid():
    held = exact(lambda t, lag: 1000 * min(0.5 + 0.25 * (lag - (t + lag == 80 and lag > 0)), 1))
    schedule = Schedule.of(held)
    debt = backlog.outstanding(held.values, held.observed, usual(exact())[1], schedule.released, schedule.holiday, 1)[0]
    assert (debt[79, 1], debt[78, 2]) == pytest.approx((250, 250), rel=0.02)
    assert (debt[:78].max(), debt[79, 2]) == pytest.approx((0, 0), abs=5)
    assert [backlog.is_stall(*one) for one in ((500, 10, 0.1), (500, 200, 0.1), (5, 0, 0.1), (500, 10, 2))] == [
        True,
        False,
        False,
        False,
    ]


def test_a_window_s_earlier_days_go_on_growing_until_the_window_s_target():
    single, shares = np.full((1, 3, 3), 10.0), np.ones((1, 3, 3, 2))
    shares[..., 1] = 0.8
    assert estimates.window_sums(single, shares, 1, 1)[0, -1, 0] == 10 + 12.5


def test_chance_shrinks_with_the_root_of_what_is_to_come():
    counts = noise.of_count(np.array([199.0, 19_999]), np.array([99.0, 9_999]), np.ones(2), np.zeros(2))
    assert counts.size == pytest.approx([0.05, 0.005])
    shares = noise.of_fraction(np.full(2, 0.5), np.array([100.0, 10_000]), np.array([50.0, 5000]), np.zeros(2))
    assert shares.size == pytest.approx([0.071, 0.0071], rel=0.02)


def test_recent_movement_is_how_far_estimates_have_since_moved_in_units_of_scale():
    triangle, shape = exact(), (1, DAYS, 7)
    latest = np.broadcast_to(0.3 * (np.arange(7) < 6), shape)
    assert noise.recent_volatility(triangle, latest, np.ones(shape, bool), np.full(shape, 0.1))[
        0, -1, 0
    ] == pytest.approx(3, rel=0.1)


def test_the_signs_of_a_bias():
    rising = np.broadcast_to(0.02 * np.arange(30.0)[:, None], (1, 30, 10))
    assert bias_covariates.trend(rising, SETTINGS)[0, -1, 0] == pytest.approx(0.14)
    assert bias_covariates.standout(rising + 3, rising, 1, 1)[0, -1, 0] == bias_covariates.MAX_STANDOUT
    assert bias_covariates.last_error(rising + 0.01 * np.arange(10), 1)[0, -1, 0] == pytest.approx(0.07)


def test_the_calibration_learns_a_bias_and_the_shape_of_what_is_left():
    record, random = TrackRecord.of(exact(), 1, np.ones(1)), np.random.default_rng(0)
    sign = random.normal(size=record.error.shape)
    error = np.where(np.isfinite(record.error), sign + 5 * random.normal(size=sign.shape), np.nan)
    planted = replace(record, error=error, scale=np.ones(sign.shape), covariates={"sign": sign})
    wide = Calibration.fit(planted, LEVELS, record.triangle.as_of)
    assert wide.shapes[2, 0, -2] > 1.5 * Calibration.default(planted, LEVELS).shapes[2, 0, -2]
    biased = Calibration.fit(
        replace(planted, error=np.where(np.isfinite(error), sign, np.nan)), LEVELS, record.triangle.as_of
    )
    assert (biased.slopes[:4, 0] > 0.15).all()
