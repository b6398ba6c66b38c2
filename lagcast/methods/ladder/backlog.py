"""Hold-ups: reports that are delayed, by a holiday or a fault, and will come later.

A plain ladder reads a quiet day twice wrongly: the value is lower, so it expects less, and reporting
has slowed, so it expects less again. Here the shortfall is entered as owed, until later vintages pay it off.
"""

import numpy as np

from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.numerics.compiled import compiled

STALL_RATIO = 0.3  # With no holiday, a vintage must bring less than this share of what was expected,
STALL_Z_SCORE = 4.0  # and fall short by this many standard deviations.
MAX_STALL_VINTAGES = 7  # vintages; a longer lull is taken as the new normal
DECAY = 0.9  # what remains, a period later, of a debt that is not being paid
INITIAL_RUNNING_ERROR = 0.5  # the usual size of log(arrived / expected), until the series has shown its own
RUNNING_ERROR_VINTAGES = 20  # that the running mean of that size remembers
MAX_LOG_ERROR = 3.0  # that counts toward it, so that one dump does not hide the next hold-up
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
    """(S, T, K) what each count lacks because of hold-ups."""
    checkpoint, vintages = checkpoint or Checkpoint(), np.flatnonzero(released)
    debt, habits = np.zeros(values.shape), np.tile([0, INITIAL_RUNNING_ERROR], (len(values), 1))
    before = int(np.searchsorted(vintages, (checkpoint.starts.estimates + 1) * step))
    _follow(
        values,
        observed,
        hazard,
        vintages[before * bool(checkpoint.skips.estimates) : before],
        holiday,
        step,
        debt,
        habits,
    )
    owing = np.s_[:, checkpoint.starts.dates : checkpoint.starts.estimates + 1]
    debt[owing], habits = (
        checkpoint.named("outstanding").resumed(debt[owing]),
        checkpoint.named("running").resumed(habits).copy(),
    )
    _follow(values, observed, hazard, vintages[max(before - 1, 0) :], holiday, step, debt, habits)
    return debt


@compiled
def _follow(
    values: Floats,
    observed: Bools,
    hazard: Floats,
    vintages: Ints,
    holiday: Bools,
    step: int,
    debt: Floats,
    habits: Floats,
) -> None:
    """Bring `debt`, and each series' lull and running_error in `habits`, from the first of the vintages to the last."""
    series, periods, lags = values.shape
    due = np.zeros(periods)
    for s in range(series):
        lull, running_error = habits[s, 0], habits[s, 1]
        for v in range(1, len(vintages)):
            day, gap = vintages[v], vintages[v] - vintages[v - 1]
            dates = max(0, (day - lags) // step + 1), min(periods - 1, day // step) + 1
            expected, arrived = _fall_due(values[s], debt[s], observed[s], hazard[s], day, gap, dates, step, due)
            lull = lull + 1 if is_stall(expected, arrived, running_error) else 0
            is_held = 0 < lull <= MAX_STALL_VINTAGES or (
                0 <= arrived < expected and holiday[day - gap + 1 : day + 1].any()
            )
            if is_held:
                _borrow(values[s], debt[s], observed[s], day, gap, dates, step, due, arrived / expected)
                continue
            _repay(values[s], debt[s], day, gap, dates, step, due)
            if expected > 0:
                running_error += (min(_miss(expected, arrived), MAX_LOG_ERROR) - running_error) / RUNNING_ERROR_VINTAGES
        habits[s, 0], habits[s, 1] = lull, running_error


@compiled
def is_stall(expected: float, arrived: float, running_error: float) -> bool:
    """Far less came than was expected, by the series' own habits and by Poisson's."""
    is_short = 0 <= arrived < STALL_RATIO * expected and _miss(expected, arrived) > STALL_Z_SCORE * running_error
    return is_short and expected - arrived > STALL_Z_SCORE * np.sqrt(expected)


@compiled
def _miss(expected: float, arrived: float) -> float:
    return abs(np.log((max(arrived, 0) + 1) / (max(expected, 0) + 1)))


@compiled
def _fall_due(
    values: Floats,
    debt: Floats,
    observed: Bools,
    hazard: Floats,
    day: int,
    gap: int,
    dates: tuple[int, int],
    step: int,
    due: Floats,
) -> tuple[float, float]:
    """Fill `due` with what the vintage should add to each date, by last week's hazards. NaN for a first report.

    Returns the sum of that, and of what it did add.
    """
    expected = arrived = 0.0
    for t in range(dates[0], dates[1]):
        k = day - t * step
        due[t] = np.nan
        if k >= gap and observed[t, k - gap] and not np.isnan(values[t, k - gap] + values[t, k]):
            before = grown = values[t, k - gap] + debt[t, k - gap]
            for j in range(k - gap + 1, k + 1):
                grown /= max(
                    1 - hazard[max(t + j - 7 if step == 1 else t + j // step - 7 // step, 0), j], 1 / MAX_DAILY_FACTOR
                )
            due[t] = grown - before
            expected += due[t]
            arrived += values[t, k] - values[t, k - gap]
    return expected, arrived


@compiled
def _borrow(
    values: Floats,
    debt: Floats,
    observed: Bools,
    day: int,
    gap: int,
    dates: tuple[int, int],
    step: int,
    due: Floats,
    share_in: float,
) -> None:
    """Each date is owed the share of its due that the vintage as a whole failed to bring."""
    for t in range(dates[0], dates[1]):
        k = day - t * step
        if not np.isnan(due[t]):
            debt[t, k] = debt[t, k - gap] + max(due[t], 0) * (1 - share_in)
        elif observed[t, k] and t * step >= 7:
            # A first report may be held up like the rest, but only as far as it is below last week's.
            dip = values[t - 7 // step, k] - values[t, k]
            debt[t, k] = min(dip, values[t, k] * (1 / max(share_in, 1e-12) - 1)) if dip > 0 else 0.0


@compiled
def _repay(values: Floats, debt: Floats, day: int, gap: int, dates: tuple[int, int], step: int, due: Floats) -> None:
    """What a vintage brings beyond its due pays the debt off, and the rest of the debt fades."""
    for t in range(dates[0], dates[1]):
        k = day - t * step
        if not np.isnan(due[t]):
            paid = max(values[t, k] - values[t, k - gap] - due[t], 0)
            debt[t, k] = max(debt[t, k - gap] - paid, 0) * DECAY ** (gap / step)
