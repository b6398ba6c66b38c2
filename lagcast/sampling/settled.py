"""Which settled dates lead a nowcast that is asked for with its past, and whose values they have."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions.history import History, pack
from lagcast.core.signal import SeriesKey, Settings
from lagcast.sampling import past

MAX_PAST = 100_000  # days, which is all of any history


def first_shown(as_of: int, target_lag: int, days: int) -> int:
    """The open dates are shown however few `days` are asked for."""
    return as_of - max(days, target_lag - 1)


def dates(settings: Settings, anchor: int, earliest: int, first: int, last: int, window: int) -> Ints:
    """Those from `first` to `last`, and those that their sums reach back to, but none before `earliest`."""
    return settings.dates(anchor, max(first - settings.step * (window - 1), earliest), last)


def leaves(
    key: SeriesKey, pushed: Container[SeriesKey], read: Callable[[list[SeriesKey]], Iterable[SeriesNowcast]]
) -> list[SeriesKey]:
    """The series whose histories add up to that of a derived total, which has none. `read` gives totals' nowcasts."""
    reached, waiting = list[SeriesKey](), [key]
    while waiting:
        parts = [part for nowcast in read(waiting) if nowcast.total for part in nowcast.total.parts]
        reached += [part for part in parts if part in pushed]
        waiting = [part for part in parts if part not in pushed]
    return sorted(reached)


@dataclass(frozen=True)
class Standing:
    """The values that stood on one day. Those of a derived total are the sums of its parts'."""

    read: Callable[[SeriesKey, Ints], Floats]  # (dates, parts) of a pushed series, with NaN where nothing stands
    pushed: Container[SeriesKey]
    nowcasts: Mapping[SeriesKey, SeriesNowcast]
    settings: Settings
    earliest: int  # reference date

    @classmethod
    def in_history(cls, history: History, nowcasts: Sequence[SeriesNowcast], settings: Settings, as_of: int) -> Self:
        rows, pushed = (
            history.rows,
            {key: s for s, key in enumerate(history.series) if history.first_report[s] <= as_of},
        )

        def read(key: SeriesKey, dates: Ints) -> Floats:
            return rows.on(pack(np.full(len(dates), pushed[key]), dates), np.full(len(dates), as_of))

        earliest = int(rows.reference.min(initial=as_of, where=rows.report <= as_of))
        return cls(read, pushed, {nowcast.key: nowcast for nowcast in nowcasts}, settings, earliest)

    def of(self, key: SeriesKey, dates: Ints) -> Floats:
        """(dates, parts)"""
        parts = (
            [key] if key in self.pushed else leaves(key, self.pushed, lambda keys: map(self.nowcasts.__getitem__, keys))
        )
        nothing = np.full((len(dates), len(self.settings.value_columns)), np.nan)
        return reduce(past.nan_sum, (past.as_read(self.read(part, dates), self.settings) for part in parts), nothing)


def in_history(
    history: History, nowcasts: Sequence[SeriesNowcast], settings: Settings, window: int, as_of: int, days: int
) -> Iterator[past.Settled]:
    """For each nowcast, the trailing sums that stood on `as_of`, from that many `days` before it."""
    standing, first = (
        Standing.in_history(history, nowcasts, settings, as_of),
        first_shown(as_of, settings.target_lag, days),
    )
    read = dates(settings, history.anchor, standing.earliest, first, as_of - settings.target_lag, window)
    for nowcast in nowcasts:
        sums = past.Settled(read, standing.of(nowcast.key, read)).summed(window)
        yield past.Settled(sums.dates[sums.dates >= first], sums.parts[sums.dates >= first])
