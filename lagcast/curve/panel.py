"""A block's curves step by step: on the log scale, without their outliers, and filtered."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Floats, carried_forward, filled, last_true, shifted
from lagcast.curve import outliers, trend
from lagcast.curve.noise import Noise, local_size
from lagcast.curve.trend import Process, State
from lagcast.numerics.scale import to_log

NOWCAST_SHARE = 0.7  # of a nowcast's variance that the filter takes as noise. The rest is error that steps share.


@dataclass(frozen=True)
class Panel:
    """Arrays are (S, T), but for `undecided`."""

    logs: Floats  # back-adjusted for jumps
    adjustment: Floats  # what that added to each
    noise: Noise
    chance: Floats  # the variance of each value by chance
    doubt: Floats  # and what is added to it because the value is a nowcast, or may be a spike
    undecided: Floats  # (S,) a jump that may still prove true: one into the newest value, or back from sudden zeros

    @classmethod
    def of(cls, values: Floats, are_counts: bool, paths: Floats | None = None) -> "Panel":
        """`paths` (N, S, steps) are those of the newest steps' values."""
        is_signed = (values < 0).any()
        values = values if are_counts or is_signed else outliers.in_newest_unit(values)
        noise = Noise.estimated(values, are_counts)
        size, doubt = filled(carried_forward(local_size(values))), np.zeros(values.shape)
        if paths is not None:
            doubt[:, -paths.shape[-1] :] = NOWCAST_SHARE * filled(to_log(paths, noise.offset).var(axis=0))
        chance = noise.variance(size)
        limit = outliers.jump_limit(np.fmax(chance, shifted(chance, 1)))
        logs = outliers.without_spikes(to_log(values, noise.offset), limit)
        joined, undecided = outliers.without_jumps(logs, limit)
        adjustment, logs = filled(carried_forward(joined - logs)), joined
        doubt[np.arange(len(logs)), last_true(np.isfinite(logs))] += undecided**2
        fall = np.maximum(-adjustment[:, -outliers.RETURN_STEPS :].min(axis=1), 0)
        is_outage = (carried_forward(values)[:, -1] == 0) & (fall > 0)
        return cls(logs, adjustment, noise, chance, doubt, np.where(is_outage, fall, undecided))

    @property
    def record(self) -> Floats:
        """(S, 1) the largest size of each series' logs, as they were."""
        return filled(np.fmax.reduce(np.abs(self.logs - self.adjustment), axis=1, keepdims=True))

    def fitted_processes(self) -> tuple[Process, Process]:
        """The common one, and the series' own."""
        common, common_noise = trend.split(self.logs, self.chance)
        own, own_noise = (self.logs - common)[:, -trend.OWN_STEPS :], self.chance[:, -trend.OWN_STEPS :]
        of_own = trend.fitted(trend.OWN, own, own_noise) if len(own) > 1 else Process(0, 0)
        return trend.fitted(trend.COMMON, common, common_noise), of_own

    def filtered(self, processes: tuple[Process, Process], logs: Floats) -> tuple[Floats, State, State]:
        """The common curve, its state and the series' own, for (..., S, steps) logs of the newest steps."""
        noise = (self.chance + self.doubt)[:, -logs.shape[-1] :]
        common, common_noise = trend.split(logs, noise)
        own = trend.filtered(logs - common, noise, processes[1])
        return common, trend.filtered(common, common_noise, processes[0]), own
