"""What adds up over series: counts, values, and a fraction's numerators. Arrays cover the settled and open dates."""

import numpy as np

from lagcast.core.arrays import Floats, Ints, locate
from lagcast.core.quantiles import MASS
from lagcast.core.results.nowcast import SeriesNowcast


def dates(nowcast: SeriesNowcast) -> Ints:
    return np.concatenate([nowcast.basis.settled_dates, nowcast.references])


def sizes(nowcast: SeriesNowcast) -> Floats:
    """(2, dates) what a value is multiplied by to give its amount: as reported, and as expected."""
    return np.ones((2, len(dates(nowcast)))) if nowcast.basis.denominators is None else nowcast.basis.denominators


def reported(nowcast: SeriesNowcast) -> Floats:
    return np.concatenate([nowcast.basis.settled, nowcast.reported]) * sizes(nowcast)[0]


def means(nowcast: SeriesNowcast) -> Floats:
    """The expected amounts. Means add up, which medians do not."""
    return np.concatenate([nowcast.basis.settled, nowcast.quantiles @ MASS]) * sizes(nowcast)[1]


def volume(nowcast: SeriesNowcast) -> float:
    return float(np.abs(means(nowcast)).sum())


def of_newest_week(nowcast: SeriesNowcast) -> float:
    """The expected amount in the seven days up to its newest published date, which hold one week, month or quarter."""
    if (published := nowcast.basis.published) is None:
        return 0.0
    days_before = published - dates(nowcast)
    return float(means(nowcast)[(days_before >= 0) & (days_before < 7)].sum())


def of_part(array: Floats, part: SeriesNowcast, whole: SeriesNowcast) -> Floats:
    """A part's array on its total's dates. Its forecast counts only towards the total's, so that it changes no row."""
    wanted = dates(whole)
    aligned, is_unseen = on(array, dates(part), wanted), part.is_forecast(wanted) & ~whole.is_forecast(wanted)
    return np.where(is_unseen, 0, aligned.T).T if is_unseen.any() else aligned


def on(array: Floats, known: Ints, wanted: Ints, otherwise: float = 0) -> Floats:
    """An array with a row for each `known` date, reindexed to the `wanted` dates."""
    if np.array_equal(known, wanted):
        return array
    at, is_known = locate(known, wanted)
    result = np.full((len(wanted), *array.shape[1:]), otherwise, dtype=float)
    result[is_known] = array[at[is_known]]
    return result
