"""Odd data is recognised, shown, allowed for, and not learned from."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.anomalies.detection import Anomalies
from lagcast.core.calendar import iso
from lagcast.evaluation.scores import Targets
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.pipeline.adjustments import mixture
from lagcast.pipeline.task import Task
from tests.harness import incidents
from tests.harness.data import as_csv, level, nowcast, scored, until

DAILY = Scenario(series=3, days=130, max_lag=40, size=500, skipped=0, mean_delay=3)
PUSH, SETTINGS = simulate(DAILY), DAILY.settings(target_lag=14)
DAY = int(PUSH.vintages[100])


def truth(push, one):
    return Targets(push.history(), SETTINGS, 1).of(np.zeros(len(one.references), int), one.references)


@pytest.mark.parametrize(
    ("incident", "later", "code", "lasts"),
    [
        (incidents.stopped, 1, "stall", False),
        (incidents.stopped, 10, "silent", False),
        (incidents.zeros, 0, "stall", False),
        (incidents.new_dates_as_zeros, 0, "stall", False),
        (incidents.slip, 0, "break", False),
        (incidents.slip, 1, "break", False),
        (incidents.rescaled, 1, "break", True),
        (incidents.dump, 0, "dump", True),
        (incidents.slowed, 10, "delay_shift", True),
    ],
)
def test_an_incident_is_flagged_and_its_interval_holds_the_truth(incident, later, code, lasts):
    spoiled = incident(PUSH, DAY)
    odd, *others = nowcast(spoiled.history(), SETTINGS, "auto", DAY + later)
    assert [[flag.code for flag in one.flags] for one in (odd, *others)] == [[code], [], []]
    target = truth(spoiled if lasts else PUSH, odd)[-7:]
    low, high = level(odd, 0.025)[-7:], level(odd, 0.975)[-7:]
    assert ((low <= target) & (target <= high)).sum() >= 6, (low, target, high)
    assert (high < 10 * np.fmax(target, odd.reported[-7:])).all()


@pytest.mark.parametrize("method", ["auto", "quantile"])
@pytest.mark.parametrize("incident", [incidents.zeros, incidents.slip, incidents.rescaled, incidents.dump])
def test_an_incident_is_not_learned_from(incident, method):
    usual, after = (nowcast(push.history(), SETTINGS, method)[0] for push in (PUSH, incident(PUSH, DAY - 10)))
    assert after.flags == ()
    for one in (0.5, 0.975):
        np.testing.assert_allclose(level(after, one) / after.reported, level(usual, one) / usual.reported, rtol=0.35)


def test_a_slip_is_taken_back_by_its_whole_factor():
    triangle = Task(SETTINGS, "auto", 1).triangle(incidents.slip(PUSH, DAY).history(), DAY)
    anomalies = Anomalies.of(triangle)
    assert anomalies.reversal_factor == pytest.approx([0.1, 1, 1], rel=0.03)
    assert anomalies.is_new_shift.tolist() == [True, False, False]


def test_a_series_that_wakes_after_a_quiet_year_is_learned_from_and_is_no_run_of_dumps():
    scenario = Scenario(series=1, days=330, max_lag=20, size=3000, skipped=0, weekdays=False)
    push = simulate(scenario)
    rows, woken = push.rows, push.vintages[-30]
    quiet = (rows.reference % 9 == 0)[:, None] * 1.0  # a case now and then, which is never revised
    push = replace(push, rows=replace(rows, values=np.where((rows.reference < woken)[:, None], quiet, rows.values)))
    [one] = nowcast(push.history(), SETTINGS, "auto", woken + 12)
    assert not {"dump", "break"} & {flag.code for flag in one.flags}
    target = truth(push, one)[-5:]
    assert np.abs(level(one, 0.5)[-5:] - target).sum() < 0.5 * (target - one.reported[-5:]).sum()


def test_a_week_released_as_zeros_is_a_stall_even_while_earlier_weeks_are_revised():
    scenario = Scenario(series=4, days=300, cadence="week", max_lag=40, size=900, mean_delay=9, skipped=0)
    push, settings = simulate(scenario), scenario.settings(target_lag=28)
    day = int(push.vintages[-8])
    week = push.rows.reference[push.rows.report == day].max()
    push.rows.values[(push.rows.report == day) & (push.rows.reference == week)] = 0
    assert [one.flags[0].code for one in nowcast(push.history(), settings, "auto", day)] == ["stall"] * 4
    assert scored(push.history(), settings, "auto", [day]).cover_95.all()


def test_zeros_that_go_on_are_taken_for_real():
    rows = PUSH.rows
    ended = replace(
        PUSH, rows=replace(rows, values=rows.values * ((rows.series > 0) | (rows.reference < DAY - 30))[:, None])
    )
    first = nowcast(ended.history(), SETTINGS, "auto")[0]
    assert (first.flags[0].code, level(first, 0.9).max()) == ("silent", 0)


@pytest.mark.parametrize("kind", ["count", "fraction", "value"])
@pytest.mark.parametrize("cadence", ["day", "week"])
def test_undisturbed_data_is_seldom_flagged(kind, cadence):
    flags = []
    for seed, size in enumerate((3, 40, 2000)):
        scenario = Scenario(
            series=6,
            days=160 if cadence == "day" else 500,
            kind=kind,
            cadence=cadence,
            seed=seed,
            size=size,
            max_lag=30,
        )
        history, task = simulate(scenario).history(), Task(scenario.settings(target_lag=21), "ladder", 1)
        flags += [one for day in history.vintages[5::17] for one in Anomalies.of(task.triangle(history, day)).flags]
    assert np.mean([bool(one) for one in flags]) < 0.05


def test_a_first_vintage_with_a_long_past_is_not_late_reporting():
    joined = replace(PUSH, rows=PUSH.rows[PUSH.rows.report >= DAY])
    for one in nowcast(joined.history(), SETTINGS, "auto", DAY + 8):
        assert one.flags == ()
        np.testing.assert_allclose(level(one, 0.5)[:3], one.reported[:3], rtol=0.06)


def test_a_count_that_has_never_fallen_is_usable_from_the_fifth_day_and_never_below_its_report():
    scenario = replace(DAILY, retracted=0, days=40)
    history = simulate(scenario).history()
    for day in history.vintages[[1, 4, 8]]:
        for one in nowcast(history, SETTINGS, "auto", day):
            assert (one.quantiles[:, 0] >= np.nan_to_num(one.reported)).all()
    cells = scored(history, SETTINGS, "auto", history.vintages[4:10])
    assert cells.cover_95.mean() > 0.85
    assert cells.wis.mean() < 0.4 * cells.uncorrected_error.mean()


@pytest.mark.parametrize("method", ["auto", "forest"])
def test_a_date_with_no_report_yet_gets_a_forecast_of_honest_width(method):
    late = replace(PUSH, rows=PUSH.rows[PUSH.rows.report - PUSH.rows.reference >= 2]).history()
    cells = scored(late, SETTINGS, method, late.vintages[95:110])
    ahead = cells[cells.unreported]
    assert (set(ahead.lag), ahead.cover_95.mean() > 0.85, ahead.log_wis.mean() < 0.2) == ({0, 1}, True, True)


def test_a_mixture_gives_each_side_its_share_of_the_levels():
    found = mixture(np.zeros((2, 23)), np.full((2, 23), 9.0), np.array([0.3, 0.01]))
    assert (found[0, 14], found[0, 16], found[1].max()) == (0, 9, 0)  # the levels 0.65 and 0.75


def test_flags_reach_the_api(service):
    service.create(target_lag=14)
    service.push(as_csv(until(incidents.stopped(PUSH, DAY), DAY + 10), SETTINGS))
    [flag], nothing, _ = (one["flags"] for one in service.computed()["series"])
    assert (flag["code"], iso(DAY) in flag["reason"], nothing) == ("silent", True, [])


def test_a_value_s_lull_lasts_through_a_release_that_shrinks_its_past():
    scenario = Scenario(series=2, days=200, kind="value", cadence="week", skipped=0)
    push = simulate(scenario)
    rows, (first, second) = push.rows, push.vintages[-2:]
    is_new = (rows.series == 0) & (rows.report >= first) & (rows.reference > first - 7)
    is_shrunk = (rows.series == 0) & (rows.report == second) & (rows.reference > first - 35)
    values = np.where(is_new, 0, np.where(is_shrunk, 0.1, 1))[:, None] * rows.values
    history = replace(push, rows=replace(rows, values=values)).history()
    odd = Anomalies.of(Task(scenario.settings(), "auto", 1).triangle(history, second))
    assert odd.clean.ignored[:, -3:].tolist() == [[False, True, True], [False] * 3]


@pytest.mark.parametrize("stopped", [340, 400])
def test_a_series_that_stopped_before_all_that_a_nowcast_reads_is_still_silent(stopped):
    push = simulate(Scenario(series=2, days=450, max_lag=5))
    spoiled = replace(push, rows=push.rows[(push.rows.series == 1) | (push.rows.report < push.vintages[-1] - stopped)])
    found = nowcast(spoiled.history(), DAILY.settings(), "ladder")
    assert [[flag.code for flag in one.flags] for one in found] == [["silent"], []]
