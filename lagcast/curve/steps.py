"""From dates to steps and back. The last step ends on the last date. A week sums counts, and averages the rest."""

from dataclasses import dataclass

import numpy as np

from lagcast.core.arrays import Floats, Ints
from lagcast.curve.noise import Noise
from lagcast.curve.series import Curves
from lagcast.curve.weekdays import WEEK, Days, last_of_each_week

PATH_STEPS = 12  # the newest, through which each of the nowcast's paths is followed


@dataclass(frozen=True)
class Steps:
    curves: Curves
    pattern: Floats  # (S, 8) by kind of day
    values: Floats  # (S, T)
    paths: Floats | None  # (N, S, steps) of the newest
    days: Days | None = None  # if it has weekdays
    noise_of_a_day: Noise | None = None

    @classmethod
    def of(cls, curves: Curves, pattern: Floats) -> "Steps":
        values, paths = curves.values, _newest_paths(curves)
        if curves.dates_in_a_step == 1:
            return cls(curves, pattern, values, paths)
        if not curves.has_weekdays:
            return cls(curves, pattern, last_of_each_week(values), None if paths is None else last_of_each_week(paths))
        days = Days(values, pattern @ curves.kinds_of_day(curves.dates), curves.are_counts)
        noise = Noise.estimated(days.adjusted(), curves.are_counts)
        days, size = days.without_outliers(noise), WEEK if curves.are_counts else 1
        weekly_paths = None if paths is None else size * days.weekly(paths)
        return cls(curves, pattern, size * days.weekly(values), weekly_paths, days, noise)

    def position(self, dates: Ints) -> Floats:
        """In steps after the last. A week's mean lies at its middle, three days before its end."""
        return self.curves.steps_after(dates) + (WEEK // 2 / WEEK if self.days else 0)

    def on_dates(self, values: Floats, dates: Ints) -> Floats:
        """(S, D, levels) what each date holds, if the step around it holds those values."""
        if self.days is None:
            return values
        base, size = np.asarray(self.days.base)[..., None], WEEK if self.curves.are_counts else 1
        return np.asarray((values / size + base) * (self.pattern @ self.curves.kinds_of_day(dates))[..., None] - base)

    def new_share(self, dates: Ints) -> Floats:
        """(D,) the share of each date's noise that is still to come. A sum over a week has most of its days already."""
        is_running_sum = self.days is None and self.curves.dates_in_a_step > 1
        ahead = self.position(dates)
        return np.where(is_running_sum & (ahead > 0), np.minimum(ahead, 1), 1)


def at(knots: Floats, position: Floats) -> Floats:
    """(S, positions) from (S, T), by linear interpolation. Beyond the ends, the knots there stand."""
    position = np.clip(position, 0, knots.shape[1] - 1)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    return np.asarray(knots[:, below] + (position - below) * (knots[:, above] - knots[:, below]))


def _newest_paths(curves: Curves) -> Floats | None:
    """(N, S, dates) of the newest steps. A settled date is the same in all."""
    if curves.paths is None:
        return None
    newest = curves.values[:, -PATH_STEPS * curves.dates_in_a_step :]
    paths, drawn = newest[None].repeat(len(curves.paths), axis=0), curves.paths[..., -newest.shape[1] :]
    paths[..., -drawn.shape[2] :] = drawn
    return np.where(np.isnan(newest), np.nan, paths)
