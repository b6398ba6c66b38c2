"""Every series of a signal and its companions as the nodes of one graph, on one grid of dates and lags."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Floats, Ints, divide
from lagcast.core.calendar import weekday
from lagcast.core.offsets import crosses_zero, offsets
from lagcast.core.signal import SeriesKey
from lagcast.core.triangle import Triangle
from lagcast.numerics.scale import to_log

Node = tuple[str, str, str]  # the companion's name, or "" for the signal itself; location; stratum
RESCALED = 3  # times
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
        parts = {"": triangle, **triangle.companions}
        nodes = tuple((name, *key) for name, part in parts.items() for key in part.series)
        own, offset = triangle.summed(window), _offsets(list(parts.values()), nodes)
        logs = _logs(triangle, window, nodes, offset)
        sample = logs[:, :, :: own.settings.step].reshape(len(nodes), -1).astype(float)
        count = np.isfinite(sample).sum(axis=1)
        mean = divide(np.nansum(sample, axis=1), count, 0)
        deviation = np.sqrt(divide(np.nansum((sample - mean[:, None]) ** 2, axis=1), count, 0)) + 0.2
        return cls(own, nodes, Scaling(offset, mean, deviation, _steps(own)), logs)

    @classmethod
    def like(cls, nodes: tuple[Node, ...], scaling: Scaling, triangle: Triangle, window: int) -> "Panel":
        """Later data on the nodes of a fit. A node that has gone is masked, and a new one is left out.

        A series whose unit has changed since takes a new offset, which keeps its logs as they were.
        """
        now = dict(zip(triangle.series, offsets(triangle).tolist(), strict=True))
        offset = np.array([now.get(SeriesKey(*node[1:]), np.nan) if not node[0] else np.nan for node in nodes])
        is_rescaled = np.abs(np.log(offset / scaling.offset)) > np.log(RESCALED)
        scaling = scaling._replace(offset=np.where(is_rescaled, offset, scaling.offset))
        return cls(triangle.summed(window), nodes, scaling, _logs(triangle, window, nodes, scaling.offset))

    def only(self, nodes: Ints) -> "Panel":
        offset, mean, deviation, steps = self.scaling
        scaling = Scaling(offset[nodes], mean[nodes], deviation[nodes], steps)
        return Panel(self.triangle, tuple(self.nodes[n] for n in nodes), scaling, self.logs[nodes])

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


def partners(nodes: tuple[Node, ...]) -> Ints:
    """(2, pairs) each of the signal's own series, with each companion's series of the same place.

    That is the one of the same stratum, or else all of the location. A companion with one location serves every place.
    """
    places: dict[str, dict[str, dict[str, int]]] = {}
    for number, (name, location, stratum) in enumerate(nodes):
        places.setdefault(name, {}).setdefault(location, {})[stratum] = number
    pairs: list[tuple[int, int]] = []
    for location, strata in places.pop("", {}).items():
        for companion in places.values():
            there = companion.get(location) or (next(iter(companion.values())) if len(companion) == 1 else {})
            for stratum, own in strata.items():
                pairs += [(own, other) for other in ([there[stratum]] if stratum in there else there.values())]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2).T


def _offsets(parts: list[Triangle], nodes: tuple[Node, ...]) -> Floats:
    """A companion's is to its size as its partner's is, so that two series in proportion have the same logs."""
    offset = np.concatenate([offsets(part) for part in parts])
    latest = np.abs(np.concatenate([part.latest_diagonal(part.values) for part in parts]))
    is_signed, (own, other) = np.concatenate([crosses_zero(part) for part in parts]), partners(nodes)
    both = np.isfinite(latest[own] + latest[other])
    theirs, ours = (np.where(both, latest[side], 0).sum(axis=1) for side in (other, own))
    ratio = divide(theirs, ours, 0)
    is_alike = (ratio > 0) & (is_signed[own] == is_signed[other])
    offset[other[is_alike]] = (offset[own] * ratio)[is_alike]
    return offset


def _logs(triangle: Triangle, window: int, nodes: tuple[Node, ...], offset: Floats) -> NDArray[np.float32]:
    """Companions are on the signal's own dates and lags already."""
    reports = triangle.summed(window).reports
    logs = np.full((len(nodes), *reports.shape), np.nan, np.float32)
    place = {node: position for position, node in enumerate(nodes)}
    for name, part in {"": triangle, **triangle.companions}.items():
        if not any(node[0] == name for node in nodes):
            continue
        summed = replace(part.summed(window))  # a copy, so that what it caches is let go
        for s, key in enumerate(part.series):
            if (n := place.get((name, *key))) is not None:
                values = (summed.values if name else summed.zero_filled)[s]
                logs[n] = np.where(reports >= part.first_report[s], to_log(values, offset[n]), np.nan)
    return logs
