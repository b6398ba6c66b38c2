"""What the benchmarks of refinement share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from lagcast.core.arrays import pinball
from lagcast.core.results.forecasts import Submission
from lagcast.evaluation import leaderboard
from lagcast.evaluation.refinement import DUE_DAYS, Replay
from lagcast.results import Revisions

SEEDS = 5
BASELINES = {  # by the paper's names
    "FFN": {"graph": False, "sequences": False, "history": False},
    "PredRNN": {"graph": False, "sequences": False},
    "BSeqReg": {"graph": False, "history": False},
}


def variants(seeds: int = SEEDS) -> dict[str, Mapping[str, Any]]:
    """The whole model with each seed, and then the baselines."""
    return {**{f"seed {n}": {"seed": n} for n in range(seeds)}, **BASELINES}


def errors(
    source: Revisions, submissions: Sequence[Submission], truth: leaderboard.Truth, variant: Mapping[str, Any]
) -> pd.DataFrame:
    """For each forecast: its errors as sent, as refined, and with all of the proposed correction."""
    replay, rows = Replay(source.settings, source.history, submissions, DUE_DAYS, variant=variant), []
    with threadpool_limits(1):
        for one, (gamma, factor) in replay.refine(submissions):
            outcome, scales = truth(one), 1 + np.array([0 * gamma, factor * gamma, replay.gammas[one.model, one.round]])
            losses = [
                np.nanmean(pinball(one.quantiles * by[:, None], one.levels, outcome), axis=1) for by in scales[:2]
            ]
            columns = [*np.abs(one.medians * scales - outcome), *losses]
            table = pd.DataFrame(dict(zip(("sent", "refined", "unguarded", "sent_wis", "wis"), columns, strict=True)))
            rows.append(table.assign(model=one.model, round=one.round, date=one.dates)[np.isfinite(outcome)])
    return pd.concat(rows)


def gains(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """How much lower the errors are, in percent."""
    sums = table.groupby(by)[["sent", "refined", "unguarded", "sent_wis", "wis"]].sum(skipna=False)
    ratios = sums[["refined", "unguarded"]].div(sums["sent"], axis=0).assign(wis=sums["wis"] / sums["sent_wis"])
    return 100 * (1 - ratios)
