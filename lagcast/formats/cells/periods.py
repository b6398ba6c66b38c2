"""Months and quarters as people write them."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.calendar import month_start, months_later
from lagcast.core.signal import Settings
from lagcast.formats.cells.grid import Column, Grid
from lagcast.formats.options import of_another_cadence

MONTHS = (
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
YEAR = r"(?P<year>(?:19|2\d)\d\d)"
PLAIN = [
    re.compile(r"(?P<year>(?:19|2\d)?\d\d)[-:. ]?[qt](?P<quarter>[1-4])"),
    re.compile(rf"[qt](?P<quarter>[1-4])[-/ ]*{YEAR}"),
    re.compile(r"(?P<year>(?:19|2\d)?\d\d)[-: ]?m(?P<month>\d\d?)"),
    re.compile(rf"{YEAR}:(?P<month>\d\d?)"),
    re.compile(rf"{YEAR}[-/. ]*(?P<name>[^\W\d]{{3,}})\.?"),
    re.compile(rf"(?P<name>[^\W\d]{{3,}})[-/., ]*{YEAR}"),
]
LIKE_WEEKS = [
    re.compile(rf"{YEAR}(?:[-/. ](?P<month>\d\d?))"),
    re.compile(rf"{YEAR}(?P<month>\d\d)(?:\.0+)?"),
    re.compile(rf"(?P<month>\d\d?)[-/.]{YEAR}"),
    re.compile(r"(?P<name>[^\W\d]{3})-(?P<year>\d\d)"),
]
"""These could be something else, and are months only in a signal of months or quarters."""


class Period(NamedTuple):
    first: int
    months: int

    @property
    def middle(self) -> int:
        """The day that stands for a vintage which is named only by its period, as in the Philadelphia Fed's tables."""
        return int(months_later(np.array(self.first), self.months // 2)) + 14


def month_named(word: str) -> int | None:
    matching = [n for n, names in enumerate(MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return matching[0] if len(matching) == 1 else None


def of(text: str, is_expected: bool = False) -> Period | None:
    plain = text[:40].casefold().replace("\xe4", "a").replace("\xe9", "e").replace("\xfb", "u")
    patterns = PLAIN + LIKE_WEEKS if is_expected else PLAIN
    if not (match := next(filter(None, (pattern.fullmatch(plain) for pattern in patterns)), None)):
        return None
    parts, year = match.groupdict(), int(match["year"])
    if year < 100:
        year += 2000 if 2000 + year <= date.today().year + 1 else 1900
    quarter = int(parts.get("quarter", 0))
    month = 3 * quarter - 2 if quarter else int(parts.get("month", 0)) or month_named(parts.get("name", "?")) or 0
    if not 1 <= month <= 12:
        return None
    return Period(int(month_start(np.array(12 * (year - 1970) + month - 1))), 3 if quarter else 1)


def read(column: Column, days: Ints, settings: Settings, is_report: bool) -> Ints:
    """`days` with the column's months and quarters put in. A report date is the middle of its period."""
    periods = [of(text, bool(settings.months)) for text in column.texts]
    if not any(periods):
        return days
    named = {period.months for period in periods if period}
    if not is_report and named != {settings.months}:
        cadence = "month" if 1 in named else "quarter"
        firsts = np.array([period.first for period in periods if period])
        if not (settings.months == 3 and (firsts == settings.shifted(firsts, 0)).all()):
            cause = f"The reference dates are {cadence}s, and the signal's cadence is {settings.cadence}."
            raise of_another_cadence(cause, cadence)
    own = np.array([0 if period is None else period.middle if is_report else period.first for period in periods])
    return np.where(np.array([period is not None for period in periods])[column.codes], own[column.codes], days)


def by_first_day(grid: Grid, reference: Ints, settings: Settings) -> Ints:
    """Any one day may name a month or a quarter, such as its last. Several days of one are of another cadence."""
    distinct = np.unique(reference)
    if len(np.unique(settings.periods(distinct))) < len(distinct):
        gap = np.median(np.diff(distinct))
        cadence = "day" if gap < 7 else "week" if gap < 28 else "month"
        if cadence != settings.cadence and gap < 85:
            cause = f"The reference dates are {cadence}s, and the signal's cadence is {settings.cadence}."
            raise of_another_cadence(cause, cadence)
        grid.notes.warnings.append(f"Some {settings.cadence}s are named by two of their days, which were taken as one.")
    return settings.shifted(reference, 0)
