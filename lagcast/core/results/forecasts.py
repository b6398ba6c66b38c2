"""Hub forecasts as arrays."""

from dataclasses import dataclass

from lagcast.core.arrays import Floats, Ints
from lagcast.core.signal import SeriesKey

SEVERAL = 3  # series, from which a round's common error can be told from that of each
Key = tuple[str, int]  # a forecaster and a round


@dataclass(frozen=True)
class Submission:
    """One forecaster's answers in one round. A row is one series and one date that was forecast."""

    model: str
    round: int
    series: tuple[SeriesKey, ...]  # for each row
    dates: Ints  # (rows,)
    medians: Floats  # (rows,)
    levels: Floats  # (levels,)
    quantiles: Floats  # (rows, levels) NaN at a level that a row lacks
    horizons: Ints | None = None  # (rows,) as the forecaster's file numbers them, if it does

    @property
    def key(self) -> Key:
        return self.model, self.round
