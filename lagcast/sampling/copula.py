"""A Gaussian copula: correlated normal scores, each turned into the value at that level of a series' quantiles."""

import hashlib
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats
from lagcast.core.quantiles import LEVELS, normal_scores
from lagcast.core.results.joint import DECAY_RATES
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import Settings

Scores = NDArray[np.float32]

# Tables, since a look-up is several times quicker than searching the levels for a score, or than a normal draw.
_KNOTS, _STEPS = normal_scores(LEVELS), 2**12
_STEPS_PER_SCORE = float(_STEPS / np.ptp(_KNOTS))
_POSITION = np.interp(np.linspace(_KNOTS[0], _KNOTS[-1], _STEPS + 1), _KNOTS, np.arange(len(LEVELS)))
_LEFT = np.minimum(_POSITION.astype(np.intp), len(LEVELS) - 2)  # the level below each step
_SHARE = _POSITION - _LEFT  # of the way from that level to the next
_NORMAL = normal_scores((np.arange(_STEPS) + 0.5) / _STEPS).astype(np.float32)  # equally likely scores


class Copula:
    """Rows of scores run back from the newest date, so a date's draws do not depend on how many older ones follow."""

    def __init__(self, settings: Settings, as_of: int, count: int, seed: int) -> None:
        self.settings, self.as_of, self.count, self.seed = settings, as_of, count, seed
        self.newest = int(settings.periods(np.array(as_of))) + 1
        self.common: dict[tuple[tuple[float, ...], int], Scores] = {}  # the scores that all series share

    def draw(self, nowcast: SeriesNowcast) -> Floats:
        """(R, paths)."""
        values = nowcast.quantiles[:, :1].repeat(self.count, axis=1)
        uncertain = np.flatnonzero(nowcast.quantiles[:, -1] > nowcast.quantiles[:, 0])
        if len(uncertain):
            back = self.newest - self.settings.periods(nowcast.references[uncertain])
            values[uncertain] = at_scores(nowcast.quantiles[uncertain], self._scores(nowcast, back.max() + 1)[back])
        return np.rint(values, out=values) if self.settings.kind == "count" else values

    def _scores(self, nowcast: SeriesNowcast, rows: int) -> Scores:
        """(rows, paths) standard normal: a part common to all series, one of the location, and one of its own."""
        common, local, common_mix, own_mix = nowcast.basis.dependence
        own = self._noise(rows, *nowcast.key)
        if local:
            own = (1 - local) ** 0.5 * own + local**0.5 * self._noise(rows, nowcast.key.location)
        if (common_mix, rows) not in self.common:
            self.common[common_mix, rows] = _cholesky(common_mix, rows) @ self._noise(rows)
        return (1 - common) ** 0.5 * _cholesky(own_mix, rows) @ own + common**0.5 * self.common[common_mix, rows]

    def _noise(self, rows: int, *names: str) -> Scores:
        """(rows, paths) independent scores, fixed by the seed, the date and the names. A 64-bit word gives four."""
        stream = hashlib.blake2b("\0".join([str(self.seed), str(self.as_of), *names]).encode(), digest_size=16)
        words = np.random.SFC64(int.from_bytes(stream.digest())).random_raw(math.ceil(rows * self.count / 4))
        chosen = words.astype("<u8", copy=False).view("<u2")[: rows * self.count] & (_STEPS - 1)
        return _NORMAL.take(chosen).reshape(rows, self.count)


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
