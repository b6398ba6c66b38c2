"""The third paper's GDP experiment: `python -m benchmarks.gdp FOLDER`.

Forecasts of US growth for this quarter and the next, from 2000 to 2021, are refined with 19 other quarterly tables as
companions. The truth is each quarter's value three years on. Earlier rounds, from 1985, are only learned from.
"""

import warnings
from dataclasses import replace
from datetime import date

import numpy as np

import lagcast
from benchmarks import real_data, refining
from lagcast import sources
from lagcast.core.calendar import to_date, to_day
from lagcast.core.results.forecasts import Submission
from lagcast.evaluation.refinement import DUE_DAYS
from lagcast.evaluation.scores import Targets
from lagcast.results import Revisions

FIRST, SCORED, LAST = (to_day(date(year, 1, 1)) for year in (1985, 2000, 2022))
HORIZONS, LAGS, QUARTERS = 2, 2, 80


def autoregression(source: Revisions, like: Submission) -> Submission:
    """AR(2) by least squares, on the last twenty years as they stood when the round was due."""
    rows = source.history.rows.standing(like.round - DUE_DAYS)
    values, last = rows.values[-QUARTERS:, 0].tolist(), int(rows.reference[-1])
    x = np.array([[1, *values[t - LAGS : t]] for t in range(LAGS, len(values))])
    slopes = np.linalg.lstsq(x, np.array(values[LAGS:]), rcond=None)[0]
    ahead = source.settings.periods(like.dates) - source.settings.periods(last)
    for _ in range(int(ahead.max())):
        values.append(float(slopes @ [1, *values[-LAGS:]]))
    medians = np.array(values)[ahead - ahead.max() - 1]
    return replace(like, model="AR(2)", medians=medians, levels=np.array([0.5]), quantiles=medians[:, None])


def nearest(one: Submission) -> Submission:
    rows = slice(HORIZONS)
    cells = one.series[rows], one.dates[rows], one.medians[rows]
    return Submission(one.model, one.round, *cells, one.levels, one.quantiles[rows])


def main() -> None:
    gdp, macro, survey = real_data.find("us-gdp.csv.gz", "us-macro.csv.gz", "us-gdp-forecasts.csv.gz")
    warnings.simplefilter("ignore")
    source = lagcast.read(gdp, kind="value", cadence="quarter", target_lag=1095)
    others = lagcast.read(macro, signal="routput", kind="value", cadence="quarter", target_lag=1095).history
    companions = {**others.companions, "routput": (source.settings, replace(others, companions={}))}
    settings = source.settings.model_copy(update={"retrain_days": 365})
    source = replace(source, history=replace(source.history, companions=companions), settings=settings)
    entries = sources.hub_entries(survey, source, {})
    panel = [nearest(entries[key].submission()) for key in sorted(entries) if FIRST <= key[0] < LAST]
    submissions = [one for sent in panel for one in (autoregression(source, sent), sent)]
    targets = Targets(source.history, settings, 1)
    for name, run in refining.runs(source, submissions):
        found = refining.errors(run, lambda one: targets.of(0 * one.dates, one.dates))
        found = found[found["round"] >= SCORED]
        is_2020 = found["date"].map(lambda day: to_date(day).year == 2020)
        both = refining.gains(found, ["model"]).join(
            refining.gains(found[~is_2020], ["model"]), rsuffix=" without 2020"
        )
        print(name, both.round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
