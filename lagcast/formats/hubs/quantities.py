"""The numbers in a hub's file, from a nowcast. Arrays are (series, dates, ...), and NaN where a series has no row."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lagcast.core.arrays import Floats, Ints, divide, filled, locate, significant
from lagcast.core.errors import InvalidInput, TooLarge
from lagcast.core.places import Place
from lagcast.core.quantiles import DIGITS, LEVELS, MASS
from lagcast.core.results.nowcast import Flag
from lagcast.core.signal import SeriesKey, Settings
from lagcast.sampling.paths import SUMMARY_SAMPLES

MAX_VALUES = 10_000_000  # of one output type, or of the paths that it is read off
SLIGHT_FALLS = 0.1  # of its rises. A series whose falls add up to less is taken for running totals.


@dataclass(frozen=True)
class Source:
    """The nowcast that a file is made from. Its tables have forecasts as far as `settings.ahead`."""

    signal: str
    settings: Settings
    window: int
    as_of: int
    anchor: int  # any reference date
    keys: Sequence[SeriesKey]
    quantiles: Callable[[Floats], Iterable[pa.Table]]
    samples: Callable[[int], Iterable[pa.Table]]
    whole: Callable[[], Iterable[pa.Table]] = list  # the medians, led by all the settled dates
    flags: Mapping[SeriesKey, Sequence[Flag]] = field(default_factory=dict)
    places: Mapping[str, Place] = field(default_factory=dict)


@dataclass(frozen=True)
class Quantities:
    """Of some of a source's series, in the hub's unit."""

    source: Source
    keys: Sequence[SeriesKey]
    scale: float = 1
    sum_from: int | None = None  # If there is one, each value is the sum of the periods from this date to its own.

    def quantiles(self, dates: Ints, levels: Floats) -> Floats:
        if self.sum_from is None:
            return self._gathered(self.source.quantiles(levels), dates, levels)
        return np.moveaxis(np.quantile(self.paths(dates, SUMMARY_SAMPLES), levels, axis=-1), 0, -1)

    def means(self, dates: Ints) -> Floats:
        return significant(self.quantiles(dates, LEVELS) @ MASS, DIGITS)[..., None]

    def paths(self, dates: Ints, count: int) -> Floats:
        source, ids = self.source, np.arange(1, count + 1)
        if self.sum_from is None:
            return self._gathered(source.samples(count), dates, ids)
        first_open = source.as_of - source.settings.target_lag + 1
        periods = source.settings.dates(source.anchor, max(first_open, self.sum_from), int(dates.max()))
        drawn = self._gathered(source.samples(count), periods, ids)
        settled = filled(self.history[1][:, (self.history[0] >= self.sum_from) & (self.history[0] < first_open)])
        running = np.concatenate([np.zeros((len(drawn), 1, count)), filled(drawn).cumsum(axis=1)], axis=1)
        sums = settled.sum(axis=1)[:, None, None] + running[:, np.searchsorted(periods, dates, side="right")]
        return np.where(np.isnan(drawn).all(axis=1, keepdims=True), np.nan, sums)

    @cached_property
    def history(self) -> tuple[Ints, Floats]:
        """Every date that any series has had a report of, and the (series, dates) values as reported."""
        tables = [table.drop_columns("value").rename_columns({"reported": "value"}) for table in self.source.whole()]
        lags = np.concatenate([np.empty(0, np.int64), *(table.drop_null()["lag"].to_numpy() for table in tables)])
        dates = np.unique(self.source.as_of - lags)
        return dates, self._gathered(tables, dates, np.array([0.5]))[..., 0]

    @property
    def are_running_totals(self) -> bool:
        """Whether the settled values, or in a young history all, have hardly ever fallen."""
        dates, values = self.history
        settled = values[:, dates <= self.source.as_of - self.source.settings.target_lag]
        changes = filled(np.diff(settled if settled.shape[1] > len(dates) / 2 else values))
        return bool(-changes[changes < 0].sum() < SLIGHT_FALLS * changes[changes > 0].sum())

    def changes(self, baseline: int, dates: Ints, bounds: Floats) -> Floats:
        """The chances of the categories of change since the baseline. `bounds` is as in `change_chances`."""
        wanted = np.union1d(dates, [baseline])
        paths = self.paths(wanted, SUMMARY_SAMPLES)
        return change_chances(paths[:, np.searchsorted(wanted, dates)] - paths[:, wanted == baseline], bounds)

    def _gathered(self, tables: Iterable[pa.Table], dates: Ints, ids: Floats | Ints) -> Floats:
        """From Lagcast's own long tables. `dates` and `ids` are sorted."""
        if (size := len(self.keys) * len(dates) * len(ids)) > MAX_VALUES:
            cause = f"The file would take {size:,} values, and the limit is {MAX_VALUES:,}."
            raise TooLarge(cause, "Ask for fewer samples, horizons or locations.")
        values, names = np.full((len(self.keys), len(dates), len(ids)), np.nan), pa.array(map("\0".join, self.keys))
        for table in filter(len, tables):
            name = pc.binary_join_element_wise(table["location"], table["stratum"], "\0")
            series = pc.index_in(name, names.cast(pa.string())).fill_null(-1).to_numpy()
            date, is_wanted = locate(dates, self.source.as_of - table["lag"].to_numpy())
            which = np.searchsorted(ids, table["sample" if "sample" in table.column_names else "quantile"].to_numpy())
            is_wanted &= series >= 0
            values[series[is_wanted], date[is_wanted], which[is_wanted]] = table["value"].to_numpy()[is_wanted]
        return scaled(values, self.scale)


def scaled(values: Floats, scale: float) -> Floats:
    return values if scale == 1 else significant(values * scale, DIGITS + 2)


def change_chances(changes: Floats, bounds: Floats) -> Floats:
    """(S, D, 2B + 1) from the largest fall to the largest rise, for (S, D, paths) changes.

    `bounds` (S, D, B) are the sizes from which a change is no longer stable, and from which it is large. One path is
    put in each category, since a thousand paths cannot show that one is impossible.
    """
    grades = bounds.shape[-1]
    counted = changes[..., 2 * grades + 1 :]
    category = np.sign(counted) * (np.abs(counted)[..., None] >= bounds[..., None, :]).sum(axis=-1)
    counts = (category[..., None] == np.arange(-grades, grades + 1)).sum(axis=-2) + 1.0
    is_known = np.isfinite(changes).all(axis=-1, keepdims=True)
    return np.where(is_known, divide(counts, counts.sum(axis=-1, keepdims=True)), np.nan)


def change_bounds(text: str) -> dict[int, list[float]]:
    """By horizon, from text such as `0:0.3:1.7,1:0.5:3`."""
    words = [word.split(":") for word in text.split(",")]
    bounds = {int(horizon): list(map(float, sizes)) for horizon, *sizes in words}
    if len(bounds) < len(words) or any(sizes != sorted({*sizes}) or sizes[0] <= 0 for sizes in bounds.values()):
        remedy = "Give each horizon once, with sizes that are above 0 and rise, as in 0:0.3:1.7,1:0.5:3."
        raise InvalidInput(f"The option `changes` cannot be {text!r}.", remedy)
    return bounds
