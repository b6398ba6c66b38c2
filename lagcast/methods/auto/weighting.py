"""The reports that a nowcast is made for, and the weights that the earlier ones among them decide.

Each stage works on earlier reports and on today's alike, so what is checked is what is served. Arrays are on the log
scale, with the earlier reports' cells first and then today's R.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lagcast.calibration import stacking
from lagcast.calibration.retrospective import Retrospective
from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.core.calendar import cutoff
from lagcast.core.quantiles import LEVELS, MEDIAN
from lagcast.core.triangle import Triangle
from lagcast.numerics.scale import to_log

SCORED_LEVELS = np.searchsorted(LEVELS, [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
IN_SAMPLE_DAYS = {"day": 28, "week": 26 * 7}  # of finished dates that are scored too
YOUNG_DAYS = {"day": 3, "week": 14}  # from a date's first report. So young a report has weights of its own.
OTHER_AGE_WEIGHT = 0.3  # what the score of an older report counts for a younger one, and the reverse
PRIOR_DATES = 8  # With reports of their own age on this many dates, what is learned counts as much as its prior.
PRIOR_WEIGHTS = {
    "report": 0,  # The ladder's estimate is the report itself until revisions have been seen.
    "ladder": 3,
    "ladder_by_forest": 2,
    "negative_binomial": 2,
    "quantile_forest": 1,
    "ladder_by_companions": 8,  # It is a member only where it has already beaten the ladder.
}


@dataclass(frozen=True)
class Cells:
    triangle: Triangle  # summed over the window
    offset: Floats
    earlier: Retrospective

    @classmethod
    def of(cls, triangle: Triangle, offset: Floats) -> "Cells":
        return cls(triangle, offset, Retrospective.of(triangle, IN_SAMPLE_DAYS[triangle.settings.cadence]))

    @cached_property
    def t(self) -> Ints:
        return np.append(self.earlier.t, self.triangle.open)

    @cached_property
    def k(self) -> Ints:
        return np.append(self.earlier.k, self.triangle.open_lags - self.triangle.settings.min_lag)

    @property
    def past(self) -> slice:
        return slice(len(self.earlier.t))

    @property
    def today(self) -> slice:
        return slice(len(self.earlier.t), None)

    @cached_property
    def is_young(self) -> Bools:
        """(cells,)"""
        triangle = self.triangle
        youngest = triangle.open_lags[triangle.has_report.any(axis=0)].min(initial=triangle.settings.target_lag)
        return triangle.lags[self.k] < youngest + YOUNG_DAYS[triangle.settings.cadence]

    @property
    def ages(self) -> tuple[Bools, Bools]:
        return self.is_young, ~self.is_young

    @cached_property
    def is_in_sample(self) -> Bools:
        """(earlier cells,) those whose targets the members were fitted on."""
        triangle, settings = self.triangle, self.triangle.settings
        return triangle.references[self.earlier.t] + settings.target_lag <= cutoff(
            triangle.as_of, settings.retrain_days
        )

    def outcomes(self, proxies: Floats) -> Floats:
        """(S, earlier cells) the target where it is out, and else its (S, R) proxy. NaN if there was no report."""
        return self.earlier.outcomes(self.triangle, to_log(self.triangle.targets, self.offset[:, None]), proxies)

    def of_today(self, array: Floats) -> Floats:
        """(S, R, ...) from (S, cells, ...)."""
        return array[:, self.today]

    def by_age(self, weight: Floats) -> Floats:
        """(S, 2) of the newest open date and of the oldest, from (S, cells)."""
        return self.of_today(weight)[:, [-1, 0]]

    def evidence(self, is_used: Bools) -> float:
        """How many times more those (S, earlier cells) count than a prior, by their dates. After a pause it is 0."""
        return len(np.unique(self.earlier.t[is_used.any(axis=0)])) / PRIOR_DATES

    def stacked(self, loss: Floats, outcomes: Floats, prior: Floats) -> Floats:
        """(S, cells, members) from the (C, S, earlier cells) losses.

        That zeros have stayed zeros says nothing of how a report with cases will grow. So they count only for zeros.
        """
        is_zero = self.triangle.zero_filled[:, self.t, self.k] == 0
        weights = self._stacked_by_age(loss, np.isfinite(outcomes) & ~is_zero[:, self.past], prior)
        if is_zero.any():
            return np.where(is_zero[..., None], self._stacked_by_age(loss, np.isfinite(outcomes), prior), weights)
        return weights

    def _stacked_by_age(self, loss: Floats, is_used: Bools, prior: Floats) -> Floats:
        """Each age is judged mostly on its own reports, among those (S, earlier cells)."""
        loss = loss * is_used

        def of_age(is_own: Bools) -> Floats:
            weight = self.earlier.sampling_weight * np.where(is_own, 1, OTHER_AGE_WEIGHT)
            learned = stacking.fit_weights(loss, stacking.Evidence(self.earlier.t, weight, self.is_in_sample), prior)
            odds = self.evidence(is_own & is_used) ** 2  # So half a year of weeks can rule a member out.
            return (prior + odds * learned) / (1 + odds)

        young, old = (of_age(is_own[self.past]) for is_own in self.ages)
        return np.where(self.is_young[:, None], young[:, None], old[:, None])


def member_weights(cells: Cells, members: dict[str, Floats], outcomes: Floats) -> Floats:
    """(S, cells, members) for the members' (S, cells, LEVELS) quantiles."""
    past = np.array([quantiles[:, cells.past, SCORED_LEVELS] for quantiles in members.values()])
    shares = np.array([PRIOR_WEIGHTS[name] for name in members])
    return cells.stacked(
        stacking.pinball_losses(past, LEVELS[SCORED_LEVELS], outcomes), outcomes, shares / shares.sum()
    )


def quantile_average(weights: Floats, quantiles: Floats) -> Floats:
    """(S, cells, levels) from (S, cells, members) weights and (members, S, cells, levels) quantiles."""
    return np.einsum("srm,msrq->srq", weights, quantiles)


def proxy_target(members: dict[str, Floats]) -> Floats:
    """(S, cells) what stands in for an open date's target: the middle of three members' medians.

    Against its own median, a member that keeps expecting a revision which never comes would look right.
    """
    three = members["report"], members["ladder"], members.get("quantile_forest", members["ladder"])
    return np.median([quantiles[..., MEDIAN] for quantiles in three], axis=0)
