"""The log scale on which a curve is followed, and how far single values scatter around it by chance."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Floats, divide, nan_mean, nan_quantile, shifted
from lagcast.core.offsets import LINEAR_UP_TO, NEAR_ZERO
from lagcast.numerics.scale import from_log, to_log

COUNT_OFFSET = 2.0  # Below a few cases, a change is judged by its size and not by its ratio.
OFFSET_OF_ZEROS = 0.01  # of fractions, while all have been zero
FEWEST_CASES = 0.3  # A run of zeros is taken to come from this rate, since it does not prove a rate of none.
RELATIVE_NOISE = 0.04  # on the log scale, of a count that is too large for Poisson noise to matter
PRIOR_DISPERSION = {True: 1.0, False: 0.1}  # of counts and of other values, until some have been seen
LEAST_DISPERSION = 0.25  # of counts, over Poisson's. One that has never moved is still not certain to stay.
PRIOR_VALUES = 10  # The dispersion of all series counts for this many of a series' own values.
MEDIAN_OF_CHI_SQUARE = 0.455
MANY_SERIES = 5  # from which their median move is no one series' own


def offsets_of(values: Floats, are_counts: bool) -> Floats:
    """(S, 1) the `a` of `log(1 + x / a)`. If any series goes below zero, all get a scale that is nearly linear.

    A rate that is often zero is a small count in another unit, so its small values are taken for single cases.
    """
    if are_counts:
        return np.full((len(values), 1), COUNT_OFFSET)
    sizes = np.where(values == 0, np.nan, np.abs(values))
    offset = LINEAR_UP_TO * nan_quantile(sizes, 0.9) if (values < 0).any() else NEAR_ZERO * nan_quantile(sizes, 0.75)
    share_of_zeros = divide((values == 0).sum(axis=1), np.isfinite(values).sum(axis=1), 0)
    offset = np.maximum(offset, COUNT_OFFSET * share_of_zeros * nan_quantile(sizes, 0.1))
    of_others = np.nan_to_num(nan_quantile(offset, 0.5), nan=OFFSET_OF_ZEROS)  # for a series that has only been zero
    return np.where(np.isnan(offset), of_others, offset)[:, None]


@dataclass(frozen=True)
class Noise:
    """A variance on the log scale: a series' dispersion, times what counting would give at that size."""

    are_counts: bool
    offset: Floats  # (S, 1)
    dispersion: Floats  # (S, 1)

    @classmethod
    def estimated(cls, values: Floats, are_counts: bool) -> "Noise":
        """From third differences, which a smooth curve lacks, beyond those that all series share.

        Medians keep spikes out of it.
        """
        unit = cls(are_counts, offsets_of(values, are_counts), np.ones((len(values), 1)))
        third = np.diff(to_log(values, unit.offset), 3, prepend=np.full((len(values), 3), np.nan))
        third -= nan_quantile(third, 0.5, axis=0) if len(values) >= MANY_SERIES else 0
        size = shifted(local_size(values), 1)
        ratios = np.where(size > 0, third**2 / 20 / unit.variance(size), np.nan)  # 20 = 1 + 3² + 3² + 1
        seen = np.isfinite(ratios).sum(axis=1)
        prior = PRIOR_DISPERSION[are_counts]
        together = nan_quantile(ratios.ravel(), 0.5) / MEDIAN_OF_CHI_SQUARE if seen.any() else prior
        together = _pooled(np.maximum(together, prior / 1000), seen.sum(), prior, PRIOR_VALUES / 3)
        own = np.fmax(nan_quantile(ratios, 0.5) / MEDIAN_OF_CHI_SQUARE, together / 10)
        dispersion = np.where((size > 0).any(axis=1), _pooled(own, seen, together, PRIOR_VALUES), prior)
        return cls(are_counts, unit.offset, dispersion[:, None])

    def variance(self, size: Floats) -> Floats:
        """(S, ...) of values around that size."""
        if self.are_counts:
            poisson = (size + FEWEST_CASES) / (size + self.offset) ** 2
            return np.maximum(self.dispersion * (poisson + RELATIVE_NOISE**2), LEAST_DISPERSION * poisson)
        return self.dispersion * (self.offset / (size + self.offset) + 5 * RELATIVE_NOISE**2)

    def deviation(self, values: Floats) -> Floats:
        """(S, D) the standard deviation around those values, in their own unit."""
        return np.sqrt(self.variance(np.abs(values))) * (np.abs(values) + self.offset)

    def added(self, values: Floats, around: Floats, scores: Floats) -> Floats:
        """(S, D, levels) values, moved by so many standard deviations of the noise `around` (S, D).

        Counts scatter evenly on the scale of their square root, as Poisson's do, and other values on the log scale.
        """
        if not self.are_counts:
            offset = self.offset[..., None]
            return from_log(to_log(values, offset) + scores * np.sqrt(self.variance(np.abs(around)))[..., None], offset)
        of_root = self.deviation(around) / (2 * np.sqrt(around + FEWEST_CASES))
        return np.maximum(np.sqrt(values + FEWEST_CASES) + scores * of_root[..., None], 0) ** 2 - FEWEST_CASES


def local_size(values: Floats) -> Floats:
    """(S, T) the mean size of each value and the two before it."""
    return nan_mean(np.abs([values, shifted(values, 1), shifted(values, 2)]), axis=0)


def _pooled(own: Floats, seen: Floats, prior: Floats | float, prior_values: float) -> Floats:
    """A weighted geometric mean."""
    return np.asarray(np.exp((seen * np.log(own) + prior_values * np.log(prior)) / (seen + prior_values)))
