"""The Gaussian copula: its scores, their correlations, and the way from a score to a value."""

import numpy as np
import pytest

from lagcast.core.results.joint import Dependence
from lagcast.core.signal import Settings
from lagcast.sampling import copula
from lagcast.sampling.copula import Copula
from tests.harness.triangles import close
from tests.lagcast.sampling.handmade import COUNT, NORMAL, VALUE, series

WHITE, HALVING, LASTING = (1, 0, 0, 0, 0), (0, 1, 0, 0, 0), (0, 0, 0, 0, 1)  # AR(1) at 0, 0.5 and 1
HALF_A_STEP = 0.00057  # The table has 4,096 steps from the score -2.326 to 2.326.


def standard_normal(name, dates, dependence):
    return series(name, np.zeros(len(dates)), 1, shape=NORMAL, dates=dates, dependence=dependence)


def test_normal_quantiles_give_back_the_score():
    scores = np.linspace(-2.32, 2.32, 1001, dtype=np.float32)[None]
    assert copula.at_scores(NORMAL[None], scores) == close(scores, abs=HALF_A_STEP)


def test_each_row_s_values_are_linear_in_the_score_between_its_own_levels():
    quantiles = np.array([np.arange(23.0) ** 2, 1000 + 2 * np.arange(23.0)])
    scores = np.array([[-2.2, -0.7, 0, 0.3, 2.1], [2.2, 1, -1, -0.05, -2.1]], np.float32)
    expected = [np.interp(at, NORMAL, row) for at, row in zip(scores, quantiles, strict=True)]
    assert copula.at_scores(quantiles, scores) == close(expected, rel=1e-3, abs=0.002)


def test_no_draw_lies_beyond_the_outermost_levels():
    quantiles, scores = np.array([[0], [100], [200]]) + np.arange(23.0), np.array([[-9, 9], [-2.4, 2.4], [3, -3]])
    assert copula.at_scores(quantiles, scores.astype(np.float32)) == close([[0, 22], [100, 122], [222, 200]])


def test_each_component_s_correlation_decays_geometrically():
    expected = [[1, 1, 1, 1, 1], [0, 0.125, 0.512, 0.857375, 1]]
    assert copula.ar1_correlations(np.array([0.0, 3])) == close(expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1, 2])
def test_the_correlation_over_dates_is_the_mix_of_the_components(scale):
    factor = copula._cholesky(tuple(scale * np.array([0.2, 0.4, 0, 0, 0.4])), 3)
    near, far = 0.4 * 0.5 + 0.4, 0.4 * 0.25 + 0.4
    assert factor @ factor.T == close([[1, near, far], [near, 1, near], [far, near, 1]], abs=2e-6)
    assert not np.triu(factor, 1).any()


def test_an_error_that_never_decays_is_one_error_but_for_a_ridge_of_a_millionth():
    """The correlation is 1 / (1 + 1e-6), which leaves 1 - r² = 2e-6 of the variance to the second date."""
    assert copula._cholesky(LASTING, 2) == close([[1, 0], [1, 2e-6**0.5]], abs=1e-5)


def test_the_noise_is_independent_and_standard_normal():
    noise = Copula(VALUE, 100, 30_001, 0)._noise(3, "a")
    assert noise.mean(axis=1) == close([0, 0, 0], abs=0.02)
    assert np.cov(noise) == close(np.eye(3), abs=0.025)
    assert len(np.unique(noise)) == 4096


def test_the_seed_the_date_and_the_names_each_give_other_noise():
    def noise(as_of, seed, *names):
        return tuple(Copula(VALUE, as_of, 5, seed)._noise(1, *names)[0])

    others = [(100, 1, "a", "b"), (101, 0, "a", "b"), (100, 0, "ab"), (100, 0, "a"), (100, 0)]
    assert noise(100, 0, "a", "b") == noise(100, 0, "a", "b")
    assert len({noise(100, 0, "a", "b"), *(noise(*other) for other in others)}) == 6


def test_a_score_weighs_its_three_parts_by_the_roots_of_their_shares(monkeypatch):
    planted = {(): 1.0, ("a",): -0.5, ("a", "x"): 2.0}  # common, of the location, and its own
    monkeypatch.setattr(Copula, "_noise", lambda _, rows, *names: np.full((rows, 1), planted[names], np.float32))
    nowcast = standard_normal("a/x", [100], Dependence(0.36, 0.64, WHITE, WHITE))
    expected = 0.6 * 1 + 0.8 * (0.8 * -0.5 + 0.6 * 2)
    assert Copula(VALUE, 100, 1, 0).draw(nowcast) == close([[expected]], abs=HALF_A_STEP)


def test_scores_run_back_by_periods_from_the_one_after_the_nowcast_s_date(monkeypatch):
    """A week may be reported before the day that names it."""
    monkeypatch.setattr(Copula, "_noise", lambda _, rows, *names: np.arange(rows, dtype=np.float32)[:, None] / 10)
    nowcast = standard_normal("a", [49, 63, 70], Dependence(0, 0, WHITE, WHITE))
    drawn = Copula(Settings(kind="value", cadence="week"), 68, 1, 0).draw(nowcast)
    assert drawn == close([[0.3], [0.1], [0]], abs=HALF_A_STEP)


def test_dates_strata_and_locations_have_the_correlations_that_they_are_given():
    draw, dependence = Copula(VALUE, 100, 10_000, 0).draw, Dependence(0.4, 0.5, LASTING, HALVING)
    ax, ay, bx = (draw(standard_normal(name, range(95, 101), dependence)) for name in ("a/x", "a/y", "b/x"))
    correlations = np.corrcoef([ax[5], ax[4], ax[3], ay[5], ay[4], bx[5], bx[0]])[0, 1:]
    expected = [0.4 + 0.6 * 0.5, 0.4 + 0.6 * 0.25, 0.4 + 0.6 * 0.5, 0.4 + 0.6 * 0.5 * 0.5, 0.4, 0.4]
    assert correlations == close(expected, abs=0.03)


def test_a_date_s_draws_do_not_depend_on_the_older_dates():
    draw = Copula(VALUE, 100, 7, 0).draw
    long, short = (draw(standard_normal("a", range(first, 101), Dependence())) for first in (90, 99))
    assert long[-2:] == close(short, abs=2 * HALF_A_STEP)


def test_only_a_date_with_one_value_at_every_level_is_certain():
    shape = np.array([[0] * 23, [-1] + [0] * 22, [0] * 22 + [1]])
    for levels, extremes in zip(shape, [(5, 5), (4, 5), (5, 6)], strict=True):
        drawn = Copula(VALUE, 0, 2000, 0).draw(series("a", [5], 1, shape=levels))
        assert (drawn.shape, drawn.min(), drawn.max()) == ((1, 2000), *extremes)


def test_a_certain_date_needs_no_score_so_it_may_lie_in_the_future():
    assert Copula(VALUE, 0, 2, 0).draw(series("a", [5], dates=[9])) == close([[5, 5]])


def test_counts_are_the_nearest_whole_numbers():
    nowcast = series("a", [2.6, 10], [0, 3])
    values, counts = Copula(VALUE, 1, 50, 0).draw(nowcast), Copula(COUNT, 1, 50, 0).draw(nowcast)
    assert (values[0] == 2.6).all()
    assert (counts % 1 == 0).all()
    assert counts == close(values, abs=0.5)
