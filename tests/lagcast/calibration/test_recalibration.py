import numpy as np
import pytest

from lagcast.calibration import recalibration
from lagcast.core.quantiles import LEVELS, MEDIAN, normal_scores, widen_tails
from tests.harness.triangles import by_hand, certain

NORMAL = normal_scores(LEVELS)
WITHIN_80 = slice(4, -4)


def shifted(today, past, outcomes, band=None, past_band=None):
    band = np.zeros(today.shape[1], int) if band is None else np.array(band)
    past_band = np.zeros(past.shape[1], int) if past_band is None else np.array(past_band)
    return recalibration.shifted_outward(today, band, past, past_band, np.array(outcomes, float))


def test_the_tails_are_widened_by_the_factor_at_the_95_percent_interval_and_not_at_all_within_the_80():
    wider = widen_tails(10 + NORMAL, 1.5) - 10
    assert wider[WITHIN_80] == pytest.approx(NORMAL[WITHIN_80])
    assert wider[[1, -2]] == pytest.approx([-1.5 * 1.96, 1.5 * 1.96], abs=1e-3)
    assert wider[-3] == pytest.approx(1.645 * (1 + 0.5 * (1.645 - 1.28) / 0.68), abs=1e-3)


def test_each_level_moves_to_the_same_quantile_of_past_misses():
    """A method that was always certain of 100, where the outcomes were 50, 51, ... 149."""
    [[result]] = shifted(certain([[100]]), certain([[100] * 100]), [np.arange(50, 150)])
    expected = 50 + np.floor(100 * LEVELS)
    expected[MEDIAN] = 100
    assert result == pytest.approx(widen_tails(expected, 1.5))


def test_intervals_that_were_too_narrow_are_widened_and_none_is_narrowed():
    outcomes = 20 + normal_scores((np.arange(4000) + 0.5) / 4000)[None]
    for width, expected in ((0.2, 1), (3, 3)):
        past = 20 + width * NORMAL + np.zeros((1, 4000, 1))
        assert shifted(past[:, :1], past, outcomes)[0, 0] - 20 == pytest.approx(
            widen_tails(expected * NORMAL, 1.5), abs=0.01
        )


def test_a_cell_s_unit_is_its_80_percent_width_and_the_mean_of_its_band_s():
    quantiles = np.array([1.0, 3, 10, np.nan])[None, :, None] * LEVELS / 0.8
    unit = recalibration._unit(quantiles, np.array([0, 0, 2, 5]))
    assert unit.ravel() == pytest.approx(np.array([1 + 2, 3 + 2, 10 + 10, 0]) + 0.002)


def test_a_narrower_interval_moves_less_far():
    past = 100 + 10 * NORMAL + np.zeros((1, 40, 1))
    [[result]] = shifted(100 + NORMAL[None, None], past, [[130] * 40])
    assert result[-5] == pytest.approx(100 + 30 / 10, abs=1e-2)
    assert result[4] == pytest.approx(100 + NORMAL[4])


@pytest.mark.parametrize(("own_cells", "expected"), [(30, 101), (29, 105)])
def test_a_band_with_too_few_outcomes_borrows_the_others(own_cells, expected):
    outcomes = [[*[101] * own_cells, *[np.nan] * (40 - own_cells), *[105] * 60]]
    result = shifted(certain([[100, 100]]), certain([[100] * 100]), outcomes, [0, 1], [0] * 40 + [1] * 60)
    assert result[0, :, -5] == pytest.approx([expected, 105])


def test_with_no_outcome_only_the_tails_are_widened():
    today = 10 + NORMAL[None, None]
    assert shifted(today, today, [[np.nan]]) == pytest.approx(widen_tails(today, 1.5))


def test_a_miss_of_many_narrow_widths_neither_blows_up_a_wide_interval_nor_takes_one_below_zero():
    """Values at 5 fell to zero, where the method had been sure. Today's are at 5 and at zero, and less sure."""
    past, today = 5 + 1e-5 * NORMAL + np.zeros((2, 40, 1)), np.array([5, 0])[:, None, None] + 0.1 * NORMAL
    assert shifted(today, past, np.zeros((2, 40)))[:, 0, 1] == pytest.approx([0, -0.294], abs=0.001)
    assert shifted(today, past, np.full((2, 40), -2))[1, 0, 1] == -2


@pytest.mark.parametrize(("cadence", "target_lag"), [("day", 4), ("week", 28)])
@pytest.mark.parametrize(("plain", "upper"), [(False, 99), (True, 49)])
def test_a_method_that_has_missed_a_doubling_gets_an_interval_that_reaches_it(cadence, target_lag, plain, upper):
    """Every date is 49 until it is 99 at its target lag. Its method is certain that nothing will change."""
    values = np.where(np.arange(50) < target_lag + 6 * (cadence == "week"), 49, 99) + np.zeros((1, 40, 1))
    triangle = by_hand(values, cadence=cadence, target_lag=target_lag, plain=plain, retrain_days=300)
    logs = np.log1p(triangle.values)
    result = recalibration.recalibrated(triangle, 1, np.ones(1), lambda t, k: certain(logs[:, t, k]))
    assert (result[0, :, MEDIAN], result[0, :, -5]) == (pytest.approx([49] * 4), pytest.approx([upper] * 4))
