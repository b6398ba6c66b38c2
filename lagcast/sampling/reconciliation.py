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
    """(adjusted parts, dates, paths) on the total's dates. NaN where the parts cannot be compared with it."""
    assert whole.total
    dates, free = amounts.dates(whole), [(one, found) for one, found in second if one.key in whole.total.adjusted]

    def aligned(one: SeriesNowcast, array: Floats) -> Floats:
        return amounts.on(array, amounts.dates(one), dates)

    if kind == "fraction":  # The two divisions may expect different denominators, so it is the shares that must agree.
        size = sum(aligned(one, amounts.sizes(one)[1]) for one, _ in second)
        drawn = drawn * divide(np.asarray(size), amounts.sizes(whole)[1], 0)[:, None]
    others = sum(aligned(one, found) for one, found in second if one.key not in whole.total.adjusted)
    wanted = drawn - whole.total.second_rest[:, None] - others
    margins = np.array([aligned(one, _margins(one.own or one)) for one, _ in free])
    loadings = np.sqrt([one.basis.dependence.common for one, _ in free])[:, None]
    parts = np.array([aligned(one, found) for one, found in free])
    moved = distribute(
        parts, wanted, covariance_shares(margins, loadings)[..., None], margins[..., :1], kind != "value"
    )
    return np.diff(np.round(moved.cumsum(axis=0)), axis=0, prepend=0) if kind == "count" else moved


def _margins(one: SeriesNowcast) -> Floats:
    return one.with_settled().quantiles * amounts.sizes(one)[1, :, None]


def covariance_shares(margins: Floats, loadings: Floats) -> Floats:
    """(parts, dates) each part's covariance with the sum, over the sum's variance: what it would do, given the sum.

    Where no part is in doubt, they share by size.
    """
    spread = np.sqrt((margins - (margins @ MASS)[..., None]) ** 2 @ MASS)
    covariance = spread * (loadings * (loadings * spread).sum(axis=0) + (1 - loadings**2) * spread)
    size = np.abs(margins[..., -1]) + 1e-12
    weight = np.where(covariance.sum(axis=0) > 1e-12 * size.sum(axis=0) ** 2, covariance, size)
    return weight / weight.sum(axis=0)


def distribute(parts: Floats, wanted: Floats, share: Floats, least: Floats, never_negative: bool) -> Floats:
    """(parts, ...) that add up to `wanted`. None falls below its `least`, unless all of them must."""
    above = np.maximum(parts + share * (wanted - parts.sum(axis=0)) - least, 0)
    room = wanted - least.sum(axis=0)
    weight = np.where(above.any(axis=0), divide(above, above.sum(axis=0), 0), share)
    if never_negative:
        room = np.maximum(room, -least.sum(axis=0))
        weight = np.where(room < 0, divide(least, least.sum(axis=0), 0), weight)
    return least + weight * room
