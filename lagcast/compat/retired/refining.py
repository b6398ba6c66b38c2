"""How version 0.2 refined forecasts: by one factor for each row, which moved all of its quantiles alike."""

from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, divide
from lagcast.core.results.forecasts import SEVERAL, Submission
from lagcast.core.revisions.history import History
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.evaluation.refinement import Refining
from lagcast.evaluation.trust import ALLOWANCE, FACTORS, MIN_PHASE, MIN_RECORD, RECORD, trust
from lagcast.methods.base import Model

UNSURE = 0.1


class Past(NamedTuple):
    """An earlier round of the season, as it looks today."""

    sent: Submission
    gamma: Floats  # as proposed, out of sample
    applied: Floats
    outcome: Floats  # NaN while it is not out
    rose: bool  # over the dates that are out

    def errors(self, gamma: Floats) -> Floats:
        """(FACTORS,)."""
        return np.nansum(np.abs((1 + FACTORS[:, None] * gamma) * self.sent.medians - self.outcome), axis=1)


class Decision(NamedTuple):
    applied: Floats  # the refined forecast is `1 + applied` times the forecast
    reason: str | None  # why nothing is


def decide(one: Submission, gamma: Floats, season: Sequence[Past]) -> Decision:
    record = [past for past in season if past.gamma.any() and np.isfinite(past.outcome).any()][-RECORD:]
    if not gamma.any():
        return Decision(gamma, "Too few of its earlier rounds have an outcome, or its series have no recent report.")
    if len(record) < MIN_RECORD:
        reason = f"Its correction has been tried on {len(record)} rounds of this season, and {MIN_RECORD} are needed."
        return Decision(0 * gamma, reason)
    level, pattern = split(one, gamma)
    errors = np.array([[past.errors(part) for part in split(past.sent, past.gamma)] for past in record])
    level_errors, pattern_errors = errors[:, 0], errors[:, 1]  # (rounds, FACTORS)
    level_factor, reason = _level_factor(level_errors, np.array([past.rose for past in record]))
    applied = level_factor * level + trust(pattern_errors) * pattern
    if not applied.any():
        return Decision(applied, reason)
    share = min(max(budget(season), 0) / (at_risk(one, applied) + 1e-12), 1)
    return Decision(share * applied, None if share else "Earlier corrections have used up what this season may risk.")


def split(one: Submission, gamma: Floats) -> tuple[Floats, Floats]:
    """Into the level and the pattern. On each date, the pattern leaves the forecasts' sum as it is."""
    date, size = np.unique(one.dates, return_inverse=True)[1], np.abs(one.medians) * (gamma != 0)
    moved, total = (np.bincount(date, weights).astype(float) for weights in (gamma * size, size))
    level = divide(moved, total, 0)[date] * (gamma != 0)
    level = np.where(np.bincount(date)[date] >= SEVERAL, level, gamma)
    return level, np.where(np.abs(gamma - level) > 1e-9, gamma - level, 0)


def _level_factor(errors: Floats, rose: Floats) -> tuple[float, str]:
    """A wave can turn at any time, so a level must have helped both on the way up and on the way down."""
    factor = trust(errors)
    if not factor:
        return 0, "Its correction has not clearly helped in the recent rounds."
    for name, rounds in (("rising", errors[rose == 1]), ("falling", errors[rose == 0])):
        if not (factor := min(factor, trust(rounds, MIN_PHASE))):
            return 0, f"Its correction has not yet proved itself in rounds where the values were {name}."
    if (errors[-2:, np.searchsorted(FACTORS, factor - 1e-9)] > errors[-2:, 0]).any():
        return 0, "Its correction would have done harm in one of the last two rounds."
    return factor, ""


def budget(season: Sequence[Past]) -> float:
    """The allowance and the gains so far, less all that is still at risk in forecasts with no outcome yet."""
    total = 0.0
    for past in season:
        sent, refined = past.errors(past.applied)[[0, -1]]
        total += ALLOWANCE * sent + sent - refined - at_risk(past.sent, past.applied, np.isnan(past.outcome))
    return total


def at_risk(one: Submission, applied: Floats, rows: Floats | bool = True) -> float:
    """What a correction could add to the error. A level can be wrong for all series at once, unlike a pattern."""
    level, pattern = (np.abs(part * one.medians) * rows for part in split(one, applied))
    numbers = {key: number for number, key in enumerate(dict.fromkeys(one.series))}
    return float(level.sum() + np.linalg.norm(np.bincount([numbers[key] for key in one.series], pattern)))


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
    """Today's medians, in the terms of that version."""

    settings: Settings
    history: History
    submissions: Sequence[Submission]
    due_days: int
    gammas: MutableMapping[tuple[str, int], Floats] = field(default_factory=dict)
    decisions: MutableMapping[tuple[str, int], Decision] = field(default_factory=dict)
    variant: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._refining = Refining(self.settings, self.history, self.submissions, self.due_days, variant=self.variant)
        self.task, self.targets = self._refining.task, self._refining.targets

    def refine(self, wanted: Sequence[Submission]) -> Iterator[tuple[Submission, Refinement]]:
        undecided = self.decide(wanted)
        for sent in wanted:
            while (key := (sent.model, sent.round)) not in self.decisions:
                next(undecided)
            applied = self.decisions[key].applied
            yield sent, Refinement.of(sent, self.gammas.get(key, applied), applied)

    def decide(self, wanted: Sequence[Submission]) -> Iterator[tuple[Submission, Decision]]:
        for sent, step in self._refining.steps([sent for sent in wanted if sent.key not in self.decisions]):
            if step.adjustment and sent.key not in self.decisions:
                applied = step.adjustment.relative_to(sent)
                self.gammas.setdefault(sent.key, np.clip(step.learned.bias + step.learned.gamma, -0.95, 0.95))
                self.decisions[sent.key] = Decision(applied, step.adjustment.reason)
                yield sent, self.decisions[sent.key]


def corrections(model: Model, triangle: Triangle, submissions: Sequence[Submission], due_days: int) -> Floats:
    from lagcast.methods.b2f.forecasters import LARGEST, Proposer

    bias, gamma, _ = Proposer(model, triangle).propose(submissions, due_days)
    return np.clip(bias + gamma, -LARGEST, LARGEST)
