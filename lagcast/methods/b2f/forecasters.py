"""Back2Future on hub forecasts: one fine-tuned network for each forecaster, whose answer is the paper's gamma."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from lagcast.core.arrays import Bools, Floats, Ints, divide
from lagcast.core.forecasts import Submission
from lagcast.core.triangle import Triangle
from lagcast.methods.b2f.network import Parts
from lagcast.methods.b2f.panel import Panel
from lagcast.methods.b2f.training import DEVICE, Examples, Network, Pretrained, Recipe, fine_tune, tensor
from lagcast.methods.base import Model
from lagcast.methods.scale import from_log, to_log

PERIODS = 4  # of history
MIN_ROUNDS = 4
RECIPE = Recipe(outputs=1, depth=0.02, updates=50, decay=1.0, rows_per_batch=2500)


def fit(triangle: Triangle, submissions: Sequence[Submission], due_days: int, parts: Parts | None = None) -> Model:
    """Learn from the rounds that were due by the triangle's date, against the values known on it."""
    panel = Panel.learn(triangle, 1)
    base = Pretrained.on(panel, parts or Parts())
    arrays, rounds = base.arrays(), {}
    for name in sorted({one.model for one in submissions}):
        past = [one for one in submissions if one.model == name]
        table = _Table(panel, past, due_days)
        usable = np.flatnonzero(np.isfinite(table.forecast + table.outcome).any(axis=(1, 2)) & table.has_data)
        if len(usable) >= MIN_ROUNDS:
            arrays |= _fine_tuned(base, table, usable).arrays(f"net.{name}.")
            rounds[name] = len(usable)
    return Model(triangle.series, arrays, {"device": DEVICE.type, "rounds_by_forecaster": rounds})


def corrections(model: Model, triangle: Triangle, submissions: Sequence[Submission], due_days: int) -> Floats:
    """Gamma for each row of a forecaster's last submission, given all of its submissions. 0 where nothing is known."""
    last = submissions[-1]
    if last.model not in model.summary.get("rounds_by_forecaster", ()):
        return np.zeros(len(last.dates))
    base = Pretrained.load(model.arrays)
    table = _Table(base.panel(triangle, 1), submissions, due_days)
    if not table.has_data[-1]:
        return np.zeros(len(last.dates))
    examples = table.examples(np.array([len(submissions) - 1]))
    network = Network(base, examples, RECIPE).restored(model.arrays, f"net.{last.model}.")
    gamma = network.answer(table.panel, examples).tanh().cpu().numpy().reshape(table.forecast.shape[1:])
    node, horizon, known = table.places[-1]
    result = np.zeros(len(last.dates))
    result[known] = gamma[node, horizon]
    return result


def _fine_tuned(base: Pretrained, table: "_Table", rounds: Ints) -> Network:
    offset = base.scaling.offset[: table.panel.own, None]
    forecast, outcome = (from_log(logs[rounds], offset) / offset for logs in (table.forecast, table.outcome))
    # Between a relative and an absolute error, so that large series matter without deciding everything.
    weight = np.where(np.isfinite(forecast + outcome), 1 / np.sqrt(np.abs(forecast) + 1), 0)
    weight /= np.mean(np.nan_to_num(weight * np.abs(forecast))) + 1e-9
    forecasts, outcomes, weights = (
        tensor(np.nan_to_num(x).reshape(len(rounds), -1)) for x in (forecast, outcome, weight)
    )

    def loss(answers: Tensor, cells: Tensor) -> Tensor:
        refined = (1 + answers[..., 0].tanh()) * forecasts[cells]
        return (weights[cells] * (refined - outcomes[cells]).abs()).mean()

    ratios = divide(outcome, forecast)  # A few small steps could not reach a large constant bias, so it starts there.
    bias = np.median(ratios[np.isfinite(ratios)]) - 1 if np.isfinite(ratios).any() else 0
    return fine_tune(base, table.panel, table.examples(rounds), RECIPE, loss, np.arctanh(np.clip(bias, -0.9, 0.9)))


class _Table:
    """One forecaster's medians as (rounds, series, horizons) logs, beside the values that they were aiming at."""

    def __init__(self, panel: Panel, submissions: Sequence[Submission], due_days: int) -> None:
        self.panel, triangle = panel, panel.triangle
        self.step, self.logs = triangle.settings.step, panel.logs[: panel.own]
        self.due = np.minimum([one.round - due_days for one in submissions], triangle.as_of)
        nodes = {node[1:]: position for position, node in enumerate(panel.nodes[: panel.own])}
        first = np.array([-(-(one.round - triangle.references[0]) // self.step) for one in submissions])
        offsets = [
            (one.dates - triangle.references[0]) // self.step - t for one, t in zip(submissions, first, strict=True)
        ]
        self.horizons = np.unique(np.concatenate(offsets))
        self.dates = first[:, None] + self.horizons
        self.forecast = np.full((len(submissions), panel.own, len(self.horizons)), np.nan)
        self.places: list[tuple[Ints, Ints, Bools]] = []
        for row, (one, horizons) in enumerate(zip(submissions, offsets, strict=True)):
            node = np.array([nodes.get(key, -1) for key in one.series])
            known = node >= 0
            self.places.append((node[known], np.searchsorted(self.horizons, horizons[known]), known))
            self.forecast[row, *self.places[-1][:2]] = to_log(one.medians[known], panel.scaling.offset[node[known]])
        self.outcome = self._read(self.dates, np.array(triangle.as_of))

        # Each round is seen from the newest date that had been reported when it was due.
        recent = (self.due[:, None] - triangle.reports[0, 0]) // self.step - np.arange(28 // self.step)
        inside = (recent >= 0) & (recent < len(triangle.references))
        t = np.where(inside, recent, 0)
        k = np.clip(self.due[:, None] - triangle.reports[t, 0], 0, self.logs.shape[2] - 1)
        is_reported = inside & np.isfinite(triangle.parts[0][:, t, k]).any(axis=0)
        self.has_data = is_reported.any(axis=1)
        self.t, self.k = (x[np.arange(len(x)), is_reported.argmax(axis=1)] for x in (t, k))

    def _read(self, t: Ints, day: Ints) -> Floats:
        """(rounds, series, dates) reported values as they stood on a day."""
        triangle = self.panel.triangle
        inside = (t >= 0) & (t < len(triangle.references))
        t = np.where(inside, t, 0)
        k = day - triangle.reports[t, 0]
        inside, k = inside & (k >= 0), np.clip(k, 0, self.logs.shape[2] - 1)
        inside &= np.isfinite(triangle.parts[0][:, t, k]).any(axis=0)
        return np.where(inside, self.logs[:, t, k], np.nan).swapaxes(0, 1)

    def examples(self, rounds: Ints) -> Examples:
        """A round's history is its last few dates: what was forecast for each, first reported, and known by then."""
        t, k, due = self.t[rounds], self.k[rounds], self.due[rounds, None]
        dates = t[:, None] - np.arange(PERIODS, -1, -1)
        revised = self._read(dates, due)
        real_time = self._read(dates[:, 1:], due - (t[:, None] - dates[:, 1:]) * self.step)
        aimed = np.full(real_time.shape, np.nan)
        for row, horizon in np.ndindex(self.dates.shape):  # Later rounds overwrite, so the shortest horizon stands.
            cell, period = np.nonzero((dates[:, 1:] == self.dates[row, horizon]) & (rounds[:, None] > row))
            aimed[cell, :, period] = self.forecast[row, :, horizon]
        own = np.stack([revised[..., 1:] - aimed, 3 * (revised[..., 1:] - real_time), np.diff(revised)], axis=-1)
        history = np.nan_to_num(np.clip(own, -1, 1))

        forecast, scaling = self.forecast[rounds], self.panel.scaling
        level = (forecast - scaling.mean[: self.panel.own, None]) / scaling.deviation[: self.panel.own, None]
        ahead = np.maximum(self.dates[rounds] - t[:, None], 1)[:, None, :] * self.step / 7
        seen, expected = np.broadcast_arrays(own[:, :, -1, 2:], (forecast - revised[..., -1:]) / ahead)
        growth = _shared_and_own(np.clip(np.stack([seen, expected], axis=-1), -1, 1)) * np.sqrt(ahead)[..., None]
        context = np.concatenate([np.nan_to_num(level)[..., None], growth], axis=-1)
        count = len(self.horizons)
        node = np.arange(self.panel.own).repeat(count)
        return Examples(t, k, node, history.repeat(count, axis=1), context.reshape(len(rounds), len(node), -1))


def _shared_and_own(features: Floats) -> Floats:
    """Split (rounds, series, ..., features) into the mean over the series, where noise cancels, and the rest."""
    shared = divide(np.nansum(features, axis=1, keepdims=True), np.isfinite(features).sum(axis=1, keepdims=True), 0)
    return np.concatenate([2 * np.broadcast_to(shared, features.shape), np.nan_to_num(features - shared)], axis=-1)
