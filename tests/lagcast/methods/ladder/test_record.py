"""How the track record is put together from point estimates, which are given here by hand."""

import numpy as np
import pytest
from numpy import log, nan, sqrt, tanh

from lagcast.methods.ladder import noise, record
from lagcast.methods.ladder.estimates import PointEstimates
from lagcast.methods.ladder.record import TrackRecord
from lagcast.numerics.scale import to_log
from tests.harness.triangles import report_days, triangle_of
from tests.lagcast.methods.ladder.triangles import both_steps, developing, exactly

pytestmark = pytest.mark.usefixtures("loops")


@pytest.fixture
def recorded(monkeypatch):
    """Makes a record with a volatility of 2. `volatility_of` then says which reports that was to be learned from."""

    def volatility(triangle, latest, known, scale, checkpoint):
        make.volatility_of = known
        return 2

    def make(
        values, main, window=1, offset=1.0, step=1, guessed=0.0, denominator=None, grown=None, target_lag=10, **options
    ):
        triangle = triangle_of(values, step, target_lag=target_lag, **options)
        shape = (1, 40, target_lag + 1 - triangle.settings.min_lag)
        main, denominator = np.full(shape, main, dtype=float), denominator and np.full(shape, denominator)
        grown = grown and np.full(shape, grown, dtype=float)
        point = PointEstimates(main, 3 * main + 2, np.full(shape[1:], guessed), denominator, grown)
        monkeypatch.setattr(PointEstimates, "of", lambda *_: point)
        return TrackRecord.of(triangle, window, np.array([offset]))

    monkeypatch.setattr(noise, "recent_volatility", volatility)
    return make


def reports(*curve, step=1):
    return developing(curve, 40, 30, step)


def test_the_error_is_the_log_of_the_target_over_the_estimate_once_the_target_is_out(recorded):
    track = recorded(reports(49, 119), main=99)
    assert track.estimate == exactly(np.full((1, 40, 11), log(100)))
    assert track.error[0] == exactly([[log(120 / 100)] * 11] * 30 + [[nan] * 11] * 10)


def test_a_window_s_error_is_that_of_its_sum_from_the_first_whole_window_on(recorded):
    assert recorded(reports(49, 100), main=199, window=3).error[0, :4, 0] == exactly([nan, nan, *[log(301 / 200)] * 2])


@pytest.mark.parametrize(("lag", "time_left"), [(0, 1), (4, 0.6), (10, 0.01)])
def test_a_count_s_scale_is_its_expected_error_times_the_volatility(recorded, lag, time_left):
    # 50 are to come, and the growth is log(2), whose tanh is 0.6.
    expected = sqrt((50 + 0.03 * time_left * 10) / 100**2 + time_left * 0.01**2 + (0.12 * 0.6) ** 2) + 1e-4
    assert recorded(reports(49), main=99).scale[0, 25, lag] == exactly(2 * expected)


def test_a_fraction_s_scale_has_the_noise_of_the_denominator_to_come(recorded):
    track = recorded([reports(9.9), reports(49.5)], main=0.2, offset=0.05, denominator=99.0, kind="fraction")
    assert track.scale[0, 25, 0] == exactly(2 * (sqrt(0.2 * 0.8 * 0.51 / 100) / 0.25 + 1e-4))


@pytest.mark.parametrize(("guessed", "tail_error"), [(0, 0), (0.5, 0.35), (5, 1)])
@pytest.mark.parametrize(("date", "cold_start"), [(7, 1 / 4), (25, 0)])
def test_extrapolated_lags_and_a_cold_start_add_to_the_scale_in_quadrature(
    recorded, guessed, tail_error, date, cold_start
):
    track = recorded(reports(199), main=99, guessed=guessed, kind="value")  # a fall by log(2)
    expected = 2 * (sqrt(0.1**2 + (0.12 * 0.6) ** 2) + 1e-4)
    assert track.scale[0, date, 0] == exactly(sqrt(expected**2 + tail_error**2 + (0.6 * cold_start) ** 2))
    assert track.guessed[date, 0] == exactly(sqrt(tail_error**2 + cold_start**2))


@pytest.mark.parametrize(("report", "lag", "share"), [(99, 0, 0.2), (99, 5, 0.1), (89, 0, 0.2), (49, 5, 0.6)])
def test_a_cold_start_expects_a_fifth_to_come_over_the_time_left_though_it_has_seen_no_growth(
    recorded, report, lag, share
):
    scale = recorded(reports(report), main=99).scale[0, :, lag]
    # On day 7, the cold start's error is 1/4 of what is to come.
    assert scale[7 - lag] ** 2 - scale[25] ** 2 == exactly((share / 4) ** 2)


def test_half_of_what_a_spike_might_grow_by_adds_to_the_scale_and_nothing_to_the_estimate(recorded):
    plain, spiked = recorded(reports(49), main=99), recorded(reports(49), main=99, grown=399)
    assert spiked.scale**2 - plain.scale**2 == exactly(np.full((1, 40, 11), (log(400 / 100) / 2) ** 2))
    assert spiked.estimate == exactly(plain.estimate)


def test_the_volatility_is_learned_from_the_fourth_vintage_on(recorded):
    recorded(reports(49), main=99, vintages=range(0, 40, 2))
    assert np.unique(report_days(40, 11)[recorded.volatility_of[0]]).tolist() == list(range(6, 40, 2))


def test_the_smooth_estimate_is_a_covariate_as_a_log_ratio(recorded):
    assert recorded(reports(49), main=99).covariates["smooth"][0, 25, 0] == exactly(log(3))


@pytest.mark.parametrize(("step", "window", "level"), [(1, 1, 110), (1, 7, 170), (7, 1, 170)])
def test_the_trend_is_of_the_weekly_level_and_counts_as_far_as_reports_are_pending(recorded, step, window, level):
    main = np.where(np.arange(40) == 25, 169, 99)[:, None]
    covariates = recorded(reports(9 / window, step=step), main, window, step=step, target_lag=15).covariates
    assert covariates["trend"][0, 25, 0] == exactly(tanh(log(170 / 10)) * log(level / 100))


def test_a_target_that_passed_in_a_pause_gives_no_error(recorded):
    """No vintage came from day 16 to day 31. So from day 24 on, one was over a week overdue."""
    error = recorded(reports(49), main=99, vintages=[*range(16), *range(32, 40)]).error[0, :, 0]
    assert np.flatnonzero(np.isfinite(error)).tolist() == list(range(14))


@pytest.mark.parametrize(
    ("kind", "report", "estimate", "window", "is_correctable"),
    [
        ("count", 0, 50, 1, True),
        ("count", nan, 9, 1, True),
        ("count", nan, 10, 1, False),
        ("count", nan, 19, 2, True),
        ("value", nan, 1, 1, False),
        ("value", 0, 1, 1, False),
        ("value", 1, 1, 1, True),
    ],
)
def test_a_report_can_be_corrected_and_so_can_a_small_count_with_none(kind, report, estimate, window, is_correctable):
    triangle = triangle_of(np.full((1, 4, 3), report), vintages=[0, 1, 2], kind=kind)
    known = record._is_correctable(triangle, np.full((1, 4, 2), estimate), window)
    assert known[0, 2].tolist() == [is_correctable, False]  # Day 3 has no vintage.


def test_a_week_with_no_report_is_zero_so_far_only_from_lag_0():
    known = record._is_correctable(triangle_of(np.full((1, 2, 9), nan), step=7), np.ones((1, 2, 8)), 1)
    assert known[0, 0].tolist() == [False] * 6 + [True] * 2


def test_an_estimate_stands_until_the_next():
    estimates = np.array([[nan, 1, nan, nan, 2], [3, nan, 4, nan, 5]])
    record._carry_forward(estimates)
    assert estimates == exactly([[nan, 1, 1, 1, 2], [3, 3, 4, 4, 5]])


@both_steps
def test_logs_are_taken_of_the_reports_from_a_period_on(step):
    values, offset = np.random.default_rng(0).integers(-3, 9, (2, 6, 15)) * 0.5, np.array([1, 0.2])
    values[0, 5, 1] = nan
    is_read = report_days(6, 15, step) >= 3 * step
    assert record.logs_since(values, offset, step, 3) == exactly(is_read * to_log(values, offset[:, None, None]))
