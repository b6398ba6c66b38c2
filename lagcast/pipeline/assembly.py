"""From a block's arrays to each series' nowcast, with what it says about itself. No quantile is changed here."""

import logging
from dataclasses import replace

import numpy as np

from lagcast.core.arrays import Floats, last_true
from lagcast.core.bounds import MAX_TIMES_LARGEST
from lagcast.core.calendar import iso
from lagcast.core.results.nowcast import Flag, SeriesNowcast, Verdict
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model, Prediction
from lagcast.pipeline import basis
from lagcast.pipeline.context import Context
from lagcast.pipeline.forecasting import Continued
from lagcast.pipeline.task import Task
from lagcast.sampling import trend

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())  # It is for the service's log. The functions give one warning for all series.


def verdicts(
    method: str, model: Model, triangle: Triangle, prediction: Prediction, failures: dict[int, str]
) -> list[Verdict]:
    """For each series, whether the method serves it, and if not, why."""

    def verdict(s: int) -> Verdict:
        if failure := model.failures.get(triangle.series[s]) or failures.get(s):
            return Verdict("uncorrected", "failed", failure)
        if s in prediction.too_young:
            return Verdict("uncorrected", "insufficient_history", prediction.too_young[s])
        if not np.isfinite(prediction.quantiles[s, triangle.has_row[s]]).all():
            return Verdict("uncorrected", "failed", f"The {method} method gave values that are not finite.")
        return Verdict(method, "cold_start", prediction.cold[s]) if s in prediction.cold else Verdict(method)

    return list(map(verdict, range(len(triangle.series))))


def by_series(continued: Continued, context: Context, task: Task, model: Model, as_of: int) -> list[SeriesNowcast]:
    """Each with its flags, what its sample paths need, its trend and its forecast."""
    triangle, trained = context.triangle, set(model.series)
    bases = basis.of_block(triangle, task.window, model, triangle.has_row)
    reported = np.where(triangle.has_report, context.reported, np.nan)
    published = _newest_published(context, task)
    served = _with_bounds_reached(continued.quantiles, context, as_of)
    nowcasts = [
        SeriesNowcast(
            key=key,
            verdict=verdict,
            trained_through=task.cutoff(as_of) if key in trained and verdict.is_corrected else None,
            references=triangle.references[triangle.open][rows],
            reported=reported[s, rows],
            quantiles=continued.quantiles[s, rows],
            flags=_flags(context, s),
            weights={name: tuple(weights[s].tolist()) for name, weights in context.weights.items()},
            basis=replace(bases[s], onward=continued.onward[s], published=published[s], slope=continued.slopes[s]),
            forecast=basis.with_denominators(continued.forecasts[s], bases[s], task.settings),
        )
        for s, (key, rows, verdict) in enumerate(zip(triangle.series, triangle.has_row, served, strict=True))
    ]
    if task.settings.months:
        nowcasts = [_by_the_calendar(nowcast, task, as_of) for nowcast in nowcasts]
    return trend.with_trends(nowcasts, task.settings, task.window, as_of) if task.with_trends else nowcasts


def _newest_published(context: Context, task: Task) -> list[int | None]:
    """By the calendar. None for a series that has no value as far back as the triangle goes."""
    triangle = context.triangle
    is_published = np.isfinite(triangle.latest_diagonal(triangle.parts[0]))
    is_published[:, triangle.open] |= context.is_published
    dates = task.clock.days(triangle.references)
    return [None if position < 0 else int(dates[position]) for position in last_true(is_published)]


def _with_bounds_reached(quantiles: Floats, context: Context, as_of: int) -> list[Verdict]:
    """A quantile at the last bound is no estimate. Its series keeps its numbers, but has failed."""
    triangle, verdicts = context.triangle, list(context.verdicts)
    is_reached = context.bounds.is_reached(quantiles) & context.is_published
    for s in np.flatnonzero(is_reached.any(axis=1) & (triangle.settings.kind != "fraction")).tolist():
        if (verdict := verdicts[s]).is_corrected:
            cause = f"The {verdict.method} method gave values of over {MAX_TIMES_LARGEST} times this series' largest."
            log.warning("%s, as of %s: %s", " / ".join(triangle.series[s]), iso(as_of), cause)
            remedy = "They were cut off there, so do not rely on the newest dates. Check the last vintages for a fault."
            verdicts[s] = Verdict(verdict.method, "failed", f"{cause} {remedy}")
    return verdicts


def _flags(context: Context, s: int) -> tuple[Flag, ...]:
    """An outage or a change of cadence explains why a report is far from the curve, and then that is not said too."""
    flags, own = context.anomalies.flags[s], context.method_flags.get(s)
    is_explained = any(flag.code in ("silent", "stall", "cadence") for flag in flags)
    return (*flags, own) if own and not is_explained and context.verdicts[s].is_corrected else flags


def _by_the_calendar(nowcast: SeriesNowcast, task: Task, as_of: int) -> SeriesNowcast:
    """From ticks. A date that reached its target lag within the last tick is settled."""
    settings, verdict = task.settings, nowcast.verdict
    dates = task.clock.days(nowcast.references)
    finished = int((as_of - dates >= settings.target_lag).sum())
    basis = replace(
        nowcast.basis,
        settled_dates=np.append(task.clock.days(nowcast.basis.settled_dates), dates[:finished]),
        settled=np.append(nowcast.basis.settled, np.nan_to_num(nowcast.reported[:finished])),
    )
    reason = f"Too few {settings.cadence}s have been followed to the target lag. Push older vintages."
    if verdict.status == "cold_start":  # The methods' own words would count in ticks.
        verdict = verdict._replace(reason=f"{reason} Until then, intervals are wide.")
    elif verdict.status == "insufficient_history":
        verdict = verdict._replace(reason=reason)
    first_open = as_of - settings.target_lag + 1
    return replace(nowcast, verdict=verdict, basis=basis, references=dates).between(first_open, None)
