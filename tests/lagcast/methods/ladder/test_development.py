"""The share of its target that each report is, and the Kalman filter's estimates of counts."""

import numpy as np
import pytest
from numpy import exp, log, nan

from lagcast.methods.ladder import development
from lagcast.methods.ladder.estimates import RESPONSIVE_FILTER
from tests.harness.triangles import report_days
from tests.lagcast.methods.ladder.triangles import both_steps, exactly

pytestmark = pytest.mark.usefixtures("loops")


def shares_of(by_lag, deviation=0.0, step=1, window=1, weekdays=(1,) * 7):
    """(K, window) for the first date, if the hazards never change and the last lag is the last window's target."""
    hazard = np.tile(np.array(by_lag, dtype=float), (1, len(by_lag), 1))
    expected = np.tile(np.array(weekdays, dtype=bool), (len(by_lag) * step, 1))
    target, observed = len(by_lag) - 1 - (window - 1) * step, np.ones(hazard.shape, bool)
    deviation = np.full(hazard.shape, deviation)
    return development.reported_shares(hazard, deviation, observed, expected, step, target, window, None, 0)[0, 0]


@pytest.mark.parametrize(
    ("hazard", "deviation", "survival"),
    [
        (0.2, 0.0, 0.8),
        (0.2, 0.5, 0.8 - 0.5 * 0.2 * 0.8),
        (0.2, -5.0, 0.8 + 0.2 * 0.8),  # as at -1
        (-0.2, 0.5, 1.2 - 0.5 * 0.2),
        (0.5, 9.0, 0.001),
    ],
)
def test_a_deviation_moves_a_hazard_in_units_of_its_scale(hazard, deviation, survival):
    assert development._survival(hazard, deviation) == exactly(survival)


def test_the_share_reported_is_the_product_of_what_the_hazards_to_come_leave():
    assert shares_of([0.9, 1 / 3, 1 / 4, 0.2])[:, 0] == exactly([2 / 3 * 3 / 4 * 0.8, 3 / 4 * 0.8, 0.8, 1])


def test_a_deviation_decays_over_the_days_ahead():
    assert shares_of([0, 0.5, 0.5], deviation=1.0)[0, 0] == exactly((0.5 - 0.25 * 0.97) * (0.5 - 0.25 * 0.97**2))


def test_a_window_s_earlier_dates_are_developed_further():
    assert shares_of([0, 0.5, 0.2, 0.1], window=3)[0] == exactly([0.5, 0.5 * 0.8, 0.5 * 0.8 * 0.9])


def test_the_last_vintage_expected_by_the_target_lag_sets_the_target():
    assert shares_of([0, 0.5, 0.2, 0.1], weekdays=[1, 1, 0, 0, 1, 1, 1])[0, 0] == exactly(0.5)


def test_a_share_stays_between_a_millionth_and_ten():
    assert [shares_of([hazard] * 4)[0, 0] for hazard in (0.999, -2)] == exactly([1e-6, 10])


@pytest.mark.parametrize(
    ("step", "target", "window", "first_day"), [(1, 9, 1, 0), (1, 9, 3, 4), (7, 15, 1, 0), (7, 14, 2, 9), (7, 3, 1, 0)]
)
@pytest.mark.parametrize("is_all_seen", [True, False])
def test_each_day_ahead_takes_the_hazard_of_the_last_such_weekday(step, target, window, first_day, is_all_seen):
    """Against the definition, one report at a time, where every hazard differs and vintages are irregular."""
    random, shape = np.random.default_rng(0), (2, 20 if step == 1 else 5, target + (window - 1) * step + 2)
    hazard, deviation = random.uniform(0, 0.2, shape), random.uniform(-1, 1, shape)
    days = shape[1] * step
    has_vintage, expected = random.random((2, days + shape[2])) < 0.8, random.random((days, 7)) < 0.7
    expected[:, 0] = has_vintage[:, 0] = True
    observed = np.ascontiguousarray(has_vintage[:, report_days(*shape[1:], step)])
    seen = np.ones(shape[1:]) if is_all_seen else (random.exponential(size=shape[1:]) ** 3).cumsum(axis=0)

    def last_period_like(day, today, cycle):
        return max(max(earlier for earlier in range(today - 6, today + 1) if (day - earlier) % cycle == 0) // step, 0)

    defined = np.ones((*shape, window))
    for s, t, k, back in np.ndindex(defined.shape):
        today = t * step + k
        if first_day <= today < days and observed[s, t, k]:
            horizon = max((n for n in range(target + back * step - k + 1) if expected[today, n % 7]), default=0)
            for n in range(1, horizon + 1):
                weekday, newest = last_period_like(today + n, today, 7), last_period_like(today + n, today, step)
                since = seen[newest, k + n] - seen[weekday, k + n]
                h = hazard[s, newest if since > seen[weekday, k + n] else weekday, k + n]
                defined[s, t, k, back] *= 1 - h - h * (1 - h) * deviation[s, newest, k + n] * 0.97 ** (n / step)

    seen = None if is_all_seen else seen
    shares = development.reported_shares(hazard, deviation, observed, expected, step, target, window, seen, first_day)
    np.testing.assert_allclose(shares, defined, rtol=1e-9)


@pytest.mark.parametrize(("then", "now", "share"), [(0, 0, 0.5), (0, 1, 0.5), (10, 21, 0.5), (10, 19, 0.9)])
def test_the_newest_hazard_is_taken_where_most_of_what_was_seen_came_after_the_last_such_weekday(then, now, share):
    # Day 7 looks ahead to day 8, whose weekday was last seen on day 1.
    hazard, seen = np.zeros((1, 8, 2)), np.zeros((8, 2))
    hazard[0, [1, 7], 1], seen[1:7, 1], seen[7, 1] = (0.1, 0.5), then, now
    observed, expected = np.ones(hazard.shape, bool), np.ones((8, 7), bool)
    assert development.reported_shares(hazard, 0 * hazard, observed, expected, 1, 1, 1, seen, 0)[0, 7, 0] == exactly(
        [share]
    )


@pytest.mark.parametrize(("count", "left"), [(0.0, 0), (4.0, -2), (9.0, 0), (100.0, 70)])
def test_chance_explains_three_standard_deviations_of_a_count(count, left):
    assert development.beyond_chance(count) == exactly(left)


@pytest.mark.parametrize(
    ("count", "prior", "variance"), [(100, 10, 25), (100, 28, 0.25), (100, 35, 0), (100, 99, 0), (9, 0.1, 0)]
)
def test_a_jump_is_what_a_count_has_beyond_chance_and_twice_the_prior(count, prior, variance):
    assert development.jump_variance(float(count), float(prior)) == exactly(variance)


def filtered(counts, shares, pattern=1.0, state_variance=0.01, share_variance=0.0):
    """The estimates of one vintage, which has these counts from its oldest date to its newest.

    A date with no report of what should be a large count shows the filter's forecast.
    """
    dates = len(counts)
    observed = report_days(dates, dates)[None] == dates - 1
    values, share = np.zeros(observed.shape), np.ones(observed.shape)
    values[observed], share[observed] = counts, shares
    pattern = np.full((1, dates), pattern)
    return development.kalman_estimates(values, share, observed, pattern, 1, state_variance, share_variance, 0)[
        observed
    ]


# After a complete first count of 99.5, with a state variance of 0.01. The prior was 100, and all but unknown.
FIRST_GAIN = 1000.01 / (1000.01 + 1 / 100.001)
LEVEL, VARIANCE = 100 - 0.5 * FIRST_GAIN, 1000.01 * (1 - FIRST_GAIN)
TREND = 0.15 * log(LEVEL / 100)


@pytest.mark.parametrize(("count", "share", "prior"), [(9.5, 0.5, 10 / 0.5), (1.5, 0.01, 2 / 0.02), (0, 0.5, 1)])
def test_the_first_date_is_all_but_the_plain_ladder(count, share, prior):
    gain = 1000.01 / (1000.01 + 1 / (prior * share + 0.001))
    level = max(prior + gain * (count / share - prior), 0.05)
    assert filtered([count], [share]) == exactly([count + (1 - share) * level])


def test_unpublished_dates_follow_the_damped_trend_and_the_weekday_pattern():
    estimates = filtered([99.5, nan, nan], 1, pattern=[2, 1, 3])
    assert estimates == exactly([99.5, LEVEL / 2 * exp(TREND), 3 * LEVEL / 2 * exp(TREND + 0.9 * TREND)])


def test_a_report_moves_the_level_by_the_kalman_gain():
    prior, variance = LEVEL * exp(1.9 * TREND), VARIANCE + 2 * 0.01
    timing = 0.035 * 0.6 / (0.4 + 0.02)
    noise = 1 / (0.4 * prior + 0.001) + timing
    level = prior + variance / (variance + noise) * (60 / 0.4 - prior)
    estimates = filtered([99.5, nan, 60, nan], [1, 1, 0.4, 1], share_variance=0.035)
    # Of the excess in the report, the part that is timing is taken off what is to come.
    assert estimates[2] == exactly(60 + 0.6 * level - (60 - 0.4 * level) * timing / noise)
    assert estimates[3] == exactly(level * exp(0.9**2 * TREND + 0.15 * log(level / prior)))


@pytest.mark.parametrize(("count", "share"), [(400, 0.5), (800, 2)])
def test_a_jump_sets_the_level_s_variance_by_the_count_that_is_expected_to_stay(count, share):
    prior = LEVEL * exp(TREND)
    variance = ((400 - 3 * 20) / prior - 2) ** 2
    level = prior + variance / (variance + 1 / (share * prior + 0.001)) * (count / share - prior)
    assert filtered([99.5, count, nan], [1, share, 1])[2] == exactly(level * exp(0.9 * TREND + 0.15))


def test_a_count_that_is_expected_to_fall_is_scaled_down_and_has_no_timing_noise():
    gain = 1000.01 / (1000.01 + 1 / 100.001)
    level = 80 + gain * (79.6 - 80)
    assert filtered([99.5, nan], [1.25, 1], share_variance=1.0) == exactly([79.6, level * (level / 80) ** 0.15])


def test_a_count_that_is_expected_to_rise_is_never_estimated_below_its_report():
    assert filtered([99.5, 200], [1, 0.9], share_variance=5.0)[1] == 200


@pytest.mark.parametrize(("count", "trend"), [(10_000, 0.15), (10, -0.15)])
def test_one_report_changes_the_trend_by_no_more_than_an_e_fold_would(count, trend):
    _, _, first, second = filtered([99.5, count, nan, nan], 1, state_variance=1000.0)
    assert log(second / first) == pytest.approx(0.9 * (0.9 * TREND + trend), abs=1e-7)


def test_a_missing_report_is_a_zero_if_under_three_cases_should_be_in():
    assert filtered([99.5, nan], [1, 0.029]) == exactly(filtered([99.5, 0], [1, 0.029]))
    assert filtered([99.5, nan], [1, 0.031])[1] == exactly(LEVEL * exp(TREND))


def test_a_level_never_falls_to_zero():
    assert filtered([0, nan], [1, 0.5]) == exactly([0, 0.5 * 0.05])


def test_dates_before_the_first_report_are_zero_and_leave_no_level():
    assert filtered([nan, 99.5, nan], 1) == pytest.approx([0, 99.5, LEVEL * exp(TREND)], rel=1e-7)


@pytest.mark.parametrize(("share", "estimate"), [(0.002, 100), (0.9, 200)])
def test_the_filter_leans_on_earlier_dates_only_as_far_as_a_report_is_uncertain(share, estimate):
    estimates = filtered([100] * 29 + [200 * share], [1] * 29 + [share], 1.0, *RESPONSIVE_FILTER)
    assert estimates[-1] == pytest.approx(estimate, rel=0.05)


@both_steps
@pytest.mark.parametrize("first_day", [0, 9])
def test_each_vintage_of_each_series_has_its_own_filter(step, first_day):
    random, shape = np.random.default_rng(0), (2, 12, 9)
    values, share, pattern = (
        random.uniform(5, 50, shape),
        random.uniform(0.2, 1, shape),
        random.uniform(1, 2, shape[:2]),
    )
    observed, days = random.random(shape) < 0.8, report_days(12, 9, step)
    apart = np.zeros(shape)
    for s in range(2):
        for day in range(first_day, 12 * step):
            t, k = np.nonzero(observed[s] & (days == day))
            apart[s, t, k] = filtered(values[s, t, k], share[s, t, k], pattern[s, t])
    assert development.kalman_estimates(values, share, observed, pattern, step, 0.01, 0.0, first_day) == exactly(apart)
