"""From a block's arrays to each series' nowcast, with what it says about itself. No quantile is changed here."""

from dataclasses import replace

import numpy as np

from lagcast.core.results.nowcast import SeriesNowcast, Verdict
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model, Prediction
from lagcast.pipeline import basis
from lagcast.pipeline.context import Context
from lagcast.pipeline.forecasting import Continued
from lagcast.pipeline.task import Task
from lagcast.sampling import trend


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
    nowcasts = [
        SeriesNowcast(
            key=key,
            verdict=context.verdicts[s],
            trained_through=task.cutoff(as_of) if key in trained and context.verdicts[s].is_corrected else None,
            references=triangle.references[triangle.open][rows],
            reported=reported[s, rows],
            quantiles=continued.quantiles[s, rows],
            flags=context.anomalies.flags[s],
            basis=replace(bases[s], onward=continued.onward[s]),
            forecast=basis.with_denominators(continued.forecasts[s], bases[s], task.settings),
        )
        for s, (key, rows) in enumerate(zip(triangle.series, triangle.has_row, strict=True))
    ]
    if task.settings.months:
        nowcasts = [_by_the_calendar(nowcast, task, as_of) for nowcast in nowcasts]
    return trend.with_trends(nowcasts, task.settings, task.window, as_of)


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
