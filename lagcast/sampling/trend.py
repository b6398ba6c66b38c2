"""Reading a trend off a series' paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide, filled, last_true, rolling_sum, significant
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.results.levels import Thresholds
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.results.trend import Trend
from lagcast.core.signal import Settings
from lagcast.sampling import amounts, calendar_effects, rt
from lagcast.sampling.copula import Copula
from lagcast.sampling.paths import SUMMARY_SAMPLES

MIN_CASES = 20  # in the two weeks together. With fewer, chance alone can double a week.
CONTINUITY_CORRECTION = 0.5  # added to both weeks' counts, so that a week with none has a growth rate
RT_DATES = {"day": 28, "week": 8, "month": 6, "quarter": 4}  # the newest, for which Rt is given
MAX_PERIODS_BEHIND = {"day": 8, "week": 3, "month": 3, "quarter": 3}
"""Periods that may have passed since the newest report, and leave enough settled dates."""
DIGITS = 4


def week_span(settings: Settings, window: int) -> tuple[int, int]:
    """How many rows of a nowcast make up the "week", and how many periods earlier the one before ends."""
    return (1, window) if window > 1 else (7, 7) if settings.cadence == "day" else (1, 1)


def periods_read(settings: Settings, window: int) -> int:
    """How many periods a trend reads."""
    rows, apart = week_span(settings, window)
    if (generation := settings.generation_time) is None:
        return MAX_PERIODS_BEHIND[settings.cadence] + rows + apart
    sources = max(apart, len(rt.generation_weights(generation, settings.step)))
    return MAX_PERIODS_BEHIND[settings.cadence] + RT_DATES[settings.cadence] + rows + sources


def with_trends(nowcasts: Sequence[SeriesNowcast], settings: Settings, window: int, as_of: int) -> list[SeriesNowcast]:
    """Each with the trend of its own paths, which are drawn only for the dates that the trend reads."""
    copula = Copula(settings, as_of, SUMMARY_SAMPLES, 0)
    periods = periods_read(settings, window)

    def with_trend(nowcast: SeriesNowcast) -> SeriesNowcast:
        extended, last_report = nowcast.with_settled(), nowcast.basis.published
        stop = _after_last(_is_reported(extended.references, extended.reported, last_report))
        first = max(len(extended.references), stop + MAX_PERIODS_BEHIND[settings.cadence]) - periods
        dates, read = extended.references[max(first, 0) :], extended.references[max(first, 0) : stop]
        paths = np.zeros((len(dates), SUMMARY_SAMPLES))
        if len(read):
            paths[: len(read)] = copula.draw(extended.between(read[0], read[-1]))
        return replace(nowcast, trend=of(nowcast, paths, settings, window, last_report))

    return [with_trend(nowcast) for nowcast in nowcasts]


def of(nowcast: SeriesNowcast, paths: Floats, settings: Settings, window: int, last_report: int | None) -> Trend:
    """`paths` (dates, paths) are those of the series' newest dates, settled ones included."""
    trend, slope = _of_two_weeks(nowcast, paths, settings, window, last_report), nowcast.basis.slope
    p_growing = round(slope.p_positive, 3) if slope and trend.reason is None else None
    thresholds = stated_thresholds(settings, window, nowcast.key.stratum)
    return replace(trend, p_growing=p_growing, published=last_report, thresholds=thresholds)


def stated_thresholds(settings: Settings, window: int, stratum: str) -> Thresholds | None:
    if not isinstance(settings.thresholds, dict):
        return None
    if settings.thresholds_per and not settings.is_everyone(stratum):
        return Thresholds(reason="The thresholds are rates, and a population is known only for a whole place.")
    stated = Thresholds.stated(settings.thresholds, settings.thresholds_per, settings.kind == "value")
    return stated.times(weeks_in(settings, window))


def weeks_in(settings: Settings, window: int) -> float:
    """A trend's newest value over that of one week, or of one month or quarter. A window's is a sum, even of values."""
    if window == 1 or settings.kind == "fraction":
        return 1
    return window / 7 if settings.kind == "count" and settings.cadence == "day" else window


def _of_two_weeks(
    nowcast: SeriesNowcast, paths: Floats, settings: Settings, window: int, last_report: int | None
) -> Trend:
    rows, apart = week_span(settings, window)
    dates, reported = amounts.dates(nowcast), amounts.reported(nowcast)
    recent = slice(len(dates) - len(paths), None)
    dates, reported, sizes = dates[recent], reported[recent], amounts.sizes(nowcast)[:, recent]
    run = _last_run(dates, settings, _is_reported(dates, reported, last_report))
    dates, paths, reported, sizes = dates[run], paths[run], filled(reported[run]), sizes[:, run]
    if len(dates) < rows + apart:
        return Trend(reason=_reason(nowcast, np.inf) or "Too few of the series' recent dates have been reported.")

    weeks = [slice(-rows, None), slice(-apart - rows, -apart)]  # the newest, and the one before
    cases = np.array([sizes[1, week] @ paths[week] for week in weeks])
    weekly, as_reported = cases, np.array([reported[week].sum() for week in weeks])
    if settings.kind != "count":  # Rates and shares do not add up over days, so a week's is their mean.
        size = np.array([sizes[:, week].sum(axis=1) for week in weeks])
        weekly, as_reported = divide(cases, size[:, 1:], 0), divide(as_reported, size[:, 0])
    newest, before = weekly
    offset = CONTINUITY_CORRECTION if settings.kind == "count" else 0.0
    rate = growth_rate(newest + offset, before + offset, float(dates[-1] - dates[-1 - apart]))
    quantiles = sample_quantiles(np.array([newest, before, newest - before, rate]), settings.kind == "count")
    if rows == 1:  # Each is one row of the nowcast, with which it must agree.
        quantiles[:2] = nowcast.with_settled().quantiles[recent][run][[-1, -1 - apart]]
    trend = Trend(int(dates[-rows]), int(dates[-1]), tuple(significant(as_reported, DIGITS + 3).tolist()), quantiles)
    if reason := _reason(nowcast, np.inf if settings.kind == "value" else np.median(cases[0] + cases[1])):
        return replace(trend, reason=reason)
    if settings.kind == "value" and not reported[-apart - rows :].any():  # A value has no cases, but it has had none.
        return replace(trend, reason="Both periods are reported as zero.")
    trend = replace(trend, p_rising=round(float(rise_indicator(newest, before).mean()), 3))
    return _with_rt(trend, dates, paths, settings, window) if settings.generation_time and paths.min() >= 0 else trend


def rise_indicator(newest: Floats, before: Floats) -> Floats:
    """1 for a rise and 0 for a fall. No change is half of each, so that a flat series is not called falling."""
    return (np.sign(np.where(np.abs(newest - before) <= 1e-9 * np.abs(before), 0, newest - before)) + 1) / 2


def growth_rate(newest: Floats, before: Floats, days: float | Floats) -> Floats:
    """Exponential, for a day. NaN unless both are positive."""
    return np.log(np.where(newest > 0, divide(newest, before), np.nan)) / days


def sample_quantiles(draws: Floats, are_counts: bool = False) -> Floats:
    """(rows, LEVELS) NaN for a row with any NaN. A count's digits are all kept."""
    ordered = np.sort(draws)
    quantiles = np.where(np.isnan(ordered[:, -1:]), np.nan, ordered[:, (LEVELS * draws.shape[1]).astype(int)])
    return significant(quantiles, DIGITS if are_counts else DIGITS + 1)


def _is_reported(dates: Ints, reported: Floats, last_report: int | None) -> Bools:
    """Up to the series' newest published date, one with no row counts as reported."""
    return np.isfinite(reported) | (dates <= (-np.inf if last_report is None else last_report))


def _after_last(is_true: Bools) -> int:
    """The index after the last that is true, or 0 if none is."""
    return int(last_true(is_true)) + 1


def _last_run(dates: Ints, settings: Settings, is_reported: Bools) -> slice:
    """The consecutive dates that end with the last reported one."""
    stop = _after_last(is_reported)
    return slice(_after_last(np.diff(settings.periods(dates[:stop])) != 1), stop)


def _reason(nowcast: SeriesNowcast, cases: float) -> str | None:
    too_few = f"The two periods have about {cases:.0f} cases together, and {MIN_CASES} are needed."
    return nowcast.doubt or (too_few if cases < MIN_CASES else None)


def _with_rt(trend: Trend, dates: Ints, paths: Floats, settings: Settings, window: int) -> Trend:
    assert settings.generation_time
    generation, (rows, apart), count = settings.generation_time, week_span(settings, window), RT_DATES[settings.cadence]
    random = np.random.default_rng(0)
    counting = random if settings.kind == "count" else None
    paths, variance = calendar_effects.adjusted(paths, dates, settings, window)
    of_both_weeks = variance + variance[np.maximum(np.arange(len(variance)) - apart, 0)]
    growth_noise = np.sqrt(of_both_weeks[-count:, None]) * random.standard_normal(
        (min(count, len(variance)), paths.shape[1])
    )
    weights = rt.generation_weights(generation, settings.step)
    if window == 1 and rt.suits_renewal(generation, settings.step) and len(paths) >= len(weights) + rows:
        draws = rt.by_renewal(paths[-(count + rows + len(weights) - 1) :], weights, rows, counting)
        draws *= np.exp(growth_noise[-len(draws) :] * generation.mean / (apart * settings.step))
        trend = replace(trend, rt_method="renewal")
    else:
        sums = rolling_sum(paths[-(count + rows + apart - 1) :], rows)
        rates = sums if counting is None else counting.standard_gamma(sums + CONTINUITY_CORRECTION)  # behind the counts
        days = (dates[apart:] - dates[:-apart])[-(len(sums) - apart) :, None].astype(float)
        rate = growth_rate(rates[apart:], rates[:-apart], days) + growth_noise[-len(days) :] / days
        draws = rt.by_growth(rate, generation)
        trend = replace(trend, rt_method="growth_rate")
    quantiles = sample_quantiles(draws).round(2)
    # Cases with next to no sources before them were imported, or counted differently. Their Rt means nothing.
    first = _after_last(np.isnan(quantiles[:, MEDIAN]) | (quantiles[:, MEDIAN] > rt.MAX_RT))
    if first == len(draws):
        return replace(trend, rt_method=None)
    return replace(trend, rt_dates=dates[-len(draws) :][first:], rt=quantiles[first:])
