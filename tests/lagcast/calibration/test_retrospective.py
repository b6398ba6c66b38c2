from dataclasses import replace

import numpy as np
import pytest

from lagcast.calibration.recalibration import bands
from lagcast.calibration.retrospective import Retrospective
from lagcast.core.signal import Settings
from tests.harness.triangles import TODAY, never_revised


def ages_and_lags(triangle, seen_days=0):
    t, k, weight = Retrospective.of(triangle, seen_days)
    assert (weight == 1).all()
    by_age = {}
    for age, lag in zip((TODAY - triangle.references[t]).tolist(), triangle.lags[k].tolist(), strict=True):
        by_age.setdefault(age, []).append(lag)
    return by_age


def test_the_cells_are_of_dates_that_the_model_has_not_seen_and_that_have_since_doubled_their_age():
    """The cut-off was 3 days ago, so the model has seen the dates that are 5 + 3 days old."""
    triangle, every = never_revised(np.ones((1, 20)), target_lag=5), [0, 1, 2, 3, 4]
    assert ages_and_lags(triangle) == {1: [0], 2: [0, 1], 3: [0, 1], 4: [0, 1, 2], 5: every, 6: every, 7: every}
    assert max(ages_and_lags(triangle, seen_days=2)) == 9


def test_a_week_must_have_aged_by_a_week_and_its_early_days_count_only_if_something_was_reported():
    triangle = never_revised(np.ones((2, 6)), lags=40, newest_lag=1, cadence="week", target_lag=21)
    triangle.parts[0, 0, :, :8], triangle.parts[0, 1, :, :5] = np.nan, np.nan  # One is first out at lag -1.
    by_age = ages_and_lags(triangle)
    assert (1 not in by_age, by_age[8], by_age[15]) == (True, [-1, 0, 1], list(range(-1, 8)))
    triangle.parts[0, 1, :, :8] = np.nan
    assert ages_and_lags(replace(triangle))[8] == [0, 1]


def test_a_day_with_no_vintage_has_no_cell():
    triangle = never_revised(np.ones((1, 20)), target_lag=5)
    by_age = ages_and_lags(replace(triangle, vintages=triangle.vintages[triangle.vintages != TODAY - 4]))
    assert (by_age[4], by_age[6]) == ([1, 2], [0, 1, 3, 4])


@pytest.mark.parametrize(("series", "size"), [(1, 1500), (10, 500), (64, 120)])
def test_a_sample_favours_young_reports_and_stands_for_all(series, size):
    triangle = never_revised(np.ones((series, 120)), lags=81, target_lag=80)
    _, k, weight = Retrospective.of(triangle)
    eligible = sum(80 if age >= 80 else age // 2 + 1 for age in range(1, 83))
    if size < 1500:  # In a larger sample the youngest are certain to be drawn.
        assert len(k) == pytest.approx(size, abs=1)
        assert weight * 1 / np.sqrt(1 + k) == pytest.approx(weight[0] / np.sqrt(1 + k[0]))
    assert (len(k) <= size, weight.min() >= 1, weight.sum()) == (True, True, pytest.approx(eligible, rel=0.03))


def test_a_weekly_report_s_youth_counts_in_weeks():
    triangle = never_revised(np.ones((64, 20)), lags=70, cadence="week", target_lag=56)
    _, k, weight = Retrospective.of(triangle)
    weeks = np.maximum(triangle.lags[k], 0) / 7
    assert weight / np.sqrt(1 + weeks) == pytest.approx(weight[0] / np.sqrt(1 + weeks[0]))


def test_a_cell_s_outcome_is_its_target_or_else_today_s_median_and_none_if_it_had_no_report():
    triangle = never_revised(np.ones((1, 4)), target_lag=2)
    triangle.parts[0, 0, 1, 0] = np.nan
    triangle = replace(triangle, vintages=triangle.vintages[1:])
    cells = Retrospective(np.array([0, 0, 1, 1, 2]), np.array([0, 1, 0, 1, 0]), np.ones(5))
    outcomes = cells.outcomes(triangle, np.array([[10, 20, np.nan, np.nan]]), np.array([[30.0, 40]]))
    np.testing.assert_array_equal(outcomes, [[np.nan, 10, np.nan, 20, 30]])


@pytest.mark.parametrize(("step", "overdue"), [(1, 9), (7, 15)])
def test_a_target_is_no_outcome_if_it_passed_when_a_release_was_over_a_week_overdue(step, overdue):
    """Releases come every `step` days, and pause for the last 21."""
    triangle = never_revised(np.ones((1, 90)), target_lag=25, lags=30)
    last = triangle.as_of - 21
    triangle = replace(triangle, vintages=np.append(np.arange(last - 56, last + 1, step), triangle.as_of))
    due = triangle.references + 25
    assert (due[triangle.is_cut_short] - last).tolist() == list(range(overdue, 21))
    t = np.flatnonzero(np.isin(due - last, [overdue - 1, overdue]))
    cells = Retrospective(t, last - triangle.references[t], np.ones(2))
    np.testing.assert_array_equal(cells.outcomes(triangle, triangle.targets, np.ones((1, 25))), [[1, np.nan]])


def test_each_band_of_lags_is_about_twice_as_wide_as_the_last():
    lags = np.array([0, 1, 2, 3, 4, 7, 8, 14, 15, 28, 29])
    assert bands(lags, Settings()).tolist() == [
        0,
        1,
        2,
        2,
        3,
        3,
        4,
        4,
        5,
        5,
        6,
    ]
    assert bands(np.array([-6, 6, 7, 14]), Settings(cadence="week")).tolist() == [0, 0, 1, 2]
