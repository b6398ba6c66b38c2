"""How much of a proposed correction is applied. docs/forecasts.md gives the reasons for each rule.

A correction has a `level`, which moves all of a round's series alike, and a `pattern`, which moves them against
each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, divide
from lagcast.core.results.forecasts import SEVERAL, Submission

RECORD = 20  # past rounds that decide how far a correction is trusted
MIN_RECORD = 8  # Fewer can all lie on one rise of a wave, where "higher" is always right.
MIN_PHASE = 3  # of them that rose, and that fell
HALF_LIFE = 6  # rounds
FACTORS = np.linspace(0, 1, 21)
ALLOWANCE = 0.007  # of a season's errors so far. Corrections may put that at risk, and whatever they have gained.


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


def trust(errors: Floats, fewest: int = MIN_RECORD) -> float:
    """The factor that would have done best, cut back as far as its gain could be chance.

    `errors` is (rounds, FACTORS), oldest first. Rounds count by their relative error, and recent ones most.
    """
    if len(errors) < fewest:
        return 0.0
    gains = 1 - (errors + 1e-12) / (errors[:, :1] + 1e-12)
    weights = 0.5 ** (np.arange(len(gains))[::-1] / HALF_LIFE)
    weights /= weights.sum()
    best = int((weights @ gains).argmax())
    gain = weights @ gains[:, best]
    standard_error = np.sqrt(weights**2 @ (gains[:, best] - gain) ** 2) + 1e-9
    return round(float(FACTORS[best] * np.clip(gain / standard_error / 2, 0, 1)), 3)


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
