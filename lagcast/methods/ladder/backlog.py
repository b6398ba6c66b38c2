"""Reports that are held up, by a holiday or a fault, and will come later.

A plain ladder reads a quiet day twice wrongly: the value is lower, so it expects less, and reporting
has slowed, so it expects less again. Here the shortfall is entered as owed, until later vintages pay it off.
"""

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.methods.compiled import compiled

STALLED = 0.3  # With no holiday, a vintage must bring less than this share of what was expected,
DEVIATIONS = 4.0  # and fall short by this many standard deviations.
LONGEST = 7  # vintages; a longer lull is taken as the new normal
FADE = 0.9  # what remains, a period later, of a debt that is not being paid


@compiled
def owed(values: Floats, observed: Bools, hazard: Floats, released: Bools, holiday: Bools, step: int) -> Floats:
    """(S, T, K) what each count lacks because of hold-ups."""
    series, periods, lags = values.shape
    debt, due = np.zeros(values.shape), np.zeros(periods)
    vintages = np.flatnonzero(released)
    for s in range(series):
        lull, wobble = 0, 0.5  # the usual size of log(arrived / expected)
        for v in range(1, len(vintages)):
            day, gap = vintages[v], vintages[v] - vintages[v - 1]
            first, last = max(0, (day - lags) // step + 1), min(periods - 1, day // step)
            expected = arrived = 0.0
            for t in range(first, last + 1):
                k = day - t * step
                due[t] = np.nan
                if k >= gap and observed[s, t, k - gap] and not np.isnan(values[s, t, k - gap] + values[s, t, k]):
                    before = grown = values[s, t, k - gap] + debt[s, t, k - gap]
                    for j in range(k - gap + 1, k + 1):
                        grown /= max(1 - hazard[s, max(t + j // step - 7 // step, 0), j], 0.05)
                    due[t] = grown - before
                    expected += due[t]
                    arrived += values[s, t, k] - values[s, t, k - gap]
            is_short = 0 <= arrived < expected
            miss = abs(np.log((max(arrived, 0) + 1) / (max(expected, 0) + 1)))
            is_stalled = is_short and arrived < STALLED * expected and miss > DEVIATIONS * wobble
            is_stalled = is_stalled and expected - arrived > DEVIATIONS * np.sqrt(expected)
            lull = lull + 1 if is_stalled else 0
            is_held = 0 < lull <= LONGEST or (is_short and holiday[day - gap + 1 : day + 1].any())
            if expected > 0 and not is_held:
                wobble += (min(miss, 3.0) - wobble) / 20
            for t in range(first, last + 1):
                k = day - t * step
                if np.isnan(due[t]):
                    # A first report may be held up like the rest, but only as far as it is below last week's.
                    if is_held and observed[s, t, k] and t * step >= 7:
                        dip = values[s, t - 7 // step, k] - values[s, t, k]
                        if dip > 0:
                            debt[s, t, k] = min(dip, values[s, t, k] * (expected / max(arrived, 1e-9) - 1))
                elif is_held:
                    debt[s, t, k] = debt[s, t, k - gap] + max(due[t], 0) * (1 - arrived / expected)
                else:
                    paid = max(values[s, t, k] - values[s, t, k - gap] - due[t], 0)
                    debt[s, t, k] = max(debt[s, t, k - gap] - paid, 0) * FADE ** (gap / step)
    return debt
