"""Window sums, extrapolated growth, and the point estimates of histories with no noise."""

import numpy as np
import pytest

from lagcast.methods.ladder import estimates, hazards
from lagcast.methods.ladder.estimates import PointEstimates
from tests.harness.triangles import report_days, triangle_of
from tests.lagcast.methods.ladder.triangles import both_steps, developing, exactly


def estimated(values, step=1, window=1, **settings):
    """With the target at the fourth period's first day."""
    return PointEstimates.of(triangle_of(values, step, target_lag=3 if step == 1 else 15, **settings), window)


def regular(curve, step=1, periods=60):
    return developing(curve, periods, 36, step)


@both_steps
def test_a_window_s_earlier_dates_go_on_growing_until_the_window_s_target(step):
    single = np.array([100.0, 200, 300])[None, :, None] + np.arange(2 * step + 3)
    shares, before = np.tile([0.8, 0.4, 0.2], (*single.shape, 1)), single.copy()
    k = np.arange(2)
    expected = [100 + k, 200 + k + 2 * (100 + step + k), 300 + k + 2 * (200 + step + k) + 4 * (100 + 2 * step + k)]
    assert estimates.window_sums(single, shares, step, target=1) == exactly([expected])
    assert estimates.window_sums(single, shares[..., :2], step, target=1)[0, 1] == exactly(expected[1])
    assert estimates.window_sums(single, shares[..., :1], step, target=1) == exactly(before[..., :2])
    assert single == exactly(before)


def test_extrapolated_growth_is_the_size_of_the_tail_still_ahead_on_the_day_of_the_report():
    tail = np.array([[1, 2, -4, 99], [10, -20, 40, 99], [100, 200, 400, 99]])
    assert estimates.guessed_growth(tail, 1, target=2) == exactly([[6, 40, 0], [60, 400, 0], [600, 400, 0]])


def test_weekly_extrapolated_growth_is_by_the_tail_of_the_last_whole_week():
    tail = np.array([1.0, 10, 100, 1000])[:, None] * np.ones(12)
    assert estimates.guessed_growth(tail, 7, target=9)[1, [0, 6, 7, 9]] == exactly([9, 3, 2 * 10, 0])


@both_steps
@pytest.mark.parametrize("window", [1, 2])
@pytest.mark.parametrize("kind", ["count", "value"])
def test_a_regular_history_is_developed_to_its_final_values(step, window, kind):
    point = estimated(regular([500, 750, 1000], step), step, window, kind=kind)
    assert point.denominator is None
    for estimate in (point.main, point.smooth):
        assert estimate.shape == (1, 60, 3 * step + 1)
        assert estimate[0, -4] == pytest.approx(np.full(3 * step + 1, 1000 * window), rel=0.006)


def test_a_fraction_is_the_ratio_of_its_parts_estimates():
    point = estimated([regular([100, 150, 300]), regular([500, 750, 1000])], kind="fraction")
    assert [point.main[0, -1, 0], point.smooth[0, -1, 0]] == pytest.approx([0.3] * 2, rel=0.01)
    assert point.denominator[0, -1, 0] == pytest.approx(1000, rel=0.005)


def test_a_fraction_is_at_most_1_and_is_0_with_no_denominator():
    assert estimates._fraction(np.array([1.0, 5, 5]), np.array([4.0, 4, 0])) == exactly([0.25, 1, 0])


@pytest.mark.parametrize(("kind", "newest"), [("count", (1100, 1900)), ("value", (1990, 2010))])
def test_only_a_count_leans_on_earlier_dates_and_its_smooth_estimate_leans_harder(kind, newest):
    values = regular([500, 750, 1000])
    values[0, -1] *= 2
    point = estimated(values, kind=kind)
    assert newest[0] < point.main[0, -1, 0] < newest[1]
    assert (point.smooth[0, -1, 0] < 0.9 * point.main[0, -1, 0]) == (kind == "count")


def test_a_fraction_s_parts_are_plain_ladders_but_for_the_smooth_estimate():
    numerator = regular([100, 150, 200])
    numerator[0, -1] *= 2
    point = estimated([numerator, regular([500, 750, 1000])], kind="fraction")
    assert point.main[0, -1, 0] == pytest.approx(0.4, rel=0.005)
    assert 0.2 < point.smooth[0, -1, 0] < 0.3


def test_the_recent_deviation_is_applied_to_the_days_ahead(monkeypatch):
    monkeypatch.setattr(hazards, "recent_deviation", lambda increments, hazard: np.full(hazard.shape, 0.5))
    point = estimated(regular([500, 750, 1000]), kind="value")
    share = (2 / 3 - 0.5 * 0.97 * 2 / 9) * (3 / 4 - 0.5 * 0.97**2 * 3 / 16)
    assert point.main[0, -1, 0] == pytest.approx(500 / share, rel=0.003)


def test_a_series_that_crosses_zero_is_not_developed_and_teaches_the_others_nothing():
    crossing = regular([100, 900, 5000])
    crossing[0, 0] *= -1
    point = estimated(np.concatenate([crossing, regular([500, 750, 1000])]), kind="value")
    assert point.main[0, -1, 0] == exactly(100)
    assert point.main[1, -1, 0] == pytest.approx(1000, rel=0.005)


@pytest.mark.parametrize(("kind", "is_learned"), [("value", False), ("count", True)])
def test_growth_from_zero_is_learned_of_a_count_but_not_of_a_value(kind, is_learned):
    values = regular([1000])
    values[0, :-1:2, 0] = 0
    newest = estimated(values, kind=kind).main[0, -1, 0]
    assert (newest != pytest.approx(1000)) == is_learned


def test_a_holiday_leaves_a_count_s_estimates_where_they_were_if_the_country_is_known():
    """The last vintage is of Christmas Day, and adds nothing."""
    values = regular([500, 750, 1000], periods=80)
    values[0, -2, 1], values[0, -3, 2] = 500, 750
    told, blind = (estimated(values, country=one).main[0, [-2, -3], [1, 2]] for one in ("DE", None))
    assert told == pytest.approx([1000] * 2, rel=0.02)
    assert blind.max() < 800


def test_a_young_history_s_unseen_lags_are_extrapolated():
    # At lag 1, the second day shows a gain of 100 in 300 events. The pooled hazard sets the tail's height.
    point, pooled = estimated(regular([500, 750, 1000], periods=2), kind="value"), 100 / 301
    height, unit = 4 * pooled, pooled * (1 - pooled)
    hazard = pooled + unit * (100 - 300 * pooled) / (300 * unit + 3)
    tail = height / np.arange(3, 37) ** 2
    tail *= np.tanh(tail.sum()) / tail.sum()
    assert point.guessed[1, 0] == pytest.approx(tail[:2].sum())
    assert point.main[0, 1, 0] == pytest.approx(500 / ((1 - hazard) * np.prod(1 - tail[:2])), rel=1e-4)


@both_steps
@pytest.mark.parametrize("window", [1, 2])
def test_a_spike_is_added_as_it_stands_and_changes_no_other_estimate(step, window):
    values = regular([500, 750, 1000], step)
    plain, added = estimated(values, step, window), np.zeros((1, 60, 1))
    values[0, 50] += 9000
    added[0, 50 : 50 + window] = 9000
    point, is_out = estimated(values, step, window), report_days(60, 3 * step + 1, step) < 60 * step
    for name in ("main", "smooth"):
        assert (getattr(point, name) * is_out) == exactly((getattr(plain, name) + added) * is_out)
    assert plain.if_spikes_grow is None


@pytest.mark.parametrize(("window", "lag", "grown"), [(1, 0, 18_000), (1, 1, 12_000), (1, 2, 9000), (2, 0, 18_000)])
def test_if_a_spike_grows_it_does_so_as_any_report_of_its_age(window, lag, grown):
    values = regular([500, 750, 1000])
    values[0, 50] += 9000
    point = estimated(values, window=window)
    assert point.if_spikes_grow[0, 50, lag] == pytest.approx(1000 * window + grown, rel=0.006)
    assert point.if_spikes_grow[0, [49, 52]] == exactly(point.main[0, [49, 52]])


def test_only_a_count_has_spikes():
    values = regular([500, 750, 1000])
    values[0, -1] += 9000
    point = estimated(values, kind="value")
    assert point.if_spikes_grow is None
    assert point.main[0, -1, 0] == pytest.approx(2 * 9500, rel=0.006)
