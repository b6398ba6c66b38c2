"""A frozen feed: the last file, sent again under a new date. It must not pass for a fresh vintage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.store.signals import Series
from lagcast.core.arrays import same_rows
from lagcast.core.calendar import iso
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.merge import Merged
from lagcast.core.revisions.push import Push

MIN_CELLS = 3  # values, to tell a repeated file from a coincidence
RATE_PERIODS = 28  # before a whole list's newest case, over which its rate of cases is taken
EXPECTED_CASES = 4.6  # With this many expected, there is none in one of a hundred Poisson draws.
DUE = 0.8  # of the usual gap between releases, which come a day or two early at times
UNKNOWN_GAP = 7  # days, for a feed that has had only one release


class Repeat(NamedTuple):
    of: int  # the report date that is repeated
    since: int  # the first of the push's report dates that repeat it
    warning: str


def repeated_increments(merged: Merged, earlier: Rows) -> Repeat | None:
    """`earlier` has the counts of the report before. Unlike totals, these are added a second time."""
    own = merged.own.rows.nonzero()
    if len(own) < MIN_CELLS or not np.array_equal(own.cells, earlier.cells):
        return None
    if not same_rows(own.values, earlier.values).all():
        return None
    warning = (
        f"The file adds exactly what the vintage of {iso(earlier.report[0])} added. "
        "If it is that file again, its cases now count twice: take this push back, and check the feed."
    )
    return Repeat(int(earlier.report[0]), int(own.report[0]), warning)


def repeated_totals(push: Push, merged: Merged, step: int) -> Repeat | None:
    """Totals or a whole line list whose last report dates change nothing."""
    day = int(push.vintages[-1])
    changes = merged.new.report[merged.new.report <= day]
    if not len(changes) or (changed := int(changes.max())) == day:
        return None
    if push.export and _expected_cases(push, step, day - changed) < EXPECTED_CASES:
        return None
    warning = (
        f"The vintage of {iso(day)} has no new date and changes no value: it repeats that of {iso(changed)}. "
        "Check that the feed is still being updated."
    )
    return Repeat(changed, int(push.vintages[push.vintages > changed][0]), warning)


def _expected_cases(push: Push, step: int, days: int) -> float:
    """In so many days, at the list's recent rate. A rare disease has days and weeks with no new case."""
    span = RATE_PERIODS * step
    is_recent = push.rows.reference > push.rows.reference.max() - span
    return float(push.rows.values[is_recent, -1].sum()) / span * days


def is_overdue(push: Push, repeat: Repeat, releases: Sequence[int], known: Sequence[Series], step: int) -> bool:
    """Whether repeated totals should have had news. `releases` are the recent report dates that had some.

    A feed may be fetched more often than it is released, and one part of a vintage may hold only settled dates.
    """
    own = set(push.series)
    newest = max((series.last_reference for series in known if series.key in own), default=0)
    usual_gap = float(np.median(np.diff(releases))) if len(releases) > 1 else UNKNOWN_GAP
    is_late = push.vintages[-1] - repeat.of >= DUE * max(usual_gap, step)
    return bool(is_late and push.rows.reference.max() >= newest)
