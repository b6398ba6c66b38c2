"""Every series of a signal and its companions as the nodes of one graph, on one grid of dates and lags."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints, divide
from lagcast.core.calendar import weekday
from lagcast.core.triangle import Triangle
from lagcast.methods.scale import offsets, to_log

Node = tuple[str, str, str]  # the companion's name, or "" for the signal itself; location; stratum
CLOCK = 3  # features that say when a step is


class Scaling(NamedTuple):
    """Fixed at the cut-off, so that nothing later shapes the inputs. All but `steps` are (N,)."""

    offset: Floats
    mean: Floats  # of the log value
    deviation: Floats
    steps: Ints  # (R,) lag positions at which a backfill sequence is read


@dataclass(frozen=True)
class Panel:
    triangle: Triangle  # the signal's own, summed over the window
    nodes: tuple[Node, ...]  # the signal's own series first
    scaling: Scaling
    logs: NDArray[np.float32]  # (N, T, K) NaN where a node has no value

    @classmethod
    def learn(cls, triangle: Triangle, window: int) -> "Panel":
        own, parts = triangle.summed(window), {"": triangle, **triangle.companions}
        nodes = tuple((name, *key) for name, part in parts.items() for key in part.series)
        offset = np.concatenate([offsets(part) for part in parts.values()])
        logs = _logs(triangle, own, nodes, offset)
        sample = logs[:, :, :: own.settings.step].reshape(len(nodes), -1).astype(float)
        count = np.isfinite(sample).sum(axis=1)
        mean = divide(np.nansum(sample, axis=1), count, 0)
        deviation = np.sqrt(divide(np.nansum((sample - mean[:, None]) ** 2, axis=1), count, 0)) + 0.2
        return cls(own, nodes, Scaling(offset, mean, deviation, _steps(own)), logs)

    @classmethod
    def like(cls, nodes: tuple[Node, ...], scaling: Scaling, triangle: Triangle, window: int) -> "Panel":
        """Later data on the nodes of a fit. A node that has gone is masked, and a new one is left out."""
        own = triangle.summed(window)
        return cls(own, nodes, scaling, _logs(triangle, own, nodes, scaling.offset))

    @property
    def own(self) -> int:
        """How many nodes are the signal's own series."""
        return sum(not name for name, *_ in self.nodes)

    def sequences(self, t: Ints, k: Ints) -> tuple[NDArray[Any], NDArray[Any]]:
        """The backfill sequences of all nodes for some dates, each up to its own lag position.

        Returns (R, cells, N) log values, NaN where masked or past the end, and (R, cells, CLOCK).
        """
        steps = self.scaling.steps
        steps = steps[: np.searchsorted(steps, k.max()) + 1]
        at = np.minimum(steps[:, None], k)
        is_new = np.diff(at, axis=0, prepend=-1) > 0
        return np.where(is_new[:, :, None], self.logs[:, t, at].transpose(1, 2, 0), np.nan), self.clock(t, at)

    def clock(self, t: Ints, k: Ints) -> NDArray[Any]:
        settings = self.triangle.settings
        turn = 2 * np.pi * weekday(self.triangle.references[t] + k + settings.min_lag) / 7
        age = np.log1p(k / settings.step) / np.log1p((settings.target_lag - settings.min_lag) / settings.step)
        is_daily = settings.cadence == "day"
        return np.stack([2 * age - 1, is_daily * np.sin(turn), is_daily * np.cos(turn)], axis=-1)


def _steps(triangle: Triangle) -> Ints:
    """Each week's usual release. Daily data also has each of its first days, and its late weeks thin out."""
    settings = triangle.settings
    end = settings.target_lag - settings.min_lag
    usual = np.bincount((triangle.vintages - triangle.reports[0, 0]) % settings.step).argmax()
    weeks = usual + 7 * np.array([*range(11), 13, 17, 22, 30, 40])
    steps = weeks if settings.cadence == "week" else np.union1d(weeks, [1, 2, 3, 5, 10])
    return np.append(steps[steps < end], end)


def _logs(triangle: Triangle, own: Triangle, nodes: tuple[Node, ...], offset: Floats) -> NDArray[np.float32]:
    logs = np.full((len(nodes), *own.reports.shape), np.nan, np.float32)
    place = {node: position for position, node in enumerate(nodes)}
    for name, part in {"": own, **triangle.companions}.items():
        # A companion may have another cadence or weekday: take its nearest date, as published on the same day.
        t = np.clip(np.round((own.references - part.references[0]) / part.settings.step), 0, len(part.references) - 1)
        t = t.astype(np.int64)[:, None]
        k = own.reports - part.references[t] - part.settings.min_lag
        inside = (k >= 0) & (k < part.parts.shape[3])
        for s, key in enumerate(part.series):
            if (n := place.get((name, *key))) is not None:
                values = (part.values if name else part.zero_filled)[s, t, np.where(inside, k, 0)]
                logs[n] = np.where(inside & (own.reports >= part.first_report[s]), to_log(values, offset[n]), np.nan)
    return logs
