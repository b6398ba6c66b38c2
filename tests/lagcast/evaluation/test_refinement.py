"""Refining corrects what the evidence supports, and risks little. The leaderboard is fair."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lagcast
from lagcast.core.limits import Limits
from lagcast.core.results.forecasts import Submission
from lagcast.core.signal import SeriesKey
from lagcast.evaluation import leaderboard, own_forecasts
from lagcast.evaluation.metrics import wis
from lagcast.evaluation.refinement import Refining
from lagcast.evaluation.scores import Targets
from lagcast.evaluation.simulated_hub import Forecaster, model_output
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.formats.hubs import forecasts
from lagcast.results import Revisions
from tests.harness.data import csv_of

SCENARIO = Scenario(series=6, days=350, cadence="week", max_lag=35, size=500, skipped=0, release_weekday=2)
SETTINGS = SCENARIO.settings(target_lag=28, retrain_days=112)
FORECASTERS = {
    "low": Forecaster(0.7),
    "fair": Forecaster(),
    "flips": Forecaster(0.7, later_bias=1.4),
    "mends": Forecaster(1.4, later_bias=1),
}


def simulated(forecasters, scenario=SCENARIO, rounds=40, change=lambda sent: sent):
    history = simulate(scenario).history()
    hub = csv_of(model_output(history, forecasters, rounds, scenario.seed))
    entries, _ = forecasts.read(hub, SETTINGS, None, forecasts.ForecastOptions(), Limits())
    return history, [change(entry.submission()) for entry in entries]


def refined(history, submissions, **settings):
    refining, rows = Refining(SETTINGS.model_copy(update=settings), history, submissions, 3), []
    for sent, made in refining.refine(submissions):
        truth = refining.targets.reported(sent.series, sent.dates, history.vintages[-1])
        errors = {"sent": np.abs(sent.medians - truth).sum(), "refined": np.abs(made.medians - truth).sum()}
        scores = {"sent_wis": wis(sent.quantiles, sent.levels, truth), "wis": wis(made.quantiles, sent.levels, truth)}
        about = {"model": sent.model, "factor": made.factor, "reason": made.reason}
        rows.append(about | errors | {name: score.sum() for name, score in scores.items()} | made.shares)
    return pd.DataFrame(rows)


def test_a_lasting_bias_is_removed_as_such_and_no_forecaster_loses_one_percent():
    table = refined(*simulated(FORECASTERS))
    whole, late = (rows.groupby("model").sum(numeric_only=True) for rows in (table, table.tail(60)))
    assert (whole.refined < 1.01 * whole.sent).all()
    assert (whole.wis < 1.01 * whole.sent_wis).all()
    assert late.refined["low"] < 0.5 * late.sent["low"]
    assert late.bias["low"] > 10 > 1 > late.backfill["low"]
    assert ((table.factor == 0) == table.reason.notna()).all()


@pytest.mark.usefixtures("brief_training")
def test_a_second_season_gains_early_unless_the_forecaster_has_changed():
    """Each is right, or off by a half, or off the other way, in the season after a pause."""
    forecasters = {"noisy": Forecaster(noise=0.5), "mends": Forecaster(1.5, 0.1, 1), "flips": Forecaster(1.5, 0.1, 0.6)}
    history, every = simulated(forecasters, replace(SCENARIO, days=650), rounds=60)
    table = refined(history, [*every[: 3 * 14], *every[-3 * 8 :]], retrain_days=365)
    second = table.tail(3 * 8).groupby("model").sum(numeric_only=True)
    assert (second.refined < 1.015 * second.sent).all()
    assert second.refined["noisy"] < 0.85 * second.sent["noisy"]
    alone = refined(history, [sent for sent in every[-3 * 8 :] if sent.model == "noisy"], retrain_days=365)
    assert alone.refined.sum() > 0.9 * alone.sent.sum()


def test_the_network_learns_which_series_a_forecaster_gets_wrong_and_that_it_is_too_sure():
    """The errors cancel over the series, so without the combination only the network's answers can mend them."""

    def skewed(sent):
        skew = np.array([(0.75, 1.3)[int(key.location) % 2] for key in sent.series])
        return replace(sent, medians=sent.medians * skew, quantiles=sent.quantiles * skew[:, None])

    def too_sure(sent):
        return replace(sent, model="sure", quantiles=(sent.quantiles + 2 * sent.medians[:, None]) / 3)

    history, sent = simulated({"skewed": Forecaster(noise=0.05), "wide": Forecaster(noise=0.3)})
    table = refined(history, [(skewed if one.model == "skewed" else too_sure)(one) for one in sent], combine=False)
    late = table.tail(24).groupby("model").sum(numeric_only=True)
    assert late.refined["skewed"] < 0.7 * late.sent["skewed"]
    assert late.wis["sure"] < 0.95 * late.sent_wis["sure"]
    assert not table.combination.any()


def test_a_forecast_below_zero_does_not_spoil_what_is_learned():
    def sometimes_negative(sent):
        sign = -1 if sent.round // 7 % 9 == 0 else 1
        return replace(sent, medians=sent.medians * sign, quantiles=np.sort(sent.quantiles * sign))

    history, sent = simulated({"low": Forecaster(0.7)}, replace(SCENARIO, series=1), 30, sometimes_negative)
    refining = Refining(SETTINGS.model_copy(update={"combine": False}), history, sent, 3)
    [(last, made)] = refining.refine(sent[-1:])
    assert (refining.done[last.key].learned.gamma > 0.05).all()
    assert np.isfinite(made.quantiles).all()


@pytest.mark.usefixtures("brief_training")
@pytest.mark.parametrize("kind", ["count", "fraction", "value"])
def test_ragged_rounds_come_back_whole_finite_and_ordered(kind):
    """Levels and places are missing or unknown, values are zero or out of order, and a round has no quantiles."""
    scenario, random = replace(SCENARIO, days=150, series=4), np.random.default_rng(0)
    rows = model_output(simulate(scenario).history(), {"a": Forecaster(2, 0.3)}, rounds=21).to_pandas()
    rows["value"] *= {"count": 1, "fraction": 1e-4, "value": 1e-2}[kind] * random.choice([0, 1, 1.5], len(rows))
    rows["value"] = rows.value.clip(upper=(most := 1 if kind == "fraction" else 1e6))
    rows = rows[random.random(len(rows)) < 0.8].replace({"location": {"04": "unknown"}}).reset_index(drop=True)
    rows.loc[rows.reference_date == rows.reference_date.unique()[9], "output_type"] = "cdf"
    history = Revisions(
        simulate(replace(scenario, kind=kind)).history(), SETTINGS.model_copy(update={"kind": kind}), ""
    )
    with pytest.warns(lagcast.LagcastWarning, match="pass through"):
        result = lagcast.refine(history, rows, due_days=10, retrain_days=56)
    after = result.to_frame()
    assert (len(after), max(result.factors.values()) > 0) == (len(rows), True)
    assert after.value.between(0, most).all()
    cells = after[after.output_type == "quantile"].groupby(["reference_date", "horizon", "location"]).value
    assert cells.is_monotonic_increasing.all()
    assert sorted(after.value[after.location == "unknown"]) == pytest.approx(
        sorted(rows.value[rows.location == "unknown"])
    )


def test_lagcast_s_own_forecast_is_that_of_the_due_date_from_corrected_and_from_reported_values():
    history, [*_, sent] = simulated({"a": Forecaster(0.2)}, replace(SCENARIO, days=200), rounds=6)
    day = int(history.vintages[history.vintages <= sent.round - 3][-1])
    [vintage] = own_forecasts.vintages(Targets(history, SETTINGS, 1), np.array([day]))
    own, read = vintage.forecast(sent), Revisions(history, SETTINGS, "cases")

    def expected(method, level, dates=sent.dates):
        result = lagcast.nowcast(read, method=method, as_of=str(np.datetime64(day, "D")), ahead=28, quantiles=level)
        values = result.to_frame().set_index(["location", "reference_date"]).value
        return [
            values[key.location, np.datetime64(int(date), "D")] for key, date in zip(sent.series, dates, strict=True)
        ]

    assert own.quantiles[:, 1] == pytest.approx(expected("ladder", 0.1))
    assert own.median_from_reports.tolist() == expected("uncorrected", 0.5)
    newest = np.full(len(sent.dates), sent.round - 7)
    assert own.trusted_up_to.tolist() == expected("ladder", 0.5, newest)  # The history is under a year old.
    assert np.isnan(vintage.outcomes(sent)).all()
    assert vintage.outcomes(replace(sent, dates=newest)).tolist() == expected("ladder", 0.25, newest)


def test_horizons_are_numbered_as_the_hub_numbers_them():
    def horizons(text):
        header = "model_id,origin_date,horizon,location,output_type,output_type_id,value"
        content = f"{header},target_end_date\n{text}" if text.count(",") > 6 else f"{header}\n{text}"
        [entry], _ = forecasts.read(content.encode(), SETTINGS, anchor, forecasts.ForecastOptions(), Limits())
        [(horizon, [sent])] = leaderboard.grouped([entry.submission()], "horizon", SETTINGS).items()
        return horizon, str(np.datetime64(int(sent.dates[0]), "D"))

    anchor = int(np.datetime64("2024-12-08").astype(int))  # a Sunday
    assert horizons("a,2024-12-11,1,01,quantile,0.5,3,2024-12-08") == (1, "2024-12-08")
    assert horizons("a,2024-12-09,1,01,quantile,0.5,3") == (1, "2024-12-15")  # The round begins that week.


def submission(model, number, medians):
    medians, keys = np.array(medians, dtype=float), tuple(SeriesKey(name, "all") for name in "abc")
    return Submission(model, 7 * number, keys, np.full(3, 7 * number), medians, np.array([0.5]), medians[:, None])


def test_skipping_the_hard_weeks_does_not_pay():
    sent = [submission("thorough", n, [10 + miss] * 3) for n, miss in enumerate((1, 1, 50))]
    sent += [submission("choosy", n, [12] * 3) for n in (0, 1)]
    table = leaderboard.standings(sent, lambda _: np.full(3, 10.0))
    assert table["rank"].to_dict() == {"choosy": 1, "thorough": 2}
    assert table.relative_wis.to_dict() == pytest.approx({"choosy": 2**0.5, "thorough": 0.5**0.5}, rel=1e-4)
