"""Months and quarters, from a file to a nowcast, its trend and its diagnostics."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.calendar import to_day
from lagcast.core.clock import Clock
from lagcast.core.errors import InvalidInput
from lagcast.core.revisions.companions import aligned
from lagcast.core.signal import Settings
from lagcast.pipeline.task import Task
from tests.harness.data import canonical, frame, read, revisions

MONTHLY = {"kind": "value", "cadence": "month", "target_lag": 730}
COUNTS = {"cadence": "month", "days": 1500, "mean_delay": 40, "max_lag": 200, "size": 3000, "skipped": 0}


def growth_rates(seed=0, months=150):
    """Simulated, and signed. Each is revised in its second release, and again in each of the next two Februaries."""
    random, dates = np.random.default_rng(seed), pd.date_range("2005-01-01", periods=months, freq="MS")
    rows = []
    for day in dates:
        first, value = day + pd.DateOffset(months=1, days=4), random.normal(0.5, 2)
        februaries = [pd.Timestamp(first.year + ahead, 2, 5) for ahead in (1, 2)]
        for report in sorted({first, first + pd.DateOffset(months=1), *februaries}):
            rows.append(("a", day, report, value := round(value + random.normal(0, 0.5), 2)))
    table = pd.DataFrame(rows, columns=["location", "reference_date", "report_date", "value"])
    return table[table.report_date <= dates[-1]]


@pytest.mark.parametrize(
    ("cadence", "texts", "first"),
    [
        ("month", ["2025-03", "202503", "2025M03", "2025:03", "Mar 2025", "2025 March", "03/2025", "Mar-25"], "03-01"),
        ("month", ["2025-03-31", "2025-03-15"], "03-01"),
        ("quarter", ["2025Q2", "2025:Q2", "2025-Q2", "Q2 2025", "2025-04", "2025-06-30"], "04-01"),
    ],
)
def test_a_period_is_named_by_its_first_day(cadence, texts, first):
    for text in texts:
        rows = revisions(canonical(f"a,all,{text},2025-08-02,7"), cadence=cadence)
        assert (text, rows) == (text, [f"a,all,2025-{first},2025-08-02,7"])


@pytest.mark.parametrize(("cadence", "part"), [("month", "4"), ("month", "April"), ("quarter", "2"), ("quarter", "Q2")])
def test_a_year_may_have_a_column_of_its_own(cadence, part):
    rows = revisions(f"location,Year,{cadence},as_of,value\na,2025,{part},2025-08-02,7", cadence=cadence)
    assert rows == ["a,all,2025-04-01,2025-08-02,7"]


def test_a_real_time_table_has_a_column_for_each_vintage():
    content = "DATE,OUTPUT99Q4,OUTPUT00Q1\n1999:Q3,-1.5,2.5\n1999:Q4,#N/A,0\n"
    assert revisions(content, "value", "quarter", location="a") == [
        "a,all,1999-07-01,1999-11-15,-1.5",
        "a,all,1999-07-01,2000-02-15,2.5",
        "a,all,1999-10-01,2000-02-15,0",
    ]


def test_cases_and_increments_go_by_month_with_zeros_between():
    content = (
        "location,onset_date,report_date\na,2025-01-31,2025-04-02\na,2025-01-02,2025-04-02\na,2025-03-09,2025-04-02"
    )
    rows = revisions(content, cadence="month", form="line_list")
    assert [line[6:16] + line[-2:] for line in rows] == ["2025-01-01,2", "2025-02-01,0", "2025-03-01,1"]


@pytest.mark.parametrize(
    ("cadence", "texts", "wanted"),
    [
        ("day", ["2025Q1"], "quarter"),
        ("week", ["2025-01", "2025-02"], "month"),
        ("quarter", ["2025-01", "2025-02"], "month"),
        ("month", ["2025-01-04", "2025-01-11"], "week"),
    ],
)
def test_dates_of_another_cadence_are_named_as_that(cadence, texts, wanted):
    with pytest.raises(InvalidInput, match=f"cadence to {wanted}"):
        read(canonical(*(f"a,all,{text},2025-08-02,7" for text in texts)), cadence=cadence)


def test_only_they_may_have_a_long_target_lag_and_a_short_one_draws_a_warning():
    with pytest.raises(InvalidInput, match="month and quarter"):
        Settings.checked(cadence="week", target_lag=366)
    assert "longer target_lag" in read(canonical("a,all,2025Q1,2025-04-30,7"), cadence="quarter").warnings[0]


@pytest.mark.parametrize("cadence", ["month", "quarter"])
def test_ticks_rise_with_the_days_and_lead_back_to_them(cadence):
    clock, days = Clock(Settings(cadence=cadence)), np.arange(-4000, 4000)
    ticks = clock.ticks(days)
    assert set(np.diff(ticks)) == {0, 1}
    assert (clock.days(ticks[1:][np.diff(ticks) > 0]) == days[1:][np.diff(ticks) > 0]).all()


@pytest.mark.parametrize("target_lag", [31, 45, 59, 92])
def test_the_open_dates_and_the_targets_are_exactly_those_of_the_calendar(target_lag):
    dates = pd.date_range("2023-01-01", periods=14, freq="MS")
    rows = [(day, day + pd.Timedelta(days=lag), lag + 1) for day in dates for lag in range(130)]
    table = pd.DataFrame(rows, columns=["reference_date", "report_date", "value"])
    source = lagcast.read(table, cadence="month", target_lag=target_lag)
    triangle = Task(source.settings, "ladder", 1).triangle(source.history, to_day(date(2024, 3, 20)))
    assert set(triangle.targets[np.isfinite(triangle.targets)][:-1]) == {target_lag + 1}
    for as_of in pd.date_range("2023-09-25", periods=12):
        frame = lagcast.nowcast(source, as_of=as_of, method="uncorrected", quantiles=[0.5]).to_frame()
        assert frame.lag.tolist() == [lag for lag in (as_of - dates).days if 0 <= lag < target_lag]
        assert (frame.value == frame.lag + 1).all()


def test_intervals_allow_for_a_yearly_revision_that_has_not_come_yet():
    history = lagcast.read(growth_rates(), **MONTHLY)
    [score] = lagcast.backtest(history, dates=history.report_dates[90:122:4]).scores().itertuples()
    assert (0.35 < score.cover_50 < 0.7, score.cover_95 > 0.88, score.wis < 0.75 * score.uncorrected_error) == (
        True,
    ) * 3


@pytest.mark.filterwarnings("ignore::lagcast.LagcastWarning")
def test_a_new_base_is_flagged_on_its_day_and_not_expected_again():
    table = growth_rates().assign(value=lambda rows: 100 + rows.value)
    standing = table[table.report_date < "2015-06-05"].groupby("reference_date", as_index=False).last()
    table = pd.concat([standing.assign(report_date=pd.Timestamp("2015-06-05")), table])
    table = table.drop_duplicates(["reference_date", "report_date"], keep="last")
    table.loc[table.report_date >= "2015-06-05", "value"] *= 0.6
    assert "2015-06-05" in lagcast.nowcast(table, as_of="2015-06-05", **MONTHLY).flags().reason[0]
    later = lagcast.nowcast(table, **MONTHLY).to_frame()
    assert (later.value / later.reported).between(0.93, 1.07).all()


@pytest.mark.parametrize("method", ["auto", "quantile", "forest", "b2f"])
def test_every_method_corrects_monthly_sums_and_none_looks_ahead(method, request):
    if method == "b2f":
        request.getfixturevalue("brief_training")
    history = lagcast.simulate(**COUNTS, start="2018-01-01")
    day, asked = history.report_dates[-8], {"method": method, "window": 3, "target_lag": 150}
    backtest = lagcast.backtest(history, dates=[day], **asked)
    assert (
        backtest.scores().median_error.item()
        < (1 if method == "b2f" else 0.7) * backtest.scores().uncorrected_error.item()
    )
    then = history.to_frame().query("report_date <= @day")
    pd.testing.assert_frame_equal(lagcast.nowcast(then, cadence="month", **asked).to_frame(), backtest.to_frame())


def test_the_service_gives_nowcasts_trends_scores_and_diagnostics_in_days(service):
    history = lagcast.simulate(**COUNTS, start="2018-01-01")
    service.create(cadence="month", target_lag=150, methods=["auto"])
    service.push(history.to_frame().to_csv(index=False))
    local = lagcast.nowcast(history, target_lag=150)
    assert frame(service.computed(format="csv")).value.tolist() == local.to_frame().value.tolist()
    trend = service.read("/trend")["series"][0]
    assert (trend["start"], trend["end"]) == ("2022-01-01", "2022-01-01")
    assert len(local.plot().axes) == 3
    report = service.read("/diagnostics")
    assert (report["as_of"], report["target_lag"], report["missed_vintages"]) == ("2022-01-15", 150, [])
    assert [row["lag"] for row in report["by_lag"][:3]] == pytest.approx([14, 44, 75], abs=3)
    hub = frame(service.read("/nowcast", format="hubverse", horizons="-1"))
    assert set(hub.target_end_date) == {"2021-12-01"}


def test_a_companion_of_another_cadence_is_put_on_the_signal_s_dates():
    def on(cadence, its, *rows):
        other = read(canonical(*(f"a,all,{row}" for row in rows)), cadence=its).push.history()
        moved = aligned(other, Settings(cadence=its), Settings(cadence=cadence), to_day(date(2025, 1, 4)))
        table = replace(lagcast.simulate(days=7), history=moved).to_frame()
        return [f"{row.reference_date:%m-%d} {row.report_date:%m-%d} {row.value:g}" for row in table.itertuples()]

    months = "2025-01,2025-02-05,10", "2025-02,2025-03-05,20", "2025-01,2025-04-05,16"
    assert on("quarter", "month", *months) == ["01-01 02-05 10", "01-01 03-05 15", "01-01 04-05 18"]
    assert on("month", "quarter", "2025Q1,2025-02-20,6") == ["01-01 02-20 6", "02-01 02-20 6", "03-01 03-01 6"]
    assert on("week", "week", "2025-01-05,2025-01-07,3") == ["01-04 01-07 3"]
