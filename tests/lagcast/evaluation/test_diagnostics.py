import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.signal import Totals
from lagcast.evaluation.diagnostics import diagnose
from lagcast.evaluation.diagnostics.sequences import shapes
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.sampling import hierarchy
from tests.harness.data import as_csv, canonical
from tests.harness.epidemics import weekly
from tests.harness.processes import run
from tests.lagcast.sampling.handmade import keys


def diagnosed(scenario, **settings):
    history = simulate(scenario).history()
    return diagnose([history], scenario.series, scenario.settings(**settings), int(history.vintages[-1]))


def test_the_worked_example_has_its_backfill_error_and_stability_time(light_service):
    light_service.create(cadence="week")
    releases = enumerate([223, 236, 236, 404, 404, 404, 404])
    light_service.push(canonical(*(f"a,all,2020-06-06,{date(2020, 6, 6) + timedelta(7 * n)},{v}" for n, v in releases)))
    report = light_service.read("/diagnostics")
    assert {row["lag"]: row["backfill_error"] for row in report["by_lag"]}[14] == pytest.approx(0.416, abs=5e-4)
    assert report["series"][0]["stability_time"] == 21


def test_the_known_delay_curve_is_recovered_and_a_quiet_history_has_no_incidents():
    scenario = Scenario(days=300, weekdays=False, drift=0, retracted=0, skipped=0, size=1000)
    report, curve = diagnosed(scenario), scenario.share_reported()
    np.testing.assert_allclose([row.share for row in report.by_lag[:60]], curve[:60], atol=0.005)
    assert abs(report.settles_at - np.argmax(curve > 0.95)) <= 1
    assert curve[report.suggested_target_lag] > 0.988 > curve[report.suggested_target_lag - 14]
    assert (report.warnings, report.dumps, report.missed_vintages) == ([], [], [])
    assert "after lag 7" in diagnosed(scenario, target_lag=7).warnings[0]


def test_a_planted_dump_and_outage_are_found():
    scenario = Scenario(skipped=0, outages=(range(100, 104),), backlogs=(range(150, 156),))
    report = diagnosed(scenario)
    assert [(day - scenario.start).days for day in report.missed_vintages] == [100, 101, 102, 103]
    assert [((dump.report_date - scenario.start).days, dump.series) for dump in report.dumps] == [(156, 3)]


def test_weekday_and_time_show_in_the_shares():
    report = diagnosed(Scenario(days=400, drift=0, speed_changes={150: 2}), target_lag=21)
    first_day = {row.weekday: row.shares[0] for row in report.by_weekday}
    assert first_day["Sunday"] < 0.6 * first_day["Tuesday"]
    assert report.over_time[-2].shares[2] > 1.3 * report.over_time[2].shares[2]


def test_a_weekly_schedule_misses_only_whole_weeks():
    scenario = Scenario(cadence="week", days=400, skipped=0, outages=(range(200, 207),))
    assert [(day - scenario.start).days for day in diagnosed(scenario).missed_vintages] == [206]


def test_five_planted_shapes_come_back():
    planted = np.array([[0, 1, 1, 1, 1], [1, 0, 0, 0, 0], [0, 1, 1, 0, 0], [1, 0, 0, 1, 1], [0, 0.25, 0.5, 0.75, 1]])
    sequences = np.repeat(planted, [50, 40, 30, 20, 10], axis=0) + np.random.default_rng(0).normal(0, 0.01, (150, 5))
    np.testing.assert_allclose([shape.values for shape in shapes(sequences, np.arange(5))], planted, atol=0.05)


@pytest.mark.parametrize("kind", ["count", "fraction", "value"])
def test_the_command_and_the_route_agree(light_service, tmp_path, kind):
    scenario = Scenario(days=90, kind=kind)
    (tmp_path / "a.csv").write_bytes(as_csv(simulate(scenario), scenario.settings()))
    light_service.create(kind=kind)
    light_service.push((tmp_path / "a.csv").read_bytes())
    printed = run("diagnostics", tmp_path / "a.csv", "--kind", kind, "--json").stdout
    assert json.loads(printed) == light_service.read("/diagnostics")


def test_a_single_vintage_has_diagnostics_that_say_so(light_service):
    light_service.create()
    light_service.push(canonical("06,all,2024-01-01,2024-03-02,5"))
    assert "too short" in light_service.read("/diagnostics")["warnings"][0]


def test_a_pause_in_releases_does_not_count_as_unreported():
    rows = weekly({"a": [1000] * 120, "b": [500] * 120}, vintages=120, first_share=0.8)
    is_paused = rows.report_date.between("2023-05-01", "2023-11-01")
    rows = rows.assign(report_date=rows.report_date.mask(is_paused, "2023-11-08"))
    report = lagcast.diagnostics(rows.drop_duplicates([*rows][:3], keep="last"), cadence="week").report
    assert [report.first_report_share, report.by_lag[0].share] == pytest.approx([0.8, 0.8], abs=0.01)
    assert report.by_lag[0].bands[0] > 0.75
    assert {row.bands[0] for row in report.by_lag[1:]} == {1}


@pytest.mark.parametrize("totals", [None, {"location": "US"}])
def test_a_nation_is_not_added_to_its_states_whether_or_not_it_is_named(light_service, totals):
    states = weekly({"a": [1000] * 40, "b": [500] * 40, "c": [70] * 40})
    nation = states.groupby(["reference_date", "report_date"], as_index=False).value.sum().assign(location="US")
    light_service.create(cadence="week", totals=totals)
    light_service.push(pd.concat([states, nation]).to_csv(index=False))
    whole, alone = light_service.read("/diagnostics"), light_service.read("/diagnostics", location="US")
    assert (whole["left_out"], alone["left_out"]) == ([{"location": "US", "stratum": "all"}], [])
    assert whole["triangle"] == alone["triangle"]
    assert len(whole["series"]) == 4


def test_cases_that_are_divided_in_two_ways_are_pooled_in_one():
    totals, named = Totals(location="DE", stratum="00+"), keys("DE/00+ DE/young DE/old BY/00+ HH/00+")
    assert hierarchy.without_overlap(named, totals, {}) == set(keys("BY/00+ HH/00+"))
    crossed = keys("DE/00+ DE/old BY/00+ BY/young BY/old HH/young HH/old")
    assert hierarchy.without_overlap(crossed, totals, {}) == set(crossed[3:])
