"""Carrying a total on through its parts' forecasts. It was planned on the nowcast's rows, which stay as they are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide
from lagcast.core.quantiles import LEVELS
from lagcast.core.results.nowcast import Forecast, SeriesNowcast
from lagcast.core.signal import Kind, SeriesKey
from lagcast.sampling import amounts
from lagcast.sampling.past import WEEK


@dataclass(frozen=True)
class Extender:
    """Like the plan, it reads reports and means alone."""

    nowcasts: dict[SeriesKey, SeriesNowcast]
    means: Mapping[SeriesKey, Floats]  # the totals' expected amounts, on their settled dates and their rows
    kind: Kind
    last: int  # the date that the forecasts reach
    material: float  # the share of a total from which a remainder, or a missing part, matters

    def add(self, key: SeriesKey) -> None:
        """Gives a total, after its parts, a forecast that has its mean at every level for now."""
        whole = self.nowcasts[key]
        if not (total := whole.total) or not total.parts:
            return
        if whole.own is None:
            merged = [self.nowcasts[part].with_forecast(self.last).references for part in total.parts]
            dates = np.setdiff1d(np.concatenate(merged), amounts.dates(whole))
            dates = dates[dates <= self.last]
            sums, is_complete = self._sums(total.parts, dates)
            dates, expected, rest = dates[is_complete], sums[:, is_complete], np.zeros(is_complete.sum())
        elif whole.own.forecast:
            dates = whole.own.forecast.references
            sums, is_complete = self._sums(total.parts, dates)
            expected = self._with_remainder(whole, sums, self._expected(whole.own, dates), is_complete)
            rest = np.where(is_complete, expected[0] - sums[0], np.nan)
        else:
            return
        sizes = expected[1] if self.kind == "fraction" else None
        means = expected[0] if sizes is None else divide(expected[0], sizes, 0)
        second_rest = np.where(self._sums(total.second_parts, dates)[1], 0, np.nan) if total.second_parts else None
        forecast = Forecast(dates, means[:, None].repeat(len(LEVELS), axis=1), sizes, rest, second_rest)
        self.nowcasts[key] = replace(whole, forecast=forecast)

    def _expected(self, nowcast: SeriesNowcast, dates: Ints) -> Floats:
        """(2, dates) the amounts and their sizes, by its rows or else its forecast. NaN where it has neither."""
        merged = nowcast.with_forecast(self.last)
        known, means = amounts.dates(merged), amounts.means(merged)
        if nowcast.total and nowcast.key in self.means:
            means[~merged.is_forecast(known)] = self.means[nowcast.key]
        return amounts.on(np.column_stack([means, amounts.sizes(merged)[1]]), known, dates, np.nan).T

    def _sums(self, keys: Sequence[SeriesKey], dates: Ints) -> tuple[Floats, Bools]:
        """(2, dates) the parts' `_expected`, added up, and where that is all of them.

        A count or a fraction that has had no value has no forecast, and is not missed if it adds next to nothing.
        """
        parts = [self.nowcasts[key] for key in keys]
        expected = np.array([self._expected(part, dates) for part in parts])
        is_absent, volumes = np.isnan(expected[:, 0]), np.array(list(map(amounts.volume, parts)))
        is_slight = ~is_absent.all(axis=0) & (volumes @ is_absent <= self.material * volumes.sum())
        return np.nansum(expected, axis=0), ~is_absent.any(axis=0) if self.kind == "value" else is_slight

    def _with_remainder(self, whole: SeriesNowcast, sums: Floats, own: Floats, is_complete: Bools) -> Floats:
        """(2, dates) a pushed total's `_expected`, from those of its parts and of its own forecast.

        A small remainder keeps the proportion of the newest week. A material one is what the own forecast leaves.
        """
        assert whole.total
        dates, is_known = amounts.dates(whole), np.isfinite(whole.total.rest)
        week = is_known & (dates > dates[is_known].max(initial=dates.min(initial=0)) - WEEK)
        rest, sizes = whole.total.rest[week], amounts.sizes(whole)[1, week]
        parts = np.array([self.means[whole.key][week] - rest, sizes])
        if self.kind == "fraction":
            rows = [self.nowcasts[key] for key in whole.total.parts]
            parts[1] = sum(amounts.on(amounts.sizes(part)[1], amounts.dates(part), dates[week]) for part in rows)
        beyond = np.array([rest, sizes - parts[1]])
        is_material = not week.any() or (np.abs(beyond) > self.material * np.abs(parts)).any()
        if is_material or abs(whole.total.remainder) >= self.material:
            expected = np.maximum(own, sums) if self.kind == "count" and (rest >= 0).all() else own
        else:
            expected = sums + np.abs(sums) * divide(beyond.sum(axis=1), np.abs(parts).sum(axis=1), 0)[:, None]
        return np.where(is_complete, expected, own)
