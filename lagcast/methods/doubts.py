"""What a nowcast must allow for beyond ordinary revisions: dates with no report, a lull, a slip and slower reporting.

A method takes today's vintage at face value. These steps then apply to every method alike.
Quantiles are (S, R, LEVELS).
"""

from collections.abc import Callable

import numpy as np

from lagcast.core.arrays import Floats, are_whole
from lagcast.core.nowcast import LEVELS, MASS, MEDIAN
from lagcast.core.triangle import Triangle
from lagcast.methods.ahead import UNPUBLISHED, carried_forward
from lagcast.methods.oddities import Oddities, delay
from lagcast.methods.scale import from_log, offsets, to_log

RESUMES = 0.95  # the chance that a series which has gone silent will ever report the dates that it owes
REMOTE = 0.05  # a chance that no interval makes room for
LOW = 0.8  # of the level. A report below this may still lack much, if reporting has slowed.
OUTER = np.abs(LEVELS - 0.5) > 0.46  # the levels that make room for what is possible, but not expected

Predict = Callable[[Triangle], Floats]
"""From any triangle to the method's quantiles for its open dates."""


def allowed_for(quantiles: Floats, odd: Oddities, window: int, predict: Predict) -> Floats:
    triangle = odd.at_face_value
    if not len(triangle.open):
        return quantiles
    result = np.sort(quantiles)
    curves = _Curves(triangle, result.copy(), window, triangle)
    reported = np.nan_to_num(triangle.newest(triangle.summed(window).values))
    for s in range(len(result)):
        is_ahead = triangle.open > (last := curves.last_reported(s))
        if triangle.settings.kind == "count" and is_ahead.any() and curves.level(s) >= UNPUBLISHED * window:
            result[s, is_ahead] = curves.carried(s, last, otherwise=result[s])[is_ahead]
        if odd.slowing[s] > 1:
            result[s] = _with_room_for_the_level(result[s], reported[s], curves, s, odd.slowing[s])

    is_unreported = np.isnan(triangle.newest(triangle.parts[0]))
    for day in np.unique(odd.heard_on[odd.heard_on < triangle.as_of]).tolist():
        some = np.flatnonzero(odd.heard_on == day)
        before = _before_the_lull(odd.clean.only(some).earlier(day), window, predict, triangle)
        for number, s in enumerate(some.tolist()):
            resumed = before.carried(number, before.last_reported(number), otherwise=result[s])
            at_face_value = np.where(is_unreported[s, :, None], reported[s, :, None], result[s])
            result[s] = mixture(at_face_value, resumed, np.where(is_unreported[s], RESUMES, odd.made_up[s]))
    result = _stretched(result, result * odd.undoing[:, None, None])
    is_whole = triangle.settings.kind == "count" and are_whole(quantiles)
    return np.round(result) if is_whole else result


def _with_room_for_the_level(quantiles: Floats, reported: Floats, curves: "_Curves", s: int, slowing: float) -> Floats:
    """While reporting has slowed, a low report may be all delay. So the interval reaches the level of before."""
    now = curves.now
    before = len(now.references) - 1 - 2 * delay.RECENT[now.settings.cadence]
    level = np.minimum(curves.carried(s, before, otherwise=quantiles), quantiles * slowing**2)
    is_low = (now.open > before) & (reported < LOW * level[:, MEDIAN])
    return np.where(is_low[:, None], np.maximum(quantiles, _stretched(quantiles, level)), quantiles)


def _before_the_lull(then: Triangle, window: int, predict: Predict, now: Triangle) -> "_Curves":
    if then.as_of > now.as_of - now.settings.target_lag:
        return _Curves(then, np.sort(predict(then)), window, now)
    reports = then.newest(then.summed(window).values)  # None of these dates is still open, so they need no nowcast.
    return _Curves(then, reports[..., None].repeat(len(LEVELS), axis=2), window, now)


class _Curves:
    """Whole series as a triangle knew them: their targets, and then their nowcasts."""

    def __init__(self, then: Triangle, quantiles: Floats, window: int, now: Triangle) -> None:
        self.now, self.window, self.offset = now, window, offsets(then)
        self.open, self.quantiles, self.medians = then.open, quantiles, then.summed(window).targets.copy()
        self.medians[:, then.open] = quantiles[..., MEDIAN]
        self.is_reported = np.isfinite(then.latest(then.parts[0]) + self.medians)

    def last_reported(self, s: int) -> int:
        return int(np.flatnonzero(self.is_reported[s]).max(initial=-1))

    def level(self, s: int) -> float:
        last = self.last_reported(s)
        return float(self.medians[s, last]) if last >= 0 else np.nan

    def carried(self, s: int, last: int, otherwise: Floats) -> Floats:
        """(R, LEVELS) for today's open dates, of which those after position `last` are foretold."""
        if last < 0:
            return otherwise
        known = np.full((len(self.now.references), len(LEVELS)), np.nan)
        known[: self.medians.shape[1]] = to_log(self.medians[s, :, None], self.offset[s])
        known[self.open] = to_log(self.quantiles[s], self.offset[s])
        logs = carried_forward(known, last, self.now.settings, self.window)[self.now.open]
        quantiles = from_log(logs, self.offset[s])
        return np.where(np.isfinite(quantiles), quantiles, otherwise)


def mixture(first: Floats, second: Floats, chance: Floats) -> Floats:
    """(R, LEVELS) of a value that follows `second` with that (R,) chance, and `first` otherwise.

    The 95% interval holds both, unless the chance is remote.
    """
    result = np.empty(first.shape)
    for row, share in enumerate(chance):
        points, mass = np.concatenate([first[row], second[row]]), np.concatenate([(1 - share) * MASS, share * MASS])
        order = np.argsort(points, kind="stable")
        result[row] = points[order][np.searchsorted(mass[order].cumsum(), LEVELS)]
    return np.where(chance[:, None] < REMOTE, first, _stretched(_stretched(result, first), second))


def _stretched(quantiles: Floats, other: Floats) -> Floats:
    """With outer levels that hold `other`'s too."""
    return np.where(OUTER, np.where(LEVELS < 0.5, np.fmin(quantiles, other), np.fmax(quantiles, other)), quantiles)
