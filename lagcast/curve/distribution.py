"""From the median and the spread of a curve's log to the quantiles of each date."""

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide
from lagcast.core.quantiles import LEVELS
from lagcast.curve.covariates import MEAN_ABSOLUTE_SCORE
from lagcast.curve.panel import Panel
from lagcast.curve.steps import Steps
from lagcast.numerics.scale import from_log

SKEW, SKEW_BEYOND_RECORD, LEAST_SKEW = 0.08, -0.5, -0.6
SLOWING = 0.6  # 0 would leave growth exponential, and 1 would make it linear
SLOWING_STEPS = 4  # over which it sets in, since what has been growing does not slow down at once
JUMP_ROOM = 1.1  # times a jump that may prove true, so that the interval does not end right at it
LEAST_RECORD = 0.5  # of the offset, which is one case


def student_4(levels: Floats) -> Floats:
    """The quantiles of Student's t with 4 degrees of freedom. Its mean absolute value is 1."""
    root = np.sqrt(4 * levels * (1 - levels))
    return np.sign(levels - 0.5) * 2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))


SCORES = MEAN_ABSOLUTE_SCORE * student_4(LEVELS)


def distribution(steps: Steps, panel: Panel, dates: Ints, median: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """(S, D, LEVELS) with each date's own noise, and (S, D) the share of their variance that is the curve's."""
    offset, onset = panel.noise.offset[..., None], np.clip(steps.position(dates) / SLOWING_STEPS, 0.01, 1)
    record = np.maximum(np.expm1(panel.record), LEAST_RECORD)[..., None] * offset
    least = -np.inf if (panel.logs - panel.adjustment < -1e-9).any() else 0

    def on_dates(logs: Floats) -> Floats:
        return steps.on_dates(
            np.maximum(slowed(from_log(logs, offset), record, SLOWING * onset[:, None]), least), dates
        )

    noise, new_share = steps.noise_of_a_day or panel.noise, steps.new_share(dates)
    lower, centre, upper = np.moveaxis(on_dates(median[..., None] + deviation[..., None] * [-1, 0, 1]), -1, 0)
    of_curve, of_noise = ((upper - lower) / 2) ** 2, new_share * noise.deviation(centre) ** 2
    curve_share = divide(of_curve, of_curve + of_noise, 0)

    # Two independent errors reach a level together if each goes the root of its share of the way.
    errors = (deviation * np.sqrt(curve_share))[..., None] * skewed_scores(onset * (median - panel.record))
    quantiles = on_dates(
        median[..., None] + np.sign(SCORES) * np.hypot(errors, room_for(JUMP_ROOM * panel.undecided)[:, None])
    )
    noisy = noise.added(quantiles, centre, np.sqrt(new_share * (1 - curve_share))[..., None] * SCORES)
    largest = np.fmax(np.fmax.reduce(np.abs(steps.curves.values), axis=1, keepdims=True), LEAST_RECORD * noise.offset)
    return slowed(noisy, np.maximum(np.abs(quantiles), largest[..., None])), curve_share  # Nor does noise blow up.


def skewed_scores(beyond_record: Floats) -> Floats:
    """(..., LEVELS) an epidemic overshoots by more than it falls short, until it is expected to pass its record."""
    skew = np.maximum(SKEW + SKEW_BEYOND_RECORD * np.maximum(beyond_record, 0), LEAST_SKEW)
    return np.asarray(SCORES + skew[..., None] * np.abs(SCORES))


def slowed(values: Floats, record: Floats, slowing: Floats | float = SLOWING) -> Floats:
    """Beyond a series' record, growth turns from exponential to polynomial, as in the generalised growth model."""
    beyond = np.log(np.maximum(np.abs(values) / record, 1))
    return np.asarray(values * np.exp(-beyond) * (1 + slowing * beyond) ** (1 / slowing))


def room_for(changes: Floats) -> Floats:
    """(..., LEVELS) what moves one side of the logs, so that the 95% interval ends that far from the median."""
    return np.asarray(changes[..., None] * np.clip(np.sign(changes)[..., None] * SCORES / SCORES[-2], 0, 1))
