"""What a nowcast keeps, so that paths, totals and trends never need the history again."""

from dataclasses import replace

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide, filled
from lagcast.core.results.joint import Basis, Dependence
from lagcast.core.results.nowcast import Forecast
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model
from lagcast.sampling import trend

RECENT_DATES = 8  # finished ones, which show how a denominator grows


def of_block(triangle: Triangle, window: int, model: Model, has_row: Bools) -> list[Basis]:
    """`has_row` (S, R) marks the open dates that each series is nowcast for."""
    settings, summed = triangle.settings, triangle.summed(window)
    finished = len(triangle.references) - len(triangle.open)
    settled = np.arange(max(len(triangle.references) - trend.periods_read(settings, window), 0), finished)
    values = filled(summed.targets[:, settled]) if settings.kind == "count" else summed.targets[:, settled]
    is_kept = np.isfinite(values) & (np.isfinite(summed.targets).cumsum(axis=1)[:, settled] > 0)
    sizes = _denominators(summed)[..., np.append(settled, triangle.open)] if settings.kind == "fraction" else None
    return [
        Basis(
            dependence,
            triangle.references[settled][is_kept[s]],
            values[s, is_kept[s]],
            None if sizes is None else sizes[:, s, np.append(is_kept[s], has_row[s])],
        )
        for s, dependence in enumerate(dependence_of(model, triangle))
    ]


def with_denominators(forecast: Forecast | None, basis: Basis, settings: Settings) -> Forecast | None:
    """A fraction is expected to go on with the mean denominator of its newest week. Totals weigh their parts by it."""
    if forecast is None or basis.denominators is None:
        return forecast
    expected = basis.denominators[1]
    newest = expected[expected > 0][-max(7 // settings.step, 1) :]
    return replace(forecast, denominators=np.full(len(forecast.references), newest.mean() if len(newest) else 0.0))


def dependence_of(model: Model, triangle: Triangle) -> list[Dependence]:
    """A series that is newer than the fit takes its block's mean."""
    if (learned := model.arrays.get("dependence")) is None:
        strata = np.unique([key.location for key in triangle.series], return_counts=True)[1]
        return [Dependence() if strata.max() > 1 else Dependence(local=0)] * len(triangle.series)
    rows = np.vstack([learned, learned.mean(axis=0).round(3)])[model.positions(triangle.series)]
    return list(map(Dependence.of, rows))


def _denominators(summed: Triangle) -> Floats:
    """(2, S, T) as reported, and grown as those of the last finished dates did from the same lag."""
    settings, parts = summed.settings, np.nan_to_num(summed.parts[1])
    target, recent = settings.target_lag - settings.min_lag, parts[:, : len(summed.references) - len(summed.open)]
    recent = recent[:, -RECENT_DATES:]
    growth = divide(recent[..., target].sum(axis=1, keepdims=True), recent.sum(axis=1), 1)
    reported, expected = parts[..., target].copy(), parts[..., target].copy()
    reported[:, summed.open] = summed.open_diagonal(parts)
    expected[:, summed.open] = reported[:, summed.open] * growth[:, summed.open_lags - settings.min_lag]
    return np.array([reported, expected])
