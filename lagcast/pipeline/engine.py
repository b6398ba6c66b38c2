"""Fitting and nowcasting one block of series. The service and the backtest both go through here.

docs/pipeline.md follows a triangle through it, with the formulas.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.quantiles import LEVELS
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions.history import History
from lagcast.core.signal import SeriesKey
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model, Prediction
from lagcast.pipeline import assembly, basis, forecasting
from lagcast.pipeline.context import Context
from lagcast.pipeline.isolation import isolated
from lagcast.pipeline.stages import STAGES
from lagcast.pipeline.task import Task

if TYPE_CHECKING:  # This and the curves load numba, which the API and most commands never need.
    from lagcast.anomalies.detection import Anomalies


def nowcast(task: Task, model: Model, history: History, as_of: int) -> list[SeriesNowcast]:
    """From a block's history to its served quantiles. Once all blocks are in, `sampling.totals` adds the totals."""
    assert as_of in history.vintages, "Methods read today's values from today's vintage."
    triangle = task.triangle(history, as_of)
    if not triangle.series:
        return []
    context = run_method(task, model, history, as_of, triangle)
    quantiles = context.method_quantiles
    for stage, group in STAGES:
        if group in task.stage_groups:
            quantiles = stage(quantiles, context)
    return assembly.by_series(forecasting.continued(quantiles, context), context, task, model, as_of)


def fit(task: Task, history: History, cutoff: int, ladder: Model | None = None) -> Model:
    """Fit one block: the method, how its errors go together, and the model of the curve.

    `ladder` is a model of the same history and cut-off that has a ladder in it. That saves time, and changes no number.
    """
    from lagcast.pipeline import curves

    task = task.for_fit()
    triangle = task.triangle(history, cutoff)
    if not triangle.series:
        return Model()
    model, curve = _fit_method(task, triangle), curves.fit(task, history, triangle, cutoff)
    if task.lender and model.series:
        model = _with_dependence(model, task.lender, history.only(model.series), cutoff, ladder)
    return replace(model, arrays=model.arrays | curve.arrays, summary=model.summary | curve.summary)


def _fit_method(task: Task, triangle: Triangle) -> Model:
    """A series that breaks the fit is named in the model and left out of it."""
    method = task.spec.load()
    triangle = triangle if task.is_plain else detect_anomalies(triangle).clean
    fitted = isolated(lambda some: method.fit(some, task.window), triangle, f"The {task.method} fit")
    failures = {triangle.series[s]: reason for s, reason in fitted.failures.items()}
    if len(fitted.parts) != 1:  # Models of single series cannot be joined into one.
        together = f"The {task.method} fit failed on this series together with the others of its block."
        return Model(failures=dict.fromkeys(triangle.series, together) | failures)
    [(_, model)] = fitted.parts
    return replace(model, failures=failures)


def detect_anomalies(triangle: Triangle) -> "Anomalies":
    """A series that breaks the search is taken as it is."""
    from lagcast.anomalies.detection import Anomalies

    return Anomalies.joined(triangle, isolated(Anomalies.of, triangle, "The search for odd data").parts)


def run_method(task: Task, model: Model, history: History, as_of: int, triangle: Triangle) -> Context:
    """The method's own quantiles, with all that the stages need to know besides."""
    from lagcast.pipeline.curves import PART, Forecaster

    anomalies, dependence = detect_anomalies(triangle), basis.dependence_of(model, triangle)
    forecaster = Forecaster(task, history, as_of, triangle, model, anomalies.last_active_vintage, dependence)
    model = model.without(PART)
    prediction, failures = _predict(task, model, triangle if task.is_plain else anomalies.at_face_value)
    return Context(
        triangle=triangle,
        window=task.window,
        anomalies=anomalies,
        method_quantiles=np.sort(prediction.quantiles),
        verdicts=assembly.verdicts(task.method, model, triangle, prediction, failures),
        predict=lambda earlier: np.sort(_predict(task, model, earlier)[0].quantiles),
        forecaster=forecaster,
        method_flags=prediction.flags,
        weights=prediction.weights,
    )


def _predict(task: Task, model: Model, triangle: Triangle) -> tuple[Prediction, dict[int, str]]:
    """A series that broke the fit, or that breaks the nowcast, is left out, and its quantiles are NaN."""
    method, what = task.spec.load(), f"The {task.method} nowcast"
    sound = np.flatnonzero([key not in model.failures for key in triangle.series])
    outcome = isolated(lambda some: method.predict(model, some, task.window), triangle, what, sound)
    whole = Prediction(np.full((len(triangle.series), len(triangle.open), len(LEVELS)), np.nan))
    for positions, part in outcome.parts:
        if len(positions) == len(triangle.series):
            return part, {}
        whole.quantiles[positions] = part.quantiles
        whole.too_young.update((int(positions[s]), reason) for s, reason in part.too_young.items())
        whole.cold.update((int(positions[s]), reason) for s, reason in part.cold.items())
        whole.flags.update((int(positions[s]), flag) for s, flag in part.flags.items())
    return whole, outcome.failures


def _with_dependence(model: Model, lender: Task, history: History, cutoff: int, fitted: Model | None) -> Model:
    """Sample paths need to know how errors go together. A method that does not learn that borrows it from another.

    A series that breaks only the other's fit is still served, with the mean dependence of the rest.
    """
    learned: dict[SeriesKey, Floats] = {}
    for block in lender.blocks(history.series, history.series):
        if (lent := fitted) is None or lent.series != tuple(block):
            lent = _fit_method(lender, lender.triangle(history.only(block), cutoff))
        learned.update(zip(lent.series, lent.arrays.get("dependence", ()), strict=True))
    if not learned:
        return model
    mean = np.mean(list(learned.values()), axis=0).round(3)
    dependence = np.array([learned.get(key, mean) for key in model.series])
    return replace(model, arrays=model.arrays | {"dependence": dependence})
