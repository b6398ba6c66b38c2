"""Faults of the reporting process: vintages that never came, and backlogs released at once."""

import numpy as np
import pandas as pd

from lagcast.core.arrays import Floats, Ints
from lagcast.core.calendar import long_gaps, to_date, weekday
from lagcast.core.triangle import Triangle
from lagcast.evaluation.diagnostics.report import Dump

DUMP_RATIO, DUMP_DEVIATIONS, NEIGHBOURS = 2.5, 6, 9


def missed_vintages(vintages: Ints) -> Ints:
    """Days without a vintage on a weekday that, in the surrounding weeks, usually has one."""
    days = np.arange(vintages[0], vintages[-1] + 1)
    released = pd.Series(np.isin(days, vintages), dtype=float)
    usual = released.groupby(weekday(days)).transform(lambda same: same.rolling(13, 1, center=True).mean()) > 0.5
    for resumed in long_gaps(vintages):  # Within a long pause, what is usual is what was so before it.
        before = vintages[:resumed][vintages[:resumed] > vintages[resumed - 1] - 13 * 7]
        by_weekday = np.bincount(weekday(before), minlength=7)
        is_paused = (days > before[-1]) & (days < vintages[resumed])
        usual[is_paused] = (by_weekday > by_weekday.max() / 2)[weekday(days[is_paused])]
    missed = days[(usual & (released == 0)).to_numpy()]
    if len(missed) and np.median(np.diff(vintages)) >= 7:  # A weekly release that slips by a few days is only late.
        missed = missed[np.searchsorted(vintages, missed - 3) == np.searchsorted(vintages, missed + 4)]
    return missed


def additions(triangle: Triangle) -> Floats:
    """(S, T, K) what each vintage added to each cell: for a fraction, to its denominator."""
    standing = triangle.parts[-1] if triangle.settings.kind == "value" else np.nan_to_num(triangle.parts[-1])
    added = np.nan_to_num(np.diff(standing, prepend=np.nan if triangle.settings.kind == "value" else 0))
    return np.where(triangle.observed & (triangle.reports > triangle.first_report[:, None, None]), added, 0)


def dumps(triangle: Triangle, added: Floats) -> list[Dump]:
    """One for each series and vintage that changed far more than its neighbours did, allowing for days skipped.

    This describes a history with hindsight: a vintage is compared with those on both sides of it. A nowcast has to
    judge the newest vintage from the past alone, and alters data if it finds one, so `anomalies.level_shifts` has its
    own, stricter test.
    """
    first = int(triangle.references[0])
    vintages = triangle.vintages[triangle.vintages >= first + min(14, triangle.settings.target_lag)]
    if len(vintages) < NEIGHBOURS:
        return []
    day = np.maximum(triangle.reports.ravel() - first, 0)
    volume = np.array([np.bincount(day, np.abs(cells).ravel())[vintages - first] for cells in added])[:, 1:]
    vintages, days_covered = vintages[1:], np.diff(vintages)
    rate = pd.DataFrame((volume / days_covered).T)

    def around(some: pd.DataFrame) -> pd.DataFrame:
        return some.rolling(NEIGHBOURS, 3, center=True).median()

    on_that_weekday = pd.concat(around(some) for _, some in rate.groupby(weekday(vintages))).sort_index()
    expected = np.fmax(around(rate).to_numpy(), on_that_weekday.to_numpy()).T * days_covered
    is_value = triangle.settings.kind == "value"
    noise = volume.mean(axis=1, keepdims=True) / 2 if is_value else np.sqrt(expected + 1)
    flagged = (volume > DUMP_RATIO * expected) & (volume - expected > DUMP_DEVIATIONS * noise)
    days, keys = list(map(to_date, vintages)), triangle.series
    return [
        Dump(report_date=days[v], series=1, added=volume[s, v], expected=expected[s, v], **keys[s]._asdict())
        for s, v in zip(*np.nonzero(flagged), strict=True)
    ]


def by_report_date(found: list[Dump]) -> list[Dump]:
    merged: dict[object, Dump] = {}
    for dump in sorted(found, key=lambda dump: (dump.report_date, dump.expected - dump.added)):
        if (largest := merged.setdefault(dump.report_date, dump)) is not dump:
            largest.series += 1
            largest.added += dump.added
            largest.expected += dump.expected
    return list(merged.values())
