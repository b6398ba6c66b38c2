"""Daily data as weeks: each series' pattern of weekdays and public holidays, and its weekly means without it."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, filled, nan_mean, shifted
from lagcast.curve import outliers
from lagcast.curve.noise import Noise, local_size, offsets_of
from lagcast.numerics.scale import to_log

WEEK, HOLIDAY = 7, 7  # A holiday is the eighth kind of day.
HALF_LIFE = 70  # days, of the evidence for a weekday. Holidays are too rare for any to be forgotten.
FULL_WEIGHT = 30  # cases a day, from which a day says no more by being larger
OWN_PRIOR, POOLED_PRIOR = 3.0, 0.3  # days of evidence that draw a series to the pooled pattern, and that to none
LEAST_FACTOR = 0.2  # A kind of day that gets less is too sparse to show a spike, or the size of the noise.


@dataclass(frozen=True)
class Days:
    """(S, D) consecutive days, each of which gets a factor of its week's mean."""

    values: Floats
    factors: Floats
    are_counts: bool

    @property
    def base(self) -> Floats | float:
        """What is added before a factor is applied, so that values around zero have a pattern too."""
        return offsets_of(self.values, self.are_counts) if (self.values < 0).any() else 0.0

    def adjusted(self) -> Floats:
        """As on an average day."""
        base = self.base
        return np.where(self.factors >= LEAST_FACTOR, divide(self.values + base, self.factors) - base, np.nan)

    def without_spikes(self, noise: Noise) -> "Days":
        """The newest day is compared with the one before it alone."""
        adjusted = self.adjusted()
        logs = to_log(np.column_stack([adjusted, shifted(adjusted, 1)[:, -1]]), noise.offset)
        limit = outliers.jump_limit(
            noise.variance(shifted(local_size(np.column_stack([adjusted, adjusted[:, -1]])), 1))
        )
        is_spike = (np.isnan(outliers.without_spikes(logs, limit)) & np.isfinite(logs))[:, :-1]
        return Days(np.where(is_spike, np.nan, self.values), self.factors, self.are_counts)

    def weekly(self, values: Floats) -> Floats:
        """(..., S, T) the mean day of each week, where the last week ends on the last day.

        `values` (..., S, days) stand in for its newest days. A day with no value is filled in by its factor.
        """
        days, base = values.shape[-1], self.base
        has_value = np.isfinite(self.values[:, -days:])
        padding = [(0, 0)] * (values.ndim - 1) + [(-days % WEEK, 0)]

        def sums(array: Floats) -> Floats:
            padded = np.pad(np.where(has_value, array, 0), padding[-array.ndim :])
            return padded.reshape(*array.shape[:-1], -1, WEEK).sum(axis=-1)

        share = sums(self.factors[:, -days:])
        return np.where(share >= LEAST_FACTOR, divide(sums(values + base), share) - base, np.nan)


def pattern(values: Floats, kinds: Ints, are_counts: bool) -> Floats:
    """(S, 8) the factor of each kind of day. The weekdays' average 1."""
    rough = _mean_ratios(Days(values, np.ones(values.shape), are_counts), kinds)
    days = Days(values, rough[:, kinds], are_counts)
    return _mean_ratios(days.without_spikes(Noise.estimated(days.adjusted(), are_counts)), kinds)


def _mean_ratios(days: Days, kinds: Ints) -> Floats:
    """Of each day to the mean of the week around it. Until one is seen, a holiday is like the quietest weekday."""
    raised, around = days.values + days.base, range(-(WEEK // 2), WEEK // 2 + 1)
    factors = np.where(np.isnan(raised), np.nan, days.factors)
    total, share = nan_mean(np.array([shifted(np.array([raised, factors]), k) for k in around]), axis=0)
    mean = divide(total, share)
    ratios = divide(raised, mean)
    ratios[:, : WEEK // 2] = ratios[:, -(WEEK // 2) :] = np.nan
    weights = np.isfinite(ratios) * (filled(mean / (mean + FULL_WEIGHT)) if days.are_counts else 1.0)
    weights *= np.where(kinds == HOLIDAY, 1, 0.5 ** (np.arange(len(kinds))[::-1] / HALF_LIFE))
    is_kind = kinds[:, None] == np.arange(HOLIDAY + 1)
    total, evidence = (weights * np.clip(filled(ratios), 0, WEEK)) @ is_kind, weights @ is_kind

    pooled = (total.sum(axis=0) + POOLED_PRIOR) / (evidence.sum(axis=0) + POOLED_PRIOR)
    pooled[HOLIDAY] = (total[:, HOLIDAY].sum() + POOLED_PRIOR * pooled[:WEEK].min()) / (
        evidence[:, HOLIDAY].sum() + POOLED_PRIOR
    )
    own = (total + OWN_PRIOR * pooled) / (evidence + OWN_PRIOR)
    return np.asarray(own / own[:, :WEEK].mean(axis=1, keepdims=True))
