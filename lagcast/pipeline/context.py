"""What a stage is given besides the quantiles. Shapes use S series and R open dates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lagcast.core.arrays import Bools, Floats
from lagcast.core.bounds import Bounds
from lagcast.core.results.nowcast import Flag, Verdict
from lagcast.core.triangle import Triangle

if TYPE_CHECKING:
    from lagcast.anomalies.detection import Anomalies
    from lagcast.pipeline.curves import Forecaster


@dataclass(frozen=True)
class Context:
    triangle: Triangle  # as reported
    window: int
    anomalies: "Anomalies"
    method_quantiles: Floats  # (S, R, LEVELS) sorted, before any stage; NaN for a series that the method cannot serve
    verdicts: Sequence[Verdict]  # (S,)
    predict: Callable[[Triangle], Floats]  # the method's sorted quantiles for another triangle, such as an earlier one
    forecaster: "Forecaster"
    method_flags: Mapping[int, Flag] = field(default_factory=dict)
    weights: Mapping[str, Floats] = field(default_factory=dict)  # as in `Prediction`

    @cached_property
    def reported(self) -> Floats:
        """(S, R) today's values, summed over the window. NaN where there is no report."""
        return self.triangle.open_diagonal(self.triangle.summed(self.window).values)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds.of(self.triangle, self.window)

    @cached_property
    def is_published(self) -> Bools:
        """(S, R) the dates that have a report, or whose lack of one says that the count is zero so far."""
        triangle, is_active = self.triangle, self.anomalies.last_active_vintage == self.triangle.as_of
        is_zero_so_far = triangle.absence_is_zero[triangle.open_lags - triangle.settings.min_lag]
        return triangle.has_report | (is_zero_so_far & is_active[:, None])

    @cached_property
    def before_outage(self) -> Floats:
        """(S, R, LEVELS) the method's nowcast as of the last vintage before an outage that still lasts.

        It is NaN for a series that has none, and for a date that had no report then.
        """
        triangle, last_active = self.triangle, self.anomalies.last_active_vintage
        result = np.full(self.method_quantiles.shape, np.nan)
        for day in np.unique(last_active[last_active < triangle.as_of]).tolist():
            then = self.anomalies.clean.only(silent := np.flatnonzero(last_active == day)).earlier(day)
            if still_open := int((triangle.open < len(then.references)).sum()):
                nowcast = np.where(then.has_report[..., None], self.predict(then), np.nan)
                result[silent, :still_open] = nowcast[:, -still_open:]
        return result

    def known(self, quantiles: Floats) -> Floats:
        """What a forecast starts from: the published dates, and NaN for the rest.

        The reports from before an outage have not aged since, so they keep the nowcast that they had then.
        """
        published = np.where(self.is_published[..., None], quantiles, np.nan)
        return np.where(np.isnan(self.before_outage), published, self.before_outage)
