"""Things that go wrong with a feed, done to a simulated push from some report date on.

They strike its first series, unless they say otherwise.
"""

from dataclasses import replace

import numpy as np

from lagcast.core import calendar
from lagcast.core.revisions.history import pack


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


def _newest_date(push, day):
    rows = push.rows
    return rows.reference[rows.report <= day].max(initial=0)


def found_late(push, day, known=0.03, catch_up=3):
    """Hardly a case of any series is known before that day. The rest come in over `catch_up` vintages."""
    rows = push.rows
    since = np.searchsorted(push.vintages, rows.report) - np.searchsorted(push.vintages, day) + 1
    share = np.clip(since / catch_up, known, 1)[:, None]
    values = rows.values * share
    return replace(push, rows=replace(rows, values=np.where(rows.values % 1 == 0, np.trunc(values), values)))


def paused(push, day, days=None):
    """No series has a release in the `days` before that one, which unless told are half of the history so far."""
    report = push.rows.report
    last = (push.vintages[0] + day) // 2 if days is None else day - days - 1
    return replace(push, rows=push.rows[(report <= last) | (report >= day)])


def first_shown_late(push, lag):
    """No release of any series shows a date until it is that many days old."""
    return replace(push, rows=push.rows[push.rows.report - push.rows.reference >= lag])


def partial_report(push, day, share=0.3):
    """One release has only a share of what it should have for its newest date. The next is whole again."""
    rows = push.rows
    is_newest = (rows.report == day) & (rows.reference == _newest_date(push, day))
    return _edited(push, is_newest, np.round(share * rows.values))


def spike(push, day, factor=10):
    """Old cases are booked on that release's newest date, and stay there. They are `factor` times its final value."""
    rows = push.rows
    is_booked = (rows.report >= day) & (rows.reference == _newest_date(push, day))
    backlog = np.round(factor * np.abs(rows.values[is_booked & (rows.series == 0)]).max(axis=0, initial=0))
    return _edited(push, is_booked, rows.values + backlog)


def turned_weekly(push, day):
    """From that reference date on, every seventh date holds its week's total, and the others hold zeros."""
    rows = push.rows
    week = np.nansum([rows.on(pack(rows.series, rows.reference - n), rows.report - n) for n in range(7)], axis=0)
    return _edited(push, rows.reference >= day, week * ((rows.reference - day) % 7 == 6)[:, None])


def on_one_weekday(push, day, weekday=1):
    """From that reference date on, one weekday has seven times its value and the others have zeros."""
    rows = push.rows
    return _edited(
        push, rows.reference >= day, rows.values * 7 * (calendar.weekday(rows.reference) == weekday)[:, None]
    )


OF_THE_CURVE = (found_late, paused, partial_report, spike)
EVERY = (stopped, zeros, new_dates_as_zeros, slip, rescaled, dump, slowed, *OF_THE_CURVE)
