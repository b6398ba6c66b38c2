"""How much of each proposed correction is made. docs/forecasts.md gives the reasons for each rule.

The medians are corrected first, and judged by their absolute error. Then the spread is, by the weighted interval score.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Bools, Floats, divide, filled, nan_mean, pinball
from lagcast.core.results.forecasts import Submission
from lagcast.evaluation.proposals import BACKFILL, BIAS, SOURCES, Part, Proposal, Source

RECORD = 20  # past rounds that decide how far a correction is trusted
MIN_ROUNDS = 3  # of them, for the combination
MIN_NEW_ROUNDS = 2  # of this season, before earlier ones count again
MIN_RECORD = 8  # for the other parts. Fewer can all lie on one rise, where "higher" is always right.
MIN_PHASE = 3  # of those that rose, and that fell
HALF_LIFE = 6  # rounds
FACTORS = np.linspace(0, 1, 21)
CLEAR = 2  # standard errors, over which a share grows from nothing to the best one
SETBACK = 1.5  # times a round's error. A part that would have done so badly must prove itself anew.
ALLOWANCE = 0.03  # of a season's errors so far. Corrections may put that at risk, and whatever they have gained.
STAKE = 0.5  # of what is left of that, which one round may put at risk
OTHER_UNIT = 20  # times. A forecaster who is mostly that far from Lagcast is not forecasting the same quantity.
AT_THE_MEDIAN = np.array([0.5])


class Adjustment(NamedTuple):
    """A refined forecast."""

    medians: Floats  # (rows,)
    quantiles: Floats  # (rows, levels)
    shares: dict[Source, float]  # of each source's proposal that was made. Of several parts, it is the largest.
    reason: str | None  # why none was

    @property
    def factor(self) -> float:
        return max(self.shares.values())

    @classmethod
    def none(cls, proposal: Proposal, reason: str | None) -> "Adjustment":
        return cls(proposal.sent.medians, proposal.sent.quantiles, dict.fromkeys(SOURCES, 0.0), reason)

    def relative_to(self, sent: Submission) -> Floats:
        """The medians' change, as the paper's gamma. It is 0 for one that was 0."""
        return divide(self.medians * sent.medians, sent.medians**2, 1) - 1


class Earlier(NamedTuple):
    """One of a forecaster's earlier rounds, as it looks today."""

    proposal: Proposal
    adjustment: Adjustment | None  # None for a round of an earlier season
    outcome: Floats  # (rows,) NaN while it is not out
    rose: bool  # over the dates that are out


@dataclass(frozen=True)
class Trial:
    """A round's medians, or its quantiles around the corrected medians. Arrays are (rows, levels) on the log scale."""

    proposal: Proposal
    levels: Floats
    logs: Floats
    parts: dict[Part, Floats]
    made: Floats | None  # the change that was made, if it is of this season
    outcome: Floats
    rose: bool

    @classmethod
    def of_medians(cls, past: Earlier) -> "Trial":
        proposal, adjustment, outcome, rose = past
        made = proposal.logs_of(adjustment.medians[:, None]) - proposal.median_logs if adjustment else None
        return cls(proposal, AT_THE_MEDIAN, proposal.median_logs, proposal.shifts, made, outcome, rose)

    @classmethod
    def of_spread(cls, past: Earlier) -> "Trial":
        proposal, adjustment, outcome, rose = past
        medians = proposal.logs_of(adjustment.medians[:, None]) if adjustment else proposal.median_logs
        logs = medians + proposal.deviations
        made = filled(proposal.logs_of(adjustment.quantiles) - logs) if adjustment else None
        return cls(proposal, proposal.sent.levels, logs, proposal.spreads, made, outcome, rose)

    def loss(self, change: Floats | float) -> Floats:
        """(...) the WIS of the rows that are out, after (..., rows, levels) changes. Of medians it is their error."""
        losses = 2 * pinball(self.proposal.amounts_of(self.logs + change), self.levels, self.outcome)
        return (filled(losses).sum(axis=-1) / self._levels_given).sum(axis=-1)

    @property
    def is_complete(self) -> bool:
        dates = self.proposal.sent.dates
        return bool(np.isfinite(self.outcome[dates == dates.max()]).any())

    def tests(self, part: Part) -> bool:
        """Whether the part would have changed a row that is out."""
        return bool(self.parts[part][np.isfinite(self.outcome)].any())

    def losses(self, part: Part, on_top_of: Floats | float = 0) -> Floats:
        """(FACTORS,)"""
        return self.loss(on_top_of + FACTORS[:, None, None] * self.parts[part])

    @cached_property
    def _levels_given(self) -> Floats:
        return np.isfinite(self.logs).sum(axis=1)

    def worst_case(self, change: Floats) -> float:
        """What a change could add to the loss of the rows that are not out.

        A level can be wrong for all series at once. A pattern cannot, so its series' losses add up as independent ones.
        """
        moved = self.proposal.amounts_of(self.logs + change) - self.proposal.amounts_of(self.logs)
        moved[np.isfinite(self.outcome)] = 0
        if self.levels is not AT_THE_MEDIAN:
            return float(2 * nan_mean(pinball(moved, self.levels, np.zeros(len(moved)))).sum())
        level = self.proposal.amounts_of(self.logs + self.proposal.level_and_pattern(change)[0])
        level = (level - self.proposal.amounts_of(self.logs)) * np.isnan(self.outcome)[:, None]
        by_series = np.bincount(self.proposal.series_numbers, np.abs(moved - level)[:, 0])
        return float(np.abs(level).sum() + np.linalg.norm(by_series))


def adjust(proposal: Proposal, earlier: Sequence[Earlier]) -> Adjustment:
    """`earlier` is oldest first. It has all of this season's rounds, and enough before them to fill a record."""
    if obstacle := _obstacle(proposal, earlier):
        return Adjustment.none(proposal, obstacle)
    unknown, unchanged = np.full(len(proposal.sent.dates), np.nan), Adjustment.none(proposal, None)
    shift, shares, is_proven = _corrected(Trial.of_medians, Earlier(proposal, unchanged, unknown, False), earlier)
    shifted = unchanged._replace(medians=proposal.amounts_of(proposal.median_logs + shift)[:, 0])
    spread, more, is_proven_too = _corrected(Trial.of_spread, Earlier(proposal, shifted, unknown, False), earlier)
    if not (shares := shares | more):
        used_up = "Earlier corrections have used up what this season may risk."
        unproven = "No correction has clearly helped in the recent rounds."
        return Adjustment.none(proposal, used_up if is_proven or is_proven_too else unproven)
    side = np.sign(proposal.sent.levels - 0.5)  # Two spreads together must not take a quantile across the median.
    deviations = np.where(spread == 0, proposal.deviations, side * np.maximum(side * (proposal.deviations + spread), 0))
    by_source = {
        source: max((round(share, 3) for part, share in shares.items() if part.shown_as == source), default=0.0)
        for source in SOURCES
    }
    quantiles = proposal.amounts_of(proposal.median_logs + shift + deviations)
    # The way through the logs would blur the rows that nothing moved.
    is_moved = (np.abs(shift) + np.abs(spread)).any(axis=1, keepdims=True)
    return Adjustment(shifted.medians, np.where(is_moved, quantiles, proposal.sent.quantiles), by_source, None)


def _obstacle(proposal: Proposal, earlier: Sequence[Earlier]) -> str | None:
    scored = [past for past in earlier if np.isfinite(past.outcome).any()]
    if len(scored) < MIN_ROUNDS or not any(part.any() for part in (proposal.shifts | proposal.spreads).values()):
        return "Too few of its earlier rounds have an outcome, or its series have no recent report."
    if sum(past.adjustment is not None for past in scored) < MIN_NEW_ROUNDS:
        return f"Its record from earlier seasons counts again once {MIN_NEW_ROUNDS} rounds of this one have an outcome."
    theirs, ours = np.abs(proposal.sent.medians), np.abs(proposal.own.median)
    ratios = divide(theirs, ours)[(theirs * ours > 0) & (np.fmax(theirs, ours) > proposal.own.offset)]
    if len(ratios) and not 1 / OTHER_UNIT < np.median(ratios) < OTHER_UNIT:
        return f"Its values are over {OTHER_UNIT} times from the signal's. Check that both are in the same unit."
    return None


def _corrected(
    as_trial: Callable[[Earlier], Trial], now: Earlier, earlier: Sequence[Earlier]
) -> tuple[Floats, dict[Part, float], bool]:
    """The change to make, the share of each part in it, and whether any had earned one before the budget."""
    today, trials = as_trial(now), list(map(as_trial, earlier))
    record = [trial for trial in trials if np.isfinite(trial.outcome).any()][-RECORD:]
    shares, changes = earned_shares(today.parts, record)
    if not shares:
        return np.zeros(today.logs.shape), {}, False
    room = risk_budget([trial for trial in trials if trial.made is not None]) + carried_gains(record, changes)
    return *within_budget(today, shares, STAKE * room), True


def carried_gains(record: Sequence[Trial], changes: Sequence[Floats]) -> float:
    """What today's shares would have gained in the record's earlier seasons.

    It counts once a round of this season is out to its last horizon, since the near ones say little of the far ones.
    """
    if not any(trial.made is not None and trial.is_complete for trial in record):
        return 0.0
    old = ((trial, change) for trial, change in zip(record, changes, strict=True) if trial.made is None)
    return max(sum(float(trial.loss(0) - trial.loss(change)) for trial, change in old), 0)


def within_budget(today: Trial, shares: dict[Part, float], room: float) -> tuple[Floats, dict[Part, float]]:
    """Each part in turn gets as much of its share as the room allows, so that a late one crowds none out."""
    change, allowed, risk = np.zeros(today.logs.shape), {}, 0.0
    for part, share in shares.items():
        added = today.worst_case(change + share * today.parts[part]) - risk
        share *= 1 if added <= 0 else np.clip((room - risk) / added, 0, 1)
        if share >= 0.001:
            change, allowed[part] = change + share * today.parts[part], float(share)
            risk = today.worst_case(change)
    return change, allowed


def earned_shares(parts: dict[Part, Floats], record: Sequence[Trial]) -> tuple[dict[Part, float], list[Floats]]:
    """Forward stagewise: each part is judged on top of those before it. Also what all would have changed then."""
    shares, changes = {}, [np.zeros(trial.logs.shape) for trial in record]
    loser = _worse_explanation(record) if {BACKFILL, BIAS} <= parts.keys() else None
    for part in (part for part, change in parts.items() if change.any() and part != loser):
        tried = [n for n, trial in enumerate(record) if trial.tests(part)]
        if len(tried) < (MIN_ROUNDS if part.source == "combination" else MIN_RECORD):
            continue
        errors = np.array([record[n].losses(part, changes[n]) for n in tried])
        is_new, rose = np.array([(record[n].made is not None, record[n].rose) for n in tried]).T
        if share := _earned_share(part, errors, is_new, rose):
            shares[part] = share
            changes = [change + share * trial.parts[part] for change, trial in zip(changes, record, strict=True)]
    return shares, changes


def _worse_explanation(record: Sequence[Trial]) -> Part | None:
    """A forecaster who is too low may be misled by first reports, or be too low anyway. The better fit says which."""
    if len(both := [trial for trial in record if trial.tests(BACKFILL) and trial.tests(BIAS)]) < MIN_ROUNDS:
        return None
    return max(BACKFILL, BIAS, key=lambda part: np.sum([trial.losses(part) for trial in both], axis=0).min())


def _earned_share(part: Part, errors: Floats, is_new: Bools, rose: Bools) -> float:
    """`errors` is (rounds, FACTORS). It is the least that any of the rules allows."""
    # Combining forecasts usually helps. The other parts seldom do, so a gain that could be chance earns them nothing.
    share = trust(errors, MIN_ROUNDS, disregarded=0 if part.source == "combination" else CLEAR)
    if is_new.sum() < MIN_RECORD:  # Earlier seasons count only as far as this one bears them out.
        share = min(share, trust(errors[is_new], MIN_NEW_ROUNDS))
    if part.is_fitted and part.change == "level":  # A wave can turn, so it must have helped on the way up and down.
        share = min(share, trust(errors[rose], MIN_PHASE), trust(errors[~rose], MIN_PHASE))
    harm = divide(errors[:, np.searchsorted(FACTORS, share - 1e-9)], errors[:, 0], 1)
    if len(setbacks := np.flatnonzero(harm > SETBACK)):
        share = min(share, trust(errors[setbacks[-1] :], MIN_NEW_ROUNDS))
    return share


def trust(errors: Floats, fewest: int = MIN_RECORD, disregarded: float = 0) -> float:
    """The factor that would have done best, cut back as far as its gain, less some standard errors, could be chance.

    `errors` is (rounds, FACTORS), oldest first. A round's gain is relative to its error. Recent rounds count most, and
    each by the root of its error: a season's score is made in its large rounds, but one must not decide everything.
    """
    if len(errors) < max(fewest, 2):
        return 0.0
    errors = errors + 1e-12
    gains = 1 - errors / errors[:, :1]
    weights = 0.5 ** (np.arange(len(gains))[::-1] / HALF_LIFE) * np.sqrt(errors[:, 0])
    weights /= weights.sum()
    best = int((weights @ gains).argmax())
    gain = weights @ gains[:, best]
    variance = weights**2 @ (gains[:, best] - gain) ** 2 / (1 - weights @ weights + 1e-12)
    standard_errors = gain / (np.sqrt(variance) + 1e-9)
    return round(float(FACTORS[best] * np.clip((standard_errors - disregarded) / CLEAR, 0, 1)), 3)


def risk_budget(season: Sequence[Trial]) -> float:
    """The allowance and the gains so far, less all that is still at risk in forecasts with no outcome yet."""
    total = 0.0
    for trial in season:
        assert trial.made is not None
        sent, refined = float(trial.loss(0)), float(trial.loss(trial.made))
        total += ALLOWANCE * sent + sent - refined
        total -= trial.worst_case(trial.made) if np.isnan(trial.outcome).any() else 0
    return total
