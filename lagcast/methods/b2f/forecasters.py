"""Back2Future on hub forecasts: one fine-tuned network for each forecaster, which answers with the paper's gamma.

Whether all of a round's forecasts are too low depends mostly on the epidemic's phase, and a season has only a few.
So where a round has several series, the network learns only how they lie against each other. `lean` gives the rest.
A second answer stretches the spread.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from lagcast.core.arrays import Floats, Ints, divide
from lagcast.core.results.forecasts import SEVERAL, Submission
from lagcast.core.triangle import Triangle
from lagcast.methods.b2f.network import Parts
from lagcast.methods.b2f.panel import Panel
from lagcast.methods.b2f.rounds import Guides, Reports, Rounds
from lagcast.methods.b2f.training import DEVICE, HELD_OUT, Network, Pretrained, Recipe, fine_tune, tensor
from lagcast.methods.base import Model

MIN_ROUNDS = 4
RECIPE = Recipe(outputs=2, depth=0.3, updates=180, decay=0.5, rows_per_batch=1500, rate=0.002)
HALF_LIFE = 4  # rounds, of what `lean` remembers
LARGEST = 0.95  # of gamma


def fit(
    triangle: Triangle,
    submissions: Sequence[Submission],
    due_days: int,
    parts: Parts | None = None,
    guides: Guides | None = None,
) -> Model:
    """Learn from the rounds that were due by the triangle's date, against the values as rectified on it."""
    panel = Panel.learn(triangle, 1)
    base, reports = Pretrained.on(panel, parts or Parts()), Reports.of(panel)
    arrays, counts = base.arrays(), {}
    for name in sorted({sent.model for sent in submissions}):
        rounds = Rounds(reports, [sent for sent in submissions if sent.model == name], due_days, guides)
        usable = np.flatnonzero(np.isfinite(rounds.forecast + rounds.outcome).any(axis=(1, 2)) & rounds.has_data)
        if len(usable) >= MIN_ROUNDS:
            arrays |= _fine_tuned(base, rounds, usable).arrays(f"net.{name}.")
            counts[name] = len(usable)
    return Model(triangle.series, arrays, {"device": DEVICE.type, "rounds_by_forecaster": counts})


@dataclass(frozen=True)
class Proposer:
    """The networks of a cut-off, on the data of a later day."""

    model: Model
    triangle: Triangle

    def propose(self, submissions: Sequence[Submission], due_days: int, guides: Guides | None = None) -> Floats:
        """(3, rows) for a forecaster's last submission, given all of them: the bias, gamma, and the log of the stretch.

        Each is 0 where nothing is known.
        """
        last, result = submissions[-1], np.zeros((3, len(submissions[-1].dates)))
        has_network = last.model in self.model.summary.get("rounds_by_forecaster", ())
        if not self.triangle.series or len(submissions) <= MIN_ROUNDS:
            return result
        rounds = Rounds(self._on_the_graph if has_network else self._alone, submissions, due_days, guides)
        if not rounds.has_data[-1]:
            return result
        (gamma, stretch), is_relative = np.zeros((2, *rounds.forecast.shape[1:])), _has_several(rounds)
        if has_network:
            examples = rounds.examples(np.array([len(submissions) - 1]), is_relative)
            network = Network(self._base, examples, RECIPE).restored(self.model.arrays, f"net.{last.model}.")
            gamma, stretch = network.answer(rounds.panel, examples)[0].tanh().cpu().numpy().T.reshape(2, *gamma.shape)
        if is_relative:
            size = np.abs(np.nan_to_num(rounds.amounts(rounds.forecast[-1])))
            gamma = gamma - divide((gamma * size).sum(axis=0), size.sum(axis=0), 0)
        node, horizon, known = rounds.places[-1]
        proposed = np.broadcast_arrays(lean(rounds), gamma[node, horizon], stretch[node, horizon])
        result[:, known] = np.clip(np.nan_to_num(proposed), -LARGEST, LARGEST)
        return result

    @cached_property
    def _base(self) -> Pretrained:
        return Pretrained.load(self.model.arrays)

    @cached_property
    def _on_the_graph(self) -> Reports:
        return Reports.of(self._base.panel(self.triangle, 1))

    @cached_property
    def _alone(self) -> Reports:
        return Reports.of(Panel.learn(self.triangle, 1))


def lean(rounds: Rounds) -> float:
    """A forecaster's lasting bias, as a gamma: the mean of `log(outcomes / forecasts)` over its recent rounds."""
    forecast, size = rounds.amounts(rounds.forecast), np.abs(np.nan_to_num(rounds.amounts(rounds.forecast)))
    outcome = np.where(np.isnan(forecast), np.nan, rounds.amounts(rounds.outcome))
    ratio = divide(np.nansum(outcome * np.sign(forecast), axis=(1, 2)), (size * np.isfinite(outcome)).sum(axis=(1, 2)))
    if len(past := np.flatnonzero(np.nan_to_num(ratio[:-1]) > 0)) < MIN_ROUNDS:
        return 0.0
    return float(np.expm1(np.average(np.log(ratio[past]), weights=0.5 ** ((past[-1] - past) / HALF_LIFE))))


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

    spread_loss = _spread_loss(table, rounds)

    def loss(answers: Tensor, cells: Tensor) -> Tensor:
        refined = (1 + answers[..., 0].tanh()) * forecasts[cells]
        return (weights[cells] * (refined - outcomes[cells]).abs()).mean() + spread_loss(answers[..., 1].tanh(), cells)

    is_held = np.arange(len(rounds))[::-1] // 2 % HELD_OUT == 0  # Neighbouring rounds share most of their outcomes.
    return fine_tune(base, table.panel, table.examples(rounds, is_relative), RECIPE, loss, (bias, 0.0), is_held)


def _spread_loss(table: Rounds, rounds: Ints) -> Callable[[Tensor, Tensor], Tensor]:
    """The pinball loss of an interval's ends on the log scale, after a stretch. No common error is forgiven here."""
    errors = (table.outcome - table.forecast)[rounds, ..., None] + 0 * table.interval[rounds]
    known, errors, ends = (
        tensor(np.nan_to_num(x).reshape(len(rounds), -1, 2))
        for x in (np.isfinite(errors), errors, table.interval[rounds])
    )
    levels = tensor(table.levels[rounds, None])

    def loss(stretch: Tensor, cells: Tensor) -> Tensor:
        miss = stretch.exp()[..., None] * ends[cells] - errors[cells]
        return (known[cells] * torch.maximum((1 - levels[cells]) * miss, -levels[cells] * miss)).mean()

    return loss
