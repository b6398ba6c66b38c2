"""What adds up over series: counts, values, and a fraction's numerators. Arrays cover the settled and open dates."""

import numpy as np

from lagcast.core.arrays import Floats, Ints, locate
from lagcast.core.quantiles import MASS
from lagcast.core.results.nowcast import SeriesNowcast


def dates(one: SeriesNowcast) -> Ints:
    return np.concatenate([one.basis.settled_dates, one.references])


def sizes(one: SeriesNowcast) -> Floats:
    """(2, dates) what a value is multiplied by to give its amount: as reported, and as expected."""
    return np.ones((2, len(dates(one)))) if one.basis.denominators is None else one.basis.denominators


def reported(one: SeriesNowcast) -> Floats:
    return np.concatenate([one.basis.settled, one.reported]) * sizes(one)[0]


def means(one: SeriesNowcast) -> Floats:
    """Means add up, which medians do not."""
    return np.concatenate([one.basis.settled, one.quantiles @ MASS]) * sizes(one)[1]


def on(array: Floats, known: Ints, wanted: Ints, otherwise: float = 0) -> Floats:
    """The rows of an array for other dates."""
    if np.array_equal(known, wanted):
        return array
    at, is_known = locate(known, wanted)
    result = np.full((len(wanted), *array.shape[1:]), otherwise, dtype=float)
    result[is_known] = array[at[is_known]]
    return result
