"""Reading a trend off a series' paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints, divide, filled, rolling_sum, significant
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.results.trend import Trend
from lagcast.core.signal import Settings
from lagcast.sampling import amounts, rt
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


def median_last_report(nowcasts: Sequence[SeriesNowcast]) -> int | None:
    """The newest date that half of the series have reported. A sparse count may have no row for it, and mean zero."""
    ends = sorted(int(dates[-1]) for one in nowcasts if len(dates := one.references[np.isfinite(one.reported)]))
    return ends[len(ends) // 2] if ends else None


def with_trends(nowcasts: Sequence[SeriesNowcast], settings: Settings, window: int, as_of: int) -> list[SeriesNowcast]:
    """Each with the trend of its own paths."""
    copula, end, rows = (
        Copula(settings, as_of, SUMMARY_SAMPLES, 0),
        median_last_report(nowcasts),
        periods_read(settings, window),
    )
    found = []
    for one in nowcasts:
        whole = one.with_settled()
        stop = int(np.flatnonzero(_is_out(whole.references, whole.reported, end)).max(initial=-1)) + 1
        first = max(
            len(whole.references) - rows, stop - rows + MAX_PERIODS_BEHIND[settings.cadence], 0
        )  # No older date is read.
        paths = copula.draw(whole.between(whole.references[first] if first else None, None))
        found.append(replace(one, trend=of(one, paths, settings, window, end)))
    return found


def of(one: SeriesNowcast, paths: Floats, settings: Settings, window: int, usual: int | None) -> Trend:
    """`paths` (dates, paths) are those of the series' newest dates, settled ones included."""
    rows, apart = week_span(settings, window)
    recent = slice(len(dates := amounts.dates(one)) - len(paths), None)
    dates, reported, sizes = dates[recent], amounts.reported(one)[recent], amounts.sizes(one)[:, recent]
    run = _unbroken(dates, settings, _is_out(dates, reported, usual))
    dates, paths, reported, sizes = dates[run], paths[run], filled(reported[run]), sizes[:, run]
    if len(dates) < rows + apart:
        return Trend(reason=_reason(one, np.inf) or "Too few of the series' recent dates have been reported.")

    weeks = [slice(len(dates) - back - rows, len(dates) - back) for back in (0, apart)]
    cases = np.array([sizes[1, week] @ paths[week] for week in weeks])
    shown = np.array([reported[week].sum() for week in weeks])
    sums = cases
    if settings.kind != "count":  # Rates and shares do not add up over days, so a week's is their mean.
        size = np.array([sizes[:, week].sum(axis=1) for week in weeks])
        sums, shown = divide(cases, size[:, 1:], 0), divide(shown, size[:, 0])
    (newest, before), days = sums, float(dates[-1] - dates[-1 - apart])
    offset = CONTINUITY_CORRECTION * (settings.kind == "count")
    rate = growth_rate(newest + offset, before + offset, days)
    quantiles = sample_quantiles(np.array([newest, before, newest - before, rate]), settings.kind == "count")
    if rows == 1:  # Each is one row of the nowcast, with which it must agree.
        quantiles[:2] = one.with_settled().quantiles[recent][run][[-1, -1 - apart]]
    first, second = significant(shown, DIGITS + 3).tolist()
    found = Trend(int(dates[-rows]), int(dates[-1]), (first, second), quantiles)
    if reason := _reason(one, np.inf if settings.kind == "value" else _median(cases[0] + cases[1])):
        return replace(found, reason=reason)
    found = replace(found, p_rising=round(float(rise_indicator(newest, before).mean()), 3))
    return _with_rt(found, dates, paths, settings, window) if settings.generation_time and paths.min() >= 0 else found


def rise_indicator(newest: Floats, before: Floats) -> Floats:
    """1 for a rise and 0 for a fall. No change is half of each, so that a flat series is not called falling."""
    return (np.sign(np.where(np.abs(newest - before) <= 1e-9 * np.abs(before), 0, newest - before)) + 1) / 2


def growth_rate(newest: Floats, before: Floats, days: float | Floats) -> Floats:
    """Exponential, for a day. NaN unless both are positive."""
    return np.log(np.where(newest > 0, divide(newest, before), np.nan)) / days


def sample_quantiles(draws: Floats, are_counts: bool = False) -> Floats:
    """(rows, LEVELS) NaN for a row with any NaN. A count's digits are all kept."""
    ordered = np.sort(draws)
    found = np.where(np.isnan(ordered[:, -1:]), np.nan, ordered[:, (LEVELS * draws.shape[1]).astype(int)])
    return significant(found, DIGITS + (not are_counts))


def _median(draws: Floats) -> float:
    ordered = np.sort(draws)
    return float(ordered[len(draws) // 2] + ordered[(len(draws) - 1) // 2]) / 2


def _is_out(dates: Ints, reported: Floats, usual: int | None) -> Bools:
    return np.isfinite(reported) | (dates <= (-np.inf if usual is None else usual))


def _unbroken(dates: Ints, settings: Settings, is_out: Bools) -> slice:
    """The last run of consecutive dates that ends with one that is out."""
    stop = int(np.flatnonzero(is_out).max(initial=-1)) + 1
    return slice(int(np.flatnonzero(np.diff(settings.periods(dates[:stop])) != 1).max(initial=-1)) + 1, stop)


def _reason(one: SeriesNowcast, cases: float) -> str | None:
    if one.flags:
        return f"The series is flagged {one.flags[0].code}. {one.flags[0].reason}"
    if not one.verdict.is_corrected:
        return f"The values are not corrected, so a fall may be mere delay. {one.verdict.reason or ''}".strip()
    if cases < MIN_CASES:
        return f"The two periods have about {cases:.0f} cases together, and {MIN_CASES} are needed."
    return None


def _with_rt(found: Trend, dates: Ints, paths: Floats, settings: Settings, window: int) -> Trend:
    assert settings.generation_time
    generation, (rows, apart), count = settings.generation_time, week_span(settings, window), RT_DATES[settings.cadence]
    random = np.random.default_rng(0) if settings.kind == "count" else None
    weights = rt.generation_weights(generation, settings.step)
    if window == 1 and rt.suits_renewal(generation, settings.step) and len(paths) >= len(weights) + rows:
        draws = rt.by_renewal(paths[-(count + rows + len(weights) - 1) :], weights, rows, random)
        found = replace(found, rt_method="renewal")
    else:
        sums = rolling_sum(paths[-(count + rows + apart - 1) :], rows)
        sums = (
            sums if random is None else random.standard_gamma(sums + CONTINUITY_CORRECTION)
        )  # the rates behind the counts
        days = (dates[apart:] - dates[:-apart])[-(len(sums) - apart) :, None].astype(float)
        draws = rt.by_growth(growth_rate(sums[apart:], sums[:-apart], days), generation)
        found = replace(found, rt_method="growth_rate")
    quantiles = sample_quantiles(draws).round(2)
    is_sound = np.logical_and.accumulate(_is_informative(quantiles)[::-1])[::-1]
    if not is_sound.any():
        return replace(found, rt_method=None)
    return replace(found, rt_dates=dates[-len(draws) :][is_sound], rt=quantiles[is_sound])


def _is_informative(quantiles: Floats) -> Bools:
    """Cases with next to no sources before them were imported, or counted differently. Their Rt means nothing."""
    return quantiles[:, MEDIAN] <= rt.MAX_RT
