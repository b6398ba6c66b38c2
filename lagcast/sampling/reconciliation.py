"""Making a second division of a total add up as well, such as age groups beside states."""

from collections.abc import Sequence

import numpy as np

from lagcast.core.arrays import Floats, divide
from lagcast.core.quantiles import MASS
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import Kind
from lagcast.sampling import amounts


def reconciled_division(
    whole: SeriesNowcast, drawn: Floats, second: Sequence[tuple[SeriesNowcast, Floats]], kind: Kind
) -> Floats:
    """(adjusted parts, dates, paths) on the total's dates. NaN where the parts cannot be compared with it.

    A part's row is not moved to suit the total's forecast, nor its forecast to suit the total's row.
    """
    assert whole.total
    adjustable = [(part, paths) for part, paths in second if part.key in whole.total.adjusted]
    dates = amounts.dates(whole)
    is_held = np.array([part.is_forecast(dates) != whole.is_forecast(dates) for part, _ in adjustable])[..., None]

    def aligned(part: SeriesNowcast, array: Floats) -> Floats:
        return amounts.of_part(array, part, whole)

    if kind == "fraction":  # The two divisions may expect different denominators, so it is the shares that must agree.
        size = sum(aligned(part, amounts.sizes(part)[1]) for part, _ in second)
        drawn = drawn * divide(np.asarray(size), amounts.sizes(whole)[1], 0)[:, None]
    fixed = sum(aligned(part, paths) for part, paths in second if part.key not in whole.total.adjusted)
    wanted = drawn - whole.total.second_rest[:, None] - fixed
    margins = np.array([aligned(part, _margins(part.own or part)) for part, _ in adjustable])
    parts = np.array([aligned(part, paths) for part, paths in adjustable])
    if is_held.any():
        wanted, margins, parts = wanted - (parts * is_held).sum(axis=0), margins * ~is_held, parts * ~is_held
    shares = covariance_shares(margins, np.sqrt([part.basis.dependence.common for part, _ in adjustable])[:, None])
    moved = distribute(parts, wanted, shares[..., None], margins[..., :1], kind != "value")
    if kind == "count":  # Rounding the running sum makes each count whole, and keeps their total.
        moved = np.diff(np.round(moved.cumsum(axis=0)), axis=0, prepend=0)
    return np.where(is_held, np.nan, moved) if is_held.any() else moved


def _margins(nowcast: SeriesNowcast) -> Floats:
    return nowcast.with_settled().quantiles * amounts.sizes(nowcast)[1, :, None]


def covariance_shares(margins: Floats, loadings: Floats) -> Floats:
    """(parts, dates) each part's covariance with the sum, over the sum's variance: what it would do, given the sum.

    The errors follow a one-factor model with those `loadings`. Where no part is uncertain, they share by size.
    """
    sd = np.sqrt((margins - (margins @ MASS)[..., None]) ** 2 @ MASS)
    covariance = sd * (loadings * (loadings * sd).sum(axis=0) + (1 - loadings**2) * sd)
    size = np.abs(margins[..., -1]) + 1e-12
    weight = np.where(covariance.sum(axis=0) > 1e-12 * size.sum(axis=0) ** 2, covariance, size)
    return weight / weight.sum(axis=0)


def distribute(parts: Floats, wanted: Floats, share: Floats, least: Floats, never_negative: bool) -> Floats:
    """(parts, ...) that add up to `wanted`. None falls below its `least`, unless all of them must."""
    above = np.maximum(parts + share * (wanted - parts.sum(axis=0)) - least, 0)
    surplus = wanted - least.sum(axis=0)
    weight = np.where(above.any(axis=0), divide(above, above.sum(axis=0), 0), share)
    if never_negative:
        surplus = np.maximum(surplus, -least.sum(axis=0))
        weight = np.where(surplus < 0, divide(least, least.sum(axis=0), 0), weight)
    return least + weight * surplus
