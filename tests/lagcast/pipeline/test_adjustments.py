"""Each stage, on quantiles and triangles that are made by hand."""

import numpy as np
import pytest

from lagcast.core.quantiles import LEVELS, normal_scores
from lagcast.core.results.nowcast import Verdict
from lagcast.pipeline import adjustments, guards
from tests.harness.triangles import TODAY, by_hand, certain, context_of, never_revised

NORMAL = normal_scores(LEVELS)


def through(stage, triangle, quantiles, **more):
    """A stage's result. It must leave its input alone, since the context holds that too."""
    quantiles.flags.writeable = False
    return stage(quantiles, context_of(triangle, quantiles, **more))


def test_after_reporting_has_slowed_a_low_report_s_upper_bound_reaches_the_former_level():
    """The last 14 days are since the shift. Of the last two, one is under 80% of the level of 99, and one is not."""
    reports = np.array([[*[99] * 26, *[30] * 12, 70, 90]] * 2 + [[99] * 40])
    quantiles = certain(reports[:, -20:])
    triangle = never_revised(reports, lags=30, target_lag=20)
    result = through(adjustments.allow_for_anomalies, triangle, quantiles, delay_ratio=[30, 1.5, 1])
    assert result[..., :-2].tolist() == quantiles[..., :-2].tolist()
    assert 99 < result[0, 6, -2] < result[0, -2, -2] < 2 * 99  # The forecast's, which widens as it goes on.
    assert result[0, [5, -1], -1].tolist() == [99, 90]
    assert result[1, 6, -2:].tolist() == [round(30 * 1.5**2)] * 2  # No more than the delay could explain.
    assert result[2].tolist() == quantiles[2].tolist()


def test_a_mixture_gives_each_part_its_share_of_the_levels():
    zero, ten = certain([0, 0, 0]), certain([10, 10, 10])
    likely, slight, negligible = adjustments.mixture(zero, ten, np.array([0.32, 0.05, 0.049]))
    assert likely.tolist() == (10 * (LEVELS > 0.68)).tolist()
    assert (slight[-2:].tolist(), negligible.max()) == ([10, 10], 0)
    [halves] = adjustments.mixture(LEVELS[None], 5 + LEVELS[None], np.array([0.5]))
    assert halves[np.searchsorted(LEVELS, [0.1, 0.25, 0.75])].tolist() == [0.2, 0.5, 5.5]
    [nearly_sure] = adjustments.mixture(zero[:1], ten[:1], np.array([0.999]))
    assert nearly_sure.tolist() == [0, 0, *[10] * 21]


def test_during_an_outage_zeros_are_mixed_with_the_nowcast_from_before_it():
    """Since two days ago, the first and the last series have released a zero and then nothing."""
    reports = np.array([[*[99] * 28, 0, np.nan], [50] * 30, [*[99] * 28, 0, np.nan]])
    triangle, asked = never_revised(reports, target_lag=5), []

    def predict(then):
        asked.append((then.as_of, len(then.series)))
        return certain(np.full((2, 5), 99))

    quantiles = certain(np.nan_to_num(reports[:, -5:], nan=7))
    outages = {"last_active_vintage": [TODAY - 2, TODAY, TODAY - 2], "backfill_chance": [0.32, 0, 0.01]}
    result = through(adjustments.allow_for_anomalies, triangle, quantiles, predict=predict, **outages)
    assert asked == [(TODAY - 2, 2)]
    assert result[0, :3] == pytest.approx(quantiles[0, :3])
    assert (result[0, 3] > 0).tolist() == (LEVELS > 0.68).tolist()
    assert result[0, 3, np.searchsorted(LEVELS, 0.85)] == pytest.approx(99, rel=0.05)  # the middle of its 32%
    assert (result[1].tolist(), result[2, 3].max()) == (quantiles[1].tolist(), 0)


def test_on_its_first_day_a_level_shift_that_added_cases_may_add_as_many_again():
    """The first three series have shifted today, and the fourth earlier."""
    triangle, quantiles = never_revised(np.full((4, 5), 100), target_lag=1), certain([[100]] * 4)
    context = context_of(triangle, quantiles, reversal_factor=[0.6, 2, 1, 0.6], is_new_shift=[True] * 3 + [False])
    assert adjustments.if_repeated(quantiles, context)[:, 0, 0].tolist() == [140, 100, 100, 100]
    assert adjustments.allow_for_anomalies(quantiles, context)[0, 0, [1, 2, -3, -2]].tolist() == [60, 100, 100, 140]


def test_only_the_outer_levels_make_room_for_a_level_shift_that_may_be_taken_back():
    triangle, quantiles = never_revised(np.ones((3, 4)), target_lag=1), 100 + NORMAL + np.zeros((3, 1, 1))
    result = through(adjustments.allow_for_anomalies, triangle, quantiles, reversal_factor=[0.1, 2, 1])
    expected = quantiles.copy()
    expected[0, :, :2] *= 0.1
    expected[1, :, -2:] *= 2
    assert result.tolist() == expected.tolist()


@pytest.mark.parametrize(("kind", "own", "expected"), [("count", 2, 3), ("count", 2.5, 2.6), ("value", 2, 2.6)])
def test_counts_are_rounded_if_the_method_s_own_were_whole(kind, own, expected):
    triangle = never_revised([[1, 1]], kind=kind, target_lag=1)
    result = through(adjustments.allow_for_anomalies, triangle, certain([[own]]), reversal_factor=[2.6 / own])
    assert result.max() == pytest.approx(expected)


WILD = np.linspace(1e6, -1e6, len(LEVELS))


@pytest.mark.parametrize(
    ("kind", "first_then_later", "window", "bounds"),
    [
        ("count", (4, 9), 1, (4, 12 * (9 + 1))),  # It has never fallen, so it is not predicted to.
        ("count", (4, 9), 2, (4 + 9, 12 * (2 * 9 + 1))),
        ("count", (9, 4), 1, (0, 12 * (9 + 1))),
        ("value", (4, 9), 1, (0, 12 * 9)),
        ("value", (4, -9), 1, (-12 * 9, 12 * 9)),
    ],
)
def test_quantiles_are_ordered_and_within_what_the_series_history_supports(kind, first_then_later, window, bounds):
    first, later = first_then_later
    triangle = by_hand([[[first, later, later, later]] * 5], kind=kind, target_lag=1)
    [[result]] = through(guards.keep_in_bounds, triangle, WILD[None, None].copy(), window=window)
    assert ((result[0], result[-1]), (np.diff(result) >= 0).all()) == (bounds, True)


def test_a_fraction_stays_within_0_and_1_and_has_seven_digits_and_no_negative_zero():
    triangle = by_hand(np.ones((1, 3, 3)), np.full((1, 3, 3), 100), kind="fraction", target_lag=1)
    quantiles = np.array([[[-0.0, *[1 / 3] * 21, 5]]])
    [[result]] = through(guards.keep_in_bounds, triangle, quantiles)
    assert (str(result[0]), result[1], result[-1]) == ("0.0", 0.3333333, 1)


def test_rounding_never_takes_a_count_below_a_report_that_it_cannot_fall_from():
    triangle = never_revised([[1 / 3, 1 / 3]], target_lag=1)
    assert through(guards.keep_in_bounds, triangle, certain([[0]])).min() == 1 / 3


def test_a_series_that_the_method_could_not_serve_gets_its_report_and_zero_for_none():
    triangle = never_revised([[5, 6, np.nan]] * 2, target_lag=2)
    verdicts = [Verdict("auto", "cold_start"), Verdict("uncorrected", "failed")]
    result = through(guards.keep_in_bounds, triangle, certain([[8, 8], [np.nan, 8]]), verdicts=verdicts)
    assert result.tolist() == certain([[8, 8], [6, 0]]).tolist()
