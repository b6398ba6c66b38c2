"""How a signal backfills. Series are read a few at a time, so memory does not grow with their number."""

from collections.abc import Iterable

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide, first_where
from lagcast.core.calendar import WEEKDAYS, to_date, weekday
from lagcast.core.clock import Clock
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.evaluation.diagnostics import incidents, report
from lagcast.evaluation.diagnostics.sequences import backfill_error, shapes, stability_time
from lagcast.evaluation.diagnostics.slow import by_the_calendar

BANDS = [0.1, 0.25, 0.5, 0.75, 0.9]
SAMPLE = 20_000  # cells behind the bands
RECENT_DATES = 90


def reach(settings: Settings) -> tuple[int, int]:
    """How many days of reference dates are examined, and to which lag."""
    clock = Clock(settings)
    days, max_lag = _reach(clock.inner)
    return clock.span(days), clock.span(max_lag)


def _reach(settings: Settings) -> tuple[int, int]:
    max_lag = 2 * settings.target_lag + 30
    return max_lag + (365 if settings.cadence == "day" else 3 * 364), max_lag


def diagnose(chunks: Iterable[History], series: int, settings: Settings, as_of: int) -> report.Diagnostics:
    """`chunks` hold `series` series between them, and at least one is known on `as_of`."""
    tally, clock = None, Clock(settings)
    for history in chunks:
        triangle = Triangle.build(history, settings, as_of, *_reach(clock.inner))
        if triangle.series:
            tally = tally or _Tally(triangle, series)
            tally.add(triangle)
    assert tally
    return by_the_calendar(tally.result(), clock, tally.frame, as_of) if settings.months else tally.result()


class _Tally:
    """Sums over series, each (T, K), of the cells that were watched from their first release."""

    def __init__(self, first: Triangle, series: int) -> None:
        self.frame = first.only(np.empty(0, np.int64))
        self.age = first.as_of - first.references
        oldest = min(first.as_of - int(first.vintages[0]), int(self.age[0]))
        self.followed_to = min(int(first.lags[-1]), 2 * oldest // 3)
        self.stride = series * len(self.age) // SAMPLE + 1
        self.reported, self.final, self.revised, self.released, self.added = np.zeros((5, *first.reports.shape))
        self.is_real = first.lags >= 0  # A lag before the reference date counts only if something came that early.
        self.at_first = np.zeros(3)  # in each cell's first report: what was there, what was off, and the final size
        self.sample: list[Floats] = []
        self.series: list[report.SeriesBackfill] = []
        self.dumps: list[report.Dump] = []

    def add(self, triangle: Triangle) -> None:
        lags, values = triangle.lags, triangle.zero_filled
        final = values[:, np.arange(len(self.age)), np.minimum(self.age, lags[-1]) - lags[0]]
        watched = (self.age >= self.followed_to) & np.isfinite(final) & triangle.watched
        watched &= np.isfinite(triangle.values).any(axis=2)
        used = watched[:, :, None] & np.isfinite(values) & (triangle.reports >= triangle.first_report[:, None, None])
        released = used & triangle.observed
        self.is_real |= np.isfinite(triangle.values).any(axis=(0, 1))
        size, revised = (np.where(used, np.abs(part), 0) for part in (final[:, :, None], values - final[:, :, None]))
        self.reported += np.where(used, values * np.sign(final[:, :, None]), 0).sum(axis=0)
        self.final += size.sum(axis=0)
        self.revised += revised.sum(axis=0)
        self.released += released.sum(axis=0)
        shares = divide(np.where(used, values, np.nan) * np.sign(final[:, :, None]), size)
        self.sample.append(shares[watched][:: self.stride])

        errors = np.where(released & np.isfinite(triangle.values), backfill_error(values, final), np.nan)
        first_error = first_where(errors, np.isfinite(errors))
        self.at_first += _at_first(values, released & np.isfinite(triangle.values), final)
        stable = stability_time(errors, lags)
        settles = stability_time(divide(revised.sum(axis=1), size.sum(axis=1)), lags)
        for key, error, time, settled in zip(triangle.series, first_error, stable, settles, strict=True):
            means = {"backfill_error": _mean(error), "stability_time": _mean(time)}
            self.series.append(report.SeriesBackfill(**key._asdict(), **means, settles_at=_optional_lag(settled)))
        added = incidents.additions(triangle)
        self.added += added.sum(axis=0)
        self.dumps += incidents.dumps(triangle, added)

    def result(self) -> report.Diagnostics:
        frame, target_lag = self.frame, self.frame.settings.target_lag
        sample, releases = np.concatenate(self.sample), self.released.sum(axis=0)
        shown = (frame.lags <= self.followed_to) & (releases > releases.max() / 10) & np.isfinite(sample).any(axis=0)
        shown &= self.is_real
        sample, lags = sample[:, shown], frame.lags[shown]
        revised = divide(self.revised.sum(axis=0), self.final.sum(axis=0))
        after_target = _optional(revised[target_lag - frame.lags[0]]) if self.followed_to >= target_lag else None
        finished = stability_time(revised, frame.lags, tolerance=0.01)
        suggested = max(7, 7 * int(np.ceil(finished / 7))) if finished <= self.followed_to else None

        def shares(dates: Bools | slice) -> list[float | None]:
            by_lag = divide(self.reported[dates].sum(axis=0), self.final[dates].sum(axis=0))
            return list(map(_optional, by_lag[shown]))

        by_lag = [
            report.LagShare(
                lag=lag,
                share=share or 0,
                bands=np.nanquantile(ratios, BANDS).round(4).tolist(),
                backfill_error=round(float(np.nanmean(np.abs(ratios - 1))), 4),
            )
            for lag, share, ratios in zip(lags.tolist(), shares(slice(None)), sample.T, strict=True)
        ]
        first_share, first_error = map(_optional, divide(self.at_first[:2], self.at_first[2]))
        has_dates, days, weeks = self.final.any(axis=1), weekday(frame.references), (frame.references + 3) // 7
        return report.Diagnostics(
            as_of=to_date(frame.as_of),
            target_lag=target_lag,
            followed_to=self.followed_to,
            first_report_share=first_share,
            first_report_error=first_error,
            settles_at=_optional_lag(stability_time(revised, frame.lags)),
            suggested_target_lag=suggested,
            revised_after_target=after_target,
            warnings=report.advice(target_lag, after_target, suggested),
            by_lag=by_lag,
            by_weekday=[
                report.WeekdayShares(weekday=WEEKDAYS[day], shares=shares(days == day))
                for day in np.unique(days[has_dates])
            ],
            over_time=[
                report.WeekShares(week=to_date(frame.references[weeks == week][0]), shares=shares(weeks == week))
                for week in np.unique(weeks[has_dates])
            ],
            series=self.series,
            shapes=shapes(_backfilled(sample[:, lags <= target_lag]), lags[lags <= target_lag]),
            missed_vintages=list(map(to_date, incidents.missed_vintages(frame.vintages))),
            dumps=incidents.by_report_date(self.dumps),
            triangle=self._recent(),
        )

    def _recent(self) -> report.RecentTriangle:
        frame = self.frame
        dates = np.flatnonzero(frame.references > frame.vintages[0] - 7)[-RECENT_DATES:]
        released = np.isin(frame.reports[dates], frame.vintages[1:])
        shown = released.any(axis=0) & self.is_real & (frame.lags <= frame.settings.target_lag)
        added = np.where(released, self.added[dates], np.nan)[:, shown]
        return report.RecentTriangle(
            reference_dates=list(map(to_date, frame.references[dates])),
            lags=frame.lags[shown].tolist(),
            added=[list(map(_optional, row)) for row in added],
        )


def _at_first(values: Floats, is_reported: Bools, final: Floats) -> Floats:
    first, has_report = first_where(values, is_reported), is_reported.any(axis=2)
    return np.array([first * np.sign(final), np.abs(first - final), np.abs(final)])[:, has_report].sum(axis=1)


def _backfilled(sequences: Floats) -> Floats:
    """With each gap holding the next release, and without the sequences that have none."""
    sequences = sequences.copy()
    for k in reversed(range(sequences.shape[1] - 1)):
        sequences[:, k] = np.where(np.isnan(sequences[:, k]), sequences[:, k + 1], sequences[:, k])
    return sequences[np.isfinite(sequences).all(axis=1)]


def _mean(numbers: Floats) -> float | None:
    count = np.isfinite(numbers).sum()
    return _optional(np.nansum(numbers) / count) if count else None


def _optional(number: Floats | float) -> float | None:
    return round(float(number), 4) if np.isfinite(number) else None


def _optional_lag(lag: Floats | float) -> int | None:
    return int(lag) if np.isfinite(lag) else None
