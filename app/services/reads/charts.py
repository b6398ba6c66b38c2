"""A stored nowcast with its settled past, and by week: all that a chart needs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.services.reads.nowcasts import CHUNK, Found
from app.services.runtime import Runtime
from app.store.outputs import nowcasts
from app.store.revisions.settled import on as standing_on
from app.store.signals import Series
from lagcast.core.arrays import Floats, Ints
from lagcast.core.errors import InvalidInput
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import SeriesKey
from lagcast.sampling import past, settled, trend
from lagcast.sampling.copula import Copula
from lagcast.sampling.paths import PIECE, SUMMARY_SAMPLES

MAX_VALUES = 4_000_000  # of one series: its settled dates, times the paths


def is_daily(found: Found) -> bool:
    """Whether its rows are single days. Any others are by week, or longer, as they are."""
    return trend.week_span(found.plan.signal.settings, found.plan.task.window)[0] > 1


@dataclass
class Chart:
    runtime: Runtime
    found: Found
    days: int | None  # before the nowcast's date, from which settled dates are given
    start: int | None
    weekly: bool

    def __post_init__(self) -> None:
        assert self.found.published
        self.published, self.signal = self.found.published, self.found.plan.signal
        first = settled.first_shown(self.published.as_of, self.published.target_lag, self.days or 0)
        self.first = first if self.start is None else max(first, self.start)
        self.numbers, self.dates = self.runtime.numbers, self._settled_dates()
        self.name = self.published.id, self.published.published_at, self.signal.edition
        self.pushed = {series.key: series for series in self.found.series}

    def extended(self, chunks: Iterable[list[SeriesNowcast]]) -> Iterator[list[SeriesNowcast]]:
        """In shorter chunks, if they grow much. With `weekly`, the series must have their basis and their trend."""
        for chunk in chunks:
            added = len(self.dates) * (chunk[0].quantiles.shape[1] if chunk else 0)
            if added > MAX_VALUES:
                cause = f"{len(self.dates):,} settled dates in every path are over {MAX_VALUES:,} values a series."
                raise InvalidInput(cause, "Ask for less of the `past`, which is the same in all paths.")
            step = max(PIECE // max(added, PIECE // CHUNK), 1)
            for first in range(0, max(len(chunk), 1), step):
                batch = chunk[first : first + step]
                yield list(map(self._shown, batch, self._standing([nowcast.key for nowcast in batch])))

    def _shown(self, nowcast: SeriesNowcast, parts: Floats) -> SeriesNowcast:
        before = past.Settled(self.dates, parts).summed(self.found.plan.task.window)
        if not self.weekly:
            return past.with_past(nowcast, before).between(self.first, None)
        return past.by_week(nowcast, self._open_weeks(nowcast), before, self.signal.settings).between(self.first, None)

    @cached_property
    def _copula(self) -> Copula:
        return Copula(self.signal.settings, self.published.as_of, SUMMARY_SAMPLES, 0)

    def _open_weeks(self, nowcast: SeriesNowcast) -> Floats:
        if nowcast.total and nowcast.total.weeks is not None:
            return nowcast.total.weeks
        onward = nowcast.basis.onward  # Later dates are drawn on from the week up to its origin.
        first = min(self.first, onward.origin if onward else self.first) - past.WEEK + 1
        needed = nowcast.references >= first

        def draw() -> Floats:
            paths = np.zeros((len(needed), SUMMARY_SAMPLES))
            paths[needed] = self._copula.draw(nowcast.between(first, None))
            return past.open_weeks(nowcast, paths, self.signal.settings)

        key = self.name, nowcast.key, "weeks", int(needed.sum()), self.found.ahead
        return self.numbers.get(key, draw, lambda weeks: weeks.nbytes)

    def _settled_dates(self) -> Ints:
        found, last = self.found, self.published.as_of - self.published.target_lag
        window = past.WEEK if self.weekly else found.plan.task.window
        return settled.dates(self.signal.settings, found.anchor, found.catalogue.earliest, self.first, last, window)

    def _standing(self, keys: list[SeriesKey]) -> list[Floats]:
        """(dates, parts) for each. The dates always end on the same one, so a longer past that is kept serves too."""
        if not (count := len(self.dates)):
            return [self._nothing()] * len(keys)
        by_key = {key: self.numbers.recall((self.name, key, "past")) for key in keys}
        missing = [key for key, parts in by_key.items() if parts is None or len(parts) < count]
        by_key |= self._read([self.pushed[key] for key in missing if key in self.pushed])
        for key in missing:
            if key not in self.pushed:
                by_key[key] = self._derived(key)
            self.numbers.keep((self.name, key, "past"), by_key[key], by_key[key].nbytes)
        return [parts[-count:] for parts in by_key.values()]

    def _nothing(self) -> Floats:
        return np.full((len(self.dates), len(self.signal.settings.value_columns)), np.nan)

    def _read(self, series: Sequence[Series]) -> Iterator[tuple[SeriesKey, Floats]]:
        for first in range(0, len(series), CHUNK):
            batch = series[first : first + CHUNK]
            ids = [record.id for record in batch]
            with self.runtime.database.read() as connection:
                values = standing_on(connection, self.signal, ids, self.dates, self.published.as_of)
            for record, parts in zip(batch, values, strict=True):
                yield record.key, past.as_read(parts, self.signal.settings)

    def _derived(self, key: SeriesKey) -> Floats:
        """A total that was not pushed has no history, so its parts' are added up."""

        def add_up() -> Floats:
            total = self._nothing()
            for _, values in self._read(self._leaves(key)):
                total = past.nan_sum(total, values)
            return total

        return self.numbers.get((self.name, key, "sum", len(self.dates)), add_up, lambda total: total.nbytes)

    def _leaves(self, key: SeriesKey) -> list[Series]:
        pushed = {series.key: series for series in self.found.catalogue.matching()}
        with self.runtime.database.read() as connection:
            nowcasts.require(connection, self.published.id)

            def read(keys: list[SeriesKey]) -> list[SeriesNowcast]:
                totals = nowcasts.read_totals(connection, self.published.id, keys, ())
                return [totals[name] for name in keys if name in totals]

            return [pushed[leaf] for leaf in settled.leaves(key, pushed, read)]
