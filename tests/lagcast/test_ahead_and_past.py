"""Forecasts and the settled past, in the functions, their plots and the commands."""

import io
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lagcast
from lagcast.core.quantiles import LEVELS, normal_scores
from tests.harness.data import frame
from tests.harness.processes import LAGCAST

DAILY = lagcast.simulate(series=2, days=70, max_lag=20, skipped=0)
ASKED = {"target_lag": 14, "method": "ladder"}


def as_in_a_file(table):
    return frame(table.to_csv(index=False))


def test_ahead_adds_rows_with_no_report_and_changes_no_other():
    asked = ASKED | {"totals": {"location": "sum"}}
    plain, longer = (lagcast.nowcast(DAILY, ahead=days, **asked) for days in (0, 9))
    for before, after in ((plain.to_frame(), longer.to_frame()), (plain.samples(20), longer.samples(20))):
        assert_frame_equal(after[after.lag >= 0].reset_index(drop=True), before)
        coming = after[after.lag < 0]
        assert coming.groupby("location").lag.agg(set).tolist() == 3 * [{*range(-9, 0)}]
        assert (coming.reported.isna().all(), coming.value.notna().all()) == (True, True)
    paths = coming.pivot(index=["lag", "sample"], columns="location", values="value")
    assert paths["sum"].equals(paths["01"] + paths["02"])
    assert_frame_equal(longer.summary(), plain.summary())

    kept_ready = replace(DAILY, settings=DAILY.settings.model_copy(update={"ahead": 9}))  # as a client's history is
    assert_frame_equal(lagcast.nowcast(kept_ready, **asked).to_frame(), plain.to_frame())


@pytest.mark.parametrize(
    ("kind", "cadence", "days", "lag", "window", "as_of", "past"),
    [
        ("count", "day", 70, 14, 7, "2024-03-01", 30),
        ("fraction", "week", 200, 28, 2, "2024-06-20", "all"),
        ("value", "month", 700, 90, 1, "2025-08-15", 400),
    ],
)
def test_the_past_and_the_forecast_are_the_service_s(light_service, kind, cadence, days, lag, window, as_of, past):
    history = lagcast.simulate(series=2, days=days, kind=kind, cadence=cadence, skipped=0, mean_delay=20, max_lag=150)
    settings = {"kind": kind, "cadence": cadence, "target_lag": lag}
    settings |= {} if kind == "value" else {"totals": {"location": "sum"}}
    light_service.create(**settings)
    light_service.push(content := history.to_frame().to_csv(index=False).encode())
    asked = {"method": "uncorrected", "window": window, "as_of": as_of, "ahead": 40}
    ours = lagcast.nowcast(content, past=past, **settings, **asked)
    asked |= {"past": 100_000 if past == "all" else past, "format": "csv"}
    for table, more in ((ours.to_frame(), {}), (ours.samples(3, seed=4), {"samples": 3, "seed": 4})):
        assert (table.lag.max() > 2 * lag, table.lag.min() < 0) == (True, True)
        assert_frame_equal(as_in_a_file(table), frame(light_service.computed(**asked, **more)), check_dtype=False)


def test_a_hub_s_file_has_the_horizons_that_ahead_reaches():
    asked = ASKED | {"round": "2024-03-10", "horizons": [0, 2], "quantiles": 0.5}
    rows = lagcast.submission(DAILY, ahead=2, **asked).to_frame()
    ours = lagcast.nowcast(DAILY, ahead=2, quantiles=0.5, **ASKED).to_frame().query("lag in (0, -2)")
    assert (rows.horizon.tolist(), rows.value.tolist()) == ([0, 2, 0, 2], ours.value.round().tolist())
    with pytest.raises(lagcast.LagcastError, match="keyword `ahead`"):
        lagcast.submission(DAILY, ahead=1, **asked)


def test_the_past_is_what_stood_then_whatever_was_published_later():
    rows, asked = DAILY.to_frame(), {"target_lag": 7, "method": "uncorrected", "window": 3, "past": "all"}
    older = rows[:1].assign(reference_date=pd.Timestamp("2023-12-01"), report_date=pd.Timestamp("2024-03-05"))
    known = lagcast.read(rows[rows.report_date <= "2024-02-20"])
    then = lagcast.nowcast(known, quantiles=0.9, **asked).to_frame()
    stood = known.to_frame("2024-02-20").query("location == '02'").value.rolling(3).sum().dropna()
    assert then.query("location == '02'").value.tolist() == stood.tolist()
    replayed = lagcast.backtest(pd.concat([rows, older]), dates=["2024-02-20"], quantiles=0.9, **asked)
    assert_frame_equal(replayed.to_frame(), then)


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (lagcast.nowcast, {"ahead": 57}, "at most 56 days"),
        (lagcast.backtest, {"ahead": -1}, "`ahead` cannot be -1"),
        (lagcast.nowcast, {"past": -1}, 'or "all"'),
        (lagcast.nowcast, {"past": True}, 'or "all"'),
        (lagcast.backtest, {"past": "everything"}, 'or "all"'),
        (lagcast.submission, {"past": 30}, "fixed shape"),
    ],
)
def test_a_reach_that_makes_no_sense_is_refused(function, options, words):
    with pytest.raises(lagcast.LagcastError, match=words):
        function(DAILY, **options)


def test_a_plot_draws_all_after_the_newest_report_as_a_forecast_that_cannot_squash_the_rest():
    result = lagcast.nowcast(DAILY, ahead=5, **ASKED)
    series = result.series[0]
    wide = 100 * np.exp(3 * normal_scores(LEVELS)) * np.ones((5, 1))
    unpublished = np.append(series.reported[:-2], [np.nan, np.nan])
    series = replace(series, reported=unpublished, forecast=replace(series.forecast, quantiles=wide))
    [panel] = replace(result, series=[series]).plot().axes
    lines = {line.get_label(): line for line in panel.lines}
    newest = np.datetime64(result.as_of) - 2
    assert lines["median"].get_xdata()[-1] == lines["newest report"].get_xdata()[0] == newest
    assert lines["Forecast"].get_xdata().tolist() == (newest + np.arange(8)).tolist()
    assert (lines["median"].get_linestyle(), lines["Forecast"].get_linestyle()) == ("-", "--")
    rest = max(np.nanmax(lines["reported"].get_ydata()), series.quantiles.max())
    assert rest < panel.get_ylim()[1] < 2 * rest < wide.max()


def test_a_backtest_scores_forecasts_apart_and_its_command_prints_and_writes_them(tmp_path):
    DAILY.to_frame().to_csv(path := tmp_path / "cases.csv", index=False)
    plain, longer = (lagcast.backtest(path, dates=["2024-02-15"], ahead=days, past=20, **ASKED) for days in (0, 3))
    assert_frame_equal(longer.scores("lag"), plain.scores("lag"))
    scores = longer.scores("horizon")
    assert scores.cells.to_dict() == {1: 2, 2: 2, 3: 2}
    verdict = f"was {scores.wis.mean():.4g}, against {scores.baseline_wis.mean():.4g} for a flat baseline"
    assert (verdict in repr(longer), longer._repr_html_().count("<table"), "flat" in repr(plain)) == (True, 2, False)
    assert longer.plot().axes[2].lines[1].get_ydata().tolist() == scores.baseline_wis.tolist()

    flags = f"--dates 2024-02-15 --target-lag 14 --method ladder --ahead 3 --past 20 --out {tmp_path / 'out.csv'}"
    done = subprocess.run([LAGCAST, "backtest", path, *flags.split()], capture_output=True, text=True, check=True)
    printed = pd.read_csv(io.StringIO(done.stdout.split("\n\n")[1]), sep=r"\s+", index_col="horizon")
    assert_frame_equal(printed, scores, check_dtype=False, rtol=1e-3)
    assert verdict in done.stderr
    written = frame((tmp_path / "out.csv").read_text())
    assert_frame_equal(written, as_in_a_file(longer.to_frame()), check_dtype=False)
    assert (written.lag.min(), written.lag.max()) == (-3, 20)
