"""The default method on simulated histories with the faults of real ones."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.core.calendar import holidays, to_day
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness.data import level, nowcast, scored

BASE = Scenario(series=4, days=220, max_lag=40, size=600, skipped=0)
START = to_day(BASE.start)


def replayed(scenario, first, last, method="auto", every=1, **settings):
    history = simulate(scenario).history()
    days = history.vintages[(history.vintages >= START + first) & (history.vintages <= START + last)]
    return scored(history, scenario.settings(**{"target_lag": 28} | settings), method, days[::every])


def error_ratio(cells):
    return cells.log_wis.mean() / cells.uncorrected_log_error.mean()


def test_ordinary_weeks_are_corrected_with_intervals_that_hold():
    cells = replayed(BASE, 150, 175, every=2)
    assert error_ratio(cells) < 0.1
    assert 0.92 <= cells.cover_95.mean() < 0.998
    assert 0.45 <= cells.cover_50.mean() < 0.75


@pytest.mark.parametrize(
    "fault",
    [
        {"skipped": 0.3},
        {"outages": (range(150, 160),)},
        {"release_weekday": 2},
        {"backlogs": (range(155, 160),)},
        {"speed_changes": {140: 2}},
        {"speed_changes": {140: 0.5}},
    ],
    ids=str,
)
def test_a_fault_in_reporting_leaves_the_nowcast_useful(fault):
    cells = replayed(replace(BASE, **fault), 155, 172, every=2)
    assert error_ratio(cells) < 0.25
    assert cells.cover_95.mean() > 0.8


def test_a_lasting_change_of_speed_is_learned_before_any_target_shows_it():
    faster = replace(BASE, speed_changes={140: 2})
    auto, regression = (replayed(faster, 154, 160, method, every=2).log_wis.mean() for method in ("auto", "quantile"))
    assert auto < 0.6 * regression


def test_a_backlog_is_not_taken_for_a_decline():
    held, ordinary = (simulate(replace(BASE, backlogs=days)).history() for days in ((range(155, 160),), ()))
    during, usual = (nowcast(one, BASE.settings(target_lag=28), "auto", START + 157) for one in (held, ordinary))
    assert sum(one.reported[-4:].sum() for one in during) < 0.5 * sum(one.reported[-4:].sum() for one in usual)
    assert sum(level(one, 0.5)[-4:].sum() for one in during) > 0.75 * sum(level(one, 0.5)[-4:].sum() for one in usual)


def test_knowing_the_country_helps_after_its_holidays():
    free = tuple(day - START for day in holidays("DE", START, START + BASE.days) if day < START + BASE.days)
    scenario = replace(BASE, holidays=free, holiday_effort=0.4)
    assert {121, 129, 140} <= set(free)
    history = simulate(scenario).history()
    after = [START + day + n for day in (121, 129, 140) for n in (0, 1)]
    blind, told = (
        scored(history, scenario.settings(target_lag=28, country=one), "auto", after) for one in (None, "DE")
    )
    assert told.log_wis.mean() < 0.9 * blind.log_wis.mean()


def test_an_unknown_country_is_refused():
    with pytest.raises(InvalidInput, match="country cannot be 'XX'"):
        Settings.checked(country="XX")


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_28_day_old_outbreak_gets_wide_flagged_estimates_that_beat_the_reports(seed):
    scenario = Scenario(series=2, days=100, seed=seed, mean_delay=4 + 4 * seed, skipped=0)
    cells = replayed(scenario, 27, 27, target_lag=60)
    cells = cells[cells.lag < 28]
    assert cells.wis.mean() < 0.5 * cells.uncorrected_error.mean()
    assert cells.cover_95.mean() > 0.85
    [first, _] = nowcast(simulate(scenario).history(), scenario.settings(), "auto", START + 27)
    assert first.verdict[:2] == ("auto", "cold_start")
    assert "27 days of history, 47 fewer" in first.verdict.reason


def test_a_new_series_borrows_from_the_others_at_once():
    push, day = simulate(BASE), START + 170
    settings, truth = BASE.settings(target_lag=28), push.history()
    joined = replace(push, rows=push.rows[(push.rows.series < 3) | (push.rows.report >= day)])
    *old, new = nowcast(joined.history(), settings, "auto", day)
    final = nowcast(truth, BASE.settings(target_lag=56), "uncorrected", day + 28)[-1].reported[:28]
    assert [one.verdict.status for one in old] == ["ok"] * 3
    assert new.verdict.status == "cold_start"
    assert "borrows" in new.verdict.reason
    assert np.abs(level(new, 0.5) - final).sum() < 0.4 * np.abs(new.reported - final).sum()


def test_the_forest_s_members_lose_weight_when_what_it_learned_no_longer_holds():
    """Reporting has become three times as fast. The ladder learns that from each vintage, and the forest cannot."""

    def weights(speed):
        history = simulate(replace(BASE, drift=0, speed_changes={170: speed})).history()
        series = nowcast(history, BASE.settings(target_lag=28), "auto", START + 185)
        return [np.mean([one.weights[name] for one in series]) for name in ("quantile_forest", "ladder_by_forest")]

    steady, changed = weights(1), weights(3)
    assert sum(changed) < sum(steady) / 2
    assert changed[0] < 0.01
