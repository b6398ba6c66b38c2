"""Back2Future on hub forecasts: one fine-tuned network for each forecaster, whose answer is the paper's gamma.

Whether all of a round's forecasts are too low depends mostly on the epidemic's phase, and a season has only a few.
So where a round has several series, the network learns only how they lie against each other. `lean` gives the rest.
"""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from lagcast.core.arrays import Floats, Ints, divide
from lagcast.core.results.forecasts import SEVERAL, Submission
from lagcast.core.triangle import Triangle
from lagcast.methods.b2f.network import Parts
from lagcast.methods.b2f.panel import Panel
from lagcast.methods.b2f.rounds import Reports, Rounds
from lagcast.methods.b2f.training import DEVICE, HELD_OUT, Network, Pretrained, Recipe, fine_tune, tensor
from lagcast.methods.base import Model

MIN_ROUNDS = 4
RECIPE = Recipe(outputs=1, depth=0.3, updates=300, decay=0.5, rows_per_batch=1500, rate=0.002)
HALF_LIFE = 4  # rounds, of what `lean` remembers
UNSURE = 0.1  # A shortfall must vary by more than this from round to round, to show how far a forecaster leans on it.
LARGEST = 0.95  # of gamma


def fit(triangle: Triangle, submissions: Sequence[Submission], due_days: int, parts: Parts | None = None) -> Model:
    """Learn from the rounds that were due by the triangle's date, against the values as rectified on it."""
    panel = Panel.learn(triangle, 1)
    base, reports = Pretrained.on(panel, parts or Parts()), Reports.of(panel)
    arrays, counts = base.arrays(), {}
    for name in sorted({sent.model for sent in submissions}):
        rounds = Rounds(reports, [sent for sent in submissions if sent.model == name], due_days)
        usable = np.flatnonzero(np.isfinite(rounds.forecast + rounds.outcome).any(axis=(1, 2)) & rounds.has_data)
        if len(usable) >= MIN_ROUNDS:
            arrays |= _fine_tuned(base, rounds, usable).arrays(f"net.{name}.")
            counts[name] = len(usable)
    return Model(triangle.series, arrays, {"device": DEVICE.type, "rounds_by_forecaster": counts})


def corrections(model: Model, triangle: Triangle, submissions: Sequence[Submission], due_days: int) -> Floats:
    """Gamma for each row of a forecaster's last submission, given all of its submissions. 0 where nothing is known."""
    last, result = submissions[-1], np.zeros(len(submissions[-1].dates))
    has_network = last.model in model.summary.get("rounds_by_forecaster", ())
    if not triangle.series or len(submissions) <= MIN_ROUNDS:
        return result
    base = Pretrained.load(model.arrays) if has_network else None
    rounds = Rounds(Reports.of(base.panel(triangle, 1) if base else Panel.learn(triangle, 1)), submissions, due_days)
    if not rounds.has_data[-1]:
        return result
    gamma, is_relative = np.zeros(rounds.forecast.shape[1:]), _has_several(rounds)
    if base:
        examples = rounds.examples(np.array([len(submissions) - 1]), is_relative)
        network = Network(base, examples, RECIPE).restored(model.arrays, f"net.{last.model}.")
        gamma += network.answer(rounds.panel, examples).tanh().cpu().numpy().reshape(gamma.shape)
    if is_relative:
        size = np.abs(np.nan_to_num(rounds.amounts(rounds.forecast[-1])))
        gamma += lean(rounds) - divide((gamma * size).sum(axis=0), size.sum(axis=0), 0)
    node, horizon, known = rounds.places[-1]
    result[known] = np.clip(np.nan_to_num(gamma[node, horizon]), -LARGEST, LARGEST)
    return result


def lean(rounds: Rounds) -> float:
    """The last round's common gamma: the recent bias, and the part of the newest report's shortfall that gets through.

    Each round gives `log(outcomes / forecasts) = bias + slope * shortfall`. The slope is 1 for a forecaster who takes
    the newest report at its word, and 0 for one who allows for its revision.
    """
    forecast, size = rounds.amounts(rounds.forecast), np.abs(np.nan_to_num(rounds.amounts(rounds.forecast)))
    outcome = np.where(np.isnan(forecast), np.nan, rounds.amounts(rounds.outcome))
    ratio = divide(np.nansum(outcome * np.sign(forecast), axis=(1, 2)), (size * np.isfinite(outcome)).sum(axis=(1, 2)))
    shortfall = divide((size * np.nan_to_num(rounds.shortfall)).sum(axis=(1, 2)), size.sum(axis=(1, 2)), 0)
    if len(past := np.flatnonzero(np.nan_to_num(ratio[:-1]) > 0)) < MIN_ROUNDS:
        return 0.0
    weights = 0.5 ** ((past[-1] - past) / HALF_LIFE)
    x, y = shortfall[past], np.log(ratio[past])
    mean_x, mean_y = (np.average(values, weights=weights) for values in (x, y))
    slope = np.clip(weights @ ((x - mean_x) * (y - mean_y)) / (weights @ (x - mean_x) ** 2 + UNSURE**2), 0, 1)
    return float(np.expm1(mean_y + slope * (shortfall[-1] - mean_x)))


def _has_several(rounds: Rounds) -> bool:
    return bool(np.isfinite(rounds.forecast).any(axis=(0, 2)).sum() >= SEVERAL)


def _fine_tuned(base: Pretrained, table: Rounds, rounds: Ints) -> Network:
    offset, is_relative = base.scaling.offset[: table.panel.own, None], _has_several(table)
    forecast, outcome = (table.amounts(logs[rounds]) / offset for logs in (table.forecast, table.outcome))
    # Between a relative and an absolute error, so that large series matter without deciding everything.
    weight = np.where(np.isfinite(forecast + outcome), 1 / np.sqrt(np.abs(forecast) + 1), 0)
    forecast, outcome = np.nan_to_num(forecast), np.nan_to_num(outcome)
    is_used = (weight > 0) & (forecast != 0)
    ratios, bias = outcome[is_used] / forecast[is_used], 0.0
    if is_relative:  # Each round's common error is forgiven.
        came, foreseen = ((weight * np.abs(x)).sum(axis=1, keepdims=True) for x in (outcome, forecast))
        forecast *= divide(came, foreseen, 1)
    elif len(ratios):  # A few small steps could not reach a large constant bias, so it starts there.
        bias = float(np.arctanh(np.clip(np.median(ratios) - 1, -LARGEST, LARGEST)))
    weight /= np.mean(weight * np.abs(forecast)) + 1e-9
    forecasts, outcomes, weights = (tensor(x.reshape(len(rounds), -1)) for x in (forecast, outcome, weight))

    def loss(answers: Tensor, cells: Tensor) -> Tensor:
        refined = (1 + answers[..., 0].tanh()) * forecasts[cells]
        return (weights[cells] * (refined - outcomes[cells]).abs()).mean()

    is_held = np.arange(len(rounds))[::-1] // 2 % HELD_OUT == 0  # Neighbouring rounds share most of their outcomes.
    return fine_tune(base, table.panel, table.examples(rounds, is_relative), RECIPE, loss, bias, is_held)
