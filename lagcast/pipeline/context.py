"""What a stage is given besides the quantiles. Shapes use S series and R open dates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from lagcast.core.arrays import Bools, Floats
from lagcast.core.results.nowcast import Verdict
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

    @cached_property
    def reported(self) -> Floats:
        """(S, R) today's values, summed over the window. NaN where there is no report."""
        return self.triangle.open_diagonal(self.triangle.summed(self.window).values)

    @cached_property
    def is_published(self) -> Bools:
        """(S, R) the dates that have a report, or whose lack of one says that the count is zero so far."""
        triangle, is_active = self.triangle, self.anomalies.last_active_vintage == self.triangle.as_of
        is_zero_so_far = triangle.absence_is_zero[triangle.open_lags - triangle.settings.min_lag]
        return triangle.has_report | (is_zero_so_far & is_active[:, None])
