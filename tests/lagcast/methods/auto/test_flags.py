"""When a report that is far from the curve is called partial or a spike, and what is said of it."""

import numpy as np
import pytest

from lagcast.core.calendar import iso
from lagcast.methods.auto import flags
from lagcast.methods.auto.curve import Departures
from tests.harness.triangles import TODAY, never_revised


def flag_of(ratio, chance=1.0, age=0, return_chance=0.5, unreported=0):
    """Of the second series, whose date that many days before today is that many times the curve."""
    values, gaps = np.ones((2, 20)), np.zeros((2, 10))
    values[1, 20 - unreported :], gaps[1, -1 - age] = np.nan, np.log(ratio)
    triangle, departures = never_revised(values, kind="value", target_lag=10), Departures(gaps, chance + 0 * gaps)
    flagged = flags.of_departures(triangle, departures, return_chance + 0 * gaps)
    assert set(flagged) <= {1}
    return flagged.get(1)


@pytest.mark.parametrize(
    ("ratio", "other", "code"),
    [
        (0.66, {"chance": 0.91, "return_chance": 0.03}, "partial"),
        (0.67, {}, None),
        (0.2, {"chance": 0.89}, None),
        (0.2, {"return_chance": 0.02}, None),
        (0.2, {"age": 1}, None),
        (0.2, {"age": 2, "unreported": 2}, "partial"),
        (0.2, {"unreported": 1}, None),
        (1.51, {"chance": 0.991, "return_chance": 0}, "spike"),
        (1.49, {}, None),
        (5, {"chance": 0.989}, None),
        (5, {"age": 7}, "spike"),
        (5, {"age": 8}, None),
        (5, {"age": 9, "unreported": 2}, "spike"),
    ],
    ids=str,
)
def test_only_the_newest_report_is_partial_if_it_may_grow_and_a_spike_is_flagged_for_a_week(ratio, other, code):
    assert getattr(flag_of(ratio, **other), "code", None) == code


def test_a_flag_names_the_date_and_how_far_it_is_from_the_curve():
    assert flag_of(0.25).reason.startswith(f"The report for {iso(TODAY)} points to 25% of what the dates before it")
    assert flag_of(3.2, age=2).reason.startswith(f"The report for {iso(TODAY - 2)} points to 3.2 times what the dates")
