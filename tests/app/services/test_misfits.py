"""A feed that does not suit its signal's cadence or target lag is warned of once, however it is pushed."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import lagcast
from app.store.revisions import history, log
from lagcast.core.calendar import iso
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness import incidents
from tests.harness.data import as_csv, canonical

DAILY = Scenario(series=2, days=49, max_lag=20, mean_delay=3, skipped=0)
WINDOW = Scenario(series=2, days=30, max_lag=9, mean_delay=8, skipped=0)
MONDAY = int(simulate(DAILY).vintages[0])


def in_the_library(files, scenario, target_lag=28, **options):
    with warnings.catch_warnings(action="ignore"):
        read = lagcast.read(files, kind=scenario.kind, cadence=scenario.cadence, target_lag=target_lag, **options)
    return " ".join(read.warnings)


def releases(push, scenario):
    return [as_csv(push, scenario.settings(), push.rows.report == day) for day in push.vintages]


def said(service, content, word, **options):
    return [warning for warning in service.push(content, **options)["warnings"] if word in warning]


def warned(service, files, word):
    """The positions of the files that draw the warning."""
    return [number for number, file in enumerate(files) if said(service, file, word)]


def changed_rows(push):
    return replace(push, rows=push.history().rows)


@pytest.mark.parametrize("kind", ["count", "value", "fraction"])
@pytest.mark.parametrize(("since", "words"), [(-7, "is weekly"), (21, "has turned weekly")])
def test_an_archive_of_weekly_totals_is_warned_of(light_service, kind, since, words):
    scenario = replace(DAILY, kind=kind)
    push = incidents.on_one_weekday(simulate(scenario), MONDAY + since, weekday=4)
    light_service.create(kind=kind, target_lag=14)
    [warning] = said(light_service, file := as_csv(push, scenario.settings()), "cadence")
    assert f"location '01', stratum 'all' {words}: each week's values have stood on its Friday" in warning
    assert in_the_library(file, scenario, 14) == warning


@pytest.mark.parametrize("has_zeros", [True, False])
def test_a_feed_that_turns_weekly_is_warned_of_once_with_its_third_total(light_service, has_zeros):
    scenario = replace(DAILY, days=35, max_lag=2, mean_delay=0.3)  # No release holds a week.
    push = incidents.on_one_weekday(simulate(scenario), MONDAY + 10, weekday=2)
    light_service.create(target_lag=2)
    files = releases(push if has_zeros else replace(push, rows=push.rows.nonzero()), scenario)
    assert warned(light_service, files, "cadence") == [30]


def test_a_series_that_turns_weekly_later_has_its_own_warning(light_service):
    def release(place, turns, first, last):
        sizes = {t: 50 + t if t < turns else (350 + t) * (t % 7 == 6) for t in range(first, last)}
        return canonical(*(f"{place},all,{iso(MONDAY + t)},{iso(MONDAY + last)},{n}" for t, n in sizes.items()))

    light_service.create()
    files = [release("x", 14, 0, 35), release("y", 28, 0, 35), release("x", 14, 35, 49), release("y", 28, 35, 49)]
    assert warned(light_service, files, "cadence") == [0, 3]


def test_dates_that_are_whole_weeks_apart_draw_one_warning_and_not_two(light_service):
    file = canonical(*(f"x,all,{iso(MONDAY + t)},{iso(MONDAY + 50)},{50 + t}" for t in range(0, 50, 7)))
    light_service.create()
    assert len(said(light_service, file, "cadence")) == in_the_library(file.encode(), DAILY).count("cadence") == 1


@pytest.mark.parametrize(
    ("changes", "target_lag", "last_lag"),
    [
        ({}, 28, 9),
        ({"max_lag": 4, "size": 8}, 14, 4),
        ({"max_lag": 20, "days": 50}, 28, 20),
        ({"size": 100_000}, 28, 9),  # Every value changes.
        ({"kind": "value", "max_lag": 6}, 28, 6),
        ({"kind": "fraction"}, 28, 9),
        ({"release_weekday": 2, "days": 90, "max_lag": 13}, 28, 13),
        ({"cadence": "week", "days": 120, "max_lag": 27, "mean_delay": 25}, 70, 24),
    ],
)
def test_releases_that_stop_short_of_the_target_lag_are_warned_of(light_service, changes, target_lag, last_lag):
    scenario = replace(WINDOW, **changes)
    push = simulate(scenario)
    light_service.create(kind=scenario.kind, cadence=scenario.cadence, target_lag=target_lag)
    [warning] = said(light_service, file := as_csv(push, scenario.settings()), "target_lag")
    assert warning.endswith(f"set target_lag to {last_lag}.")
    assert warning in in_the_library(file, scenario, target_lag)
    assert "target_lag" not in in_the_library(file, scenario, last_lag)


def test_a_window_is_warned_of_once_for_each_target_lag(service):
    *files, last = releases(simulate(replace(WINDOW, days=18)), WINDOW)
    service.create(target_lag=28)
    assert warned(service, files, "target_lag") == [14]
    assert ["target_lag" in in_the_library(files[:count], WINDOW) for count in (14, 15)] == [False, True]
    service.create(target_lag=21)
    assert "target_lag of 21" in service.push(last, strict=True, status=409)["detail"]
    service.delete(f"/pushes/{service.push(last)['push']}")
    assert warned(service, [last, last], "target_lag") == [0]


def test_a_window_is_seen_beside_a_series_that_is_pushed_apart_and_in_full(light_service):
    whole, window = (simulate(replace(WINDOW, series=1, max_lag=lag)) for lag in (40, 9))
    light_service.create(target_lag=28)
    assert not said(light_service, as_csv(whole, WINDOW.settings()).replace(b"\n01,", b"\nother,"), "target_lag")
    assert said(light_service, as_csv(window, WINDOW.settings()), "target_lag")


@pytest.mark.parametrize(
    ("changes", "edit"),
    [
        ({"mean_delay": 0.5, "retracted": 0}, replace),  # Its values have settled.
        ({"max_lag": 40, "days": 20}, replace),  # a young outbreak
        ({"max_lag": 40, "days": 60, "mean_delay": 2}, changed_rows),
        ({"size": 10, "series": 20}, changed_rows),
        ({"size": 100_000, "mean_delay": 3}, changed_rows),  # Every value changes, until all is in.
        ({"size": 100_000, "max_lag": 1}, changed_rows),
    ],
)
def test_other_short_releases_are_not_taken_for_a_window(changes, edit):
    scenario = replace(WINDOW, **changes)
    assert "target_lag" not in in_the_library(as_csv(edit(simulate(scenario)), scenario.settings()), scenario)


@pytest.mark.parametrize(("cadence", "days", "max_lag", "every"), [("day", 60, 9, 7), ("month", 1500, 130, 12)])
def test_a_window_whose_past_is_restated_each_week_or_year_is_not_warned_of(cadence, days, max_lag, every):
    scenario = replace(WINDOW, cadence=cadence, days=days, max_lag=3 * max_lag, mean_delay=max_lag)
    whole = simulate(scenario)
    is_recent = whole.rows.report - whole.rows.reference <= max_lag
    for is_restated in (np.isin(whole.rows.report, whole.vintages[-every::-every]), False):
        file = as_csv(whole, scenario.settings(), is_recent | is_restated)
        assert ("target_lag" in in_the_library(file, scenario, 2 * max_lag)) == (is_restated is False)


def test_increments_are_not_taken_for_a_window(light_service):
    file = as_csv(simulate(WINDOW), WINDOW.settings())
    light_service.create(target_lag=28)
    assert not said(light_service, file, "target_lag", form="increments")
    assert "target_lag" not in in_the_library(file, WINDOW, form="increments")


def test_an_ordinary_push_reads_no_more_of_the_history_for_these_checks(light_service, monkeypatch):
    push = simulate(DAILY)
    light_service.create(target_lag=14)
    light_service.push(as_csv(push, DAILY.settings(), np.flatnonzero(push.rows.report < push.vintages[-1])))
    reads = []
    for module, name in ((history, "within"), (log, "standing"), (log, "has_warned")):
        usual = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, usual=usual: reads.append(usual.__name__) or usual(*given))
    light_service.push(releases(push, DAILY)[-1], strict=True)
    assert reads == ["standing", "within"]
