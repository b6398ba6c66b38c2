"""Dates that were written as the numbers in which a program keeps them: days or seconds since its own first day."""

import re
from datetime import date

import numpy as np
import pyarrow.compute as pc

from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso, to_day, today
from lagcast.formats.cells.grid import Column, Notes
from lagcast.formats.options import DateOrigin, FileOptions, doubt

EPOCHS: dict[DateOrigin, int] = {
    "unix": 0,
    "r": 0,
    "sas": to_day(date(1960, 1, 1)),
    "stata": to_day(date(1960, 1, 1)),
    "excel": to_day(date(1899, 12, 30)),
    "spss": to_day(date(1582, 10, 14)),
}
NAMES = {"unix": "Unix", "r": "R", "sas": "SAS", "stata": "Stata", "excel": "Excel", "spss": "SPSS"}
DAY = 86_400
SERIAL = r"^-?(\d{5}|\d{9,19})([.,]\d+)?$|^\d(\.\d+)?e\+\d\d$"  # Six digits are a week, and eight a date.
ANY_NUMBER = r"^-?\d{1,5}([.,]\d+)?$"
WITH_CLOCK = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d([0-5]\d)?")
EARLIEST, RECENT = to_day(date(1900, 1, 1)), to_day(date(1980, 1, 1))
FUTURE_DAYS = 366


def seconds(column: Column, options: FileOptions, notes: Notes) -> Floats | None:
    """(distinct,) seconds since 1970 for the texts that are such numbers, and NaN for the others.

    Numbers that no origin makes dates of are infinite. A column has one origin and one unit.
    """
    is_serial = _matches(column, SERIAL)
    if options.date_origin:
        is_serial |= _matches(column, ANY_NUMBER)
    texts = column.distinct.filter(is_serial).to_pylist()
    if not texts or np.mean([bool(WITH_CLOCK.fullmatch(text)) for text in texts[:1000]]) > 0.9:
        return None
    numbers = np.where(_matches(column, "^0$"), 0, np.nan)  # The first day itself, in a column that passes through it.
    numbers[is_serial] = [float(text.replace(",", ".")) for text in texts]
    typical = float(np.sort(numbers[is_serial])[len(texts) // 2])
    size = float(np.median(np.abs(numbers[is_serial])))
    are_most = is_serial[column.codes].sum() > (~column.is_blank).sum() / 2
    if not (origin := options.date_origin or _origin(column.name, typical, size, are_most, notes)):
        return np.where(is_serial, np.inf, np.nan)
    notes.facts["date_origin"] = origin
    return _seconds(numbers, size, origin)


def _matches(column: Column, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(column.distinct.fill_null(""), pattern).to_numpy(zero_copy_only=False)


def _seconds(numbers: Floats, size: float, origin: DateOrigin) -> Floats:
    """The typical `size` of a column's numbers tells days from seconds, and from thousandths of them and less."""
    if size < 1e6:
        return (numbers + EPOCHS[origin]) * DAY
    per_second = 1 if origin == "spss" else 1000 ** np.searchsorted([1e10, 1e13, 1e16], size)
    return numbers / per_second + EPOCHS[origin] * DAY


def _origin(name: str, typical: float, size: float, are_most: bool, notes: Notes) -> DateOrigin | None:
    """The file's own program, or else the usual origin of numbers of that size, if that gives dates of our time.

    SPSS's seconds would as milliseconds all fall in the spring of 1970. Day numbers under Excel's could be of R, SAS
    or Stata, whose first days are ten years apart, and so they are a question.
    """
    days = {origin: int(_seconds(np.array(typical), size, origin) // DAY) for origin in EPOCHS}
    possible = [origin for origin, day in days.items() if EARLIEST <= day <= today() + FUTURE_DAYS]
    recent = [origin for origin in possible if days[origin] >= RECENT]
    if size < 1e6:
        usual: DateOrigin | None = "excel" if "excel" in recent else None
    else:
        usual = next((origin for origin in ("spss", "unix") if origin in possible), None)
    if (own := notes.date_origin) in recent and own and (usual is None or days[own] != days[usual]):
        notes.warnings.append(
            f"The column {name!r} holds plain numbers, which were read as {NAMES[own]} counts its dates: "
            f"{typical:.15g} is {iso(days[own])}. If not, set the option `date_origin`."
        )
        return own
    if usual or not are_most:
        return usual
    alike = ("unix", "stata") if size < 1e6 else ("r", "stata" if size < 1e10 else "sas")
    if not (choices := [origin for origin in possible if origin not in (*alike, "spss")][:2]):
        return None
    readings = " or ".join(f"{iso(days[origin])} in {NAMES[origin]}" for origin in choices)
    cause = f"The column {name!r} holds plain numbers. {typical:.15g} is not a date as it stands, but is {readings}."
    raise doubt(cause, "date_origin", *choices)
