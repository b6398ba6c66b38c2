"""Dates as people write them."""

import calendar
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
from epiweeks import Week, Year

from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import iso, to_date, to_day
from lagcast.formats.cells import midnights, periods, serials
from lagcast.formats.cells.grid import Column, Notes, simplified
from lagcast.formats.options import FileOptions, WeekSystem, doubt

BAD = -(10**6)  # stands for a cell that is no date
FIRST, LAST = to_day(date(1900, 1, 1)), to_day(date(2999, 12, 31))
EXCEL_EPOCH = serials.EPOCHS["excel"]
SERIALS = range(29_221, 73_051)  # 1980 to 2099. Smaller numbers could as well be R's days since 1970.
ORDERS = "day_first", "month_first"
STRAY = 0.2  # of the dates that tell the order: if more of them tell the other, the file has both

TIME = re.compile(
    r"(?:t|,? +|(?<=[a-z]{3}\d{4}):|(?<=[a-z]{3}\d\d):)"
    r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:[a-z]{1,5})? ?(?:[+-]\d\d:?\d{0,2})?$"
)
CLOCK = re.compile(
    r"(?:t|[ ]|[a-z]{3}\d{2,4}:)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:([+-]\d\d):?(\d\d)?)?"
)
STAMP = re.compile(
    r"v?(\d{4})([-_.]?)(\d\d)\2(\d\d)[-_. t]*"
    r"([01]\d|2[0-3])[-_.:h]?([0-5]\d)(?:[-_.:m]?([0-5]\d)(?:\.\d+)?s?)? ?(?:z|utc)?"
)
"""A date with a time as programs put them into names, such as `2025-03-05_07-48-17`."""
IN_UTC = r"(?i)\d\d:\d\d(:\d\d(\.\d+)?)? ?(z|utc|gmt|\+00(:?00)?)$"
WORDS = re.compile(r"^(?:week (?:\d\d?,? )?)?(?:end(?:ing|ed)|as of):? +| *\([a-z ]+\)$")  # as CDC WONDER writes them
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
YEAR_FIRST = re.compile(
    r"[xv]?(\d{4})(?:[-/._\u5e74] ?(\d\d?)[-/._\u6708] ?(\d\d?)[.\u65e5]?|(\d\d)(\d\d)(?:\.0+|t\d{4,6}z?)?)"
)
YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
DAY_MONTH = re.compile(r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,})[-/., ]*(?P<year>\d{4}|\d\d)")
MONTH_DAY = re.compile(r"(?P<month>[a-z]{3,})[-/. ]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)")
YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/. ]*(?P<month>[a-z]{3,})[-/. ]*(?P<day>\d\d?)")
WEEK = re.compile(r"(mmwr|ew)? ?(\d{4})(?:[- ]?(w|kw|ew|mmwr) ?(\d\d?)(?:-?([1-7]))?|([-/])?(\d\d)(?:\.0+)?)")
IN_NAME = re.compile(r"(?<!\d)([12]\d{3})[-_.]?(\d\d)[-_.]?(\d\d)(?:(?:[01]\d|2[0-3])(?:[0-5]\d){1,2})?(?!\d)")
NUMBER = re.compile(r"(\d{5}|\d{9,13})(?:[.,]\d+)?")


class Readings(NamedTuple):
    """What one text could mean."""

    day_first: int
    month_first: int
    is_week: bool = False


def looks_like_a_date(text: str) -> bool:
    return max(_readings(text, "mmwr")[:2]) != BAD or periods.of(text, "/" in text or "-" in text) is not None


def single(text: str, near: int) -> int:
    """A text's date, by whichever reading is nearer to a day. Of bare numbers, only YYYYMMDD is one."""
    if text.replace(".", "", 1).isdigit() and len(text) != 8:
        return BAD
    return min(_readings(text, "mmwr")[:2], key=lambda day: abs(day - near))


def are_weeks(column: Column) -> bool:
    return any(_readings(text, "mmwr").is_week for text in column.texts[:5])


def in_name(filename: str | None) -> int | None:
    """That of a folder named `as_of=DATE`, or the one date in the file's name, or else that of its folder."""
    *folders, name = re.split(r"[/\\]", filename or "")
    partitions = [folder for folder in folders if re.match(r"(as_of|report_date|issue|version)=", folder)]
    for part in (*partitions[-1:], name, *folders[-1:]):
        days = {_day(*map(int, digits)) for digits in IN_NAME.findall(part)} - {BAD}
        if days:
            return days.pop() if len(days) == 1 else None
    return None


def seconds(text: str) -> float:
    """Since midnight in UTC, if the text has a time of day. It orders the versions of one day."""
    if stamp := STAMP.fullmatch(text[:60].casefold()):
        return 3600.0 * int(stamp[5]) + 60 * int(stamp[6]) + int(stamp[7] or 0)
    if not (match := CLOCK.search(text[:60].casefold())):
        return 0.0
    hour, minute, second, half, zone, zone_minutes = match.groups("")
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    offset = 60 * int(zone or 0) + int(zone[:1] + (zone_minutes or "0"))
    return 60 * (60 * hours + int(minute) - offset) + float(second or 0)


def week_system(name: str, options: FileOptions) -> WeekSystem | None:
    """As the option or else the column's name says."""
    name = simplified(name)
    return options.week_system or ("iso" if "iso" in name else "mmwr" if re.search("mmwr|epi", name) else None)


def parse(columns: Sequence[Column], options: FileOptions, notes: Notes) -> list[Ints]:
    """Each column's days, or `BAD`. Day or month first is settled once, by all the columns together."""
    readings = [[_readings(text, week_system(column.name, options)) for text in column.texts] for column in columns]
    both = [np.array(some, dtype=np.int64).reshape(-1, 3) for some in readings]
    every, texts = np.concatenate(both), [text for column in columns for text in column.texts]
    order = 0
    if len(differing := np.flatnonzero(every[:, 0] != every[:, 1])):
        order = _order([texts[i] for i in differing], every[differing, :2], options)
        notes.facts["date_order"] = ORDERS[order]
    for column, days in zip(columns, both, strict=True):
        if len(weeks := np.flatnonzero(days[:, 2])):
            notes.facts["weeks"] = f"{column.texts[weeks[0]]} is named by its last day, {to_date(days[weeks[0], 0])}"
    written = [days[:, order] for days in both]
    instants = [_instants(column, days, options, notes) for column, days in zip(columns, written, strict=True)]
    clocks = midnights.on_the_clock([column.name for column in columns], instants, options, notes)
    return [
        np.where(np.isnan(clock), days, _days_of(clock))[column.codes]
        for column, days, clock in zip(columns, written, clocks, strict=True)
    ]


def _instants(column: Column, days: Ints, options: FileOptions, notes: Notes) -> Floats:
    """(distinct,) seconds since 1970 for the texts that are numbers or times in UTC, and NaN for the others."""
    instants = serials.seconds(column, options, notes)
    instants = np.full(len(days), np.nan) if instants is None else instants
    in_utc = pc.match_substring_regex(column.distinct.fill_null(""), IN_UTC).to_numpy(zero_copy_only=False)
    for position in np.flatnonzero(in_utc & (days != BAD)).tolist():
        instants[position] = serials.DAY * days[position] + seconds(column.texts[position])
    return instants


def _days_of(instants: Floats) -> Ints:
    days = np.floor(instants / serials.DAY)
    return np.where((days >= FIRST) & (days <= LAST), days, BAD).astype(np.int64)


def flaw(text: str, system: WeekSystem | None, order: str | None) -> tuple[str, str] | None:
    """Why a text that is written as a date is none, and the remedy."""
    plain = _plain(text[:60])
    if (match := WEEK.fullmatch(plain)) and (system or not match[6]):
        year, number, is_iso = int(match[2]), int(match[4] or match[7]), _is_iso(match, system)
        if not 1900 <= year < 3000:
            return None
        own, other = (Year(year, "iso" if iso_weeks else "cdc").totalweeks() for iso_weeks in (is_iso, not is_iso))
        why = f"{year} has {own} weeks in the {'ISO' if is_iso else 'MMWR'} system, and no week {number}"
        remedy = "Check its year and its number. The first days of January may belong to the year before."
        if 1 <= number <= other:
            remedy += f" If the weeks are of the other system, set week_system={'mmwr' if is_iso else 'iso'}."
        return None if 1 <= number <= own else (why, remedy)
    if match := YEAR_FIRST.fullmatch(plain):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := YEAR_LAST.fullmatch(plain):
        year, day, month = _year(match[4]), int(match[1]), int(match[3])
        month, day = (day, month) if order == "month_first" else (month, day)
    else:
        return None
    if not 1900 <= year < 3000:
        return "its year is not between 1900 and 2999", "Correct it, or leave it empty if it is not known."
    if not 1 <= month <= 12:
        return f"there is no month {month}", "Correct it, and write all dates with the day in the same place."
    return f"{calendar.month_name[month]} {year} has no day {day}", "Correct it."


def _order(texts: list[str], readings: Ints, options: FileOptions) -> int:
    """0 for day first, 1 for month first."""
    if options.date_order:
        return int(options.date_order == "month_first")
    impossible = (readings == BAD).sum(axis=0)
    if impossible.any() and impossible.min() <= STRAY * impossible.max():
        return int(impossible.argmin())
    if impossible.any():
        one, other = (texts[int(np.argmax(is_bad))] for is_bad in (readings == BAD).T)
        cause = f"The date {other!r} has the day first, and {one!r} the month."
        raise doubt(cause + " Some dates are wrong, or they are written in both ways.", "date_order", *ORDERS)
    if all(re.match(r"\d+\.", text) for text in texts):  # No convention puts the month first with dots.
        return 0
    could_be = " or ".join(map(iso, readings[0]))
    cause = f"The date {texts[0]!r} could be {could_be}: nothing says whether the day or the month is first."
    raise doubt(cause, "date_order", *ORDERS)


def _plain(text: str) -> str:
    """Without accents, a weekday, a time, or words around it."""
    plain = "".join(sign for sign in unicodedata.normalize("NFKD", text) if not unicodedata.combining(sign))
    return WEEKDAY.sub("", TIME.sub("", WORDS.sub("", plain.casefold().strip("'"))))


@lru_cache(2**14)
def _short_readings(text: str, system: WeekSystem | None) -> Readings:
    plain = _plain(text)
    if match := YEAR_LAST.fullmatch(plain):
        first, second, year = int(match[1]), int(match[3]), _year(match[4])
        return Readings(_day(year, second, first), _day(year, first, second))
    if match := WEEK.fullmatch(plain):
        day = _week(match, system)
        return Readings(day, day, day != BAD and not match[5])
    day = _unambiguous(plain)
    return Readings(day, day)


def _readings(text: str, system: WeekSystem | None) -> Readings:
    return _short_readings(text, system) if len(text) < 60 else Readings(BAD, BAD)


def _unambiguous(text: str) -> int:
    if match := YEAR_FIRST.fullmatch(text):
        return _day(*(int(part) for part in match.groups() if part))
    if match := DAY_MONTH.fullmatch(text) or MONTH_DAY.fullmatch(text) or YEAR_MONTH.fullmatch(text):
        month = periods.month_named(match["month"])
        return _day(_year(match["year"]), month, int(match["day"])) if month else BAD
    if (match := STAMP.fullmatch(text)) and (day := _day(int(match[1]), int(match[3]), int(match[4]))) != BAD:
        return day
    if match := NUMBER.fullmatch(text):  # Enough to tell a date from a note. `serials` reads a column of them.
        number = int(match[1])
        if len(match[1]) == 5:
            return EXCEL_EPOCH + number if number in SERIALS else BAD
        return number // (86_400 if len(match[1]) <= 10 else 86_400_000)  # Unix seconds or milliseconds
    return BAD


def _week(match: re.Match[str], system: WeekSystem | None) -> int:
    """A week's last day. `2024-W01` is ISO's way to write one and `202401` is MMWR's; `2024-01` could be a month."""
    prefix, year, _, number, weekday, dash, bare = match.groups()
    if dash and not (system or prefix):
        return BAD
    try:
        week = Week(int(year), int(number or bare), "iso" if _is_iso(match, system) else "cdc")
        day = to_day(week.startdate() + timedelta(int(weekday or 7) - 1))
    except (ValueError, OverflowError):
        return BAD
    return day if FIRST <= day <= LAST else BAD


def _is_iso(week: re.Match[str], system: WeekSystem | None) -> bool:
    return system == "iso" if system else week[3] in ("w", "kw") and not week[1]


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= 69 else 2000)


def _day(year: int, month: int, day: int) -> int:
    try:
        number = to_day(date(year, month, day))
    except ValueError:
        return BAD
    return number if FIRST <= number <= LAST else BAD
