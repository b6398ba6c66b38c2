"""Drawing one series' paths: correlated normal scores, each turned into the value at that level of its quantiles."""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats
from lagcast.core.quantiles import LEVELS, normal_scores
from lagcast.core.results.joint import DECAY_RATES
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import Settings

Scores = NDArray[np.float32]

_KNOTS, _STEPS = normal_scores(LEVELS), 2**12
_PER_SCORE = float(_STEPS / np.ptp(_KNOTS))
_PLACE = np.interp(np.linspace(_KNOTS[0], _KNOTS[-1], _STEPS + 1), _KNOTS, np.arange(len(LEVELS)))
_LEFT = np.minimum(_PLACE.astype(np.intp), len(LEVELS) - 2)
_SHARE = _PLACE - _LEFT  # Looking a score's place among the levels up is several times quicker than searching for it.
_NORMAL = normal_scores((np.arange(_STEPS) + 0.5) / _STEPS).astype(np.float32)  # and so is picking a draw from these


class Copula:
    """Rows of scores run back from the newest date, so a date's draws do not depend on how many older ones follow."""

    def __init__(self, settings: Settings, as_of: int, count: int, seed: int) -> None:
        self.settings, self.as_of, self.count, self.seed = settings, as_of, count, seed
        self.newest = int(settings.periods(np.array(as_of))) + 1
        self.common: dict[tuple[tuple[float, ...], int], Scores] = {}

    def draw(self, one: SeriesNowcast) -> Floats:
        """(R, paths)."""
        values = one.quantiles[:, :1].repeat(self.count, axis=1)
        if len(open_ := np.flatnonzero(one.quantiles[:, -1] > one.quantiles[:, 0])):
            back = self.newest - self.settings.periods(one.references[open_])
            values[open_] = at_scores(one.quantiles[open_], self._scores(one, int(back.max()) + 1)[back])
        return np.rint(values, out=values) if self.settings.kind == "count" else values

    def _scores(self, one: SeriesNowcast, rows: int) -> Scores:
        """(rows, paths) standard normal: a part common to all series, one of the location, and one of its own."""
        common, local, common_fades, own_fades = one.basis.dependence
        own = self._noise(rows, *one.key)
        if local:
            own = (1 - local) ** 0.5 * own + local**0.5 * self._noise(rows, one.key.location)
        if (common_fades, rows) not in self.common:
            self.common[common_fades, rows] = _root(common_fades, rows) @ self._noise(rows)
        return (1 - common) ** 0.5 * _root(own_fades, rows) @ own + common**0.5 * self.common[common_fades, rows]

    def _noise(self, rows: int, *names: str) -> Scores:
        stream = hashlib.blake2b("\0".join([str(self.seed), str(self.as_of), *names]).encode(), digest_size=16)
        bits = np.random.SFC64(int.from_bytes(stream.digest())).random_raw(-(-rows * self.count // 4))
        chosen = bits.astype("<u8", copy=False).view("<u2")[: rows * self.count] & (_STEPS - 1)
        return _NORMAL.take(chosen).reshape(rows, self.count)


def ar1_correlations(distances: Floats) -> Floats:
    """(..., FADES) the correlation of each part of an error between dates that many periods apart."""
    return np.array(DECAY_RATES) ** distances[..., None]


@lru_cache(64)
def _root(shares: tuple[float, ...], rows: int) -> Scores:
    """The lower Cholesky factor of the correlation between dates."""
    apart = np.abs(np.arange(rows)[:, None] - np.arange(rows)).astype(float)
    correlation = ar1_correlations(apart) @ shares + 1e-6 * np.eye(rows)
    return np.linalg.cholesky(correlation / correlation[0, 0]).astype(np.float32)


def at_scores(quantiles: Floats, scores: Scores) -> Floats:
    """(R, paths) from (R, LEVELS), linear in the score between levels. No draw lies beyond the outermost two."""
    step = (scores * _PER_SCORE + (_STEPS + 1) / 2).clip(0, _STEPS).astype(np.intp)
    left, found, rises = _LEFT.take(step), _SHARE.take(step), np.zeros(quantiles.shape)
    left += len(LEVELS) * np.arange(len(quantiles))[:, None]
    rises[:, :-1] = quantiles[:, 1:] - quantiles[:, :-1]
    found *= rises.take(left)
    found += quantiles.take(left)
    return found
