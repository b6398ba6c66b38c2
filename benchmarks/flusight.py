"""Refinement and the leaderboard on two FluSight seasons, states only: `python -m benchmarks.flusight FOLDER`."""

import warnings

import numpy as np
import pandas as pd

import lagcast
from benchmarks import real_data, refining
from lagcast import sources
from lagcast.core.calendar import to_date
from lagcast.core.results.forecasts import Submission
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.evaluation import backtest, leaderboard
from lagcast.evaluation.scores import Targets
from lagcast.pipeline.task import Task

SETTINGS = Settings(cadence="week")


def season(day: int) -> str:
    year = to_date(day - 212).year
    return f"{year}-{(year + 1) % 100}"


def mae(submissions: list[Submission], truth: leaderboard.Truth, week: int) -> "pd.Series[float]":
    aimed = [one for one in submissions if week in one.dates]
    return leaderboard.standings(aimed, lambda one: np.where(one.dates == week, truth(one), np.nan))["mae"]


def distances(
    history: History, submissions: list[Submission], final: leaderboard.Truth, states: Targets, method: str
) -> pd.DataFrame:
    """How far each week's MAEs, judged on its first release, are from those judged on the last vintage."""
    rounds = np.unique([one.round for one in submissions])
    days = np.unique(
        history.vintages[np.minimum(np.searchsorted(history.vintages, rounds + 1), len(history.vintages) - 1)]
    )
    rows = []
    for day, nowcasts in backtest.replay(Task(SETTINGS, method, 1), history, days):
        week = day - (day - history.anchor) % 7
        reported = leaderboard.reported(states, day)
        truths = reported, leaderboard.rectified(reported, nowcasts), final
        *early, last = (mae(submissions, truth, week) for truth in truths)
        rows += [(season(week), *gaps) for gaps in zip(*(np.abs(one - last) for one in early), strict=True)]
    table = pd.DataFrame(rows, columns=["season", "reported", "rectified"]).dropna().groupby("season").mean()
    return table.assign(percent_closer=100 * (1 - table["rectified"] / table["reported"]))


def main() -> None:
    admissions, hub = real_data.find("us-flu-admissions.csv.gz", "us-flu-forecasts.csv.gz")
    warnings.simplefilter("ignore")
    source = lagcast.read(admissions, cadence="week")
    entries, history = sources.hub_entries(hub, source, {}), source.history
    submissions = [entries[key].submission() for key in sorted(entries)]
    states = Targets(history.only([key for key in history.series if key.location != "US"]), SETTINGS, 1)
    final = leaderboard.reported(states, int(history.vintages[-1]))
    print(distances(history, submissions, final, states, "auto").round(2), flush=True)
    for name, run in refining.runs(source, submissions):
        found = refining.errors(run, final)
        table = refining.gains(found.assign(season=found["round"].map(season)), ["season", "model"])
        print(name, table.round(2).to_string(), table.groupby("season").mean().round(2), sep="\n", flush=True)


if __name__ == "__main__":
    main()
