"""What a series says about its own data, in words that a duty epidemiologist can act on."""

import numpy as np

from lagcast.core.arrays import Bools
from lagcast.core.calendar import iso
from lagcast.core.nowcast import Flag
from lagcast.core.triangle import Triangle
from lagcast.methods.oddities.jumps import Jumps
from lagcast.methods.oddities.releases import Releases

SILENT_AFTER = 7  # days, and at least two vintages. A shorter lull is a stall.
HAS_IT_STOPPED = "Ask the source whether it has stopped, or now has another name."


def of_absence(triangle: Triangle) -> list[tuple[Flag, ...]]:
    """For each series. A lull is found by the vintages before it, which at last lie outside the triangle."""
    start = len(triangle.references) // 3
    has_none = np.isnan(triangle.latest(triangle.parts[0])[:, start:]).all(axis=1)
    first = triangle.references[start]
    since = iso(int(triangle.clock.days(first) if triangle.clock else first))
    flag = Flag("silent", f"It has no value for any date since {since}. {HAS_IT_STOPPED}")
    return [(flag,) if is_absent else () for is_absent in has_none & (triangle.first_report < first)]


def of_lull(releases: Releases, s: int, heard: int, is_wiped: Bools) -> tuple[Flag, ...]:
    days = releases.days
    if heard == len(days) - 1:
        return ()
    since = iso(releases.triangle.day_of(days[heard + 1]))
    if is_wiped[s, -1] and not (releases.at(s, -1)[1] == 0).any():
        return (Flag("silent", f"Its values were withdrawn on {since}. Check that the file of that day was whole."),)
    if is_wiped[s, -1]:
        return (Flag("stall", f"Its past values were set to zero on {since}. Ask the source whether that is a fault."),)
    lull = f"It has reported next to nothing since {since}."
    if len(days) - heard > 2 and days[-1] - days[heard] >= SILENT_AFTER:
        return (Flag("silent", f"{lull} {HAS_IT_STOPPED}"),)
    return (Flag("stall", f"{lull} That is often a holiday or an outage, so do not read it as a fall yet."),)


def of_jumps(releases: Releases, parts: list[Jumps], s: int) -> tuple[Flag, ...]:
    """The newest jump, of a fraction's denominator before its numerator."""
    day_of = releases.triangle.day_of
    for jumps in parts[::-1]:
        for v in np.flatnonzero(jumps.found[s] & releases.recent)[-1:].tolist():
            vintage, change = f"The vintage of {iso(day_of(releases.days[v]))}", f"{jumps.change[s, v]:+.0%}"
            if (slip := jumps.repaired(s, v)) is not None:
                cause = f"{vintage} repaired a slip in that of {iso(day_of(releases.days[slip]))}."
                return (Flag("break", f"{cause} Disregard what was read from that one."),)
            if jumps.is_dump[s, v]:
                cause = f"{vintage} added far more to earlier dates than usual ({change}), as a cleared backlog does."
                return (Flag("dump", f"{cause} The rise is in the reporting, and is not expected again."),)
            advice = "Ask the source whether the unit or the definition changed, or whether that is a slip."
            return (Flag("break", f"{vintage} changed its past by {change}. {advice}"),)
    return ()


def of_delay(lately: float, usually: float) -> tuple[Flag, ...]:
    if np.isnan(lately):
        return ()
    shares = f"first reports lately hold {lately:.0%} of the values a little later, and usually {usually:.0%}"
    how = "slower" if lately < usually else "faster"
    return (Flag("delay_shift", f"Reporting has become {how}: {shares}. Treat the newest dates with care."),)
