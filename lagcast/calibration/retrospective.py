"""Retrospective nowcasts: judging a method by every later vintage, and not only by targets a whole lag old.

A model is fitted on the dates whose targets were out at its cut-off. All later dates are new to it, and each has been
reported several times since. Its nowcast of an early report can be scored against what that date looks like now.
"""

from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import cutoff
from lagcast.core.triangle import Triangle

MAX_CELLS = 5000  # of all series together, which bounds the cost
MIN_PER_SERIES, MAX_PER_SERIES = 120, 1500  # reports of each series


class Retrospective(NamedTuple):
    """A sample of earlier reports to nowcast, by their positions in a triangle."""

    t: Ints
    k: Ints
    sampling_weight: Floats  # how many of the eligible reports each stands for

    @classmethod
    def of(cls, triangle: Triangle, seen_days: int = 0) -> "Retrospective":
        """Reports that have since at least doubled their age, so that most of their revisions are in.

        `seen_days` adds that many days of the newest dates that the model was fitted on.
        """
        settings, lags = triangle.settings, triangle.lags
        first = cutoff(triangle.as_of, settings.retrain_days) - settings.target_lag - seen_days
        age = triangle.as_of - triangle.references[:, None]
        has_aged = (age >= np.maximum(2 * lags, lags + settings.step)) | (age >= settings.target_lag)
        is_served = (triangle.observed & (np.isfinite(triangle.parts[0]) | (lags >= 0))).any(axis=0)
        t, k = np.nonzero((triangle.references[:, None] > first) & has_aged & (lags < settings.target_lag) & is_served)
        size = int(np.clip(MAX_CELLS // len(triangle.series), MIN_PER_SERIES, MAX_PER_SERIES))
        if len(t) <= size:
            return cls(t, k, np.ones(len(t)))
        priority = 1 / np.sqrt(1 + np.maximum(lags[k], 0) / settings.step)  # Young reports hold most of the error.
        chance = np.minimum(size * priority / priority.sum(), 1)
        chosen = np.diff(np.floor(chance.cumsum()), prepend=0) > 0  # a systematic sample
        return cls(t[chosen], k[chosen], 1 / chance[chosen])

    def outcomes(self, triangle: Triangle, targets: Floats, medians: Floats) -> Floats:
        """(S, cells) the (S, T) target where it is out, and else today's (S, R) median. NaN if there was no report."""
        best = np.where(triangle.is_cut_short, np.nan, targets)
        best[:, triangle.open] = medians
        was_reported = triangle.observed[:, self.t, self.k] & np.isfinite(triangle.parts[0][:, self.t, self.k])
        return np.where(was_reported, best[:, self.t], np.nan)
