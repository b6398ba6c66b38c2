"""The members' weights for today's vintage, and how much wider their average's tails must be.

`members` maps each name to its (S, R, LEVELS) quantiles for the open dates, on the log scale.
"""

import numpy as np

from lagcast.calibration import stacking
from lagcast.calibration.retrospective import Retrospective
from lagcast.core.arrays import Bools, Floats, Ints, divide
from lagcast.core.calendar import cutoff
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.signal import Settings
from lagcast.core.triangle import Triangle
from lagcast.methods.auto.members import Ensemble
from lagcast.numerics.scale import to_log

SCORED_LEVELS = np.searchsorted(LEVELS, [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
IN_SAMPLE_DAYS = {"day": 28, "week": 26 * 7}  # of finished dates that are scored too
YOUNG_DAYS = {"day": 3, "week": 14}  # Younger reports are mostly a matter of growth, and have weights of their own.
OTHER_AGE_WEIGHT = 0.3  # what the score of an older report counts for a younger one, and the reverse
PRIOR_WEIGHTS = {"report": 0, "ladder": 3, "ladder_by_forest": 2, "negative_binomial": 2, "quantile_forest": 1}
"""The ladder's estimate is the report itself until revisions have been seen, so the report needs no prior weight."""
NEARLY_FINISHED = 0.75  # of the target lag. Only dates this old show how wide an interval must be.
LATE_SHARE = 0.25  # of all revision. If more than this comes late, the members that learn from targets count alike.
TAIL_FACTOR_RANGE = 1.15, 1.6  # Errors that are only partly in favour thin tails, so it is never 1.


def choose(triangle: Triangle, ensemble: Ensemble, members: dict[str, Floats]) -> tuple[Floats, float]:
    """The (S, R, members) weights, and the factor that widens the 95% interval."""
    recorded = ensemble.features.record.triangle
    if triangle.is_slow and is_revised_late(recorded, ensemble.features.logs):
        learns = np.array([name not in ("report", "negative_binomial") for name in members])
        return np.tile(learns / learns.sum(), (len(triangle.series), len(triangle.open), 1)), TAIL_FACTOR_RANGE[0]
    return _stacked(triangle.since(len(triangle.references) - len(recorded.references)), ensemble, members)


def _stacked(triangle: Triangle, ensemble: Ensemble, members: dict[str, Floats]) -> tuple[Floats, float]:
    """By the members' retrospective nowcasts of earlier reports."""
    settings = triangle.settings
    cells = Retrospective.of(triangle, IN_SAMPLE_DAYS[settings.cadence])
    past = np.array(list(ensemble.at(cells.t, cells.k, SCORED_LEVELS).values()))
    targets = to_log(ensemble.features.record.triangle.targets, ensemble.offset[:, None])
    outcomes = cells.outcomes(triangle, targets, proxy_target(members))
    loss = stacking.pinball_losses(past, LEVELS[SCORED_LEVELS], outcomes)

    dates, lags = triangle.references[cells.t], triangle.lags[cells.k]
    is_in_sample = dates + settings.target_lag <= cutoff(triangle.as_of, settings.retrain_days)
    prior = np.array([PRIOR_WEIGHTS[name] for name in members])
    evidence = stacking.Evidence(cells.t, cells.sampling_weight, is_in_sample)
    by_age = weights_by_age(loss, evidence, is_young(lags, settings), prior / prior.sum())

    def weights_at(lags: Ints) -> Floats:
        young, old = by_age
        return np.where(is_young(lags, settings)[:, None], young[:, None], old[:, None])

    average = quantile_average(weights_at(lags), past)
    low, median, high = average[..., 0], average[..., len(SCORED_LEVELS) // 2], average[..., -1]
    is_nearly_finished = dates <= triangle.as_of - NEARLY_FINISHED * settings.target_lag
    factors = [
        tail_factor(low, median, high, np.where(is_nearly_finished & is_used, outcomes, np.nan))
        for is_used in (is_in_sample, ~is_in_sample)
    ]
    return weights_at(triangle.open_lags), max(factors)


def is_young(lags: Ints, settings: Settings) -> Bools:
    return lags < YOUNG_DAYS[settings.cadence]


def weights_by_age(loss: Floats, evidence: stacking.Evidence, is_young: Bools, prior: Floats) -> tuple[Floats, Floats]:
    """(S, members) for young reports, and for old ones. Each is stacked mostly on the cells of its own age."""

    def stacked_on(is_own_age: Bools) -> Floats:
        weight = evidence.weight * np.where(is_own_age, 1, OTHER_AGE_WEIGHT)
        return stacking.fit_weights(loss, evidence._replace(weight=weight), prior)

    return stacked_on(is_young), stacked_on(~is_young)


def quantile_average(weights: Floats, quantiles: Floats) -> Floats:
    """(S, cells, levels) from (S, cells, members) weights and (members, S, cells, levels) quantiles."""
    return np.einsum("srm,msrq->srq", weights, quantiles)


def proxy_target(members: dict[str, Floats]) -> Floats:
    """(S, R) what stands in for an open date's target: the middle of three members' medians.

    Against its own median, a member that keeps expecting a revision which never comes would look right.
    """
    three = members["report"], members["ladder"], members.get("quantile_forest", members["ladder"])
    return np.median([quantiles[..., MEDIAN] for quantiles in three], axis=0)


def tail_factor(low: Floats, median: Floats, high: Floats, outcomes: Floats) -> float:
    """The factor by which intervals that have any width must be stretched, to hold 95% of the outcomes."""
    half_width = np.where(outcomes > median, high - median, median - low)
    needed = divide(np.abs(outcomes - median), half_width - 1e-6)
    needed = needed[np.isfinite(needed)]
    least, most = TAIL_FACTOR_RANGE
    return float(np.clip(least * np.quantile(needed, 0.95), least, most)) if len(needed) else least


def is_revised_late(triangle: Triangle, logs: Floats) -> bool:
    """Whether much of the revision comes in the second half of the target lag, as with a yearly benchmark.

    A later vintage cannot yet show that part, so stacking would favour leaving the report alone.
    """
    target = triangle.settings.target_lag - triangle.settings.min_lag
    is_out = triangle.observed[..., :target] & np.isfinite(triangle.values[..., :target])
    first = is_out.argmax(axis=2)[..., None]

    def revision_since(k: Ints) -> Floats:
        return np.abs(logs[..., target] - np.take_along_axis(logs, k, axis=2)[..., 0])

    whole, late = revision_since(first), revision_since((first + target) // 2)
    used = triangle.watched & is_out.any(axis=2) & np.isfinite(whole + late)
    return bool(late[used].sum() > LATE_SHARE * whole[used].sum())
