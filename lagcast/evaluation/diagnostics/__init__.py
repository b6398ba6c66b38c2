"""How a signal backfills. Series are read a few at a time, so memory does not grow with their number."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide, filled, first_where
from lagcast.core.calendar import WEEKDAYS, to_date, weekday
from lagcast.core.clock import Clock
from lagcast.core.revisions.history import History
from lagcast.core.signal import SeriesKey, Settings, Totals
from lagcast.core.triangle import Triangle
from lagcast.evaluation.diagnostics import incidents, report
from lagcast.evaluation.diagnostics.sequences import backfill_error, shapes, stability_time
from lagcast.evaluation.diagnostics.slow import by_the_calendar
from lagcast.sampling import hierarchy

BANDS = [0.1, 0.25, 0.5, 0.75, 0.9]
SAMPLE = 20_000  # cells behind the bands
RECENT_DATES = 90
TOTAL_TOLERANCE = 0.02  # by which a series may differ from the sum of the others, and be taken for their total
LATE_DAYS = 14  # A first report that comes this much later than the usual one follows a pause, and is already complete.


def reach(settings: Settings) -> tuple[int, int]:
    """How many days of reference dates are examined, and to which lag."""
    clock = Clock(settings)
    days, max_lag = _reach(clock.inner)
    return clock.span(days), clock.span(max_lag)


def _reach(settings: Settings) -> tuple[int, int]:
    max_lag = 2 * settings.target_lag + 30
    return max_lag + (365 if settings.cadence == "day" else 3 * 364), max_lag


def of_signal(
    read: Callable[[], Iterable[History]],
    keys: Sequence[SeriesKey],
    settings: Settings,
    as_of: int,
    parents: Mapping[str, str],
) -> report.Diagnostics:
    """`read` gives those series in chunks. What is pooled over them leaves out totals, named as such or not."""
    has_totals = hierarchy.applies(settings, bool(parents))
    pooled = hierarchy.without_overlap(keys, settings.totals or Totals(), parents) if has_totals else set(keys)
    tally = _tallied(read(), len(keys), settings, as_of, pooled)
    if total := tally.unnamed_total():
        tally = _tallied(read(), len(keys), settings, as_of, pooled - {total})
    return _finished(tally, settings, as_of)


def diagnose(chunks: Iterable[History], series: int, settings: Settings, as_of: int) -> report.Diagnostics:
    """With all series pooled. `chunks` hold `series` between them, and at least one is known on `as_of`."""
    return _finished(_tallied(chunks, series, settings, as_of, None), settings, as_of)


def _tallied(
    chunks: Iterable[History], series: int, settings: Settings, as_of: int, pooled: Set[SeriesKey] | None
) -> "_Tally":
    tally = None
    for history in chunks:
        triangle = Triangle.build(history, settings, as_of, *_reach(Clock(settings).inner))
        if triangle.series:
            tally = tally or _Tally(triangle, series)
            tally.add(triangle, np.array([pooled is None or key in pooled for key in triangle.series]))
    assert tally
    return tally


def _finished(tally: "_Tally", settings: Settings, as_of: int) -> report.Diagnostics:
    return by_the_calendar(tally.result(), Clock(settings), tally.frame, as_of) if settings.months else tally.result()


class _Tally:
    """Sums over series, each (T, K), of the cells that were watched from their first release."""

    def __init__(self, first: Triangle, series: int) -> None:
        self.frame = first.only(np.empty(0, np.int64))
        self.age = first.as_of - first.references
        oldest = min(first.as_of - int(first.vintages[0]), int(self.age[0]))
        self.followed_to = min(int(first.lags[-1]), 2 * oldest // 3)
        self.stride = series * len(self.age) // SAMPLE + 1
        self.reported, self.final, self.released = np.zeros((3, *first.reports.shape))  # on the days of vintages
        self.revised, self.size, self.added = np.zeros((3, *first.reports.shape))
        self.is_real = first.lags >= 0  # A lag before the reference date counts only if something came that early.
        self.at_first = np.zeros(3)  # in each cell's first report: what was there, what was off, and the final size
        self.sample: list[Floats] = []
        self.series: list[report.SeriesBackfill] = []
        self.dumps: list[report.Dump] = []
        self.finals: dict[SeriesKey, Floats] = {}  # (T,) of the series that are pooled
        self.left_out: list[SeriesKey] = []

    def add(self, triangle: Triangle, is_pooled: Bools) -> None:
        lags, values, pooled = triangle.lags, triangle.zero_filled, is_pooled[:, None, None]
        final = values[:, np.arange(len(self.age)), np.minimum(self.age, lags[-1]) - lags[0]]
        watched = (self.age >= self.followed_to) & np.isfinite(final) & triangle.watched
        watched &= np.isfinite(triangle.values).any(axis=2)
        used = (
            watched[:, :, None] & _is_published(triangle) & (triangle.reports >= triangle.first_report[:, None, None])
        )
        released = used & triangle.observed  # A day with no vintage says nothing of how complete a report is.
        self.is_real |= np.isfinite(triangle.values).any(axis=(0, 1))
        size, revised = (np.where(used, np.abs(part), 0) for part in (final[:, :, None], values - final[:, :, None]))
        reported, counted = values * np.sign(final[:, :, None]), released & pooled
        self.reported += np.where(counted, reported, 0).sum(axis=0)
        self.final += (size * counted).sum(axis=0)
        self.released += counted.sum(axis=0)
        self.revised += (revised * pooled).sum(axis=0)
        self.size += (size * pooled).sum(axis=0)
        self.sample.append(divide(reported, size * released)[watched & is_pooled[:, None]][:: self.stride])
        self.at_first += _at_first(values, counted, final, lags)
        self.finals |= {key: filled(final[s]) for s, key in enumerate(triangle.series) if is_pooled[s]}
        self.left_out += [key for s, key in enumerate(triangle.series) if not is_pooled[s]]

        errors = np.where(released & np.isfinite(triangle.values), backfill_error(values, final), np.nan)
        first_error = first_where(errors, np.isfinite(errors))
        stable = stability_time(errors, lags)
        settles = stability_time(divide(revised.sum(axis=1), size.sum(axis=1)), lags)
        for key, error, time, settled in zip(triangle.series, first_error, stable, settles, strict=True):
            means = {"backfill_error": _mean(error), "stability_time": _mean(time)}
            self.series.append(report.SeriesBackfill(**key._asdict(), **means, settles_at=_optional_lag(settled)))
        added = incidents.additions(triangle) * pooled
        self.added += added.sum(axis=0)
        self.dumps += incidents.dumps(triangle, added)

    def unnamed_total(self) -> SeriesKey | None:
        """The largest count, if it is the sum of two or more others on date after date."""
        keys, finals = list(self.finals), np.array(list(self.finals.values()))
        if self.frame.settings.kind != "count" or len(keys) < 3:
            return None
        own = finals[largest := int(finals.sum(axis=1).argmax())]
        is_sum = np.abs(finals.sum(axis=0) - 2 * own).sum() <= TOTAL_TOLERANCE * own.sum()
        return keys[largest] if is_sum and np.count_nonzero(own) > 3 else None

    def result(self) -> report.Diagnostics:
        frame, target_lag = self.frame, self.frame.settings.target_lag
        sample, releases = np.concatenate(self.sample), self.released.sum(axis=0)
        shown = (frame.lags <= self.followed_to) & (releases > releases.max() / 10) & np.isfinite(sample).any(axis=0)
        shown &= self.is_real
        sample, lags = sample[:, shown], frame.lags[shown]
        revised = divide(self.revised.sum(axis=0), self.size.sum(axis=0))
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
            left_out=[report.LeftOut(**key._asdict()) for key in self.left_out],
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


def _is_published(triangle: Triangle) -> Bools:
    """(S, T, K) no row is a zero so far only in a table that leaves out zeros, and once a vintage has come."""
    has_had_a_vintage = np.logical_or.accumulate(triangle.observed & triangle.absence_is_zero, axis=2)
    return np.isfinite(triangle.values) | (has_had_a_vintage & np.isfinite(triangle.zero_filled))


def _at_first(values: Floats, is_reported: Bools, final: Floats, lags: Ints) -> Floats:
    first, has_report = first_where(values, is_reported), is_reported.any(axis=2)
    first_lag = lags[is_reported.argmax(axis=2)]
    if has_report.any():
        has_report &= first_lag < np.median(first_lag[has_report]) + LATE_DAYS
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
