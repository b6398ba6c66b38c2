"""Refinement and the leaderboard on two FluSight seasons, states only: `python -m benchmarks.flusight FOLDER`."""

import numpy as np
import pandas as pd

from benchmarks import real_data
from lagcast.core.calendar import to_date
from lagcast.core.forecasts import Submission
from lagcast.core.history import History
from lagcast.core.limits import Limits
from lagcast.core.signal import Settings
from lagcast.evaluation import backtest, leaderboard
from lagcast.evaluation.refinement import DUE_DAYS, Replay
from lagcast.evaluation.scores import Targets
from lagcast.formats import forecasts
from lagcast.formats.options import ReadOptions
from lagcast.formats.reader import HistoryFile
from lagcast.methods.engine import Task

SETTINGS = Settings(cadence="week")


def season(day: int) -> str:
    year = to_date(day - 212).year
    return f"{year}-{(year + 1) % 100}"


def gains(history: History, submissions: list[Submission], final: leaderboard.Truth) -> pd.DataFrame:
    """How much lower each forecaster's MAE is after refinement, in percent."""
    rows = []
    for one, (gamma, factor) in Replay(SETTINGS, history, submissions, DUE_DAYS).refine(submissions):
        errors = np.nansum(np.abs(one.medians * (1 + np.outer([0, factor, 1], gamma)) - final(one)), axis=1)
        rows.append((season(one.round), one.model, *errors))
    sums = (
        pd.DataFrame(rows, columns=["season", "model", "sent", "refined", "unscaled"])
        .groupby(["season", "model"])
        .sum()
    )
    return 100 * (1 - sums[["refined", "unscaled"]].div(sums["sent"], axis=0))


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
    history = HistoryFile(admissions.read_bytes(), ReadOptions(), Limits()).read(SETTINGS).push.history()
    entries, _ = forecasts.read(hub.read_bytes(), SETTINGS, history.anchor, forecasts.ForecastOptions(), Limits())
    submissions = [entry.submission() for entry in entries]
    states = Targets(history.only([key for key in history.series if key.location != "US"]), SETTINGS, 1)
    final = leaderboard.reported(states, int(history.vintages[-1]))
    table = gains(history, submissions, final)
    print(table.round(2).to_string(), table.groupby("season").mean().round(2).to_string(), sep="\n\n", flush=True)
    for method in ("auto", "b2f"):
        print(
            f"\nLeaderboard rectified by {method}",
            distances(history, submissions, final, states, method).round(2),
            sep="\n",
        )


if __name__ == "__main__":
    main()
