"""What a curve's next change is regressed on, and what is expected of each covariate before any data is seen."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide, filled, nan_mean, shifted
from lagcast.curve.panel import Panel
from lagcast.curve.trend import Process, State, persistence
from lagcast.numerics.smoothing import discounted_sum

USUAL_YEARS = 2  # the half-life of a series' mean, against which its height is measured
OWN_HALF_LIFE = 13  # steps, of a series' usual distance from the common curve
VOLATILITY_HALF_LIFE, VOLATILITY_PRIOR = 5, 2  # steps
MEAN_ABSOLUTE_SCORE = 0.8  # of a standard normal
SEASON_SMOOTHING = 1.0  # weeks, since no two seasons keep the same dates
LARGEST_EXCESS = 2.0  # over earlier years, on the log scale. A larger one is no reason to fall back faster.
EARLIER_WAVE = 0.4  # years. A peak that is more recent belongs to this wave.


class Term(NamedTuple):
    mean: float  # of its coefficient's prior
    deviation: float
    fading: float | None  # the rate at which its push fades from step to step; None if it is given for each horizon


TERMS = {
    "common_slope": Term(0.62, 0.12, 0.8),
    "own_slope": Term(1.0, 0.12, 0.4),
    "residual": Term(0.12, 0.12, 0.0),
    "rise": Term(0.4, 0.06, 0.8),
    "rise_at_height": Term(-0.27, 0.06, 0.9),
    "nearness_to_peak": Term(-0.055, 0.025, 0.9),
    "own_departure": Term(-0.09, 0.05, 0.85),
    "common_excess": Term(-0.035, 0.05, 0.9),
    "own_excess": Term(-0.055, 0.05, 0.7),
    "seasonal_slope": Term(-0.5, 0.06, 0.8),
    "common_season": Term(1.0, 0.12, None),
    "own_season": Term(0.37, 0.09, None),
    "calendar": Term(0.45, 0.18, None),
    "holidays": Term(0.0, 0.03, None),
}
"""docs/ahead.md says what each is, and how the priors were found."""


@dataclass(frozen=True)
class Covariates:
    """Of a panel at each of its steps, from what was known by then. Arrays are (S, T), or (1, T) if all share them."""

    common: State
    own: State
    processes: tuple[Process, Process]
    pushes: dict[str, Floats]  # the terms that fade
    courses: dict[str, Floats]  # (..., T + H) the terms whose change over the horizon is the covariate
    volatility: Floats  # the common curve's recent errors, over those that its process expects
    youth: Floats  # (T,) the share of a first year of history that is still lacking

    @classmethod
    def of(cls, panel: Panel, processes: tuple[Process, Process], year: float, holidays: Floats) -> "Covariates":
        """A `year` has that many steps. `holidays` (T + H,) counts those of each step, up to the last horizon."""
        curve, common, own = panel.filtered(processes, panel.logs)
        level, steps = common.level + own.level, len(holidays)
        as_it_was = level - panel.adjustment
        rise, noise = np.maximum(common.slope + own.slope, 0), 2 * np.sqrt(panel.chance)
        height = as_it_was - np.log(_running_mean(np.exp(as_it_was), USUAL_YEARS * year))
        youth = np.maximum(1 - np.isfinite(curve[0]).cumsum() / year, 0)
        earlier_peak = np.fmax.accumulate(shifted(as_it_was, max(round(EARLIER_WAVE * year), 1)), axis=1)

        smooth = _smoothed if year > 12 else np.asarray
        smooth_logs, smooth_curve = smooth(panel.logs), smooth(curve)
        usual_level, trust = _in_earlier_years(smooth(panel.logs - panel.adjustment), year, level.shape[1])
        excess = np.clip(filled(as_it_was - usual_level), -LARGEST_EXCESS, LARGEST_EXCESS) * trust
        season = _seasonal_course(smooth_curve, year, steps)
        pushes = {
            "common_slope": common.slope,
            "own_slope": own.slope,
            "residual": np.clip(panel.logs - level, -noise, noise)
            * divide(panel.chance, panel.chance + panel.doubt, 0),
            "rise": rise,
            "rise_at_height": rise * np.maximum(height - youth, 0),  # A few quiet months make any wave look high.
            "nearness_to_peak": np.clip(as_it_was - earlier_peak + 1, 0, 1.5) * (trust > 0),
            "own_departure": own.level - _running_mean(own.level, OWN_HALF_LIFE),
            "common_excess": excess.mean(axis=0, keepdims=True),
            "own_excess": excess - excess.mean(axis=0),
            "seasonal_slope": (season - shifted(season, 2))[:, : level.shape[1]] / 2,
        }
        courses = {
            "common_season": season,
            "own_season": _seasonal_course(smooth_logs - smooth_curve, year, steps),
            "calendar": _seasonal_course(curve - smooth_curve, year, steps),
            "holidays": holidays[None],
        }
        surprise = np.minimum(np.abs(common.innovation), 4) / MEAN_ABSOLUTE_SCORE
        volatility = _running_mean(surprise, VOLATILITY_HALF_LIFE, VOLATILITY_PRIOR)
        pushes = {name: filled(push) for name, push in pushes.items()}
        return cls(common, own, processes, pushes, courses, volatility, youth)

    @property
    def level(self) -> Floats:
        return self.common.level + self.own.level

    def design(self, t: Ints, horizon: int) -> Floats:
        """(S, origins, TERMS) for the change from the level at each of the steps `t`."""
        columns = np.empty((len(self.own.level), len(t), len(TERMS)))
        for column, (name, term) in enumerate(TERMS.items()):
            if term.fading is None:
                columns[..., column] = self.courses[name][:, t + horizon] - self.courses[name][:, t]
            else:
                columns[..., column] = self.pushes[name][:, t] * persistence(term.fading, horizon)
        return columns


def _running_mean(values: Floats, half_life: float, prior_ones: float = 0) -> Floats:
    """Discounted, of the values up to each step and of so many ones."""
    total, count = discounted_sum(np.array([filled(values).T, np.isfinite(values).T]), half_life)
    return divide(total + prior_ones, count + prior_ones).T


def _smoothed(values: Floats) -> Floats:
    """By a Gaussian kernel. It looks a few weeks ahead, which does no harm to what is read a year later."""
    total, weight = np.zeros((2, *values.shape))
    for offset in range(-3, 4):
        near, share = shifted(values, offset), np.exp(-0.5 * (offset / SEASON_SMOOTHING) ** 2)
        total, weight = total + share * filled(near), weight + share * np.isfinite(near)
    return np.where(np.isnan(values), np.nan, divide(total, weight))


def _in_earlier_years(values: Floats, year: float, steps: int) -> tuple[Floats, Floats]:
    """(S, steps) their mean at the same time of year, and how far to trust it: `n / (n + 1)` for n years."""
    padded = np.pad(values, ((0, 0), (0, steps - values.shape[1])), constant_values=np.nan)
    years = np.array([shifted(padded, round(back * year)) for back in range(1, int(steps / year) + 2)])
    count = np.isfinite(years).sum(axis=0)
    return nan_mean(years, axis=0), count / (count + 1)


def _seasonal_course(logs: Floats, year: float, steps: int) -> Floats:
    """(S, steps) the running sum of the growth that earlier years had at each step."""
    growth, trust = _in_earlier_years(logs - shifted(logs, 1), year, steps)
    return np.asarray((filled(growth) * trust).cumsum(axis=1))
