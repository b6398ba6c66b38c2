"""A stored nowcast with its settled past, and by week: all that a chart needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from app.services.nowcasts import Found
from app.services.runtime import Runtime
from app.store import history, nowcasts, signals
from lagcast.core.arrays import Floats, Ints
from lagcast.core.nowcast import SeriesNowcast
from lagcast.core.signal import SeriesKey
from lagcast.methods.paths import SUMMARY_SAMPLES, past
from lagcast.methods.paths.copula import Copula


def is_daily(found: Found) -> bool:
    """Whether its rows are single days. Any others are by week, or longer, as they are."""
    return found.plan.signal.settings.cadence == "day" and found.plan.task.window == 1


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
        first = self.published.as_of - max(self.days or 0, self.published.target_lag - 1)
        self.first = first if self.start is None else max(first, self.start)
        with self.runtime.database.read() as connection:
            self.earliest = signals.first_reference(connection, self.signal) or 0
        self.copula = Copula(self.signal.settings, self.published.as_of, SUMMARY_SAMPLES, 0)

    def extended(self, chunk: list[SeriesNowcast]) -> list[SeriesNowcast]:
        """With `weekly`, the series must have been read with their basis and their trend."""
        dates, window = self._settled_dates(), self.found.plan.task.window
        shown = []
        for one, parts in zip(chunk, self._standing([one.key for one in chunk], dates), strict=True):
            settled = past.Settled(dates, parts).summed(window)
            whole = self._by_week(one, settled) if self.weekly else past.led_by(one, settled)
            shown.append(whole.between(self.first, None))
        return shown

    def _by_week(self, one: SeriesNowcast, settled: past.Settled) -> SeriesNowcast:
        if (weeks := one.total.weeks if one.total else None) is None:
            needed = one.references > self.first - past.WEEK
            paths = np.zeros((len(needed), SUMMARY_SAMPLES))
            paths[needed] = self.copula.draw(one.between(self.first - past.WEEK + 1, None))
            weeks = past.open_weeks(one, paths, self.signal.settings)
        return past.by_week(one, weeks, settled, self.signal.settings)

    def _settled_dates(self) -> Ints:
        """Those that are shown, and those that their sums reach back to."""
        settings = self.signal.settings
        first = self.first - settings.step * ((past.WEEK if self.weekly else self.found.plan.task.window) - 1)
        last = self.published.as_of - self.published.target_lag
        return settings.dates(self.found.anchor, max(first, self.earliest), last)

    def _standing(self, keys: list[SeriesKey], dates: Ints) -> Iterator[Floats]:
        if not len(dates):
            return iter([self._nothing(dates)] * len(keys))
        pushed = {one.key: one for one in self.found.series}
        with self.runtime.database.read() as connection:
            own = dict(self._pushed(connection, [pushed[key] for key in keys if key in pushed], dates))
        return (own[key] if key in own else self._derived(key, dates) for key in keys)

    def _nothing(self, dates: Ints) -> Floats:
        return np.full((len(dates), len(self.signal.settings.value_columns)), np.nan)

    def _pushed(
        self, connection: sa.Connection, series: Sequence[signals.Series], dates: Ints
    ) -> Iterator[tuple[SeriesKey, Floats]]:
        as_of = self.published.as_of
        for some in history.chunks(series):
            known = history.load(connection, self.signal, some, (int(dates[0]), int(dates[-1])), as_of)
            yield from zip(known.series, past.standing(known, self.signal.settings, dates, as_of), strict=True)

    def _derived(self, key: SeriesKey, dates: Ints) -> Floats:
        """A total that was not pushed has no history, so its parts' are added up."""

        def add_up() -> Floats:
            with self.runtime.database.read() as connection:
                pushed = {one.key: one for one in signals.series(connection, self.signal)}
                leaves, waiting, total = [], [key], self._nothing(dates)
                while waiting:
                    totals = nowcasts.read_totals(connection, self.published.id, waiting, ())
                    parts = [part for one in waiting if one in totals for part in _parts(totals[one])]
                    leaves += [pushed[part] for part in parts if part in pushed]
                    waiting = [part for part in parts if part not in pushed]
                for _, values in self._pushed(connection, sorted(leaves, key=lambda one: one.key), dates):
                    total = past.added(total, values)
            return total

        return self.runtime.reports.get(("settled", self.signal, self.published, key, int(dates[0])), add_up)


def _parts(one: SeriesNowcast) -> tuple[SeriesKey, ...]:
    return one.total.parts if one.total else ()
