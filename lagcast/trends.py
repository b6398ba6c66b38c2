"""The result of `trend()`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from lagcast import messages, plots
from lagcast.core.arrays import Floats
from lagcast.core.calendar import to_day
from lagcast.display import File, Shown, checked
from lagcast.formats.frames import as_frame
from lagcast.formats.writing import trends

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Trends(Shown):
    """Which way each series is going. docs/trends.md defines the columns."""

    as_of: date  #: The vintage that they were made from.
    levels: Floats
    series: Sequence[trends.Record]  # as `/trend` gives them

    def to_frame(self) -> pd.DataFrame:
        """A row for each series and quantile level, with the columns of the CSV file."""
        return as_frame(self.to_arrow())

    def to_arrow(self) -> pa.Table:
        """The rows of `to_frame`, as an Arrow table."""
        return trends.table(self.series, to_day(self.as_of), self.levels)

    def summary(self) -> pd.DataFrame:
        """A row for each series, at the level nearest the median."""
        table = self.to_frame()
        middle = table[table["quantile"] == self.levels[np.abs(self.levels - 0.5).argmin()]]
        return middle.drop(columns=["as_of", "quantile"]).reset_index(drop=True)

    def rt(self) -> pd.DataFrame:
        """Rt by series, reference date and level. It is empty unless the signal has a `generation_time`."""
        rows = [
            (trend["location"], trend["stratum"], pd.Timestamp(row["reference_date"]), level, value)
            for trend in self.series
            for row in trend["rt_by_date"]
            for level, value in zip(self.levels.tolist(), row["values"], strict=True)
        ]
        return pd.DataFrame(rows, columns=["location", "stratum", "reference_date", "quantile", "value"])

    @messages.public
    def plot(self, path: File = None) -> "Figure":
        """The growth rates of the largest series, with their intervals."""
        return plots.growth(checked(path), self.as_of, self.series)

    def _display(self) -> tuple[str, pd.DataFrame]:
        columns = ["location", "stratum", "end", "category", "p_rising", "before", "newest"]
        shown = self.summary()[[*columns, "doubling_days", "halving_days", "rt"]]
        return f"Trends as of {self.as_of}", shown.dropna(axis="columns", how="all")
