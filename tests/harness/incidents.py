"""Things that go wrong with a feed, done to the first series of a simulated push from some report date on."""

from dataclasses import replace

import numpy as np

from lagcast.core import calendar


def _edited(push, which, values):
    changed = np.where((which & (push.rows.series == 0))[:, None], values, push.rows.values)
    return replace(push, rows=replace(push.rows, values=changed))


def stopped(push, day):
    return replace(push, rows=push.rows[(push.rows.series > 0) | (push.rows.report < day)])


def zeros(push, day):
    """One release of nothing but zeros."""
    return _edited(push, push.rows.report == day, 0)


def new_dates_as_zeros(push, day):
    """One release that repeats the last, and has zeros for its new dates."""
    rows = push.rows
    return _edited(push, rows.report == day, np.nan_to_num(rows.on(rows.cells, rows.report - 1)))


def slip(push, day, factor=10):
    return _edited(push, push.rows.report == day, push.rows.values * factor)


def rescaled(push, day, factor=10):
    return _edited(push, push.rows.report >= day, push.rows.values * factor)


def dump(push, day, factor=2):
    """Old cases are found for the two weeks that end a week before."""
    rows = push.rows
    found = np.round(factor * np.median(rows.values[rows.series == 0], axis=0))
    return _edited(
        push, (rows.report >= day) & (rows.reference > day - 22) & (rows.reference < day - 6), rows.values + found
    )


def slowed(push, day):
    """Each date from then on is reported as if it were a third as old."""
    rows = push.rows
    lagging = np.nan_to_num(rows.on(rows.cells, rows.reference + (rows.report - rows.reference) // 3))
    is_late = (rows.reference >= day) & (rows.report - rows.reference < 12)
    return _edited(push, is_late, np.round(lagging * np.minimum(0.3 + (rows.report - rows.reference) / 10, 1)[:, None]))


def turned_weekly(push, day, weekday=1):
    """From that reference date on, one weekday has seven times its value and the others have zeros."""
    rows = push.rows
    return _edited(
        push, rows.reference >= day, rows.values * 7 * (calendar.weekday(rows.reference) == weekday)[:, None]
    )


EVERY = (stopped, zeros, new_dates_as_zeros, slip, rescaled, dump, slowed)
