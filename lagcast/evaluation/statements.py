"""Scores of what was put into words: directions and levels, against the values at the target lag."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from lagcast.core.arrays import Floats, Ints
from lagcast.core.places import Place
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.results.trend import grade
from lagcast.core.signal import Settings
from lagcast.evaluation.scores import Targets
from lagcast.formats.writing import trends
from lagcast.numerics.scale import to_log
from lagcast.sampling import trend

WEEKS = np.arange(-2, 3)  # around the newest, whose slope is the epidemic's direction
FIRM, LIKELY = (0, 4), (1, 3)  # the grades of `growing` and `declining`, and of `likely_growing` and `likely_declining`


class Tally(NamedTuple):
    """Sums over the statements whose outcome is in, which add up over vintages and series."""

    directions: float = 0
    squared_error: float = 0
    firm: float = 0
    firm_right: float = 0
    likely: float = 0
    likely_right: float = 0
    levels: float = 0
    levels_right: float = 0

    @classmethod
    def sum(cls, tallies: Sequence["Tally"]) -> "Tally":
        return reduce(cls.plus, tallies, cls())

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*np.add(self, other).tolist())

    def means(self) -> dict[str, float | None] | None:
        """The counts, each with the share that was right. None if nothing can be scored yet."""

        def share(part: float, whole: float) -> float | None:
            return part / whole if whole else None

        if not (self.directions or self.levels):
            return None
        return {
            "directions": int(self.directions),
            "brier": share(self.squared_error, self.directions),
            "firm": int(self.firm),
            "firm_right": share(self.firm_right, self.firm),
            "likely": int(self.likely),
            "likely_right": share(self.likely_right, self.likely),
            "levels": int(self.levels),
            "level_right": share(self.levels_right, self.levels),
        }

    def to_frame(self) -> pd.DataFrame:
        means = self.means()
        return pd.DataFrame([means] if means else [])


def score(targets: Targets, nowcasts: Sequence[SeriesNowcast], places: Mapping[str, Place]) -> Tally:
    """A derived total has no history, and is left out."""
    scored = [one for one in nowcasts if one.trend and one.trend.end is not None and one.key in targets.numbers]
    if not scored:
        return Tally()
    said = [one.trend for one in scored if one.trend]
    series, ends = np.array([targets.numbers[one.key] for one in scored]), np.array([one.end for one in said])

    chance, outcome = np.array([one.p_growing for one in said], dtype=float), grew(targets, series, ends)
    grades, is_scored = np.array([grade(one.p_growing) for one in said]), np.isfinite(chance + outcome)
    is_right = outcome == (chance > 0.5)
    firm, likely = (is_scored & np.isin(grades, wanted) for wanted in (FIRM, LIKELY))
    squared_error = ((chance - outcome) ** 2)[is_scored].sum()

    rows, _ = trend.week_span(targets.settings, targets.window)
    finals = targets.over(series, targets.settings.shifted(ends[:, None], np.arange(1 - rows, 1)))
    signal, levels_right = trends.SignalFacts(targets.settings.kind == "count", None, places), []
    for nowcast, final in zip(scored, finals, strict=True):
        if nowcast.trend and nowcast.trend.thresholds and np.isfinite(final):
            stated = trends.level(nowcast, signal)
            if stated["level"] is not None:
                reached = sum(final >= bound for bound in stated["thresholds"].values())
                levels_right.append(stated["level"] == [*stated["p_levels"]][reached])
    directions = is_scored.sum(), squared_error, firm.sum(), is_right[firm].sum(), likely.sum(), is_right[likely].sum()
    return Tally(*map(float, (*directions, len(levels_right), sum(levels_right))))


def days_around(settings: Settings, window: int) -> int:
    """How far from a trend's newest date the five weeks reach, at most."""
    return (len(WEEKS) // 2 + 1) * max(7, settings.step) + window * settings.step


def grew(targets: Targets, series: Ints, ends: Ints) -> Floats:
    """1 if the logs of the five weeks' targets slope upward, 0 if down, and else a half. NaN until all are in."""
    settings = targets.settings
    step = 7 if settings.cadence == "day" else 1
    days = np.arange(1 - (step if targets.window < step else 1), 1)
    weeks = np.array([targets.over(series, settings.shifted(ends[:, None], step * week + days)) for week in WEEKS])
    offset = 1 if settings.kind == "count" else np.abs(weeks).mean(axis=0) / 100 + 1e-12
    return (np.sign((WEEKS @ to_log(weeks, offset)).round(9)) + 1) / 2
