"""Dates as whole days since 1970-01-01, which is how every array holds them."""

from datetime import UTC, date, datetime, timedelta
from functools import cache

import numpy as np

from lagcast.core.arrays import Ints

EPOCH = date(1970, 1, 1)
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
LONG_GAP_DAYS, LONG_GAP_TIMES = 24, 4  # longer than a Christmas break, and shorter than a mistyped month
FIRST_GAP = 14  # the usual gap between vintages, until there are enough to tell
RECENT_GAPS = 12
FEW_VINTAGES = 3  # more than these after a long gap show that reporting has really resumed


def to_day(when: date) -> int:
    return (when - EPOCH).days


def to_date(day: int) -> date:
    return EPOCH + timedelta(days=int(day))


def today() -> int:
    """The latest date that it is anywhere on Earth. A report date after it is a mistake."""
    return to_day((datetime.now(UTC) + timedelta(hours=14)).date())


def read_on(asked: int | None) -> int:
    """The day on which a result is judged to be overdue or not: the one that was asked for, and at the latest today."""
    now = to_day(datetime.now(UTC).date())
    return now if asked is None else min(asked, now)


def optional_day(when: date | None) -> int | None:
    return None if when is None else to_day(when)


def optional_date(day: int | None) -> date | None:
    return None if day is None else to_date(day)


def iso(day: int) -> str:
    return to_date(day).isoformat()


def iso_list(days: Ints) -> list[str]:
    return list(np.datetime_as_string(days.astype("datetime64[D]")).tolist())


def weekday(days: Ints) -> Ints:
    """Monday is 0 and Sunday is 6."""
    return (days + 3) % 7


def week_of_month(days: Ints) -> Ints:
    """0 for the days before a month's first Sunday boundary, 1 for the week after, and so on."""
    first = days.astype("datetime64[D]").astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return (days - first + (weekday(first) + 1) % 7) // 7


def month_number(days: Ints) -> Ints:
    """Months since January 1970."""
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def month_start(numbers: Ints) -> Ints:
    return np.asarray(numbers).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def months_later(days: Ints, months: Ints | int) -> Ints:
    """The same day of a later month, or that month's last day."""
    number = month_number(days)
    return np.minimum(month_start(number + months) + days - month_start(number), month_start(number + months + 1) - 1)


def cutoff(day: int, retrain_days: int) -> int:
    """The newest training cut-off on or before `day`.

    The grid counts from the epoch, so it is the same for every push, backtest and refit.
    """
    return day - day % retrain_days


def long_gaps(vintages: Ints, step: int = 1) -> Ints:
    """The positions of the sorted report dates that follow a gap far longer than the usual one."""
    gaps = np.diff(vintages)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2] if len(gaps) > 1 else max(FIRST_GAP, step)
    return np.flatnonzero(gaps > max(LONG_GAP_DAYS, LONG_GAP_TIMES * usual)) + 1


def overdue_after(vintages: Ints) -> int:
    """When the next release is late: after the upper quartile of the recent gaps, plus a third or 3 days."""
    gaps = np.sort(np.diff(vintages)[-RECENT_GAPS:])
    usual = int(gaps[3 * (len(gaps) - 1) // 4]) if len(gaps) else 31
    return int(vintages[-1]) + usual + max(usual // 3, 3)


def without_strays(vintages: Ints) -> Ints:
    """Without the last few report dates, if they lie far beyond the rest, as a mistyped year or month does."""
    for start in long_gaps(vintages):
        if len(vintages) - start <= min(FEW_VINTAGES, start):
            return vintages[:start]
    return vintages


def holidays(country: str | None, first: int, last: int) -> Ints:
    """The public holidays, in the years of a range, of a place such as `DE` or `US-MA`. None has none."""
    years = range(to_date(first).year, to_date(last).year + 1)
    return np.array([day for year in years for day in _holidays_in(country, year)] if country else [], dtype=np.int64)


@cache
def _holidays_in(country: str, year: int) -> list[int]:
    from holidays import country_holidays

    code, _, region = country.partition("-")
    return [to_day(day) for day in country_holidays(code, region or None, year)]
