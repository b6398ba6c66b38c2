"""What a series says about its own data, in words that a duty epidemiologist can act on."""

import numpy as np

from lagcast.anomalies.level_shifts import LevelShifts
from lagcast.anomalies.releases import Releases
from lagcast.core.arrays import Bools
from lagcast.core.calendar import iso
from lagcast.core.results.nowcast import Flag
from lagcast.core.triangle import Triangle

SILENT_AFTER = 7  # days, and at least two vintages. A shorter outage is a stall.
HAS_IT_STOPPED = "Ask the source whether it has stopped, or now has another name."


def of_absence(triangle: Triangle) -> list[tuple[Flag, ...]]:
    """For each series. An outage is found by the vintages before it, which at last lie outside the triangle."""
    start = len(triangle.references) // 3
    has_none = np.isnan(triangle.latest_diagonal(triangle.parts[0])[:, start:]).all(axis=1)
    first = triangle.references[start]
    since = iso(int(triangle.clock.days(first) if triangle.clock else first))
    flag = Flag("silent", f"It has no value for any date since {since}. {HAS_IT_STOPPED}")
    return [(flag,) if is_absent else () for is_absent in has_none & (triangle.first_report < first)]


def of_outage(releases: Releases, s: int, last_active: int, is_wipeout: Bools) -> tuple[Flag, ...]:
    days = releases.days
    if last_active == len(days) - 1:
        return ()
    since = iso(releases.triangle.day_of(days[last_active + 1]))
    if is_wipeout[s, -1] and not (releases.at(s, -1)[1] == 0).any():
        return (Flag("silent", f"Its values were withdrawn on {since}. Check that the file of that day was whole."),)
    if is_wipeout[s, -1]:
        return (Flag("stall", f"Its past values were set to zero on {since}. Ask the source whether that is a fault."),)
    cause = f"It has reported next to nothing since {since}."
    if len(days) - last_active > 2 and days[-1] - days[last_active] >= SILENT_AFTER:
        return (Flag("silent", f"{cause} {HAS_IT_STOPPED}"),)
    return (Flag("stall", f"{cause} That is often a holiday or an outage, so do not read it as a fall yet."),)


def of_level_shift(releases: Releases, parts: list[LevelShifts], s: int) -> tuple[Flag, ...]:
    """The newest shift, of a fraction's denominator before its numerator."""
    day_of = releases.triangle.day_of
    for shifts in parts[::-1]:
        for v in np.flatnonzero(shifts.is_shift[s] & releases.recent)[-1:].tolist():
            vintage, change = f"The vintage of {iso(day_of(releases.days[v]))}", f"{shifts.change[s, v]:+.0%}"
            if (slip := shifts.repaired(s, v)) is not None:
                cause = f"{vintage} repaired a slip in that of {iso(day_of(releases.days[slip]))}."
                return (Flag("break", f"{cause} Disregard what was read from that one."),)
            if shifts.is_dump[s, v]:
                cause = f"{vintage} added far more to earlier dates than usual ({change}), as a cleared backlog does."
                return (Flag("dump", f"{cause} The rise is in the reporting, and is not expected again."),)
            advice = "Ask the source whether the unit or the definition changed, or whether that is a slip."
            return (Flag("break", f"{vintage} changed its past by {change}. {advice}"),)
    return ()


def of_delay_shift(lately: float, usually: float) -> tuple[Flag, ...]:
    if np.isnan(lately):
        return ()
    shares = f"first reports lately hold {lately:.0%} of the values a little later, and usually {usually:.0%}"
    how = "slower" if lately < usually else "faster"
    return (Flag("delay_shift", f"Reporting has become {how}: {shares}. Treat the newest dates with care."),)
