"""Where the reports depart from the epidemic's course, `auto` holds the truth, stays within sense, and says so.

In each instance the truth is close to what the simulator's own delays would lead one to expect. A miss is therefore
a fault, and not the one case in twenty that a 95% interval may leave out.
"""

from functools import cache

import numpy as np
import pytest

from lagcast.evaluation.backtest import replay
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline.task import Task
from tests.harness import departures
from tests.harness.data import level

CURVE_FLAGS = {"partial", "spike"}
PARTIAL_REPORTS = (
    {"size": 600, "series": 6, "share": 0.3},
    {"size": 150, "series": 12, "share": 0.4, "seed": 1},
    {"size": 4000, "series": 3, "share": 0.2, "seed": 2},
    {"cadence": "day", "size": 800, "series": 5, "mean_delay": 0.5, "seed": 3},
)
BACKLOGS = (
    {"size": 100, "factor": 10, "since": 2},
    {"size": 30, "factor": 20, "since": 1, "seed": 6},
    {"size": 900, "series": 3, "factor": 8, "since": 3, "seed": 2},
    {"cadence": "week", "size": 400, "since": 1, "mean_delay": 6, "seed": 3},
)


def instances(*each):
    return pytest.mark.parametrize("instance", each, ids=lambda one: ",".join(f"{k}={v}" for k, v in one.items()))


@cache
def served(kind, **instance):
    """The departure, and its nowcasts."""
    departure = kind(**instance)
    return departure, departure.nowcasts()


def interval(departure, nowcasts):
    """The 95% interval of the cell that is at stake."""
    one = nowcasts[0].between(departure.reference, departure.reference)
    return level(one, 0.025).item(), level(one, 0.975).item()


def assert_holds_the_truth(departure, nowcasts, at_most):
    """The interval may reach to `at_most` times the truth."""
    (low, high), truth = interval(departure, nowcasts), departure.truth
    assert low <= truth <= high <= at_most * truth, f"{low:g} to {high:g}, for {truth:g}"


def median(departure, nowcasts):
    return level(nowcasts[0].between(departure.reference, departure.reference), 0.5).item()


def curve_flags(nowcast):
    return CURVE_FLAGS & {flag.code for flag in nowcast.flags}


@instances(
    {"size": 40, "unnoticed": 14, "since": 7},
    {"size": 150, "unnoticed": 17, "since": 5, "seed": 1},
    {"size": 20, "unnoticed": 19, "since": 9, "catch_up": 2, "seed": 2},
    {"size": 60, "series": 3, "unnoticed": 23, "since": 6, "seed": 3},
    {"cadence": "week", "size": 200, "unnoticed": 6, "since": 3, "catch_up": 2, "mean_delay": 8, "seed": 4},
)
def test_the_catching_up_of_an_outbreak_that_was_found_late_is_not_expected_again(instance):
    departure, nowcasts = served(departures.late_outbreak, **instance)
    assert_holds_the_truth(departure, nowcasts, at_most=10)
    assert {one.verdict.status for one in nowcasts} == {"cold_start"}


@instances(
    {"pause": 140, "mean_delay": 12},
    {"pause": 224, "first_lag": 14, "target_lag": 70, "seed": 10},
    {"before": 168, "pause": 217, "since": 2, "first_lag": 14, "target_lag": 91, "mean_delay": 30, "seed": 5},
    {"before": 238, "pause": 217, "since": 2, "first_lag": 21, "target_lag": 91, "mean_delay": 30, "seed": 1},
    {"size": 60, "series": 3, "pause": 98, "since": 1, "target_lag": 56, "mean_delay": 12, "seed": 2},
    {"cadence": "day", "size": 150, "pause": 60, "since": 2, "target_lag": 21, "mean_delay": 5, "seed": 3},
)
def test_reports_after_a_pause_in_releases_are_still_expected_to_grow(instance):
    departure, nowcasts = served(departures.resumed_releases, **instance)
    assert_holds_the_truth(departure, nowcasts, at_most=3)
    assert median(departure, nowcasts) > (departure.value(departure.as_of) + departure.truth) / 2


@instances(*PARTIAL_REPORTS)
def test_a_partial_report_in_a_surge_is_no_certain_fall(instance):
    assert_holds_the_truth(*served(departures.partial_in_a_surge, **instance), at_most=3)


@instances(*BACKLOGS)
def test_a_backlog_on_one_date_does_not_become_the_level(instance):
    assert_holds_the_truth(*served(departures.backlog_on_one_date, **instance), at_most=4)


@instances(
    {"size": 100, "daily": 63, "weeks": 3},
    {"size": 30, "daily": 45, "weeks": 4, "seed": 1},
    {"size": 250, "daily": 75, "weeks": 3, "seed": 5},
    {"size": 700, "series": 2, "daily": 89, "weeks": 2, "lag": 1, "seed": 2},
)
def test_a_weekly_total_in_a_feed_that_was_daily_is_not_drawn_to_the_zeros_around_it(instance):
    departure, nowcasts = served(departures.daily_turns_weekly, **instance)
    assert_holds_the_truth(departure, nowcasts, at_most=3)
    assert median(departure, nowcasts) == pytest.approx(departure.truth, rel=0.25)


@instances(*PARTIAL_REPORTS)
def test_a_partial_newest_report_is_flagged_in_its_own_series_alone(instance):
    struck, *others = map(curve_flags, served(departures.partial_in_a_surge, **instance)[1])
    assert struck == {"partial"}
    assert not any(others)


@instances(*BACKLOGS, {"size": 100, "factor": 10, "since": 0})
def test_a_spike_is_flagged_in_its_own_series_alone(instance):
    """The ordinary report after it looks like a fall, and is not partial."""
    struck, *others = map(curve_flags, served(departures.backlog_on_one_date, **instance)[1])
    assert struck == {"spike"}
    assert not any(others)


@instances(
    {"days": 110, "size": 200, "seed": 1},
    {"days": 110, "size": 4, "seed": 2},
    {"days": 420, "cadence": "week", "size": 500, "seed": 3},
)
def test_an_ordinary_history_is_seldom_flagged_as_partial_or_as_a_spike(instance):
    """It has waves, weekends, skipped releases and a speed of reporting that wanders."""
    scenario = Scenario(series=8, max_lag=28, **instance)
    history, task = simulate(scenario).history(), Task(scenario.settings(target_lag=21, retrain_days=90), "auto", 1)
    replayed = replay(task, history, history.vintages[-20::2])
    assert np.mean([bool(curve_flags(one)) for _, nowcasts in replayed for one in nowcasts]) < 0.03


@instances(
    {"jump": 4},
    {"jump": 0.25, "seed": 1},
    {"cadence": "day", "series": 1, "size": 2000, "jump": 0.3, "seed": 2},
    {"cadence": "day", "series": 5, "size": 80, "jump": 6, "seed": 3},
)
def test_where_reports_are_never_revised_the_nowcast_stays_the_report_when_the_curve_jumps(instance):
    departure, nowcasts = served(departures.never_revised, **instance)
    assert interval(departure, nowcasts) == pytest.approx((departure.truth, departure.truth), rel=0.02, abs=1)
