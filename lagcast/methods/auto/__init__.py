"""The default: an ensemble of members that fail differently, weighted by how each has done against later vintages.

docs/methods/auto.md has the equations.
"""

import numpy as np

from lagcast.core import quantiles
from lagcast.core.bounds import Bounds
from lagcast.core.offsets import offsets
from lagcast.core.triangle import Triangle
from lagcast.methods import ladder
from lagcast.methods.auto import quantile_forest, regression, weighting
from lagcast.methods.auto.features import Features
from lagcast.methods.auto.members import Ensemble
from lagcast.methods.base import Model, Prediction, usual_memory
from lagcast.methods.ladder import dependence
from lagcast.methods.ladder.calibration import Calibration
from lagcast.methods.ladder.checkpoint import Checkpoint
from lagcast.methods.ladder.record import TrackRecord
from lagcast.numerics.scale import from_log

FOREST = "analogues"  # the forest's name in a stored model and in `/models`

memory = usual_memory


def fit(triangle: Triangle, window: int) -> Model:
    offset, settings = offsets(triangle), triangle.settings
    days_back = settings.target_lag + weighting.IN_SAMPLE_DAYS[settings.cadence] - settings.min_lag
    checkpoint = Checkpoint.for_fit(triangle, window, days_back)
    record = TrackRecord.of(triangle, window, offset, checkpoint)
    calibration = Calibration.fit(record, quantiles.LEVELS, triangle.as_of)
    forest = quantile_forest.fit(Features(record, offset, checkpoint), calibration.residuals(record))
    parts = {"ladder": calibration._asdict(), FOREST: forest}
    arrays = {f"{name}.{key}": array for name, part in parts.items() for key, array in part.items()}
    arrays |= {"dependence": dependence.fit(record, calibration)} | checkpoint.arrays
    members = {"ladder": ladder.summary(record, calibration)}
    members |= {FOREST: {"trees": len(forest["roots"]), "leaves": len(forest["draws"])}} if forest else {}
    return Model(triangle.series, arrays, {"members": members})


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    """The members, their weights, the regression's correction, the quantile average, and wider tails."""
    ensemble = _restore(model, triangle, window)
    k = triangle.open_lags - triangle.settings.min_lag
    members = ensemble.at(ensemble.features.record.triangle.open, k, np.arange(len(quantiles.LEVELS)))
    weights, tail_factor = weighting.choose(triangle, ensemble, members)
    average = np.sort(weighting.quantile_average(weights, np.array(list(members.values()))))
    nowcast = from_log(quantiles.widen_tails(average, tail_factor), ensemble.offset[:, None, None])
    return ladder.with_statuses(triangle, np.round(nowcast) if triangle.settings.kind == "count" else nowcast)


def _restore(model: Model, triangle: Triangle, window: int) -> Ensemble:
    """The fitted members, brought up to today's vintage."""
    offset, checkpoint = offsets(triangle), Checkpoint.restored(model, triangle)
    record, learned = TrackRecord.of(triangle, window, offset, checkpoint), model.part("ladder").arrays
    calibration = Calibration(**learned) if learned else Calibration.default(record, quantiles.LEVELS)
    features = Features(record, offset, checkpoint)
    return Ensemble(features, offset, calibration, model.part(FOREST).arrays, Bounds.of(triangle, window))
