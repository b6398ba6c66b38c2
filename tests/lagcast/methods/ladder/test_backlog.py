"""The backlog that a holiday leaves.

Each date is reported as 400, 800 a period later, and then 1,000. So the vintage of period 9 is due to add 400 to
date 8 and 200 to date 7.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy import nan

from lagcast.methods.ladder import backlog
from lagcast.methods.ladder.checkpoint import Checkpoint, Starts
from tests.harness.triangles import report_days
from tests.lagcast.methods.ladder.triangles import both_steps, developing, exactly

pytestmark = pytest.mark.usefixtures("loops")

PERIODS = 10
LARGE = 10_000  # a first report beside which no other date's backlog is capped


class Reports:
    """One series, as arrays for a test to edit. Every day is a holiday."""

    def __init__(self, step=1, added=(400, 200), periods=PERIODS):
        self.step, self.values = step, developing([400, 800, 1000], periods, 2 * step + 1, step)[0]
        self.values[8, step], self.values[7, 2 * step] = 400 + added[0], 800 + added[1]
        self.hazard, self.backlog = np.zeros(self.values.shape), np.zeros(self.values.shape)
        self.hazard[:, step], self.hazard[:, 2 * step] = 0.5, 0.2
        self.observed, self.holiday = np.ones(self.values.shape, bool), np.ones((periods + 2) * step, bool)

    def tracked(self, periods=(8, 9)):
        """The backlog of the last vintage's three dates, from the newest."""
        vintages, arrays = self.step * np.array(periods), (self.values[None], self.observed[None], self.hazard[None])
        backlog._track(*arrays, vintages, self.holiday, self.step, self.backlog[None])
        return self.backlog[report_days(*self.values.shape, self.step) == vintages[-1]][::-1]


@both_steps
def test_regular_vintages_leave_no_backlog(step):
    reports = Reports(step)
    reports.tracked(range(PERIODS + 1))
    assert not reports.backlog.any()


@both_steps
def test_each_date_lacks_the_share_of_its_due_that_the_whole_vintage_failed_to_bring(step):
    lacking = Reports(step, added=(10, 50)).tracked()
    assert lacking == exactly([0, 0.9 * 400, 0.9 * 200])


@both_steps
def test_a_backlog_is_developed_like_a_report_while_the_holidays_last(step):
    reports = Reports(step, added=(0, 0))
    reports.backlog[8, 0] = 100
    assert reports.tracked() == exactly([0, 100 + 500, 200])


@both_steps
@pytest.mark.parametrize(("added", "left"), [(450, 100), (540, 60), (700, 0)])
def test_what_arrives_beyond_the_due_clears_the_backlog_and_the_rest_decays(step, added, left):
    reports = Reports(step, added=(added, 200))
    reports.backlog[8, 0], reports.holiday[:] = 100, False  # So 500 is due.
    lacking = reports.tracked()
    assert lacking == exactly([0, 0.9 * left, 0])


@both_steps
def test_what_is_due_and_the_decay_span_a_skipped_vintage(step):
    delayed, regular = Reports(step, added=(0, -400)), Reports(step)
    delayed.values[9, 0] = LARGE
    assert delayed.tracked((7, 9))[2] == exactly(1000 - 400)
    regular.backlog[7, 0], regular.holiday[:] = 100, False
    assert regular.tracked((7, 9)) == exactly([0, 0, 100 * 0.9**2])


@both_steps
def test_what_is_due_follows_the_hazards_of_a_week_before(step):
    reports = Reports(step, added=(0, 0))
    reports.hazard[9 - 7 // step, [0, step, 2 * step]] = 0.9, 0.75, 0.5
    reports.values[9, 0] = LARGE
    assert reports.tracked() == exactly([0, 400 * 3, 800])


def test_in_the_first_week_what_is_due_follows_the_first_hazards():
    reports = Reports()
    reports.values[0, 1], reports.hazard[0, 1] = 400, 0.75
    reports.values[1, 0] = LARGE
    assert reports.tracked((0, 1)) == exactly([0, 400 * 3])


def test_a_day_is_expected_to_multiply_a_count_by_20_at_most_and_a_fall_is_not_backlog():
    reports = Reports(added=(0, 0))
    reports.hazard[:, 1:] = 0.999, -0.25
    reports.values[9, 0] = LARGE
    assert reports.tracked() == exactly([0, 400 * 19, 0])


@both_steps
@pytest.mark.parametrize(("newest", "largest"), [(400, 800), (nan, 800), (900, 900)])
def test_no_date_lacks_more_than_the_vintage_s_largest_date_has(step, newest, largest):
    reports = Reports(step, added=(0, 0))
    reports.hazard[:, step], reports.values[9, 0] = 0.75, newest  # So 1,200 is due to date 8.
    assert reports.tracked() == exactly([0, largest, 200])


@both_steps
@pytest.mark.parametrize(("report", "lacking"), [(20, 20 * 9), (300, 100), (399.5, 0.5), (500, 0), (nan, 0)])
def test_a_first_report_is_as_incomplete_as_its_vintage_but_no_further_than_last_week_s(step, report, lacking):
    reports = Reports(step, added=(10, 50))  # a tenth of what is due
    reports.values[[0, 1, 3, 4, 5, 6, 7], 0] = 900
    reports.values[9, 0] = report
    assert reports.tracked()[0] == exactly(lacking)


@pytest.mark.parametrize(("step", "period", "lacking"), [(1, 6, 0), (1, 7, 399), (7, 1, 399)])
def test_a_first_report_has_a_backlog_only_from_the_second_week(step, period, lacking):
    reports = Reports(step)
    reports.values[period, 0], reports.values[period - 1, step], reports.values[period - 2, 2 * step] = 1, 400, 800
    assert reports.tracked((period - 1, period))[0] == exactly(lacking)


def test_nothing_is_due_of_a_date_that_either_vintage_lacks():
    for array, cell, missing in (("observed", (8, 0), False), ("values", (8, 0), nan), ("values", (8, 1), nan)):
        reports = Reports(added=(400, 0))
        getattr(reports, array)[cell] = missing
        assert reports.tracked() == exactly([0, 0, 200])


def test_a_first_report_in_a_vintage_that_is_no_evidence_has_no_backlog():
    reports = Reports(added=(0, 0))
    reports.values[9, 0], reports.observed[9, 0] = 20, False
    assert reports.tracked()[0] == 0


@pytest.mark.parametrize(("holiday", "lacking"), [(7, 0), (8, 150), (9, 150), (10, 0)])
def test_any_shortfall_is_backlog_if_a_holiday_fell_since_the_last_vintage(holiday, lacking):
    reports = Reports(added=(400, 50))
    reports.holiday = np.arange(len(reports.holiday)) == holiday
    assert reports.tracked((7, 9)) == exactly([0, 0, lacking])


@pytest.mark.parametrize(("added", "lacking"), [(0, 100 + 500), (-1, 90), (500, 90)])
def test_on_a_holiday_neither_a_fall_nor_a_full_vintage_is_a_shortfall(added, lacking):
    reports = Reports(added=(added, 0))
    reports.hazard[:, 2], reports.backlog[8, 0] = 0, 100
    assert reports.tracked()[1] == exactly(lacking)


def delayed_in(periods, step):
    """The arguments of `outstanding` for two series. The second adds nothing in those periods, and then catches up."""
    reports = Reports(step, periods=20)
    values, days = np.array([reports.values] * 2), np.arange(20 * step)
    for period in periods:
        for age in (1, 2)[:period]:
            values[1, period - age, age * step :][:step] = values[1, period - age, (age - 1) * step]
    return values, values > 0, np.array([reports.hazard] * 2), days % step == 0, days >= 0, step


@both_steps
@pytest.mark.parametrize("period", [1, 2, 9])
def test_a_backlog_stands_until_the_reports_come(step, period):
    expected = np.zeros((2, 20, 2 * step + 1))
    expected[1, period - 1, step] = 400
    expected[1, period - 2, 2 * step] = 200 if period > 1 else 0
    assert backlog.outstanding(*delayed_in([period], step)) == exactly(expected)


@both_steps
@pytest.mark.parametrize("periods", [range(4, 13), range(5, 13), range(9, 12), [10], [11]], ids=str)
def test_a_checkpoint_resumes_a_backlog_without_the_vintages_before_it(step, periods):
    values, *rest = delayed_in(periods, step)
    fit = Checkpoint(Starts(), starts=Starts(dates=5, estimates=10))
    whole = backlog.outstanding(values, *rest)
    assert backlog.outstanding(values, *rest, fit) == exactly(whole)
    values[:, report_days(*values.shape[1:], step) < 10 * step] = nan
    nowcast = replace(fit, days=None, is_restored=True, skips=fit.starts)
    for _ in range(2):  # The first nowcast must leave the saved state as it was.
        assert backlog.outstanding(values, *rest, nowcast)[:, 5:] == exactly(whole[:, 5:])


@both_steps
def test_a_checkpoint_holds_what_the_vintages_up_to_its_period_left(step):
    fit = Checkpoint(Starts(), starts=Starts(dates=5, estimates=10))
    backlog.outstanding(*delayed_in([10, 11], step), fit)
    saved = np.zeros((2, 6, 2 * step + 1))  # dates 5 to 10
    saved[1, 9 - 5, step], saved[1, 8 - 5, 2 * step] = 400, 200
    assert fit.state["outstanding"] == exactly(saved)
