"""Which settled dates lead a nowcast that is asked for with its past, and whose values they have."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import reduce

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


def in_history(
    history: History, nowcasts: Sequence[SeriesNowcast], settings: Settings, window: int, as_of: int, days: int
) -> Iterator[past.Settled]:
    """For each nowcast, the trailing sums that stood on `as_of`, from that many `days` before it."""
    rows, by_key = history.rows, {nowcast.key: nowcast for nowcast in nowcasts}
    pushed = {key: s for s, key in enumerate(history.series) if history.first_report[s] <= as_of}
    earliest = int(rows.reference.min(initial=as_of, where=rows.report <= as_of))
    first = first_shown(as_of, settings.target_lag, days)
    read = dates(settings, history.anchor, earliest, first, as_of - settings.target_lag, window)
    nothing = np.full((len(read), len(settings.value_columns)), np.nan)

    def standing(key: SeriesKey) -> Floats:
        cells = pack(np.full(len(read), pushed[key]), read)
        return past.as_read(rows.on(cells, np.full(len(read), as_of)), settings)

    for key in by_key:
        parts = [key] if key in pushed else leaves(key, pushed, lambda keys: map(by_key.__getitem__, keys))
        sums = past.Settled(read, reduce(past.nan_sum, map(standing, parts), nothing)).summed(window)
        yield past.Settled(sums.dates[sums.dates >= first], sums.parts[sums.dates >= first])
