"""The default: an ensemble of members that fail differently, weighted by how each has done against later vintages.

docs/methods/auto.md has the equations.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lagcast.core import quantiles
from lagcast.core.bounds import Bounds
from lagcast.core.offsets import offsets
from lagcast.core.triangle import Triangle
from lagcast.methods import ladder
from lagcast.methods.auto import companions, coverage, curve, flags, quantile_forest, weighting
from lagcast.methods.auto.curve_prior import CurvePrior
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
    return Model(triangle.series, arrays, {"members": members} | _without_a_trial(triangle))


def _without_a_trial(triangle: Triangle) -> dict[str, Any]:
    """Released fields of the summary. They gave the ladder's weight against a regression, which is no member now."""
    weights = {"ladder": 1.0, "quantile": 0.0}
    by_series = [key._asdict() | weights for key in triangle.series]
    return {"weights": weights, "trial_losses": None, "weights_by_series": by_series}


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    """The members' weighted average, weighed against the curve, and calibrated."""
    ensemble = _restore(model, triangle, window)
    features, offset = ensemble.features, ensemble.offset[:, None, None]
    if not len(triangle.open):
        return ladder.with_statuses(triangle, np.empty((len(triangle.series), 0, len(quantiles.LEVELS))))
    cells = weighting.Cells.of(features.record.triangle, ensemble.offset)
    members = ensemble.at(cells.t, cells.k, np.arange(len(quantiles.LEVELS)))
    outcomes = cells.outcomes(weighting.proxy_target(members)[:, cells.today])
    if triangle.companions and (corrected := companions.corrected(members["ladder"], features, cells, outcomes)).used:
        members["ladder_by_companions"] = corrected.quantiles
    weights = weighting.member_weights(cells, members, outcomes)
    average = np.sort(weighting.quantile_average(weights, np.array(list(members.values()))))

    prior, reports = CurvePrior.of(features, cells.t, cells.k), features.logs[:, cells.t, cells.k]
    departures = curve.Departures.of(average, prior, (ensemble.bounds.low == 0)[:, None])
    power = curve.weight(average, prior, cells, outcomes)
    chance = curve.return_chance(departures, prior, cells, reports, outcomes)
    posterior = curve.with_returns(curve.posterior(average, prior, power), prior, departures, chance)

    calibrated = coverage.calibrated(posterior, cells)
    nowcast = from_log(curve.no_wider_than_a_forecast(calibrated, CurvePrior(*map(cells.of_today, prior))), offset)
    prediction = ladder.with_statuses(triangle, np.round(nowcast) if triangle.settings.kind == "count" else nowcast)
    of_today = curve.Departures(*map(cells.of_today, departures))
    by_name = dict(zip(members, np.moveaxis(weights, 2, 0), strict=True)) | {"curve": power}
    return replace(
        prediction,
        flags=flags.of_departures(triangle, of_today, cells.of_today(chance)),
        weights={name: cells.by_age(weight) for name, weight in by_name.items()},
    )


def _restore(model: Model, triangle: Triangle, window: int) -> Ensemble:
    """The fitted members, brought up to today's vintage."""
    offset, checkpoint = offsets(triangle), Checkpoint.restored(model, triangle)
    record, learned = TrackRecord.of(triangle, window, offset, checkpoint), model.part("ladder").arrays
    calibration = Calibration(**learned) if learned else Calibration.default(record, quantiles.LEVELS)
    features = Features(record, offset, checkpoint)
    return Ensemble(features, offset, calibration, model.part(FOREST).arrays, Bounds.of(triangle, window))
