"""Spikes: old cases that are booked on one date. They say nothing of the delay or the next dates, and may not grow."""

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.methods.ladder.development import beyond_chance
from lagcast.numerics.compiled import Bools3D, Floats3D, compiled, contiguous

COMPARED_DAYS = 14  # before a date. So a feed that puts each week on one day has a spike only the first time.
# A spike is this many times what any of those dates had at its age, and this many times what any has by now:
TIMES_AT_SAME_LAG, TIMES_IN_SAME_VINTAGE = 4, 1.5


def excess(counts: Floats, observed: Bools, step: int) -> Floats:
    """(S, T, K) what each spike has beyond the largest of the dates before it. It is 0 for all other reports."""
    _fill_excess(*contiguous(counts, observed), step, result := np.zeros(counts.shape))
    return result


@compiled
def _fill_excess(counts: Floats3D, observed: Bools3D, step: int, result: Floats3D) -> None:
    series, periods, lags = counts.shape
    compared = COMPARED_DAYS // step
    for s in range(series):
        for t in range(compared, periods):
            booked = 0.0
            for k in range(min(lags, (periods - t) * step)):
                ordinary = counts[s, t, k] - booked
                if observed[s, t, k] and ordinary > 0:
                    at_same_lag = in_same_vintage = -1.0
                    for back in range(1, compared + 1):
                        then, now = counts[s, t - back, k], counts[s, t - back, min(k + back * step, lags - 1)]
                        at_same_lag = then if then > at_same_lag else at_same_lag  # A NaN is passed over.
                        in_same_vintage = now if now > in_same_vintage else in_same_vintage
                        if at_same_lag * TIMES_AT_SAME_LAG > ordinary:
                            break
                    ceiling = max(TIMES_AT_SAME_LAG * at_same_lag, TIMES_IN_SAME_VINTAGE * in_same_vintage)
                    if at_same_lag >= 0 and beyond_chance(ordinary) > ceiling:
                        booked += ordinary - at_same_lag
                if booked:  # It may be taken back.
                    booked = result[s, t, k] = min(booked, counts[s, t, k]) if counts[s, t, k] > 0 else 0.0
