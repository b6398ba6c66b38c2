"""A backtest's scores in words."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from lagcast.briefing.words import joined
from lagcast.core.places import Place
from lagcast.core.signal import SeriesKey, Settings
from lagcast.display import number
from lagcast.evaluation.scores import ScoreSums
from lagcast.evaluation.statements import Tally
from lagcast.plots import Selection

HURT = 1.05  # times the reports' error, from which a correction is said to have done harm
NEGLIGIBLE = 1e-6  # of the mean error, such as a rounding error in a series of zeros


def of_nowcasts(record: ScoreSums, said: Tally, places: Mapping[str, Place]) -> Iterator[str]:
    """A median is compared with a report, since an interval's score would flatter it."""
    for row in record.overall().to_dict("records"):
        yield (
            f"The medians were off by {number(row['median_error'])} on average, against "
            f"{number(row['uncorrected_error'])} for the values as reported. The 95% intervals held "
            f"{row['cover_95']:.0%} of the targets, and the 50% intervals {row['cover_50']:.0%}. The weighted interval "
            f"score was {number(row['wis'])}."
        )
        by_series = record.by_series()
        excess = by_series["median_error"] - HURT * by_series["uncorrected_error"]
        if len(hurt := by_series.index[excess > NEGLIGIBLE * row["median_error"]]):
            names = joined([Selection(places=places).name(SeriesKey(*key)) for key in hurt])
            share = f"{len(hurt):,} of {len(by_series):,} series"
            yield f"Correcting added over {HURT - 1:.0%} to the error in {share}: {names}."
    if said.directions:
        brier = said.squared_error / said.directions
        yield f"The chance of growth had a Brier score of {brier:.3f}, where a guess has 0.25."
    if said.firm:
        yield f'"Growing" or "declining" was right {said.firm_right:,.0f} of {said.firm:,.0f} times.'


def of_forecasts(by_horizon: pd.DataFrame, settings: Settings) -> str:
    """The scores of all horizons together, in words."""
    if by_horizon.empty:
        return f"No forecast date has reached lag {settings.target_lag}, so none is scored."
    scored = by_horizon[["wis", "baseline_wis", "cover_95"]]
    wis, flat, held = np.average(scored, axis=0, weights=by_horizon["cells"])
    return (
        f"The forecasts' error (WIS) was {number(wis)}, against {number(flat)} for a flat baseline, and their 95% "
        f"intervals held {held:.0%} of the targets. A horizon counts {settings.cadence}s after the newest report."
    )
