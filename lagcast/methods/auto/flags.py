"""What a series says when one of its newest reports is far from the curve."""

import numpy as np

from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso
from lagcast.core.quantiles import LEVELS
from lagcast.core.results.nowcast import Flag
from lagcast.core.triangle import Triangle
from lagcast.methods.auto.curve import Departures

MIN_OUTLIER_CHANCE = {"partial": 0.9, "spike": 0.99}  # A false fall does more harm than a false warning of one.
MIN_RATIO = 1.5  # between a nowcast and the curve. A smaller gap is no news, however smooth the curve has been.


def of_departures(triangle: Triangle, departures: Departures, return_chance: Floats) -> dict[int, Flag]:
    """By series, from (S, R) arrays. A report is partial only if such reports may grow. A spike misleads for a week."""
    gap, chance, lags, flags = departures.gap, departures.outlier_chance, triangle.open_lags, {}
    is_far = triangle.has_report & (np.abs(gap) > np.log(MIN_RATIO))
    age = lags - np.where(triangle.has_report, lags, lags.max()).min(axis=1, keepdims=True)
    is_partial = (
        is_far & (gap < 0) & (chance > MIN_OUTLIER_CHANCE["partial"]) & (age == 0) & (return_chance > LEVELS[1])
    )
    is_spike = is_far & (gap > 0) & (chance > MIN_OUTLIER_CHANCE["spike"]) & (age <= 7)
    days = triangle.references[triangle.open]
    days = triangle.clock.days(days) if triangle.clock else days
    for s, r in np.argwhere(is_partial | is_spike).tolist():
        ratio, report = np.exp(gap[s, r]), f"The report for {iso(days[r])} points to"
        expected = "what the dates before it and the other series lead one to expect"
        if is_spike[s, r]:
            advice = "Ask the source whether older cases were booked on that date."
            flags[s] = Flag("spike", f"{report} {ratio:.1f} times {expected}. {advice}")
        else:
            advice = "Part of it may be missing, so do not read it as a fall yet."
            flags[s] = Flag("partial", f"{report} {ratio:.0%} of {expected}. {advice}")
    return flags
