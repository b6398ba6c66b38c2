import numpy as np
import pytest
from scipy import stats

from lagcast.core.offsets import LINEAR_UP_TO, NEAR_ZERO
from lagcast.curve.noise import PRIOR_DISPERSION, Noise, local_size, offsets_of
from tests.lagcast.curve.handmade import counts

WAVE = np.exp(np.sin(np.arange(1000) / 30))


def deviation_at(size, values, are_counts=True):
    return Noise.estimated(values, are_counts).deviation(np.full((len(values), 1), size))[:, 0]


@pytest.mark.parametrize("size", [10, 100, 10_000])
def test_poisson_noise_is_recovered(size):
    assert deviation_at(size, counts(size, 2, 1000)) == pytest.approx(np.sqrt(size), rel=0.12)


def test_each_series_keeps_its_own_dispersion_whatever_the_wave_and_a_few_spikes():
    values = np.vstack([counts(50 * WAVE), 9 * counts(50 * WAVE / 9, seed=1)])
    values[:, ::100] *= 30
    assert deviation_at(50, values) == pytest.approx(np.sqrt([50, 9 * 50]), rel=0.15)


def test_the_relative_noise_of_values_is_recovered():
    values = 3 * np.random.default_rng(0).lognormal(0, 0.1, (2, 1000))
    assert deviation_at(3, values, are_counts=False) == pytest.approx(0.3, rel=0.1)


def test_what_many_series_share_is_not_noise():
    shared = np.random.default_rng(1).lognormal(0, 0.3, 300)
    assert deviation_at(100, counts(100 * shared, 20)).mean() == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("are_counts", [True, False])
@pytest.mark.parametrize("values", [[5, 50, 7], [0] * 30])
def test_three_values_or_only_zeros_leave_the_dispersion_at_its_prior(values, are_counts):
    assert Noise.estimated(np.array([values], float), are_counts).dispersion == pytest.approx(
        PRIOR_DISPERSION[are_counts]
    )


def test_noise_added_to_a_count_has_poissons_quantiles():
    levels, mean = np.array([0.025, 0.25, 0.5, 0.75, 0.975]), np.full((1, 1), 20.0)
    noise = Noise(True, offsets_of(mean, True), np.ones((1, 1)))
    added = noise.added(mean[..., None], mean, stats.norm.ppf(levels))
    assert added[0, 0] == pytest.approx(stats.poisson.ppf(levels, 20), abs=1)


def test_noise_added_to_a_value_is_log_normal():
    noise, value = Noise(False, np.full((1, 1), 1e-9), np.ones((1, 1))), np.full((1, 1), 8.0)
    sigma = noise.deviation(value).item() / 8
    added = noise.added(value[..., None], value, stats.norm.ppf([0.1, 0.9]))
    assert added[0, 0] == pytest.approx(stats.lognorm.ppf([0.1, 0.9], sigma, scale=8))


def test_a_values_offset_follows_its_typical_size_and_is_large_if_it_is_signed():
    usual, sparse, zeros = offsets_of(np.array([[1, 2, 3, 4, 5], [0, 0, 0, 7, 7], [0] * 5], float), False)[:, 0]
    assert (usual, sparse, zeros) == pytest.approx((NEAR_ZERO * 4, 2 * 0.6 * 7, (usual + sparse) / 2))
    assert offsets_of(-np.arange(12.0)[None], False) == pytest.approx(LINEAR_UP_TO * 10)


def test_the_local_size_looks_two_steps_back_and_none_ahead():
    np.testing.assert_allclose(local_size(np.array([[3, -9, 6, np.nan, 0]])), [[3, 6, 6, 7.5, 3]])
