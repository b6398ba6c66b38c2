"""The chance that an epidemic is growing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lagcast
from lagcast.core.results.joint import Slope
from lagcast.core.results.trend import Trend
from lagcast.curve import direction
from lagcast.curve.model import CurveModel
from lagcast.curve.panel import Panel
from lagcast.curve.projection import project
from tests.harness.epidemics import FIVE_PLACES, five_places, weekly
from tests.harness.triangles import close
from tests.lagcast.curve.handmade import by_weekday, counts, curves_of


def chances(values, cadence="week", fitted_ago=0, **options):
    curves = curves_of(values, cadence, **options)
    model = CurveModel.fit(curves, len(curves.dates) - 1 - fitted_ago)
    return np.array([Slope(*row).p_positive for row in project(model, curves, curves.dates[:0]).slopes])


def test_the_slope_and_its_four_errors_on_a_case_worked_out():
    logs, steps = np.array([[9.0, 1, 2, 3]]), np.ones((1, 4))
    panel = replace(Panel.of(steps, True), logs=logs, adjustment=0 * steps, chance=0.1 * steps, undecided=np.ones(1))
    median, course = np.array([[0, 0, 0, 0, 5, 7.0]]), np.array([[9, 9, 9, 9, 1, 2.0]])
    start = np.array([[[0, 0, 0, 1, 2.0]], [[0, 0, 0, -1, -2.0]]])
    slope = direction.moments(panel, direction.Course(median, course), start, np.array([3.0]), 0.25)[:, 0]
    shared = (0.1**2 + 0.4**2 + 2 * 0.87 * 0.1 * 0.4) + 0.5**2  # the course, and the start
    own = 0.75 * shared + 0.1 * 0.1 + 0.3**2  # chance, and the jump
    assert slope == close([(2 * 7 + 5 - 2 - 2 * 1) / 10, 0.25 * shared, own])


def test_the_own_trend_has_half_of_the_weight_after_a_run_of_errors_of_two_deviations():
    innovations = np.array([[9, *[-(0.5**0.5)] * 8], [9, *[1, -1] * 4]])
    assert direction.local_weight(innovations) == close([0.5, 0])


@pytest.mark.parametrize("median", [-3, -0.2, 0, 1])
def test_the_chance_is_that_of_student_s_t(median):
    assert Slope(median, 0.3, 0.4).p_positive == pytest.approx(stats.t.cdf(median / 0.5, 4))


def test_in_a_sum_only_the_parts_own_errors_average_out():
    assert Slope.of_sum([Slope(1, 2, 4), Slope(-1, 2, 16)], np.array([0.75, 0.25])) == close([0.5, 2, 5])


def test_directions_follow_from_the_chance():
    said = [Trend(p_growing=chance).direction for chance in (0.9, 0.899, 0.75, 0.749, 0.251, 0.25, 0.101, 0.1, None)]
    both = ["likely_growing"] * 2 + ["not_changing"] * 2 + ["likely_declining"] * 2
    assert said == ["growing", *both, "declining", "cannot_tell"]


@pytest.mark.parametrize("mean", [12, 100, 3000])
def test_level_noise_is_seldom_given_a_firm_direction(mean):
    said = np.concatenate([chances(counts(mean, 30, 70, seed)) for seed in range(3)])
    assert np.mean(np.abs(said - 0.5) >= 0.4) <= 0.08


def test_twelve_cases_after_eleven_are_not_growth():
    assert 0.25 < chances([*counts(11, dates=40)[0], 11, 11, 12])[0] < 0.75


@pytest.mark.parametrize("rate", [0.25, -0.25])
def test_steady_growth_and_decline_are_firm_by_week_and_by_day(rate):
    def mean(weeks):
        return 1000 * np.exp(rate * np.maximum(weeks - 32, 0))

    weeks, days = counts(mean(np.arange(40)), 5), counts(mean(np.arange(280) / 7) * by_weekday(280) / 7, 5)
    for said in (chances(weeks), chances(days, "day")):
        assert (np.sign(rate) * (said - 0.5) >= 0.4).all()


@pytest.mark.parametrize("weeks", [4, 7])
@pytest.mark.parametrize(("mean", "rate"), [(100, 0.25), (2000, 0.25), (2000, 0.08), (2000, -0.15)])
def test_one_place_s_outbreak_among_level_ones_is_not_expected_to_be_undone(weeks, mean, rate):
    means = np.full((6, 70), float(mean))
    means[0] *= np.exp(rate * np.maximum(np.arange(70) - 69 + weeks, 0))
    for seed in range(3):
        assert np.sign(rate) * (chances(np.random.default_rng(seed).poisson(means), fitted_ago=3)[0] - 0.5) > 0.2


def test_a_change_of_definition_is_not_growth():
    assert 0.25 < chances(counts(np.array([500] * 38 + [5000] * 2)))[0] < 0.75


def test_an_uncertain_nowcast_makes_the_direction_less_sure():
    values = counts(300 * np.exp(0.12 * np.maximum(np.arange(40) - 30, 0)))
    paths = values[:, -3:] * np.exp(np.random.default_rng(0).normal(0, 1, (48, 1, 1)) * [0.1, 0.3, 0.6])
    assert chances(values, paths=paths)[0] < chances(values)[0] - 0.1


def test_each_series_speaks_of_its_own_newest_week_and_says_how_far_behind_that_is():
    result = lagcast.nowcast(five_places(), **FIVE_PLACES | {"target_lag": 60}, progress=False)
    said = result.trend().summary().set_index("location")
    assert said.direction.to_dict() == {
        **{"up": "growing", "small": "growing", "down": "declining"},
        **{"tiny": "cannot_tell", "late": "cannot_tell"},
    }
    assert said.weeks_behind.to_dict() == dict.fromkeys(said.index, 0) | {"late": 4}
    assert said.loc["late", ["end", "reported_newest"]].isna().all()  # and not a zero under today's date


def test_a_total_s_direction_is_that_of_its_larger_part_whether_it_is_pushed_or_not():
    lately = np.maximum(np.arange(50) - 40, 0)
    parts = {"a": counts(400 * 1.3**lately)[0], "b": counts(900 * 0.8**lately)[0], "c": counts(90 * 0.8**lately)[0]}
    for finals in (parts, parts | {"whole": sum(parts.values())}):
        rows, settings = (
            weekly(finals, first_share=1),
            {"cadence": "week", "target_lag": 25, "totals": "location:whole"},
        )
        said = lagcast.nowcast(rows, method="ladder", **settings).trend().summary().set_index("location").p_growing
        assert said["b"] < 0.25 < 0.75 < said["whole"]


def test_a_value_that_has_been_zero_has_no_direction():
    rows = weekly({"a": counts(50, dates=40)[0], "none": np.zeros(40)})
    said = lagcast.nowcast(rows, cadence="week", kind="value", target_lag=25).trend().series[1]
    assert (said["direction"], said["reason"]) == ("cannot_tell", "Both periods are reported as zero.")
