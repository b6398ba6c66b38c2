"""Daily data as weeks: each series' pattern of weekdays and public holidays, and its weekly means without it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagcast.core.arrays import Bools, Floats, carried_forward, divide, filled, nan_mean, shifted
from lagcast.curve import outliers
from lagcast.curve.noise import Noise, local_size, offsets_of
from lagcast.numerics.scale import to_log

WEEK, HOLIDAY = 7, 7  # A holiday is the eighth kind of day.
HALF_LIFE = 70  # days, of the evidence for a weekday. Holidays are too rare for any to be forgotten.
FULL_WEIGHT = 30  # cases a day, from which a day says little more by being larger
OWN_PRIOR, POOLED_PRIOR = 3.0, 0.3  # days of evidence that draw a series to the pooled pattern, and that to none
EDGE_WEIGHT = 0.2  # of the first and the last days, which growth sets apart from the nearest whole week
LEAST_FACTOR = 0.2  # A kind of day that gets less is too sparse to show a spike, or the size of the noise.


@dataclass(frozen=True)
class Days:
    """(S, D) consecutive days, each of which gets a factor of its week's mean."""

    values: Floats
    factors: Floats
    are_counts: bool

    @cached_property
    def base(self) -> Floats | float:
        """What is added before a factor is applied, so that values around zero have a pattern too."""
        return offsets_of(self.values, self.are_counts) if (self.values < 0).any() else 0.0

    def adjusted(self) -> Floats:
        """As on an average day."""
        return np.where(self.factors >= LEAST_FACTOR, divide(self.values + self.base, self.factors) - self.base, np.nan)

    def outliers(self, noise: Noise) -> tuple[Bools, Bools]:
        """The spikes, and the days that begin a new level."""
        adjusted = self.adjusted()
        logs, limit = (
            to_log(adjusted, noise.offset),
            outliers.jump_limit(noise.variance(shifted(local_size(adjusted), 1))),
        )
        is_spike = np.isnan(outliers.without_spikes(logs, limit, newest_too=True)) & np.isfinite(logs)
        return is_spike, outliers.begins_a_level(logs, limit, before=2)

    def without_outliers(self, noise: Noise) -> "Days":
        """A week that a new level began in keeps only the days from then on. Else one jump would look like a surge."""
        is_spike, is_new = self.outliers(noise)
        later_ones = _by_week(is_new, False)[..., ::-1].cumsum(axis=-1)[..., ::-1] - _by_week(is_new, False)
        is_before = later_ones.reshape(len(is_new), -1)[:, -is_new.shape[1] :] > 0
        return replace(self, values=np.where(is_spike | is_before, np.nan, self.values))

    def weekly(self, values: Floats) -> Floats:
        """(..., S, T) the mean day of each week, where the last week ends on the last day.

        `values` (..., S, days) stand in for its newest days. A day with no value is filled in by its factor.
        """
        has_value = np.isfinite(self.values[:, -values.shape[-1] :])
        total, share = (
            _by_week(np.where(has_value, part, 0), 0).sum(axis=-1)
            for part in (values + self.base, self.factors[:, -values.shape[-1] :])
        )
        return np.where(share >= LEAST_FACTOR, divide(total, share) - self.base, np.nan)


def last_of_each_week(values: Floats) -> Floats:
    """(..., T) from (..., D): the newest value in each week, where the last week ends on the last day."""
    return carried_forward(_by_week(values, np.nan))[..., -1]


def pattern(values: Floats, kinds: Floats, are_counts: bool) -> Floats:
    """(S, 8) the factor of each kind of day, of which (8, D) `kinds` has each date's share. The weekdays' average 1."""
    rough = _mean_ratios(Days(values, np.ones(values.shape), are_counts), kinds)
    days = Days(values, rough @ kinds, are_counts)
    is_spike, is_new = days.outliers(Noise.estimated(days.adjusted(), are_counts))
    is_near_a_jump = np.any([shifted(is_new.astype(float), k) == 1 for k in range(-(WEEK // 2), WEEK // 2)], axis=0)
    return _mean_ratios(replace(days, values=np.where(is_spike | is_near_a_jump, np.nan, values)), kinds)


def _mean_ratios(days: Days, kinds: Floats) -> Floats:
    """Of each day to the mean of the week around it. Until one is seen, a holiday is like the quietest weekday."""
    raised, dates, half = days.values + days.base, kinds.shape[1], WEEK // 2
    both = np.array([raised, np.where(np.isnan(raised), np.nan, days.factors)])
    total, share = nan_mean(np.array([shifted(both, k) for k in range(-half, half + 1)]), axis=0)
    middle = np.clip(np.arange(dates), half, dates - 1 - half)
    mean = divide(total, share)[:, middle]
    ratios = divide(raised, mean)
    certainty = filled(mean / (mean + FULL_WEIGHT)) if days.are_counts else np.ones(mean.shape)
    weights = np.isfinite(ratios) * certainty * np.where(middle == np.arange(dates), 1, EDGE_WEIGHT)
    ratios = np.clip(filled(ratios), 0, WEEK)

    def drawn_together(total: Floats, evidence: Floats, prior: float) -> Floats:
        """(S, kinds) the larger the counts, the less a first week can be chance."""
        doubt = POOLED_PRIOR * (1 - certainty.mean() * days.are_counts) + 1e-9
        pooled = (total.sum(axis=0) + doubt * prior) / (evidence.sum(axis=0) + doubt)
        return np.asarray((total + OWN_PRIOR * pooled) / (evidence + OWN_PRIOR))

    recent, is_ordinary = weights * 0.5 ** (np.arange(dates)[::-1] / HALF_LIFE), (kinds[:WEEK] == 1).T
    weekdays = drawn_together((recent * ratios) @ is_ordinary, recent @ is_ordinary, 1)
    of_holidays, holiday = ratios - weekdays @ kinds[:WEEK], kinds[HOLIDAY, :, None]
    holidays = drawn_together((weights * of_holidays) @ holiday, weights @ holiday**2, weekdays.mean(axis=0).min())
    return np.asarray(np.hstack([weekdays, np.maximum(holidays, 0)]) / weekdays.mean(axis=1, keepdims=True))


def _by_week(days: NDArray[Any], padding: float) -> NDArray[Any]:
    """(..., T, 7) from (..., D), where the last week ends on the last day."""
    widths = [(0, 0)] * (days.ndim - 1) + [(-days.shape[-1] % WEEK, 0)]
    return np.pad(days, widths, constant_values=padding).reshape(*days.shape[:-1], -1, WEEK)
