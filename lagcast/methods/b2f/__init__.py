"""Back2Future as a nowcast: the "forecaster" that it refines is the report itself.

docs/methods/b2f.md has the equations. This package is the only one that imports torch.
"""

import os
from collections import Counter

# On CUDA, torch hands the products of a signal of one series to Triton, which needs a C compiler. It reads this once.
os.environ.setdefault("TORCH_DISABLE_NATIVE_JIT", "1")

import numpy as np
import torch
from torch import Tensor

from lagcast.calibration import recalibration
from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import weekday
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.triangle import Triangle
from lagcast.methods.b2f import graph
from lagcast.methods.b2f.messages import FeatureSelection, typical_size
from lagcast.methods.b2f.network import Parts
from lagcast.methods.b2f.panel import Panel
from lagcast.methods.b2f.shrinkage import shrunk_to_report
from lagcast.methods.b2f.training import DEVICE, EFFORT, Examples, Network, Pretrained, Recipe, fine_tune, tensor
from lagcast.methods.base import Model, Prediction, finished_dates, finished_dates_needed, shortfall, usual_memory

PERIODS = 7  # of history
MAX_ROWS, MAX_NODE_CELLS = 60_000, 150_000 * EFFORT
COMPANION_NODES = 200 * EFFORT
RECIPE = Recipe(outputs=len(LEVELS), depth=1.0, updates=600, decay=0.05, rows_per_batch=1500)

memory = usual_memory


def fit(triangle: Triangle, window: int, parts: Parts | None = None) -> Model:
    finished = finished_dates(triangle)
    if finished.max() < finished_dates_needed(triangle.settings):
        return Model(triangle.series, {"finished": finished})
    panel = Panel.learn(triangle, window)
    target = triangle.settings.target_lag - triangle.settings.min_lag
    growth = panel.logs[: panel.own, :, target, None] - panel.logs[: panel.own, :, :target]
    growth = np.where(panel.triangle.observed[:, :, :target], growth, np.nan)
    if not np.isfinite(growth).any():
        return Model(triangle.series, {"finished": 0 * finished})
    panel = _affordable(panel, growth.astype(float))
    base = Pretrained.on(panel, parts or Parts())
    t, k = _sample(panel, *np.nonzero(np.isfinite(growth).any(axis=0)))
    unit = typical_size(growth.astype(float))
    wanted, units, levels = tensor(growth[:, t, k].T), tensor(unit[k, None, None]), tensor(LEVELS)

    def pinball(answers: Tensor, cells: Tensor) -> Tensor:
        known = ~wanted[cells].isnan()
        miss = (_ordered(answers) - wanted[cells].nan_to_num()[..., None] / units[cells]) * units[cells].sqrt()
        return torch.maximum((1 - levels) * miss, -levels * miss)[known].mean()

    selection = FeatureSelection.learn(panel, base.edges, growth[:, t, k].astype(float), t, k)
    network = fine_tune(base, panel, _examples(panel, t, k, selection.at(panel, t, k)), RECIPE, pinball)
    summary = {
        "device": DEVICE.type,
        "nodes": len(panel.nodes),
        "edges": base.edges.shape[1],
        "companions": [name for name, part in triangle.companions.items() if part.series],
        "companions_heard": selection.companions(panel),
        "hidden_units": base.width,
        "updates": network.updates,
    }
    arrays = {"finished": finished, "unit": unit, **selection._asdict(), **base.arrays(), **network.arrays("net.")}
    return Model(triangle.series, arrays, summary)


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    learned, positions = model.arrays, model.positions(triangle.series)
    result = Prediction(np.full((len(positions), len(triangle.open), len(LEVELS)), np.nan))
    for s, m in enumerate(positions):
        if m < 0 or "unit" not in learned:
            result.too_young[s] = shortfall(triangle.settings, learned["finished"][m] if m >= 0 else 0)
    if "unit" in learned and len(triangle.open):
        base = Pretrained.load(learned)
        panel = base.panel(triangle, window)
        selection = FeatureSelection(*(learned[name] for name in FeatureSelection._fields))

        def logs(t: Ints, k: Ints) -> Floats:
            examples = _examples(panel, t, k, selection.at(panel, t, k))
            answers = Network(base, examples, RECIPE).restored(learned, "net.").answer(panel, examples)
            growth = _ordered(answers).cpu().numpy() * learned["unit"][k, None, None]
            quantiles = (np.nan_to_num(panel.logs[: panel.own, t, k, None]) + growth.transpose(1, 0, 2))[positions]
            quantiles[list(result.too_young)] = np.nan
            return quantiles

        offset = panel.scaling.offset[: panel.own][positions]
        shrunk = shrunk_to_report(logs, triangle, window, offset)
        result.quantiles[:] = recalibration.recalibrated(triangle, window, offset, shrunk)
    return result


def _affordable(panel: Panel, growth: Floats) -> Panel:
    """With the companions that were selected, and then those most like the signal, as far as the device has room."""
    if len(panel.nodes) - panel.own <= COMPANION_NODES:
        return panel
    edges, (t, k) = graph.edges(panel), _sample(panel, *np.nonzero(np.isfinite(growth).any(axis=0)))
    selected = FeatureSelection.learn(panel, edges, growth[:, t, k], t, k).companions(panel)
    names = np.array([node[0] for node in panel.nodes])
    links = Counter(names[edges[1, edges[0] < panel.own]].tolist())
    kept, room = [""], COMPANION_NODES
    for name in sorted({*names.tolist()} - {""}, key=lambda name: (name not in selected, -links[name], name)):
        if (size := int((names == name).sum())) <= room or (name in selected and room > 0):
            kept, room = [*kept, name], room - size
    return panel.only(np.flatnonzero(np.isin(names, kept)))


def _ordered(answers: Tensor) -> Tensor:
    """The median, and steps outward from it that cannot be negative."""
    steps = torch.nn.functional.softplus(answers - 2).cumsum(dim=-1)
    return answers[..., MEDIAN, None] + steps - steps[..., MEDIAN, None]


def _examples(panel: Panel, t: Ints, k: Ints, messages: Floats) -> Examples:
    """The history of a cell is the dates before it: what each was at this lag, and what it is now."""
    logs, settings = panel.logs[: panel.own], panel.triangle.settings
    back = np.arange(PERIODS, 0, -1)
    earlier = np.maximum(t[:, None] - back, 0)
    same_day = np.minimum(k[:, None] + (t[:, None] - earlier) * settings.step, logs.shape[2] - 1)
    value, then, now = logs[:, t, k, None], logs[:, earlier, k[:, None]], logs[:, earlier, same_day]
    history = np.stack([np.arcsinh(now - value), np.arcsinh(10 * (now - then)) / 2, np.isnan(now - then)], axis=-1)
    level = (value - panel.scaling.mean[: panel.own, None, None]) / panel.scaling.deviation[: panel.own, None, None]
    report_day = weekday(panel.triangle.reports[t, k])[:, None] == np.arange(7 if settings.step == 1 else 0)
    when = np.column_stack([panel.clock(t, k), report_day, k[:, None] // settings.step == np.arange(3)])
    when = np.broadcast_to(when, (panel.own, *when.shape))
    context = np.concatenate([level, np.exp(-np.abs(value) / 2), messages, when], axis=-1)
    return Examples(t, k, np.arange(panel.own), *(np.nan_to_num(x).swapaxes(0, 1) for x in (history, context)))


def _sample(panel: Panel, t: Ints, k: Ints) -> tuple[Ints, Ints]:
    """As many cells as memory allows, favouring the young lags, where most of the error is."""
    room = max(min(MAX_ROWS // panel.own, MAX_NODE_CELLS // len(panel.nodes)), 100)
    priority = np.random.default_rng(0).exponential(size=len(t)) * (1 + k / panel.triangle.settings.step)
    chosen = np.sort(np.argsort(priority)[:room])
    return t[chosen], k[chosen]
