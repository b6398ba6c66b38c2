"""The default: a mixture of members that fail differently, weighted by how each has done against later vintages.

docs/methods/auto.md has the equations.
"""

import numpy as np

from lagcast.core import nowcast
from lagcast.core.arrays import Floats, Ints, divide
from lagcast.core.calendar import cutoff
from lagcast.core.nowcast import MEDIAN
from lagcast.core.triangle import Triangle
from lagcast.methods import ladder
from lagcast.methods.auto import analogues, regression, weights
from lagcast.methods.auto.members import Members
from lagcast.methods.auto.regression import HANDICAP as HANDICAP
from lagcast.methods.auto.regression import LEVELS as LEVELS
from lagcast.methods.auto.regression import NEGLIGIBLE as NEGLIGIBLE
from lagcast.methods.auto.regression import SHARPNESS as SHARPNESS
from lagcast.methods.base import Model, Prediction, usual_memory
from lagcast.methods.checks import Checks
from lagcast.methods.ladder import dependence
from lagcast.methods.ladder.calibration import Calibration
from lagcast.methods.ladder.carry import Carry
from lagcast.methods.ladder.record import Record
from lagcast.methods.plausible import Range
from lagcast.methods.recalibration import TAIL
from lagcast.methods.scale import from_log, offsets, to_log

CHECKED = np.searchsorted(nowcast.LEVELS, [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
SEEN_DAYS = {"day": 28, "week": 26 * 7}  # of finished dates that are checked too
YOUNG_DAYS = {"day": 3, "week": 14}  # Younger reports are mostly a matter of growth, and have weights of their own.
OTHER_AGE = 0.3  # what a check of an older report counts for a younger one, and the reverse
PRIOR = {"report": 0, "ladder": 3, "ladder_by_analogues": 2, "arrivals": 2, "analogues": 1}
"""The ladder's estimate is the report itself until revisions have been seen, so the report needs no prior weight."""
NEARLY_FINISHED = 0.75  # of the target lag. Only dates this old show how wide an interval must be.
LATE = 0.25  # of all revision. If more than this comes late, the members that learn from targets count alike.
WIDENING = 1.15, 1.6  # of the 95% interval. Errors that are only partly in favour thin tails, so it is never 1.

memory = usual_memory


def fit(triangle: Triangle, window: int) -> Model:
    offset, settings = offsets(triangle), triangle.settings
    carry = Carry.to_put_down(triangle, window, settings.target_lag + SEEN_DAYS[settings.cadence] - settings.min_lag)
    record = Record.of(triangle, window, offset, carry)
    calibration = Calibration.fit(record, nowcast.LEVELS, triangle.as_of)
    forest = analogues.fit(analogues.Likeness(record, offset, carry), calibration.residuals(record))
    helper = regression.fit(triangle, window, record)
    parts = {"ladder": calibration._asdict(), "analogues": forest, "regression": helper.arrays}
    arrays = {f"{name}.{key}": array for name, part in parts.items() for key, array in part.items()}
    arrays |= {"dependence": dependence.fit(record, calibration)} | carry.arrays
    members = {"ladder": ladder.summary(record, calibration), **helper.summary["members"]}
    members |= {"analogues": {"trees": len(forest["roots"]), "leaves": len(forest["draws"])}} if forest else {}
    return Model(triangle.series, arrays, helper.summary | {"members": members})


def predict(model: Model, triangle: Triangle, window: int) -> Prediction:
    offset, settings, carry = offsets(triangle), triangle.settings, Carry.taken_up(model, triangle)
    record, learned = Record.of(triangle, window, offset, carry), model.part("ladder").arrays
    calibration = Calibration(**learned) if learned else Calibration.default(record, nowcast.LEVELS)
    likeness, forest = analogues.Likeness(record, offset, carry), model.part("analogues").arrays
    members = Members(likeness, offset, calibration, forest, Range.of(triangle, window))

    k = triangle.open_lags - settings.min_lag
    today = members.at(record.triangle.open, k, np.arange(len(nowcast.LEVELS)))
    if triangle.is_slow and is_revised_late(record.triangle, likeness.logs):
        equal = np.array([name not in ("report", "arrivals") for name in today])
        shares, wider = np.broadcast_to(equal / equal.sum(), (len(offset), len(k), len(today))), WIDENING[0]
    else:
        shares, wider = _checked(triangle.since(carry.cut + carry.skips.recorded), members, today, k)
    today["ladder"] = regression.blended(today["ladder"], model.part("regression"), triangle, window, offset)
    mixed = np.sort(np.einsum("srm,msrq->srq", shares, np.array(list(today.values()))))
    mixed = mixed[..., MEDIAN, None] + (1 + (wider - 1) * TAIL) * (mixed - mixed[..., MEDIAN, None])
    quantiles = from_log(mixed, offset[:, None, None])
    return ladder.with_statuses(triangle, np.round(quantiles) if settings.kind == "count" else quantiles)


def is_revised_late(triangle: Triangle, logs: Floats) -> bool:
    """Whether much of the revision comes in the second half of the target lag, as with a yearly benchmark.

    A check against a later vintage cannot see that part, and would favour leaving the report alone.
    """
    target = triangle.settings.target_lag - triangle.settings.min_lag
    is_out = triangle.observed[..., :target] & np.isfinite(triangle.values[..., :target])
    first = is_out.argmax(axis=2)[..., None]
    whole, late = (
        np.abs(logs[..., target] - np.take_along_axis(logs, k, axis=2)[..., 0]) for k in (first, (first + target) // 2)
    )
    used = triangle.watched & is_out.any(axis=2) & np.isfinite(whole + late)
    return bool(late[used].sum() > LATE * whole[used].sum())


def _checked(triangle: Triangle, members: Members, today: dict[str, Floats], k: Ints) -> tuple[Floats, float]:
    """The (S, R, members) weights, and how much wider the mixture's 95% interval must be."""
    settings = triangle.settings
    checks = Checks.of(triangle, SEEN_DAYS[settings.cadence])
    targets = to_log(members.likeness.record.triangle.targets, members.offset[:, None])
    past = np.array(list(members.at(checks.t, checks.k, CHECKED).values()))
    outcomes = checks.outcomes(triangle, targets, stand_in(today))
    loss = weights.losses(past, nowcast.LEVELS[CHECKED], outcomes)
    is_seen = triangle.references[checks.t] + settings.target_lag <= cutoff(triangle.as_of, settings.retrain_days)
    prior, edge = np.array([PRIOR[name] for name in today]), YOUNG_DAYS[settings.cadence] - settings.min_lag

    def for_age(is_young: bool) -> Floats:
        counts_for = checks.stands_for * np.where((checks.k < edge) == is_young, 1, OTHER_AGE)
        return weights.choose(loss, weights.Evidence(checks.t, counts_for, is_seen), prior / prior.sum())[:, None]

    young, old = for_age(True), for_age(False)
    mixed = np.einsum("srm,msrq->srq", np.where((checks.k < edge)[:, None], young, old), past)
    late = np.where(
        triangle.references[checks.t] <= triangle.as_of - NEARLY_FINISHED * settings.target_lag, outcomes, np.nan
    )
    low, median, high = np.moveaxis(mixed[..., ::3], -1, 0)
    wider = max(widening(low, median, high, np.where(part, late, np.nan)) for part in (is_seen, ~is_seen))
    return np.where((k < edge)[:, None], young, old), wider


def widening(low: Floats, median: Floats, high: Floats, outcomes: Floats) -> float:
    """The factor by which intervals that have any width must be stretched, to hold 95% of the outcomes."""
    needed = divide(np.abs(outcomes - median), np.where(outcomes > median, high - median, median - low) - 1e-6)
    needed = needed[np.isfinite(needed)]
    return float(np.clip(WIDENING[0] * np.quantile(needed, 0.95) if len(needed) else 0, *WIDENING))


def stand_in(today: dict[str, Floats]) -> Floats:
    """(S, R) what open dates are checked against: the middle of three members' medians.

    Against its own median, a member that keeps expecting a revision which never comes would look right.
    """
    three = today["report"], today["ladder"], today.get("analogues", today["ladder"])
    return np.median([quantiles[..., MEDIAN] for quantiles in three], axis=0)
