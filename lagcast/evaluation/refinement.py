"""Refining hub rounds in order. The service and `lagcast refine` both go through here."""

from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.calendar import long_gaps
from lagcast.core.results.forecasts import Key, Submission
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.evaluation import own_forecasts, trust
from lagcast.evaluation.own_forecasts import OwnForecast, Vintage
from lagcast.evaluation.proposals import SOURCES, Learned, Proposal
from lagcast.evaluation.scores import Targets
from lagcast.evaluation.trust import Adjustment
from lagcast.methods.base import Model
from lagcast.pipeline.task import Task

if TYPE_CHECKING:  # It loads torch.
    from lagcast.methods.b2f.forecasters import Proposer

DUE_DAYS = 3  # before its date that a round is due, unless told
VERSION = 2  # Raise it when refined values or a `Step` change, so that stored ones are made again.


class Step(NamedTuple):
    """All that is worked out for one forecast. One that is only learned from has no adjustment."""

    own: OwnForecast
    learned: Learned
    adjustment: Adjustment | None = None

    def arrays(self) -> dict[str, Floats]:
        """All of it but the reason."""
        parts = {"own": self.own._asdict(), "learned": self.learned._asdict()}
        if made := self.adjustment:
            shares = np.array(list(made.shares.values()))
            parts["made"] = {"medians": made.medians, "quantiles": made.quantiles, "shares": shares}
        return {f"{part}.{name}": array for part, arrays in parts.items() for name, array in arrays.items()}

    @classmethod
    def of(cls, arrays: Mapping[str, Floats], reason: str | None) -> "Step":
        own = OwnForecast(*(arrays[f"own.{name}"] for name in OwnForecast._fields))
        learned = Learned(*(arrays[f"learned.{name}"] for name in Learned._fields))
        if "made.shares" not in arrays:
            return cls(own, learned)
        shares = dict(zip(SOURCES, arrays["made.shares"].tolist(), strict=True))
        return cls(own, learned, Adjustment(arrays["made.medians"], arrays["made.quantiles"], shares, reason))


@dataclass
class Refining:
    settings: Settings
    history: History
    submissions: Sequence[Submission]  # by round
    due_days: int
    done: MutableMapping[Key, Step] = field(default_factory=dict)
    variant: Mapping[str, Any] = field(default_factory=dict)  # for experiments: the fields of `b2f.network.Parts`

    def __post_init__(self) -> None:
        self.task = Task(self.settings, "b2f", 1)
        self.task.spec.load()
        self.targets = Targets(self.history, self.settings, 1)
        self._proposals: dict[tuple[Key, bool], Proposal] = {}
        self._models: dict[tuple[int, frozenset[str]], Model] = {}

    def refine(self, wanted: Sequence[Submission]) -> Iterator[tuple[Submission, Adjustment]]:
        steps = self.steps(wanted)
        for sent in wanted:
            while not (adjustment := self._adjustment(sent)):
                next(steps)
            yield sent, adjustment

    def steps(self, wanted: Sequence[Submission]) -> Iterator[tuple[Submission, Step]]:
        """Those that the wanted forecasts rest on and that are not done yet, oldest first.

        A forecast's earlier rounds all need Lagcast's own forecast, and those of its season must be refined too.
        """
        to_refine = {past.key for sent in wanted for past in self._season(sent) if not self._adjustment(past)}
        to_read = {past.key for sent in wanted for past in self._up_to(sent)} - self.done.keys()
        waiting = [sent for sent in self.submissions if sent.key in to_refine or sent.key in to_read]
        days = np.unique([day for sent in waiting if (day := self._vintage_for(sent)) is not None])
        vintages, forecasters = own_forecasts.vintages(self.targets, days), frozenset(model for model, _ in to_refine)
        for day, same_vintage in groupby(waiting, self._vintage_for):
            vintage = None if day is None else next(vintages)
            for round, same_round in groupby(same_vintage, lambda sent: sent.round):
                proposer = None
                for sent in same_round:
                    own = vintage.forecast(sent) if vintage else OwnForecast.none(sent)
                    self.done[sent.key] = Step(own, Learned.none(sent))
                    if sent.key in to_refine:
                        proposer = proposer or self._proposer(round - self.due_days, forecasters)
                        self.done[sent.key] = self._refined(sent, proposer, vintage)
                    yield sent, self.done[sent.key]

    def _refined(self, sent: Submission, proposer: "Proposer", vintage: Vintage | None) -> Step:
        rounds, own = self._up_to(sent), self.done[sent.key].own
        learned = Learned(*proposer.propose(rounds, self.due_days, self._guides(rounds)))
        proposal = replace(self._proposal(sent, with_learned=False), learned=learned)
        first = len(rounds) - len(self._season(sent))
        earlier = [
            self._as_it_looks(past, vintage, is_new=number >= first)
            for number, past in enumerate(rounds[:-1])
            if vintage and number >= first - trust.RECORD
        ]
        return Step(own, learned, trust.adjust(proposal, earlier))

    def _as_it_looks(self, past: Submission, vintage: Vintage, is_new: bool) -> trust.Earlier:
        before = replace(past, dates=self.settings.shifted(past.dates, -1))
        outcome = vintage.outcomes(past)
        rose = bool(np.nansum(outcome - vintage.outcomes(before)) > 0)
        return trust.Earlier(self._proposal(past, is_new), self._adjustment(past) if is_new else None, outcome, rose)

    def _proposal(self, sent: Submission, with_learned: bool) -> Proposal:
        """What was learned of a forecaster in one season is no evidence in the next."""
        if (key := (sent.key, with_learned)) not in self._proposals:
            own, learned, _ = self.done[sent.key]
            learned = learned if with_learned else Learned.none(sent)
            ceiling = 1 if self.settings.kind == "fraction" else np.inf
            self._proposals[key] = Proposal(sent, own, learned, self.settings.combine, ceiling)
        return self._proposals[key]

    def _guides(self, submissions: Sequence[Submission]) -> dict[Key, Floats]:
        return {sent.key: self._proposal(sent, with_learned=False).guides for sent in submissions}

    def _proposer(self, due: int, forecasters: frozenset[str]) -> "Proposer":
        """Out of sample: with the networks of the cut-off before a round was due, and the data of that day."""
        from lagcast.methods.b2f.forecasters import MIN_ROUNDS, Proposer, fit
        from lagcast.methods.b2f.network import Parts

        if (key := (cutoff := self.task.cutoff(due), forecasters)) not in self._models:
            past = [sent for sent in self.submissions if sent.model in forecasters and sent.key in self.done]
            past = [sent for sent in past if sent.round - self.due_days < cutoff]
            then = self.task.triangle(self.history, cutoff)
            can_fit = len(past) >= MIN_ROUNDS and then.series
            model = fit(then, past, self.due_days, Parts(**self.variant), self._guides(past)) if can_fit else Model()
            self._models = {key: model}
        return Proposer(self._models[key], self.task.triangle(self.history, due))

    def _adjustment(self, sent: Submission) -> Adjustment | None:
        return self.done[sent.key].adjustment if sent.key in self.done else None

    def _vintage_for(self, sent: Submission) -> int | None:
        """The newest that was out when it was due."""
        position = np.searchsorted(self.history.vintages, sent.round - self.due_days, side="right")
        return int(self.history.vintages[position - 1]) if position else None

    def _season(self, last: Submission) -> list[Submission]:
        """Its forecaster's rounds since the last long pause."""
        rounds = self._up_to(last)
        return rounds[int(long_gaps(np.array([sent.round for sent in rounds]), self.settings.step).max(initial=0)) :]

    def _up_to(self, last: Submission) -> list[Submission]:
        return [sent for sent in self._by_model[last.model] if sent.round <= last.round]

    @cached_property
    def _by_model(self) -> dict[str, list[Submission]]:
        by_model: dict[str, list[Submission]] = {}
        for sent in self.submissions:
            by_model.setdefault(sent.model, []).append(sent)
        return by_model
