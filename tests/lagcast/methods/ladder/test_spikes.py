"""Which reports are spikes, and how much of each is set aside."""

import numpy as np
import pytest
from numpy import nan

from lagcast.methods.ladder import spikes
from tests.harness.triangles import triangle_of
from tests.lagcast.methods.ladder.triangles import both_steps, developing, exactly

pytestmark = pytest.mark.usefixtures("loops")


def excess(values, step=1, **options):
    triangle = triangle_of(values, step, **options)
    return spikes.excess(triangle.values, triangle.observed, step)


def of_one_date(reports, usual=(10,), **options):
    """The excess by lag of date 14, which has these reports where all others have the usual ones."""
    values = developing(usual, 20, len(reports))
    values[0, 14] = reports
    found = excess(values, **options)[0]
    assert not np.delete(found, 14, axis=0).any()
    return found[14]


@pytest.mark.parametrize(
    ("usual", "report", "expected"),
    [
        ([17], 100, 83),  # 100 is 70 beyond chance, which is over 4 * 17,
        ([18], 100, 0),
        ([10, 46], 100, 90),  # and over 1.5 * 46.
        ([10, 47], 100, 0),
        ([0], 10, 10),
        ([0], 9, 0),
    ],
)
def test_a_spike_is_far_beyond_what_earlier_dates_had_at_its_age_and_beyond_what_they_have_now(usual, report, expected):
    assert of_one_date([report] * 2, usual)[0] == exactly(expected)


def test_a_spike_is_carried_on_and_what_comes_later_is_ordinary():
    assert of_one_date([100, 105, 110], usual=[10, 15, 20]) == exactly([90, 90, 90])


def test_a_spike_can_come_at_a_later_lag_and_a_second_adds_to_it():
    assert of_one_date([10, 100, 100, 300]) == exactly([0, 90, 90, 290])


@pytest.mark.parametrize(("then", "left"), [(95, 90), (30, 30), (0, 0), (nan, 0)])
def test_a_spike_can_be_taken_back_and_is_never_more_than_its_count(then, left):
    assert of_one_date([100, then, then]) == exactly([90, left, left])


def test_a_spike_is_found_only_in_a_vintage_and_stands_until_the_next():
    vintages = [day for day in range(20) if day not in (14, 16)]
    assert of_one_date([100] * 4, vintages=vintages) == exactly([0, 90, 90, 90])


@both_steps
@pytest.mark.parametrize(("days_before", "expected"), [(7, 380), (14, 380), (21, 390)])
def test_the_excess_is_over_the_largest_of_the_two_weeks_before_in_its_own_series(step, days_before, expected):
    values = np.full((2, 30, 2), 10.0)
    values[0, 25], values[0, 25 - days_before // step], values[1] = 400, 20, 1000
    assert excess(values, step)[:, 25, 0] == exactly([expected, 0])


def test_a_week_is_compared_with_earlier_weeks_as_they_are_in_its_vintage():
    values = developing([10, 47], 3, 8, step=7)
    values[0, 2] = 100
    assert not excess(values, step=7).any()


@pytest.mark.parametrize(("unreported", "expected"), [(slice(1, 14), 90), (slice(13), 90), (slice(14), 0)])
def test_a_spike_needs_one_earlier_date_with_a_report(unreported, expected):
    values = np.full((1, 15, 1), 10.0)
    values[0, unreported], values[0, 14] = nan, 100
    assert excess(values)[0, 14, 0] == exactly(expected)


def test_the_first_two_weeks_have_no_spikes():
    values = np.full((1, 20, 2), 10.0)
    values[0, 13] = 1000
    assert not excess(values).any()


def test_a_week_s_total_on_one_day_is_a_spike_only_the_first_time():
    values = np.full((1, 50, 2), 10.0)
    values[0, 20:], values[0, 26::7] = 0, 100
    assert excess(values)[0, :, 0] == exactly(90 * (np.arange(50) == 26))


@pytest.mark.parametrize("mean", [0.1, 1, 10, 1000])
def test_poisson_noise_has_no_spikes(mean):
    arrivals = np.random.default_rng(0).poisson(mean * np.array([0.1, 0.4, 0.3, 0.2]), (2, 365, 4))
    assert not excess(arrivals.cumsum(axis=2)).any()
