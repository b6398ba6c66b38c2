"""Each level is served from the level that has held its share of the earlier outcomes."""

import numpy as np
import pytest
from scipy.stats import norm, poisson

from lagcast.core.quantiles import LEVELS, MEDIAN, QUARTILES
from lagcast.methods.auto import coverage
from lagcast.methods.ladder.calibration import DEFAULT_WIDTH
from tests.harness.triangles import certain, close
from tests.lagcast.methods.auto.handmade import cells_of

NORMAL = norm.ppf(LEVELS)


def served(misses, in_sample=False, width=0.1):
    """Today's, less 5. Each nowcast is normal around 5, and the (S, dates) earlier ones missed by that many widths."""
    cells = cells_of(5 + width * np.pad(misses, ((0, 0), (0, 1))), in_sample)
    return coverage.calibrated(5 + width * NORMAL + np.zeros((len(misses), len(cells.t), 1)), cells)[0, 0] - 5


def normal_misses(spread, dates=24):
    return spread * norm.ppf((np.arange(40 * dates) + 0.5) / (40 * dates)).reshape(40, dates)


def upper_quartile(spread, odds):
    """The level that has held 75% of such misses counts for those odds against the one that is served unchecked."""
    unchecked, learned = norm.cdf(np.array([DEFAULT_WIDTH, spread]) * norm.ppf(0.75))
    return 0.1 * norm.ppf((unchecked + odds * learned) / (1 + odds))


def test_with_no_evidence_an_interval_is_widened_and_its_tails_once_more():
    quantiles = served(np.empty((1, 0)), width=0.01)
    assert quantiles[QUARTILES[1]] == pytest.approx(0.01 * DEFAULT_WIDTH * norm.ppf(0.75), rel=0.01)
    ends = np.array([0.975, 0.99, 1]), [*NORMAL[-2:], 3 * NORMAL[-1] - 2 * NORMAL[-2]]
    stretched = 0.01 * np.interp(norm.cdf(DEFAULT_WIDTH * NORMAL[-2]), *ends)
    assert quantiles[[1, MEDIAN, -2]] == close(coverage.TAIL_FACTOR * stretched * np.array([-1, 0, 1]), abs=2e-5)


@pytest.mark.parametrize(("age", "is_calibrated"), [(13, False), (14, True)])
def test_a_history_s_first_two_weeks_are_left_to_the_members_own_allowance(age, is_calibrated):
    cells = cells_of(np.full((1, 9), 7.0), age=age)
    quantiles = 5 + 0.1 * NORMAL + np.zeros((1, len(cells.t), 1))
    assert (coverage.calibrated(quantiles, cells) != close(cells.of_today(quantiles))) == is_calibrated


@pytest.mark.parametrize(("spread", "dates"), [(0.5, 8), (0.5, 24), (1, 24), (2, 24)])
def test_out_of_sample_misses_narrow_or_widen_an_interval_by_their_number_of_dates(spread, dates):
    quartiles = served(normal_misses(spread, dates))[list(QUARTILES)]
    assert quartiles == close(upper_quartile(spread, dates / 8) * np.array([-1, 1]), rel=0.02)


@pytest.mark.parametrize(("spread", "upper"), [(0.5, 0.1 * norm.ppf(0.75)), (2, upper_quartile(2, 3))])
def test_in_sample_misses_widen_an_interval_and_never_narrow_it(spread, upper):
    quartiles = served(normal_misses(spread), in_sample=True)[list(QUARTILES)]
    assert quartiles == close(upper * np.array([-1, 1]), rel=0.02)


def test_misses_on_one_side_do_not_move_the_nowcast():
    quantiles = served(normal_misses(1) + 1)
    assert quantiles == close(-quantiles[::-1], abs=1e-9)


def test_a_nowcast_that_is_certain_stays_so():
    assert served(np.zeros((3, 24)), width=0) == close(np.zeros(23))


def test_open_dates_do_not_make_their_earlier_nowcasts_look_too_wide():
    """Every date is still open, and each nowcast of it has been the same. Its median would always hit the middle."""
    cells = cells_of(np.full((40, 17), 5.0), target_lag=19)
    today = coverage.calibrated(5 + 0.1 * NORMAL + np.zeros((40, len(cells.t), 1)), cells)
    assert today[0, -1, QUARTILES[1]] - 5 == pytest.approx(upper_quartile(1, 16 / 8), rel=0.1)


def test_young_and_old_reports_are_calibrated_apart():
    """Young reports' nowcasts have been 0.3 too high or too low, and old ones' right."""
    cells = cells_of(np.full((1, 60), 5.0), target_lag=5)
    bias = 0.3 * (-1) ** cells.t * (cells.is_young & (np.arange(len(cells.t)) < cells.today.start))
    [today] = coverage.calibrated(5 + 0.1 * NORMAL + bias[None, :, None], cells)
    widths = today[:, QUARTILES[1]] - 5
    assert widths[:2].max() < 0.1 * norm.ppf(0.75) < widths[2:].min()


@pytest.mark.parametrize("case", ["a report that stands", "small counts"])
def test_ties_are_broken_at_random_so_that_a_right_nowcast_has_uniform_ranks(case):
    random, size = np.random.default_rng(0), 5000
    if case == "small counts":
        quantiles, outcomes, kind = np.log1p(poisson.ppf(LEVELS, 1)), np.log1p(random.poisson(1, size)), "count"
    else:
        quantiles, outcomes = (5 + np.maximum(levels - 0.6, 0) for levels in (LEVELS, random.random(size)))
        kind = "value"
    cells = cells_of(np.ones((1, 3)), kind=kind)
    ranks = coverage.randomised_pit(quantiles + np.zeros((1, size, 1)), outcomes[None], cells, random)
    assert np.quantile(ranks, LEVELS) == close(LEVELS, abs=0.025)


@pytest.mark.parametrize(("kind", "ranks"), [("count", [0, 0.5, 0.5, 1]), ("value", [0, 0, 1, 1])])
def test_a_count_ties_with_all_that_rounds_to_it(kind, ranks):
    outcomes = np.log1p([[9.4, 9.6, 10.4, 10.6]]).repeat(1000, axis=1)
    quantiles, cells = certain(np.full(outcomes.shape, np.log1p(10))), cells_of(np.ones((1, 3)), kind=kind)
    given = coverage.randomised_pit(quantiles, outcomes, cells, np.random.default_rng(0))
    assert given.reshape(4, -1).mean(axis=1) == close(ranks, abs=0.03)


def test_the_holding_levels_are_the_ranks_weighted_quantiles_made_symmetric():
    """Weights in proportion to the ranks make the square root of a level their quantile."""
    ranks = np.random.default_rng(0).permutation(np.linspace(0.0005, 0.9995, 1000))
    assert coverage.holding_levels(ranks, np.ones(1000)) == close(LEVELS)
    assert coverage.holding_levels(ranks, ranks) == close((LEVELS**0.5 + 1 - (1 - LEVELS) ** 0.5) / 2, abs=1e-4)
