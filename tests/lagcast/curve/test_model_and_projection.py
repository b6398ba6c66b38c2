import numpy as np
import pytest
from scipy import integrate, stats

from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.curve import distribution
from lagcast.curve.distribution import SCORES
from lagcast.curve.model import CurveModel
from lagcast.curve.projection import project
from tests.lagcast.curve.handmade import HIGH, LOW, SUNDAY, by_weekday, counts, curves_of, fitted, following, width

NAN = np.nan


def test_the_scores_are_students_with_the_mean_size_of_a_standard_normal():
    np.testing.assert_allclose(distribution.student_4(LEVELS), stats.t.ppf(LEVELS, 4), atol=1e-7)
    scale = SCORES[HIGH] / stats.t.ppf(0.975, 4)
    assert stats.t(4, scale=scale).expect(abs) == pytest.approx(stats.halfnorm.mean(), rel=0.005)


def test_errors_lean_upward_below_the_record_and_downward_far_beyond_it():
    below, beyond = distribution.skewed_scores(np.array([-3, 50]))
    assert below[HIGH] > -below[LOW]
    assert 0 < beyond[HIGH] < -beyond[LOW]
    assert below[MEDIAN] == beyond[MEDIAN] == 0


def test_beyond_the_record_growth_follows_the_generalised_growth_model():
    times = np.linspace(0, 3, 7)
    growth = integrate.odeint(lambda size, _: size ** (1 - distribution.SLOWING), 1, times)[:, 0]
    np.testing.assert_allclose(distribution.slowed(50 * np.exp(times), 50), 50 * growth, rtol=1e-6)
    np.testing.assert_allclose(distribution.slowed(np.array([-20.0, 0, 49]), 50), [-20, 0, 49])


def test_room_for_a_jump_moves_one_end_of_the_interval_by_its_size():
    room = distribution.room_for(np.array([2, -3, 0]))
    np.testing.assert_allclose(room[:, [0, LOW, MEDIAN, HIGH, -1]], [[0, 0, 0, 2, 2], [-3, -3, 0, 0, 0], [0] * 5])


@pytest.mark.parametrize(
    ("recent", "weeks_later", "joined"),
    [
        ([3, 4, 9], 1, [1, 2, 3, 4, 9]),
        ([30, 40, 7], 1, [10, 20, 30, 40, 7]),
        ([0, 0, 0], 1, [1, 2, 0, 0, 0]),
        ([8], 2, [1, 2, 3, 4, NAN, 8]),
        ([7, 1, 2, 3, 4], 0, [7, 1, 2, 3, 4]),
        ([2, 3], -1, [1, 2, 3]),
    ],
)
def test_the_stored_past_leads_the_recent_values_in_their_unit(recent, weeks_later, joined):
    model, curves = fitted(curves_of([1, 2, 3, 4])), curves_of(recent, end=SUNDAY + 7 * weeks_later)
    np.testing.assert_allclose(model.with_past(curves.values, curves), [joined])


def test_stored_weeks_are_moved_to_end_on_todays_weekday():
    model = fitted(curves_of(100 + np.arange(22), "day", window=7))
    curves = curves_of(np.arange(117, 125), "day", window=7, end=SUNDAY + 3)
    np.testing.assert_allclose(model.with_past(np.array([[117.0, 124]]), curves), [[103, 110, 117, 124]])


def test_a_new_series_gets_the_mean_pattern_and_no_past():
    model = fitted(curves_of(np.vstack([counts(100 * by_weekday(56)), counts(100, 1, 56)]), "day"))
    some = model.only(np.array([1, -1]))
    np.testing.assert_allclose(some.pattern, [model.pattern[1], model.pattern.mean(axis=0)])
    np.testing.assert_array_equal(some.past, [model.past[1], [NAN] * 8])


def test_nothing_is_learned_from_immature_dates():
    values = counts(100, 3, 40)
    one, other = (CurveModel.fit(curves_of(values * np.where(np.arange(40) > 35, f, 1)), 35) for f in (1, 0.2))
    for mine, theirs in zip(one, other, strict=True):
        np.testing.assert_array_equal(mine, theirs)
    assert one.summary()["steps"] == 36
    assert CurveModel.fit(curves_of(values), -1).summary() == CurveModel.prior(3).summary()


def test_the_common_share_is_that_of_the_variance():
    model = CurveModel.prior(1)._replace(moves=np.array([[0.2, 0.2], [0.1, 0.1]]))
    assert model.common_share == pytest.approx(0.8)


def projected_with_paths(deviation, cadence, size=5000):
    """The open dates, of eight weeks, share one error."""
    step = 7 if cadence == "day" else 1
    values, errors = counts(size, 3, 40 * step), stats.norm.ppf((np.arange(48) + 0.5) / 48)[:, None, None]
    curves = curves_of(values, cadence, paths=values[:, -8 * step :] * np.exp(deviation * errors))
    return project(fitted(curves), curves, following(curves, 4 * step))


@pytest.mark.parametrize("cadence", ["week", "day"])
def test_wider_paths_give_a_wider_forecast_and_a_larger_share_of_it(cadence):
    projections = [projected_with_paths(deviation, cadence) for deviation in (0, 0.05, 0.2)]
    shares = np.array([each.shares for each in projections])
    assert (np.diff([width(each.quantiles) for each in projections], axis=0) > 0).all()
    assert shares[0, ..., 0] == pytest.approx(0)
    assert (shares[2, :, 0, 0] > 0.3).all()
    assert (shares.sum(axis=-1) <= 1).all()
    assert (shares[0, ..., 1] > shares[2, ..., 1]).all()


@pytest.mark.parametrize("cadence", ["week", "day", "quarter"])
def test_a_dates_forecast_is_the_same_whichever_others_are_asked_for(cadence):
    values = counts(100, 3, 40)
    values[0, -3:] = NAN
    curves = curves_of(values, cadence, country="US", paths=values[:, -4:] * np.array([0.9, 1.1])[:, None, None])
    model, dates = fitted(curves), np.r_[curves.dates[-3:], following(curves, 4 * curves.dates_in_a_step)]
    whole = project(model, curves, dates).quantiles
    for some in ([0], [3], [1, -1]):
        np.testing.assert_allclose(project(model, curves, dates[some]).quantiles, whole[:, some])
    assert project(model, curves, dates[:0]).quantiles.shape == (3, 0, len(LEVELS))
