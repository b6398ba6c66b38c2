"""Each series' delay distribution, from a history."""

from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Unpack

import pandas as pd
import pyarrow as pa

from lagcast import keywords, messages, plots, sources
from lagcast.core.calendar import to_date
from lagcast.core.signal import SeriesKey
from lagcast.display import Chosen, File, Shown, checked, chosen
from lagcast.evaluation import delays as estimation
from lagcast.evaluation.backtest import vintages_between
from lagcast.formats.frames import as_frame
from lagcast.keywords import Day, Describing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Delays(Shown):
    """How much of its value at the target lag a report has, by lag. The keyword `delay_prior` takes it as it is."""

    as_of: date  #: The vintage that it was made from.
    table: pa.Table
    warnings: list[str]  #: Which series were left out, or were not followed to the target lag.

    def to_frame(self) -> pd.DataFrame:
        """A row for each series and lag. docs/delays.md defines the columns."""
        return as_frame(self.table)

    def to_arrow(self) -> pa.Table:
        """The rows of `to_frame`, as an Arrow table."""
        return self.table

    def summary(self) -> pd.DataFrame:
        """A row for each series: its `first_lag` and `first_share`, and the lags `half_by` and `most_by` (90%)."""
        table = self.to_frame()

        def reached(share: float) -> pd.Series:
            return table["lag"].where(table["share"] >= share)

        by_series = table.assign(half=reached(0.5), most=reached(0.9)).groupby(["location", "stratum", "part"])
        firsts = {"first_lag": "lag", "first_share": "share", "half_by": "half", "most_by": "most"}
        summary = by_series.agg(**{name: (column, "first") for name, column in firsts.items()})
        return summary.astype({"half_by": int, "most_by": int}).reset_index()

    @messages.public
    def plot(self, path: File = None, series: Chosen = None) -> "Figure":
        """The share by lag with its 95% interval, for the first series or those that are chosen."""
        keys = map(SeriesKey, self.table["location"].to_pylist(), self.table["stratum"].to_pylist())
        selection = plots.Selection(chosen(series, dict.fromkeys(keys), {}))
        return plots.delays(checked(path), self.as_of, self.table, selection)

    def _display(self) -> tuple[str, pd.DataFrame]:
        return f"Delays in days, as of {self.as_of}", self.summary()


@messages.public
def delays(
    data: sources.Source, *, as_of: Day | None = None, signal: str | None = None, **options: Unpack[Describing]
) -> Delays:
    """Each series' current delay distribution, corrected for truncation, from what had been published by `as_of`."""
    keywords.check(options, Describing)
    source = sources.revisions(data, sources.settings(data, options), signal, options)
    day = int(vintages_between(source.history, None, keywords.day(as_of, "as_of"))[-1])
    estimate = estimation.of_signal(source.history.in_chunks(source.history.known_on(day)), source.settings, day)
    messages.warn(estimate.warnings)
    return Delays(to_date(day), estimate.table, estimate.warnings)
