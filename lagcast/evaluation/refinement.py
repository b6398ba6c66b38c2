"""Refining hub rounds in order. The service and `lagcast refine` both go through here."""

from collections.abc import Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.forecasts import Submission
from lagcast.core.history import History
from lagcast.core.signal import Settings
from lagcast.evaluation import backtest, leaderboard
from lagcast.evaluation.scores import Targets
from lagcast.methods import engine
from lagcast.methods.base import Model

DUE_DAYS = 3  # before its date that a round is due, unless told
RECORD = 16  # past rounds that decide how far a correction is trusted
MIN_RECORD = 8  # Fewer can all lie on one rise of a wave, where "higher" is always right.
HALF_LIFE = 6  # rounds
FACTORS = np.linspace(0, 1, 21)


class Refinement(NamedTuple):
    """The refined forecast is `(1 + factor * gamma)` times the forecast."""

    gamma: Floats  # for each row of the submission
    factor: float


@dataclass
class Replay:
    settings: Settings
    history: History
    submissions: Sequence[Submission]  # by round
    due_days: int
    gammas: MutableMapping[tuple[str, int], Floats] = field(default_factory=dict)  # by model and round

    def __post_init__(self) -> None:
        self.task = engine.Task(self.settings, "b2f", 1)
        self.task.entry.load()
        self.models: dict[int, Model] = {}  # by cut-off
        self.truths: dict[int, leaderboard.Truth] = {}  # by day
        self.targets = Targets(self.history, self.settings, 1)

    def refine(self, wanted: Sequence[Submission]) -> Iterator[tuple[Submission, Refinement]]:
        for one in wanted:
            record = [(past, self._gamma(past)) for past in self._up_to(one)[-RECORD - 1 : -1]]
            yield one, Refinement(self._gamma(one), self._trust(record, one.round - self.due_days))

    def _up_to(self, last: Submission) -> list[Submission]:
        return [one for one in self.submissions if one.model == last.model and one.round <= last.round]

    def _gamma(self, one: Submission) -> Floats:
        """Out of sample: from the model of the cut-off before the round was due, and the data of that day."""
        from lagcast.methods.b2f import forecasters

        if (one.model, one.round) not in self.gammas:
            due = one.round - self.due_days
            cutoff = self.task.cutoff(due)
            if cutoff not in self.models:
                past = [other for other in self.submissions if other.round - self.due_days <= cutoff]
                then = self.task.triangle(self.history, cutoff)
                self.models[cutoff] = forecasters.fit(then, past, self.due_days) if past and then.series else Model()
            now = self.task.triangle(self.history, due)
            self.gammas[one.model, one.round] = forecasters.corrections(
                self.models[cutoff], now, self._up_to(one), self.due_days
            )
        return self.gammas[one.model, one.round]

    def _truth(self, day: int) -> leaderboard.Truth:
        """Rectified, since against first reports a forecaster who is too low would seem to need no correction."""
        if day not in self.truths:
            newest = self.history.vintages[self.history.vintages <= day][-1:]
            [(_, nowcasts)] = backtest.replay(engine.Task(self.settings, "ladder", 1), self.history, newest)
            self.truths = {day: leaderboard.rectified(leaderboard.reported(self.targets, day), nowcasts)}
        return self.truths[day]

    def _trust(self, record: list[tuple[Submission, Floats]], day: int) -> float:
        errors = []
        for one, gamma in record:
            if gamma.any() and np.isfinite(outcome := self._truth(day)(one)).any():
                errors.append(np.nansum(np.abs((1 + FACTORS[:, None] * gamma) * one.medians - outcome), axis=1))
        return trust(np.array(errors))


def trust(errors: Floats) -> float:
    """The factor that would have done best, cut back as far as its gain could be luck.

    `errors` is (rounds, FACTORS), oldest first. Rounds count by their relative error, and recent ones most.
    """
    if len(errors) < MIN_RECORD:
        return 0.0
    gains = 1 - (errors + 1e-12) / (errors[:, :1] + 1e-12)
    weights = 0.5 ** (np.arange(len(gains))[::-1] / HALF_LIFE)
    weights /= weights.sum()
    best = int((weights @ gains).argmax())
    gain = weights @ gains[:, best]
    standard_error = np.sqrt(weights**2 @ (gains[:, best] - gain) ** 2) + 1e-9
    return round(float(FACTORS[best] * np.clip(gain / standard_error / 2, 0, 1)), 3)
