"""Refining hub rounds in order. The service and `lagcast refine` both go through here."""

from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.calendar import long_gaps
from lagcast.core.results.forecasts import Submission
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.evaluation import backtest, leaderboard
from lagcast.evaluation.scores import Targets
from lagcast.evaluation.trust import Decision, Past, decide
from lagcast.methods.base import Model
from lagcast.pipeline.task import Task

DUE_DAYS = 3  # before its date that a round is due, unless told


class Refinement(NamedTuple):
    """The refined forecast is `(1 + factor * gamma)` times the forecast."""

    gamma: Floats  # for each row of the submission
    factor: float

    @classmethod
    def of(cls, one: Submission, proposed: Floats, applied: Floats) -> "Refinement":
        """The factor is the share of the proposed change that was made."""
        made, whole = (np.abs(gamma * one.medians).sum() for gamma in (applied, proposed))
        factor = min(max(round(float(made / whole), 3), 0.001), 1.0) if made else 0.0
        return cls(applied / factor if factor else proposed, factor)


@dataclass
class Replay:
    settings: Settings
    history: History
    submissions: Sequence[Submission]  # by round
    due_days: int
    gammas: MutableMapping[tuple[str, int], Floats] = field(default_factory=dict)  # by model and round
    decisions: MutableMapping[tuple[str, int], Decision] = field(default_factory=dict)
    variant: Mapping[str, Any] = field(default_factory=dict)  # for experiments: the fields of `b2f.network.Parts`

    def __post_init__(self) -> None:
        self.task = Task(self.settings, "b2f", 1)
        self.task.spec.load()
        self.models: dict[int, Model] = {}  # by cut-off
        self.truths: dict[int, leaderboard.Truth] = {}  # by day
        self.targets = Targets(self.history, self.settings, 1)

    def refine(self, wanted: Sequence[Submission]) -> Iterator[tuple[Submission, Refinement]]:
        undecided = self.decide(wanted)
        for sent in wanted:
            while (sent.model, sent.round) not in self.decisions:
                next(undecided)
            yield sent, Refinement.of(sent, self._gamma(sent), self.decisions[sent.model, sent.round].applied)

    def decide(self, wanted: Sequence[Submission]) -> Iterator[tuple[Submission, Decision]]:
        """The decisions that are not known yet, oldest first. Each rests on those of its season before it."""
        needed = {(past.model, past.round) for sent in wanted for past in self._season(sent)} - self.decisions.keys()
        for sent in self.submissions:
            if (key := (sent.model, sent.round)) in needed:
                self.decisions[key] = self._decide(sent)
                yield sent, self.decisions[key]

    def _decide(self, sent: Submission) -> Decision:
        season, gamma = [], self._gamma(sent)
        for past in self._season(sent)[:-1] if gamma.any() else ():
            truth = self._truth(sent.round - self.due_days)
            outcome, before = truth(past), truth(replace(past, dates=self.settings.shifted(past.dates, -1)))
            applied = self.decisions[past.model, past.round].applied
            season.append(Past(past, self._gamma(past), applied, outcome, bool(np.nansum(outcome - before) > 0)))
        return decide(sent, gamma, season)

    def _season(self, last: Submission) -> list[Submission]:
        """Its forecaster's rounds since the last long pause."""
        rounds = self._up_to(last)
        return rounds[int(long_gaps(np.array([sent.round for sent in rounds]), self.settings.step).max(initial=0)) :]

    def _up_to(self, last: Submission) -> list[Submission]:
        return [sent for sent in self.submissions if sent.model == last.model and sent.round <= last.round]

    def _gamma(self, sent: Submission) -> Floats:
        """Out of sample: from the model of the cut-off before the round was due, and the data of that day."""
        from lagcast.methods.b2f import forecasters
        from lagcast.methods.b2f.network import Parts

        if (sent.model, sent.round) not in self.gammas:
            due = sent.round - self.due_days
            cutoff = self.task.cutoff(due)
            if cutoff not in self.models:
                past = [other for other in self.submissions if other.round - self.due_days <= cutoff]
                then = self.task.triangle(self.history, cutoff)
                parts, can_fit = Parts(**self.variant), len(past) >= forecasters.MIN_ROUNDS and then.series
                self.models = {cutoff: forecasters.fit(then, past, self.due_days, parts) if can_fit else Model()}
            now = self.task.triangle(self.history, due)
            gamma = forecasters.corrections(self.models[cutoff], now, self._up_to(sent), self.due_days)
            self.gammas[sent.model, sent.round] = gamma
        return self.gammas[sent.model, sent.round]

    def _truth(self, day: int) -> leaderboard.Truth:
        """Rectified, since against first reports a forecaster who is too low would seem to need no correction."""
        if day not in self.truths:
            newest = self.history.vintages[self.history.vintages <= day][-1:]
            [(_, nowcasts)] = backtest.replay(Task(self.settings, "ladder", 1), self.history, newest)
            self.truths = {day: leaderboard.rectified(leaderboard.reported(self.targets, day), nowcasts)}
        return self.truths[day]
