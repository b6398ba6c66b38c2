"""A daily series whose values stand on one weekday."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.anomalies import cadence
from lagcast.anomalies.cadence import WeeklyTotals
from lagcast.anomalies.detection import Anomalies
from lagcast.core.calendar import WEEKDAYS, iso
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline.task import Task
from tests.harness import incidents
from tests.harness.data import nowcast

DAILY = Scenario(series=2, days=112, max_lag=20, mean_delay=3, skipped=0)  # from a Monday to a Sunday
MONDAY = int(simulate(DAILY).vintages[70])
BUSY, QUIET = [9, 8, 9, 7, 8, 0, 0], [0] * 7


def flags(push, scenario, day):
    triangle = Task(scenario.settings(target_lag=14), "ladder", 1).triangle(push.history(), day)
    return [dict(own).get("cadence") for own in Anomalies.of(triangle).flags]


def total(size, day=3):
    return [size * (n == day) for n in range(7)]


@pytest.mark.parametrize(("kind", "weekday"), [("count", 0), ("count", 6), ("value", 2), ("fraction", 4)])
@pytest.mark.parametrize("has_zeros", [True, False])
def test_a_series_that_has_turned_weekly_is_flagged(kind, weekday, has_zeros):
    scenario = replace(DAILY, kind=kind)
    first = MONDAY + weekday
    push = incidents.on_one_weekday(simulate(scenario), first - 6, weekday)
    push = push if has_zeros else replace(push, rows=push.rows.nonzero())
    assert flags(push, scenario, first + 13) == [None, None]
    for day in (first + 14, first + 19):
        reason, other = flags(push, scenario, day)
        assert (f"{WEEKDAYS[weekday]} since {iso(first)}," in reason, other) == (True, None)


def test_a_series_that_was_always_weekly_is_not_flagged():
    assert flags(incidents.on_one_weekday(simulate(DAILY), 0), DAILY, MONDAY) == [None, None]


@pytest.mark.parametrize(
    ("weeks", "kind", "is_weekly"),
    [
        ([BUSY, total(40), total(40), total(40)], "count", True),
        ([BUSY, total(40), total(40), total(40, day=4), total(40)], "count", True),  # a holiday
        ([BUSY, total(40), [1, 0, 0, 40, 0, 1, 0], total(40)], "count", True),  # stray cases
        ([total(5), QUIET, total(4), total(3)], "count", True),
        ([BUSY, total(8.4), total(-0.4), total(7.4)], "value", True),
        ([total(0.4)] * 7, "value", True),
        ([total(0.4)] * 4, "value", False),  # Each may be one case.
        ([BUSY, total(1), total(30), total(2)], "count", False),  # the end of an outbreak
        ([BUSY, total(40), total(40)], "count", False),
        ([total(40)] * 6 + [BUSY], "count", False),
        ([total(40)] * 6 + [QUIET] * 5, "count", False),
        ([total(9, day) for day in (3, 1, 3, 5, 2, 3)], "count", False),
        ([[0, 40, 0, 0, 40, 0, 0]] * 6, "count", False),
        ([BUSY, BUSY, [9, 8, 9, 900, 8, 0, 0], BUSY], "count", False),
    ],
)
def test_weekly_totals_are_told_from_chance(weeks, kind, is_weekly):
    assert WeeklyTotals.of(np.array(weeks, float).reshape(1, -1), MONDAY, kind).is_weekly.tolist() == [is_weekly]


@pytest.mark.parametrize("kind", ["count", "value"])
def test_sparse_series_are_not_taken_for_weekly(kind):
    counts = np.random.default_rng(0).poisson(np.geomspace(0.01, 3, 3000)[:, None], (3000, 91))
    assert not WeeklyTotals.of(counts.astype(float), MONDAY, kind).is_weekly.any()


def test_the_flag_changes_no_number(monkeypatch):
    history, settings = incidents.on_one_weekday(simulate(DAILY), MONDAY - 28).history(), DAILY.settings(target_lag=14)
    flagged = nowcast(history, settings, "ladder", MONDAY + 37)[0]
    monkeypatch.setattr(cadence, "flagged", lambda _, others: others)
    unflagged = nowcast(history, settings, "ladder", MONDAY + 37)[0]
    assert ([flag.code for flag in flagged.flags], unflagged.flags) == (["cadence"], ())
    np.testing.assert_array_equal(flagged.quantiles, unflagged.quantiles)
    assert flagged.trend.p_rising == unflagged.trend.p_rising is not None
