"""What a stage is given besides the quantiles. Shapes use S series and R open dates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from lagcast.core.arrays import Floats
from lagcast.core.results.nowcast import Verdict
from lagcast.core.triangle import Triangle
from lagcast.pipeline.extrapolation import Curves

if TYPE_CHECKING:
    from lagcast.anomalies.detection import Anomalies


@dataclass(frozen=True)
class Context:
    triangle: Triangle  # as reported
    window: int
    anomalies: "Anomalies"
    method_quantiles: Floats  # (S, R, LEVELS) sorted, before any stage; NaN for a series that the method cannot serve
    verdicts: Sequence[Verdict]  # (S,)
    predict: Callable[[Triangle], Floats]  # the method's sorted quantiles for another triangle, such as an earlier one

    @cached_property
    def reported(self) -> Floats:
        """(S, R) today's values, summed over the window. NaN where there is no report."""
        return self.triangle.open_diagonal(self.triangle.summed(self.window).values)

    @cached_property
    def curves(self) -> Curves:
        """Each series' finished dates, followed by the method's nowcast."""
        triangle = self.anomalies.at_face_value
        return Curves(triangle, self.method_quantiles, self.window, triangle)
