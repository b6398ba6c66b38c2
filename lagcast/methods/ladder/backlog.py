"""The backlog: reports that a public holiday has delayed, and that will come later.

A plain ladder misreads such a day twice: the value is lower, so it expects less, and reporting has slowed, so it
expects less again. Here the shortfall is added to the value as a backlog, until later vintages clear it.
"""

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.numerics.compiled import Bools1D, Bools3D, Floats1D, Floats3D, Ints1D, compiled, contiguous, subroutine

DECAY = 0.9  # what remains, a period later, of a backlog that is not being cleared
MAX_DAILY_FACTOR = 20.0  # times, in one day. A hazard near 1 would otherwise expect any amount.


def outstanding(
    values: Floats,
    observed: Bools,
    hazard: Floats,
    released: Bools,
    holiday: Bools,
    step: int,
    checkpoint: Checkpoint | None = None,
) -> Floats:
    """(S, T, K) what each count lacks because of holidays."""
    checkpoint, vintages, backlog = checkpoint or Checkpoint(), np.flatnonzero(released), np.zeros(values.shape)
    # The checkpoint holds the backlog as the vintages before `split` left it.
    split = int(np.searchsorted(vintages, (checkpoint.starts.estimates + 1) * step))
    if not checkpoint.is_restored:
        _track(values, observed, hazard, vintages[:split], holiday, step, backlog)
    saved = np.s_[:, checkpoint.starts.dates : checkpoint.starts.estimates + 1]
    backlog[saved] = checkpoint.named("outstanding").resumed(backlog[saved])
    _track(values, observed, hazard, vintages[max(split - 1, 0) :], holiday, step, backlog)
    return backlog


def _track(
    values: Floats, observed: Bools, hazard: Floats, vintages: Ints, holiday: Bools, step: int, backlog: Floats
) -> None:
    """Update `backlog` through the vintages."""
    holidays = np.append(0, holiday.cumsum())[np.minimum(vintages + 1, len(holiday))]
    follows_holiday = np.diff(holidays, prepend=0) > 0
    inputs = contiguous(values, observed, hazard, vintages, follows_holiday)
    _accrue_and_clear(*inputs, step, np.zeros(values.shape[1]), backlog)


@compiled
def _accrue_and_clear(
    values: Floats3D,
    observed: Bools3D,
    hazard: Floats3D,
    vintages: Ints1D,
    follows_holiday: Bools1D,  # whether there has been one since the vintage before
    step: int,
    due: Floats1D,
    backlog: Floats3D,
) -> None:
    series, periods, lags = values.shape
    for s in range(series):
        for v in range(1, len(vintages)):
            day, gap = vintages[v], vintages[v] - vintages[v - 1]
            dates = range(max(0, (day - lags) // step + 1), min(periods - 1, day // step) + 1)
            expected, arrived = _fill_due(values[s], backlog[s], observed[s], hazard[s], day, gap, dates, step, due)
            if 0 <= arrived < expected and follows_holiday[v]:
                _accrue(values[s], backlog[s], observed[s], day, gap, dates, step, due, arrived / expected)
            else:
                _clear(values[s], backlog[s], day, gap, dates, step, due)


@subroutine
def _fill_due(
    values: Floats,
    backlog: Floats,
    observed: Bools,
    hazard: Floats,
    day: int,
    gap: int,
    dates: range,
    step: int,
    due: Floats,
) -> tuple[float, float]:
    """Fill `due` with what the vintage should add to each date, by last week's hazards. NaN for a first report.

    Returns the sum of that, and of what it did add.
    """
    expected = arrived = 0.0
    for t in dates:
        k = day - t * step
        due[t] = np.nan
        if k >= gap and observed[t, k - gap] and not np.isnan(values[t, k - gap] + values[t, k]):
            before = grown = values[t, k - gap] + backlog[t, k - gap]
            for j in range(k - gap + 1, k + 1):
                week_before = t + j - 7 if step == 1 else t + j // step - 7 // step  # Days need no slow division.
                grown /= max(1 - hazard[max(week_before, 0), j], 1 / MAX_DAILY_FACTOR)
            due[t] = grown - before
            expected += due[t]
            arrived += values[t, k] - values[t, k - gap]
    return expected, arrived


@subroutine
def _accrue(
    values: Floats,
    backlog: Floats,
    observed: Bools,
    day: int,
    gap: int,
    dates: range,
    step: int,
    due: Floats,
    completeness: float,
) -> None:
    """Each date's backlog grows by the share of its due that the vintage as a whole failed to bring.

    What is due rests on the date's own last report, which may be a few chance cases. So no date is taken to lack more
    than the largest date has.
    """
    largest = 0.0
    for t in dates:
        largest = values[t, day - t * step] if values[t, day - t * step] > largest else largest
    for t in dates:
        k = day - t * step
        if not np.isnan(due[t]):
            backlog[t, k] = min(backlog[t, k - gap] + max(due[t], 0) * (1 - completeness), largest)
        elif observed[t, k] and t * step >= 7:
            # A first report may be delayed like the rest, but only as far as it is below last week's.
            dip = values[t - 7 // step, k] - values[t, k]
            backlog[t, k] = min(dip, values[t, k] * (1 / max(completeness, 1e-12) - 1)) if dip > 0 else 0.0


@subroutine
def _clear(values: Floats, backlog: Floats, day: int, gap: int, dates: range, step: int, due: Floats) -> None:
    """What a vintage brings beyond its due clears the backlog, and the rest of the backlog decays."""
    for t in dates:
        k = day - t * step
        if not np.isnan(due[t]):
            excess = max(values[t, k] - values[t, k - gap] - due[t], 0)
            backlog[t, k] = max(backlog[t, k - gap] - excess, 0) * DECAY ** (gap / step)
