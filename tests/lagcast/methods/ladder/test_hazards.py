"""Increments, the baseline hazards and their tail, and the recent deviation. Rows are report periods."""

import numpy as np
import pytest
from numpy import nan

from lagcast.methods.ladder import hazards
from tests.harness.triangles import report_days, triangle_of
from tests.lagcast.methods.ladder.triangles import both_steps, developing, exactly

pytestmark = pytest.mark.usefixtures("loops")

DISCOUNT = 0.5 ** (1 / 84)  # of the baseline's sums, a period
SCALE = 0.25001  # the deviation scale of a hazard of 0.5


def unweighted(values, observed=None, is_value=False, step=1, first=0, by_day=1.0):
    """One series' gains and values after them, with running sums that give every cell a weight of 1."""
    values = np.array([values], dtype=float)
    observed = np.ones(values.shape, bool) if observed is None else np.array([observed], dtype=bool)
    sizes = np.full(values.shape, 300 * 2.001) if is_value else np.abs(values) + 100
    known, by_day = np.full(values.shape, 2.001), np.full(values.shape[1] * step, by_day, dtype=float)
    gain, after = hazards._daily_increments(values, observed, sizes, known, by_day, is_value, step, first)
    return gain[0], after[0]


def increments_of(gain, after, step=1):
    gain = np.array(gain, dtype=float)
    return hazards.Increments(triangle_of(gain, step), gain, np.full(gain.shape, after, dtype=float))


def one_date(values, observed=None, **options):
    """The gains and the values after them, by lag, of a date that is followed by unreported ones."""
    lags = len(values)
    seen = np.tile([True] * lags if observed is None else observed, (lags, 1))
    gain, after = unweighted([values, *[[nan] * lags] * (lags - 1)], seen, **options)
    return np.array([gain.diagonal(), after.diagonal()])


def test_a_change_is_entered_in_the_row_of_the_day_that_published_it():
    gain, after = unweighted([[10, 16, 20], [5, 3, 99], [7, 99, 99]])  # 99 would be published later
    assert gain == exactly([[0, 0, 0], [0, 6, 0], [0, -2, 4]])
    assert after == exactly([[0, 0, 0], [0, 16, 0], [0, 3, 20]])


def test_a_weekly_change_is_entered_in_the_row_of_the_week_that_published_it():
    gain, _ = unweighted([[10] * 6 + [11, 13, 17], [10] * 6 + [18, 99, 99]], step=7)
    assert gain == exactly([[0] * 6 + [1, 0, 0], [0] * 6 + [8, 2, 4]])


def test_a_change_is_spread_evenly_over_the_days_between_two_vintages():
    assert one_date([1, 10, 10, 10, 16], [0, 1, 0, 0, 1]) == exactly([[0, 0, 2, 2, 2], [0, 0, 12, 14, 16]])


def test_a_change_over_more_than_a_week_counts_less():
    gain, after = one_date([10] * 14 + [38], [1] + [0] * 13 + [1])
    assert gain[1:] == exactly([2 * (7 / 14) ** 2] * 14)
    assert after[-1] == exactly(38 / 4)


@pytest.mark.parametrize(("report", "is_value", "gain"), [(1, False, 1), (10, False, 10), (11, False, 0), (5, True, 0)])
def test_only_a_small_first_count_has_grown_from_zero(report, is_value, gain):
    assert one_date([nan, report], is_value=is_value) == exactly([[0, gain], [0, gain]])


def test_a_withdrawal_is_no_increment():
    assert one_date([20, nan]) == exactly([[0, 0], [0, 0]])


@pytest.mark.parametrize(("values", "gain", "after"), [([-10, -14], 4, 14), ([0.1, 0.4], 0.3, 0.4), ([-2, 2], 4, 2)])
def test_a_gain_is_a_move_away_from_zero(values, gain, after):
    assert one_date(values, is_value=True)[:, 1] == exactly([gain, after])


@both_steps
def test_increments_from_a_later_period_on_are_the_last_rows_of_all(step):
    random = np.random.default_rng(0)
    values, observed = random.uniform(20, 50, (30, 16)), random.random((30, 16)) < 0.7
    whole = np.array(unweighted(values, observed, step=step))
    for first in (1, 2, 20):
        assert np.array(unweighted(values, observed, step=step, first=first)) == exactly(whole[:, first:])


@pytest.mark.parametrize(
    ("size", "sizes", "known", "weight"),
    [
        (100.0, 100.0, 1.0, 1),  # The first date has only its own size: (100 / 100) ** -0.6.
        (50.0, 50 + 2 * 3200.0, 3.001, 1 / 8),  # Two others of 3,200: 32 ** -0.6.
        (50.0, 50 + 0.5 * 3200, 1.501, 1 / 8),
    ],
)
def test_the_events_of_a_large_count_weigh_less(size, sizes, known, weight):
    assert hazards._weight(size, sizes, known, False) == exactly(weight)


@pytest.mark.parametrize(("size", "counted_as"), [(0.0, 10), (3.0, 10), (10.0, 10), (11.0, 11)])
def test_the_weight_of_an_event_stops_rising_under_a_count_of_10(size, counted_as):
    assert hazards._weight(size, size, 1.0, False) == exactly((100 / counted_as) ** 0.6)


def test_a_value_of_typical_size_weighs_as_300_events():
    assert hazards._weight(7.0, 0.5, 2.0, True) == exactly(300 / 0.25)
    assert hazards._weight(0.0, 0.0, 2.0, True) == 0


def test_a_count_is_weighted_by_the_size_of_the_dates_before_it():
    triangle = triangle_of([[91, 100], [nan, nan], [10, 50], [1, 1]])
    discount = 0.5 ** (2 / 3)
    typical = 100 * discount / (discount - 0.001)
    gain = hazards.Increments.of(triangle, triangle.values).gain
    assert gain[0, :, 1] == exactly([0, 9, 0, 40 * (typical / 100) ** -0.6])


def test_a_value_is_weighted_by_the_long_run_mean_of_its_size():
    triangle = triangle_of([[-1, -2], [-3, -6], [1, 1]], kind="value")
    typical = (2 * DISCOUNT + 6) / (DISCOUNT + 1)
    assert hazards.Increments.of(triangle, triangle.values).gain[0, :, 1] == exactly([0, 300 / 2, 3 * 300 / typical])


def vintage_weights(values, step=1, first_day=0, **options):
    triangle = triangle_of(values, step, **options)
    is_value = triangle.settings.kind == "value"
    return hazards.vintage_weights(triangle.values, triangle.observed, is_value, step, first_day)


@pytest.mark.parametrize(
    ("kind", "before", "now", "weight"),
    [
        ("count", 90, 140, 1),  # With the 10 that a count is granted, 100 were known.
        ("count", 90, 190, 1 / 4),
        ("count", 90, 590, 1 / 100),
        ("count", 90, 40, 1),
        ("count", 90, 10, (100 / 160) ** 2),
        ("count", 0, 5, 1),
        ("count", nan, 10, 1 / 4),
        ("count", nan, 500, 1),  # It had not been published.
        ("count", 90, nan, 1),
        ("value", 0.2, 0.3, 1),
        ("value", 0.2, 0.6, 1 / 16),
        ("value", -0.2, -0.6, 1 / 16),
        ("value", 0.2, 0.04, (0.2 / 0.32) ** 2),
        ("value", nan, 10, 1),
    ],
)
def test_a_vintage_that_changes_the_older_dates_by_over_half_weighs_less_by_the_square(kind, before, now, weight):
    values = [[before, before, now], [7, 7, 7], [7, 7, 7]]
    assert vintage_weights(values, kind=kind) == exactly([1, 1, weight])


@pytest.mark.parametrize(("second", "weight"), [([100, 100, 100], (200 / 600) ** 2), ([400, 400, 100], 1)])
def test_a_vintage_is_judged_by_the_net_change_of_all_series(second, weight):
    values = np.full((2, 3, 3), 7.0)
    values[:, 0] = [90, 90, 390], second
    assert vintage_weights(values) == exactly([1, 1, weight])


@pytest.mark.parametrize(
    ("values", "weights"),
    [
        ([[90, 900, 900], [7, 7, 7], [7, 7, 7]], [1, 1, 1]),
        ([[90, 90, 900], [nan, 50, 50], [7, 7, 7]], [1, 1, 1]),  # It was still the newest that had a report.
        ([[0, 20, 20], [7, 7, 7], [7, 7, 7]], [1, (10 / 40) ** 2, 1]),
    ],
)
def test_the_newest_date_may_grow_quickly_but_not_from_zero(values, weights):
    assert vintage_weights(values) == exactly(weights)


def test_a_weekly_vintage_is_weighed_on_its_day_against_the_vintage_before():
    values = developing([9, 90, 190], 3, 21, step=7)
    assert vintage_weights(values, step=7, vintages=[3, 10, 17]) == exactly([1] * 17 + [1 / 4] + [1] * 3)


@both_steps
def test_the_weights_of_the_vintages_from_a_later_day_on_are_those_of_all(step):
    values = np.random.default_rng(0).uniform(45, 50, (1, 12, 16))
    values *= 3.0 ** (report_days(12, 16, step) - 4 * step).clip(0)
    whole = vintage_weights(values, step, kind="value")[8 * step :]
    assert (whole < 0.5).all()
    assert vintage_weights(values, step, first_day=8 * step, kind="value")[8 * step :] == exactly(whole)


@pytest.mark.parametrize(
    ("values", "is_value", "gain", "after"),
    [([20, 100], False, 20, 40), ([100, 20], False, -20, 80), ([-0.2, -1], True, 0.2, 0.4)],
    ids=["rise", "fall", "value"],
)
def test_a_vintage_s_weight_scales_its_change_and_then_the_evidence_of_that(values, is_value, gain, after):
    assert one_date(values, is_value=is_value, by_day=[1, 1 / 4])[:, 1] == exactly([gain / 4, after / 4])


def test_a_change_over_several_days_has_the_weight_of_the_vintage_that_published_it():
    assert one_date([20, 20, 100], [1, 0, 1], by_day=[1, 1, 1 / 4]) == exactly(np.array([[0, 10, 10], [0, 30, 40]]) / 4)


def test_a_catch_up_vintage_teaches_little():
    triangle = triangle_of([[30, 30, 100], [7, 7, 7], [7, 7, 7]])
    increments, weight = hazards.Increments.of(triangle, triangle.values), (40 / 140) ** 2
    assert increments.gain[0, 2, 2] == exactly(weight * 70 * weight)
    assert increments.after[0, 2, 2] == exactly(weight * (30 + 70 * weight))


def test_a_lag_is_seen_from_the_first_period_in_which_any_series_reached_it():
    after = np.array([[[0, 0], [0.5, 0], [0, 0]], [[0, 0], [0, 0], [0, 0.5]]])
    assert increments_of(after, after).seen.tolist() == [[False, False], [True, False], [True, True]]


def test_the_events_followed_to_a_lag_are_summed_over_series_and_never_forgotten():
    after = np.array([[[1, 0], [2, 0], [0, 0]], [[4, 0], [0, 0], [8, 16]]])
    assert increments_of(0 * after, after).events == exactly([[5, 0], [7, 0], [15, 16]])


def test_a_hazard_is_adjusted_in_units_that_vanish_at_0_and_at_1():
    scale = hazards.deviation_scale(np.array([-0.5, 0, 0.2, 1, 1.5]))
    assert scale == exactly(np.array([0.5, 0, 0.2 * 0.8, 0, 0]) + 1e-5)


def test_one_cell_s_evidence_is_capped():
    # 8 events are expected, so the cap is 2 * (8 + sqrt(8 + 1)).
    after = 8 / SCALE
    increments = increments_of(after / 2 + np.array([[[5]], [[100]], [[-100]]]), after)
    excess, expected = increments.evidence(np.full((1, 1, 1), 0.5), bandwidth=1, half_life=1, cap=2)
    assert excess.ravel() == exactly([5, 22, -22])
    assert expected.ravel() == exactly([8, 8, 8])


def test_evidence_is_discounted_by_season_and_shared_with_nearby_lags():
    increments = increments_of([[[208, 200], [200, 200], [201, 200]]], 400)
    excess, expected = increments.evidence(np.full((1, 1, 1), 0.5), np.log(2), half_life=1, cap=3, season=2)
    neighbour = np.exp(-0.5)  # Lags 0 and 1 are one bandwidth apart.
    assert excess[0] == exactly(np.outer([8, 0, 8 / 4 + 1], [1, neighbour]))
    assert expected[0, :, 0] == exactly(400 * SCALE * (1 + neighbour) * np.array([1, 1, 1.25]))


def test_a_hazard_moves_halfway_when_the_evidence_equals_the_prior_and_stays_under_1():
    increments, half = increments_of([[[240]], [[400]]], 400), np.full((1, 1, 1), 0.5)
    assert increments.refined(half, prior=400 * SCALE, bandwidth=1)[0] == exactly([[(0.5 + 0.6) / 2]])
    assert increments.refined(half, prior=0, bandwidth=1).ravel() == exactly([0.6, 0.999])


def test_the_pooled_hazard_is_a_ratio_of_discounted_sums_with_one_more_event_that_was_not_revised():
    hazard, _ = hazards.baseline(increments_of([[[100], [300]]], [[[400], [600]]], step=7))
    assert hazard.ravel() == exactly([100 / 401, (100 * DISCOUNT + 300) / (400 * DISCOUNT + 600 + 1)])


def unit(hazard):
    return hazard * (1 - hazard) + 1e-5


def test_each_weekday_is_shrunk_toward_the_pooled_hazard():
    # Two Mondays, and nothing between. So the other weekdays have the pooled hazard, as the first Monday fades.
    gain, after, left = np.zeros((1, 8, 1)), np.zeros((1, 8, 1)), DISCOUNT ** np.arange(8)
    gain[0, [0, 7], 0], after[0, [0, 7], 0] = (100, 300), 400
    between, week = 100 * left[1:7] / (400 * left[1:7] + 1), left[7]
    old, new = 100 / 401, (100 * week + 300) / (400 * week + 400 + 1)
    first = old + unit(old) * (100 - 400 * old) / (400 * unit(old) + 3)
    second = new + unit(new) * (300 - 400 * new + week * (100 - 400 * old)) / (400 * (unit(new) + week * unit(old)) + 3)
    assert hazards.baseline(increments_of(gain, after))[0].ravel() == exactly([first, *between, second])


@both_steps
def test_each_series_is_shrunk_toward_its_block(step):
    gain, block = np.array([220, 180]), 400 / 801
    if step == 1:  # Only days have a weekday.
        block += unit(block) * (400 - 800 * block) / (800 * unit(block) + 3)
    series = block + unit(block) * (gain - 400 * block) / (400 * unit(block) + 20)
    assert hazards.baseline(increments_of(gain[:, None, None], 400, step))[0].ravel() == exactly(series)


def test_the_baseline_recovers_the_share_of_a_value_that_each_day_adds():
    triangle = triangle_of(developing([500, 750, 1000], 90, 24))
    hazard, _ = hazards.baseline(hazards.Increments.of(triangle, triangle.values))
    assert hazard[0, -1, 1:4] == pytest.approx([250 / 750, 250 / 1000, 0], abs=2e-3)


def held_under_1(*tail):
    return [hazard * np.tanh(sum(tail)) / sum(tail) for hazard in tail]


def test_the_tail_falls_with_the_square_of_the_lag_from_the_last_lags_seen():
    hazard = np.array([[0, 0.5, 0.4, 2 / 4**2, 0.3, 4 / 6**2, 0, 0], [0.1] * 8])
    seen = np.array([[0, 1, 1, 1, 0, 1, 0, 0], [0] * 8], dtype=bool)
    # The lags from 0.6 * 5 on that were seen are 3 and 5, at heights of 2 and 4.
    assert hazards._tail(hazard, seen) == exactly([[0] * 6 + held_under_1(3 / 7**2, 3 / 8**2), [0] * 8])


def test_a_vintage_that_adds_to_all_lags_alike_gives_a_tail_that_sums_to_less_than_1():
    seen = np.arange(60)[None] < 7
    assert 0.98 < hazards._tail(0.6 * seen, seen).sum() < 1


def test_the_baseline_takes_the_tail_where_no_lag_has_been_seen():
    hazard, tail = hazards.baseline(increments_of([[[0, 90, 0, 0]]], [[[0, 400, 0, 0]]], step=7))
    height = 90 / 401 * 2**2
    assert tail == exactly([[0, 0, *held_under_1(height / 9, height / 16)]])
    assert hazard[0] == exactly([[0, 90 / 401, *tail[0, 2:]]])


def test_the_recent_deviation_is_the_last_periods_excess_over_what_was_expected():
    deviation = hazards.recent_deviation(increments_of([[[220], [190]]], 400), np.full((1, 1, 1), 0.5))
    expected, discount = 400 * SCALE, 0.5 ** (1 / 2)
    assert deviation == exactly([[[20 / (expected + 30)], [(20 * discount - 10) / (expected * (discount + 1) + 30)]]])


def test_a_series_recent_deviation_is_shrunk_toward_its_block_s():
    deviation = hazards.recent_deviation(increments_of([[[240]], [[190]]], 400), np.full((1, 1, 1), 0.5))
    pooled = (40 - 10) / (800 * SCALE + 30)
    assert deviation.ravel() == exactly((np.array([40, -10]) + 30 * pooled) / (400 * SCALE + 30))
