"""Everything that can change a quantile after the method has given it, in order. docs/pipeline.md has the formulas.

A stage is a function from (S, R, LEVELS) quantiles and a `Context` to new quantiles. It leaves its input as it is.
Each belongs to a group, and the registry says which groups a method gets.
"""

from collections.abc import Callable

from lagcast.core.arrays import Floats
from lagcast.pipeline import adjustments, guards
from lagcast.pipeline.context import Context
from lagcast.pipeline.registry import StageGroup

Stage = Callable[[Floats, Context], Floats]

STAGES: list[tuple[Stage, StageGroup]] = [
    (adjustments.allow_for_anomalies, "adjustments"),
    (guards.keep_in_bounds, "guards"),
]
