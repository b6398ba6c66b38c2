"""Weighing a nowcast against the curve, on the log scale."""

import numpy as np
import pytest
from scipy import stats

from lagcast.core.quantiles import LEVELS, MEDIAN, QUARTILES
from lagcast.methods.auto import curve
from lagcast.methods.auto.curve import Departures
from lagcast.methods.auto.curve_prior import CurvePrior
from tests.harness.triangles import certain, close
from tests.lagcast.methods.auto.handmade import cells_of

NORMAL, STUDENT = stats.norm.ppf(LEVELS), stats.t(curve.DEGREES_OF_FREEDOM)


def prior_of(centre, spread, shape=(1, 1)):
    return CurvePrior(centre + np.zeros(shape), spread + np.zeros(shape))


@pytest.mark.parametrize("power", [0, 0.3, 1])
def test_the_posterior_is_the_nowcast_times_a_power_of_the_prior_s_density(power):
    x = np.linspace(4, 6, 4001)
    mass = (stats.norm.pdf(x, 5, 0.1) * STUDENT.pdf((x - 5.1) / 0.15) ** power).cumsum()
    [[posterior]] = curve.posterior(5 + 0.1 * NORMAL[None, None], prior_of(5.1, 0.15), np.full((1, 1), power))
    assert posterior[2:-2] == close(np.interp(LEVELS, mass / mass[-1], x)[2:-2], abs=0.003)


@pytest.mark.parametrize(("width", "spread"), [(0, 0.1), (0.5, np.inf)])
def test_a_certain_nowcast_or_a_prior_that_knows_nothing_leaves_the_nowcast_as_it_is(width, spread):
    nowcast = 5 + width * NORMAL[None, None]
    assert curve.posterior(nowcast, prior_of(7, spread), np.ones((1, 1))) == close(nowcast)


@pytest.mark.parametrize("centre", [4, 5, 6])
def test_a_long_tail_ends_where_the_prior_s_would_from_its_centre_or_the_median_whichever_is_further_out(centre):
    nowcast = 5 + 0.4 * (LEVELS - 0.5) / 0.5  # Its quartiles are 0.4 apart.
    nowcast[[0, -1]] = -20, 30
    [[cut]] = curve.no_wider_than_a_forecast(nowcast[None, None], prior_of(centre, 0.3))
    reach = np.arcsinh(STUDENT.ppf(0.99) * 0.5)
    assert cut == close([min(centre, 5) - reach, *nowcast[1:-1], max(centre, 5) + reach])


@pytest.mark.parametrize(("centre", "learned"), [(5, 1), (5.6, 0), (np.nan, None)])
def test_the_prior_s_power_rises_if_it_has_helped_and_falls_if_it_has_misled(centre, learned):
    """The outcomes are 5, and the nowcasts were 0.2 too high. 24 dates count nine times as much as the prior weight."""
    cells = cells_of(np.full((4, 25), 5.0))
    outcomes, nowcasts = np.full((4, 24), np.nan if learned is None else 5), 5.2 + 0.2 * NORMAL + np.zeros((4, 25, 1))
    power = curve.weight(nowcasts, prior_of(np.nan_to_num(centre), 0.15, (4, 25)), cells, outcomes)
    expected = curve.PRIOR_WEIGHT if learned is None else 0.9 * learned + 0.1 * curve.PRIOR_WEIGHT
    assert power == close(np.full((4, 25), expected))


def test_an_outlier_s_chance_is_by_bayes_rule_between_an_exponential_gap_and_the_noise_of_both():
    gaps = np.array([0, -1, 1.5, 2, -3])
    nowcasts = 5 + gaps[None, :, None] + 0.3 * NORMAL
    departures = Departures.of(nowcasts, prior_of(5, 0.4), np.array([[True]]))
    odds = curve.OUTLIER_SHARE / (1 - curve.OUTLIER_SHARE) * stats.laplace.pdf(gaps) / stats.norm.pdf(gaps, 0, 0.5)
    assert np.array(departures) == close([[gaps], [odds / (1 + odds)]], rel=0.01)
    for spread, is_judged in (np.inf, True), (0.4, False):
        assert not Departures.of(nowcasts, prior_of(5, spread), np.array([[is_judged]])).outlier_chance.any()


def chances_of_return(gap, earlier=(), is_revised=True):
    """Today's, of two series whose reports are that far from a curve at 5, and outliers with a chance of a half.

    `earlier` has the gap and the outcome of each outlier that the first series has had, among its 19 earlier dates.
    """
    gaps, outcomes, outlier_chance = np.zeros((2, 20)), np.full((2, 19), 5.0), np.zeros((2, 20))
    gaps[:, -1], outlier_chance[:, -1] = gap, 0.5
    for t, (its_gap, outcome) in enumerate(earlier):
        gaps[0, t], outcomes[0, t], outlier_chance[0, t] = its_gap, outcome, 1
    departures, prior, cells = Departures(gaps, outlier_chance), prior_of(5, 0.1, (2, 20)), cells_of(gaps + 5)
    return curve.return_chance(departures, prior, cells, 5 + gaps - 0.01 * is_revised, outcomes)[:, -1]


@pytest.mark.parametrize(("gap", "side"), [(-1, "under"), (1, "over")])
def test_the_first_outlier_has_its_side_s_chance_to_return_which_fades_where_nothing_is_revised(gap, side):
    at_first = 0.5 * curve.RETURN_CHANCES[side]
    assert chances_of_return(gap) == close([at_first] * 2)
    assert chances_of_return(gap, is_revised=False) == close([at_first / (38 + 1)] * 2)


def test_the_chance_to_return_is_learned_from_the_outliers_on_the_same_side_in_the_block_and_then_in_the_series():
    """Of three that were under the curve, one came over half of the way back and one overshot."""
    count, earlier = curve.PRIOR_OUTLIERS, [(-1, 4.51), (-1, 7), (-1, 4.49), (1, 5), (1, 6)]
    of_block = (2 + count * curve.RETURN_CHANCES["under"]) / (3 + count)
    assert chances_of_return(-1, earlier) == close([0.5 * (2 + count * of_block) / (3 + count), 0.5 * of_block])


def test_an_older_outlier_is_less_likely_to_return():
    cells = cells_of(np.full((1, 30), 5.0), target_lag=5)
    ones = np.ones((1, len(cells.t)))
    departures = Departures(-ones, ones * (np.arange(len(cells.t)) >= cells.today.start))
    chance = curve.return_chance(departures, prior_of(5, 0.1, ones.shape), cells, 4 * ones, 5 * ones[:, cells.past])
    expected = curve.RETURN_CHANCES["under"] * np.array([[curve.OLD_RETURN_SHARE] * 2 + [1] * 3])
    assert cells.of_today(chance) == close(expected)


def test_a_return_gives_its_chance_to_the_curve_and_the_rest_stays_with_the_nowcast():
    nowcasts, gaps = certain([[3, 7, 3]]), np.array([[-2, 2, -2]])
    prior, chance = prior_of(5, 0.1, (1, 3)), np.array([[0.2, 0.2, 0]])
    [[under, over, unmoved]] = curve.with_returns(nowcasts, prior, Departures(gaps, chance), chance)
    of_curve = 5 + np.arcsinh(0.1 * STUDENT.ppf([0.25, 0.5, 0.75]))
    assert (under[:17], under[18:21]) == (close([3] * 17), close(of_curve))  # the levels 0.85, 0.9 and 0.95
    assert (over[6:], over[2:5]) == (close([7] * 17), close(of_curve))
    assert unmoved.tolist() == [3] * 23


@pytest.mark.parametrize("side", [1, -1])
def test_a_return_never_takes_a_value_further_from_the_curve(side):
    ones = np.ones((1, 1))
    [[mixed]] = curve.with_returns(certain([[5 + 0.1 * side]]), prior_of(5, 1), Departures(side * ones, ones), ones)
    assert (mixed[MEDIAN], mixed[::side][-1]) == pytest.approx((5, 5 + 0.1 * side))
    assert mixed[::side][QUARTILES[0]] == pytest.approx(5 - side * np.arcsinh(STUDENT.ppf(0.75)))
