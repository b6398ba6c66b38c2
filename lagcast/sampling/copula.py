"""A Gaussian copula: correlated normal scores, each turned into the value at that level of a series' quantiles."""

import hashlib
import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints
from lagcast.core.quantiles import LEVELS, normal_scores
from lagcast.core.results.joint import DECAY_RATES, Onward
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import Settings

Scores = NDArray[np.float32]

PERSISTENCE = {"day": 0.85, "week": 0.5, "month": 0.5, "quarter": 0.5}
"""The correlation of the course's successive steps. That of days makes it 0.5 from one week's change to the next."""

# Tables, since a look-up is several times quicker than searching the levels for a score, or than a normal draw.
_KNOTS, _STEPS = normal_scores(LEVELS), 2**12
_STEPS_PER_SCORE = float(_STEPS / np.ptp(_KNOTS))
_POSITION = np.interp(np.linspace(_KNOTS[0], _KNOTS[-1], _STEPS + 1), _KNOTS, np.arange(len(LEVELS)))
_LEFT = np.minimum(_POSITION.astype(np.intp), len(LEVELS) - 2)  # the level below each step
_SHARE = _POSITION - _LEFT  # of the way from that level to the next
_NORMAL = normal_scores((np.arange(_STEPS) + 0.5) / _STEPS).astype(np.float32)  # equally likely scores


class Copula:
    """Rows of scores run back from the newest date, and on from a series' origin.

    So a date's draws do not depend on how many older ones there are, nor on how far a forecast reaches.
    """

    def __init__(self, settings: Settings, as_of: int, count: int, seed: int) -> None:
        self.settings, self.as_of, self.count, self.seed = settings, as_of, count, seed
        self.newest = int(settings.periods(np.array(as_of))) + 1
        self.common: dict[tuple[tuple[float, ...], int], Scores] = {}  # the scores that all series share
        self.common_shocks: dict[tuple[int, int], Scores] = {}  # and the shocks to their course

    def draw(self, nowcast: SeriesNowcast) -> Floats:
        """(R, paths)."""
        dates, quantiles, onward = nowcast.references, nowcast.quantiles, nowcast.basis.onward
        values = quantiles[:, :1].repeat(self.count, axis=1)
        is_uncertain = quantiles[:, -1] > quantiles[:, 0]
        is_later = is_uncertain & (dates > (onward.origin if onward else np.inf))
        is_gap = is_uncertain & ~is_later & nowcast.is_forecast(dates)  # drawn apart, so as not to move a row's digits
        is_row = is_uncertain & ~is_later & ~is_gap
        scores = self._up_to_origin(nowcast, dates[is_row])
        values[is_row] = at_scores(quantiles[is_row], scores)
        if is_gap.any():
            values[is_gap] = at_scores(quantiles[is_gap], self._up_to_origin(nowcast, dates[is_gap]))
        if onward and is_later.any():
            week = dates[is_row] > onward.origin - onward.start_days
            start = self._start(nowcast, dates[is_row][week], quantiles[is_row][week], scores[week])
            values[is_later] = at_scores(quantiles[is_later], self._onward(nowcast, onward, dates[is_later], start))
        return np.rint(values, out=values) if self.settings.kind == "count" else values

    def _up_to_origin(self, nowcast: SeriesNowcast, dates: Ints) -> Scores:
        """(dates, paths) the errors of a nowcast."""
        back = self.newest - self.settings.periods(dates)
        return self._scores(nowcast, back.max() + 1)[back] if len(dates) else np.empty((0, self.count), np.float32)

    def _scores(self, nowcast: SeriesNowcast, rows: int) -> Scores:
        """(rows, paths) standard normal: a part common to all series, one of the location, and one of its own."""
        common, local, common_mix, own_mix = nowcast.basis.dependence
        own = self._noise(rows, *nowcast.key)
        if local:
            own = (1 - local) ** 0.5 * own + local**0.5 * self._noise(rows, nowcast.key.location)
        if (common_mix, rows) not in self.common:
            self.common[common_mix, rows] = _cholesky(common_mix, rows) @ self._noise(rows)
        return (1 - common) ** 0.5 * _cholesky(own_mix, rows) @ own + common**0.5 * self.common[common_mix, rows]

    def _start(self, nowcast: SeriesNowcast, dates: Ints, quantiles: Floats, scores: Scores) -> Scores:
        """(paths,) standard normal: the mean error of those uncertain dates, weighted by their relative widths."""
        if not len(dates):
            return self._noise(1, *nowcast.key, "start")[0]
        low, high = quantiles[:, 0], quantiles[:, -1]
        weights = (high - low) / (np.abs(high) + np.abs(low) + (self.settings.kind == "count"))
        common, _, common_mix, own_mix = nowcast.basis.dependence
        mix = common * np.divide(common_mix, sum(common_mix)) + (1 - common) * np.divide(own_mix, sum(own_mix))
        periods = self.settings.periods(dates).astype(float)
        variance = weights @ (ar1_correlations(np.abs(periods[:, None] - periods)) @ mix) @ weights
        return (weights / variance**0.5).astype(np.float32) @ scores

    def _onward(self, nowcast: SeriesNowcast, onward: Onward, dates: Ints, start: Scores) -> Scores:
        """(dates, paths) standard normal, after the origin: the start, the course since, and each date's noise."""
        origin = int(self.settings.periods(onward.origin))
        at = self.settings.periods(dates) - origin - 1  # h - 1
        rows, local, common = int(at[-1]) + 1, nowcast.basis.dependence.local, float(onward.common)
        shocks = self._shocks(origin, rows, *nowcast.key)
        if local:
            shocks = (1 - local) ** 0.5 * shocks + local**0.5 * self._shocks(origin, rows, nowcast.key.location)
        if (origin, rows) not in self.common_shocks:
            self.common_shocks[origin, rows] = self._shocks(origin, rows)
        shocks = (1 - common) ** 0.5 * shocks + common**0.5 * self.common_shocks[origin, rows]
        course = persistent_walk(shocks, PERSISTENCE[self.settings.cadence])[at]
        shares = np.column_stack([onward.shares[at], np.maximum(1 - onward.shares[at].sum(axis=1), 0)])
        of_start, of_course, of_noise = np.sqrt(shares, dtype=np.float32).T[..., None]
        return of_start * start + of_course * course + of_noise * self._noise(rows, *nowcast.key, "noise")[at]

    def _shocks(self, origin: int, rows: int, *names: str) -> Scores:
        """(rows, paths) for the periods after `origin`. They go by date, so series with other origins share them."""
        past = max(self.newest - origin, 0)
        back, on = self._noise(past, *names, "", "", "back"), self._noise(max(rows - past, 0), *names, "", "", "on")
        return np.concatenate([back[::-1], on])[:rows]

    def _noise(self, rows: int, *names: str) -> Scores:
        """(rows, paths) independent scores, fixed by the seed, the date and the names. A 64-bit word gives four."""
        stream = hashlib.blake2b("\0".join([str(self.seed), str(self.as_of), *names]).encode(), digest_size=16)
        words = np.random.SFC64(int.from_bytes(stream.digest())).random_raw(math.ceil(rows * self.count / 4))
        chosen = words.astype("<u8", copy=False).view("<u2")[: rows * self.count] & (_STEPS - 1)
        return _NORMAL.take(chosen).reshape(rows, self.count)


def persistent_walk(shocks: Scores, persistence: float) -> Scores:
    """(H, paths) standard normal: the running sum of AR(1) steps, which independent standard `shocks` drive.

    It is added up row by row, since the last digits of a matrix product would depend on H.
    """
    walk, step = shocks * (1 - persistence**2) ** 0.5, shocks[0].copy()
    walk[0] = step
    for before, row in pairwise(walk):
        step *= persistence
        step += row
        np.add(before, step, out=row)
    variance = np.cumsum(2 * np.cumsum(persistence ** np.arange(len(walk))) - 1)
    return walk / np.sqrt(variance, dtype=np.float32)[:, None]


def ar1_correlations(distances: Floats) -> Floats:
    """(..., DECAY_RATES) the correlation of each AR(1) component of an error, between dates that many periods apart."""
    return np.array(DECAY_RATES) ** distances[..., None]


@lru_cache(64)
def _cholesky(mix: tuple[float, ...], rows: int) -> Scores:
    """The lower factor of the correlation between dates, for that mix of AR(1) components. A ridge keeps it regular."""
    apart = np.abs(np.arange(rows)[:, None] - np.arange(rows)).astype(float)
    correlation = ar1_correlations(apart) @ mix + 1e-6 * np.eye(rows)
    return np.linalg.cholesky(correlation / correlation[0, 0]).astype(np.float32)


def at_scores(quantiles: Floats, scores: Scores) -> Floats:
    """(R, paths) from (R, LEVELS), linear in the score between levels. No draw lies beyond the outermost two."""
    step = (scores * _STEPS_PER_SCORE + (_STEPS + 1) / 2).clip(0, _STEPS).astype(np.intp)
    left, values = _LEFT.take(step), _SHARE.take(step)
    left += len(LEVELS) * np.arange(len(quantiles))[:, None]  # as an index into all rows, end to end
    values *= np.diff(quantiles, append=0).take(left)
    values += quantiles.take(left)
    return values
