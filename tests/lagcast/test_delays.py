"""Estimated delays against the simulator's true ones, and nowcasts that lean on them."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lagcast
from benchmarks.delay_prior import restarted, sums
from lagcast.core.calendar import to_date
from lagcast.core.delay_prior import DelayCurve, curves_for
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import Settings
from lagcast.evaluation import simulator
from lagcast.evaluation.simulator import Scenario
from lagcast.methods.ladder import prior as ladder_prior
from lagcast.methods.ladder.hazards import Increments
from lagcast.pipeline import engine
from lagcast.pipeline.task import Task
from tests.harness.data import canonical

pytestmark = pytest.mark.filterwarnings("ignore::lagcast.LagcastWarning")
STEADY = {"drift": 0, "weekdays": False, "retracted": 0}


def beside_the_truth(source, mean_delay=6, every=1, **options):
    """With a release only `every` so many days, a target is the last of them before the target lag."""
    table, true = lagcast.delays(source, **options).to_frame(), Scenario(mean_delay=mean_delay).share_reported()
    table = table.assign(true=true[table.lag] / true[60 - (60 - table.lag) % every])
    return table.assign(
        error=table.share - table.true, is_held=table.true.round(4).between(table.low_95, table.high_95)
    )


def test_a_table_by_hand():
    """The second date's ultimate is 30 / 0.75, and the third's is not needed."""
    rows = [(1, 0, 10), (1, 1, 15), (1, 2, 20), (2, 0, 10), (2, 1, 30), (3, 0, 7)]
    text = canonical(*(f"a,all,2025-03-0{t},2025-03-0{t + lag},{value}" for t, lag, value in rows))
    table, older = lagcast.delays(text.encode(), target_lag=2).to_frame(), 0.5 ** (1 / 28)
    assert table.share.tolist() == [round((10 * older + 10) / (20 * older + 40), 4), 0.75, 1]
    assert table.added.cumsum().tolist() == pytest.approx(table.share.tolist())
    assert (table.low_95[0] < 0.2, table.high_95[0] > 0.5, table.high_95.max()) == (True, True, 1)


@pytest.mark.parametrize(
    ("schedule", "every"),
    [({}, 1), ({"cadence": "week"}, 7), ({"release_weekday": 2}, 7), ({"skipped": 0.4}, 1)],
    ids=str,
)
def test_the_estimate_is_the_true_distribution_and_its_interval_holds_it(schedule, every):
    table = beside_the_truth(lagcast.simulate(series=24, days=400, size=400, **STEADY, **schedule), every=every)
    assert table.groupby("lag").error.mean().abs().max() < 0.005
    assert table.error.abs().max() < 0.06
    assert table.is_held.mean() > 0.9
    assert (table.high_95 - table.low_95).median() < 0.03


def test_a_rising_wave_does_not_make_the_delays_look_short(monkeypatch):
    monkeypatch.setattr(simulator, "_waves", lambda _, series, days: np.tile(2 ** ((days - 100) / 7), (series, 1)))
    source = lagcast.simulate(series=8, days=120, size=3000, mean_delay=9, **STEADY)
    table, rows = beside_the_truth(source, mean_delay=9), source.to_frame()
    cases = rows.value - rows.groupby(["location", "reference_date"]).value.shift(fill_value=0)
    seen_within_a_week = cases[(rows.report_date - rows.reference_date).dt.days <= 7].sum() / cases.sum()
    assert seen_within_a_week - table.true[7] > 0.15
    assert table.groupby("lag").error.mean().abs().max() < 0.01
    assert table.is_held.mean() > 0.9


def test_it_is_the_current_distribution_and_uses_nothing_after_its_date():
    source = lagcast.simulate(series=4, days=330, size=2000, speed_changes={200: 2}, **STEADY)
    then = to_date(int(source.history.vintages[190]))
    assert beside_the_truth(source, as_of=then).error.abs().max() < 0.02
    assert beside_the_truth(source).query("lag == 3").error.min() > 0.2
    cut = replace(source, history=source.history.until(int(source.history.vintages[190])))
    assert lagcast.delays(cut).table == lagcast.delays(source, as_of=then).table


def test_a_redefinition_is_no_delay():
    rows = lagcast.simulate(series=3, days=200, size=2000, skipped=0, **STEADY).to_frame()
    standing = rows[rows.report_date <= "2024-06-20"].groupby(["location", "reference_date"]).tail(1)
    shifted = pd.concat(
        [rows[rows.report_date != "2024-06-20"], standing.assign(report_date=pd.Timestamp("2024-06-20"))]
    )
    shifted.loc[shifted.report_date >= "2024-06-20", "value"] *= 2
    assert beside_the_truth(lagcast.read(shifted)).error.abs().max() < 0.04


def test_few_cases_and_a_short_history_are_not_certain():
    sparse = beside_the_truth(lagcast.simulate(series=30, size=0.1, **STEADY))
    assert sparse.is_held.mean() > 0.9
    assert (sparse.high_95 - sparse.low_95)[sparse.lag < 30].min() > 0.02
    young = lagcast.delays(lagcast.simulate(days=15, skipped=0))
    assert (young.to_frame().lag.max(), "may be longer" in young.warnings[0]) == (14, True)
    with pytest.raises(InvalidInput, match="It takes two vintages"):
        lagcast.delays(restarted(source := lagcast.simulate(), int(source.history.vintages[-1])))


def test_a_release_that_slipped_once_has_no_rows():
    rows = lagcast.simulate(series=1, cadence="week", skipped=0).to_frame()
    rows.loc[rows.report_date == rows.report_date.unique()[20], "report_date"] += pd.Timedelta(days=1)
    assert lagcast.delays(rows, cadence="week").to_frame().lag.tolist() == [*range(3, 60, 7), 60]


def test_a_series_that_crosses_zero_is_left_out():
    rows = lagcast.simulate(series=2, kind="value").to_frame()
    rows.loc[rows.location == "01", "value"] -= rows.value[rows.location == "01"].median()
    result = lagcast.delays(rows, kind="value")
    assert (result.summary().location.tolist(), "'01'" in result.warnings[0]) == (["02"], True)


def last_season_and_this(seed, **more):
    last, this = (lagcast.simulate(series=6, days=220, seed=number, **more) for number in (seed, seed + 100))
    return lagcast.delays(last), this


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"cadence": "week", "mean_delay": 12}, {"size": 15}], ids=str)
def test_with_last_season_s_delays_one_snapshot_has_half_the_error_and_holds_its_targets(more):
    total = np.zeros(5)
    for seed in range(7):
        prior, source = last_season_and_this(seed, **more)
        day = int(source.history.vintages[source.history.vintages >= source.history.vintages[0] + 120 + seed][0])
        total += sums(source, restarted(source, day), day, prior)
    error, wis, uncorrected, covered, cells = total
    assert max(error, wis) <= uncorrected / 2
    assert covered >= 0.88 * cells


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "ladder"])
def test_a_wrong_prior_fades_and_is_gone_after_a_target_lag(method):
    source = lagcast.simulate(series=4, days=170, skipped=0)
    wrong, start = lagcast.delays(lagcast.simulate(series=4, mean_delay=20)), int(source.history.vintages[100])

    def pull(days):
        """How far it moves the medians."""
        asked = {"as_of": to_date(start + days), "target_lag": 28, "method": method, "quantiles": [0.5]}
        own, without = (
            lagcast.nowcast(restarted(source, start), delay_prior=prior, **asked).to_frame() for prior in (wrong, None)
        )
        return 0 if own.equals(without) else np.abs(own.value - without.value).sum() / without.value.sum()

    assert pull(0) > 0.5
    assert 0 < pull(7) < 0.05
    assert 0 < pull(27) < 0.05  # Its early nowcasts are still in the track record.
    assert pull(28) == 0


def test_the_prior_s_weight_falls_with_the_days_followed_and_the_periods_seen():
    source = lagcast.simulate(series=2, days=108, skipped=0)
    young = restarted(source, int(source.history.vintages[100]))
    task = Task(Settings(target_lag=28, delay_prior=[{"lag": 0, "share": 0.5}]), "ladder", 1)
    triangle = task.triangle(young.history, int(young.history.vintages[-1]))
    weight = ladder_prior.weight(Increments.of(triangle, triangle.values))
    assert weight[-8:, 3] == pytest.approx([(1 - days / 28) * 7 / (7 + days) for days in range(8)])
    assert weight[-1, 0] == pytest.approx(1 - 7 / 28)  # No change leads to a first report.

    cutoff = triangle.as_of
    fitted, without = (
        engine.fit(one, young.history, cutoff) for one in (task, Task(Settings(target_lag=28), "ladder", 1))
    )
    np.testing.assert_equal(fitted.arrays, without.arrays)


def one_snapshot(**more):
    return restarted(source := lagcast.simulate(series=2, **more), int(source.history.vintages[-1]))


def test_a_pause_does_not_use_the_prior_up():
    rows = lagcast.simulate(series=1, days=200, outages=[range(1, 199)], skipped=0).to_frame()
    [reason] = lagcast.nowcast(rows, delay_prior=[{"lag": 0, "share": 0.5}]).summary().reason
    assert "delay_prior" in reason


@pytest.mark.parametrize(
    "more",
    [
        {"kind": "fraction"},
        {"kind": "fraction", "cadence": "week", "size": 20_000},
        {"kind": "value", "cadence": "week"},
        {"cadence": "month", "days": 900, "mean_delay": 20},
    ],
    ids=str,
)
def test_every_kind_and_cadence_is_corrected_within_a_sensible_interval(more):
    prior = lagcast.delays(lagcast.simulate(series=2, seed=1, **more))
    newest = lagcast.nowcast(one_snapshot(**more), delay_prior=prior).summary()
    assert (newest.status == "cold_start").all()
    assert (newest["median"] > 1.03 * newest.reported).all()
    assert ((newest.low_95 > newest["median"] / 10) & (newest.high_95 < 10 * newest["median"])).all()


def test_a_curve_that_begins_late_borrows_its_early_lags():
    rows = [("01", 40, 1), ("02", 0, 0.25), ("02", 40, 1)]
    prior = pd.DataFrame(rows, columns=["location", "lag", "share"])
    newest = lagcast.nowcast(one_snapshot(), delay_prior=prior).summary()
    assert (newest["median"] > 2.5 * newest.reported).all()


def test_a_count_may_fall_only_if_the_prior_has_seen_that():
    def lowest(revised_down):
        prior = [{"lag": 0, "share": 0.95, "revised_down": revised_down}]
        rows = lagcast.nowcast(one_snapshot(), delay_prior=prior, quantiles=[0.025]).to_frame()
        return (rows.value / rows.reported).min()

    assert (lowest(0), lowest(0.1) < 1) == (1, True)


def test_the_table_serves_as_a_result_a_frame_and_a_file(tmp_path):
    prior, source = lagcast.delays(lagcast.simulate(series=2, seed=1)), one_snapshot()
    prior.to_frame().to_csv(tmp_path / "delays.csv", index=False)
    with (tmp_path / "delays.csv").open("a") as file:
        file.write(",,,,,,,,\n\n")  # as a spreadsheet leaves it
    first, *others = (
        lagcast.nowcast(source, delay_prior=given).to_frame()
        for given in (prior, prior.to_frame(), tmp_path / "delays.csv", prior.to_arrow().to_pylist())
    )
    assert all(map(first.equals, others))
    assert len(prior.plot(tmp_path / "delays.png", series=["02"]).axes) == 1


def test_a_series_takes_its_own_curve_and_else_the_nearest():
    keys = [("a", "young"), ("a", "old"), ("b", "young"), ("b", "old")]
    curves = [DelayCurve(location=place, stratum=age, lags=[0], shares=[1]) for place, age in keys]
    general = DelayCurve(lags=[0], shares=[1])
    assert curves_for(curves, "a", "old", "value") == [curves[1]]
    assert curves_for(curves, "a", "all", "value") == curves[:2]
    assert curves_for(curves, "c", "old", "value") == curves[1::2]
    assert curves_for(curves, "c", "all", "numerator") == curves
    assert curves_for([*curves, general], "c", "old", "value") == [general]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (b"lag,share\n0,40\n5,100\n", "write 80% as 0.8"),
        (b"lag,share\n0,0.5\n1,0.3\n2,0.2\n", "Shares are cumulative"),
        (b"lag,share\n0,0.5\n0,0.9\n", "no lag twice"),
        (b"lag,share\n0,-0.5\n1,1\n", "greater than or equal to 0"),
        (b"lag,share\n0.5,0.5\n1,1\n", "integer"),
        (b"lag,share\n0,\n1,1\n", "column share"),
        (b"lag,pmf\n0,1\n", "has the columns lag and share"),
        (b"lag,share\n", "has no rows"),
        ([{"lag": 0}], "a number as its lag"),
        ([{"location": str(n), "lag": 0, "share": 1} for n in range(20_001)], "20,000 rows"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_table_that_is_no_distribution_is_refused_in_few_words(table, words):
    with pytest.raises(InvalidInput, match=words) as refusal:
        lagcast.nowcast(b"", delay_prior=table)
    assert len(str(refusal.value)) < 600


def test_the_setting_itself_never_opens_a_file_or_an_address(tmp_path):
    (tmp_path / "delays.csv").write_text("lag,share\n0,1\n")
    with warnings.catch_warnings(action="error"), pytest.raises(InvalidInput, match="give the rows"):
        Settings.checked(delay_prior=str(tmp_path / "delays.csv"))
