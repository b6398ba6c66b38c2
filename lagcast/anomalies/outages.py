"""Outages: vintages in which a series says next to nothing. It has stopped, is held up, or was released as zeros."""

import numpy as np

from lagcast.anomalies.releases import Releases
from lagcast.core.arrays import Bools, Floats, Ints, filled
from lagcast.core.offsets import crosses_zero
from lagcast.numerics.compiled import Bools2D, Floats1D, Floats2D, Ints1D, compiled

WIPEOUT_SHARE = 0.75  # of a series' values, for a vintage to count as having wiped them out
MIN_DATES = 3  # that had a value, without which a fall to zero is an ordinary revision
OUTAGE_RATIO = 0.2  # of the least that the series' comparable vintages brought
BASELINE_VINTAGES = 4  # earlier vintages, of the same weekday where there are several a week
WEEKLY_GAP = 5  # days between vintages, from which there is one a week
MIN_MISSING_CASES = 15  # expected in an outage, for its lack of them to be no matter of chance
WIDESPREAD_SHARE = 1 / 3  # With this share of the series in an outage, a small one's is no chance,
MIN_MISSING_IF_WIDESPREAD = 1  # and this many are enough.
MAX_GAP_RATE = 0.02  # If more of a value's vintages bring no new date,
MIN_MISSING_DATES = 3  # an outage must lack this many.
TRICKLE_DAYS = 14  # An outage in which a little still arrives is the series' new level after this long.
BACKFILLED_SHARE = 0.3  # of the value before an outage, for a date in it to count as reported after all
PRIOR_IF_WIDESPREAD = 0.8  # before any is seen, the chance that an outage of most series at once is backfilled,
PRIOR_IF_ISOLATED = 0.5  # and that of a few series, in a signal whose every first report is revised
HALF_LIFE = 7  # days, of that chance, once an outage has lasted a week
PRIOR_OUTAGES = 2


def find_wipeouts(releases: Releases) -> Bools:
    """(S, V) vintages that set a series' past to zero or withdrew it, and those after them that left it so."""
    had, has, lost, *_ = releases.tallies
    is_wipeout = (had >= MIN_DATES) & (lost >= WIPEOUT_SHARE * had)
    for v in range(1, is_wipeout.shape[1]) if is_wipeout.any() else ():
        is_wipeout[:, v] |= is_wipeout[:, v - 1] & (has[:, v] == 0)
    return is_wipeout


def find_outages(releases: Releases, is_wipeout: Bools) -> Bools:
    """(S, V) vintages that brought next to nothing, where the comparable ones before them all brought much more."""
    settings, days, tallies = releases.triangle.settings, releases.days, releases.tallies
    gaps = np.diff(days, prepend=days[0] - 7)
    is_frequent = len(days) > 2 and np.median(gaps[1:]) < WEEKLY_GAP
    group = days % 7 if is_frequent else np.zeros(len(days), dtype=np.int64)
    is_due = releases.is_followed & (is_frequent | (gaps >= WEEKLY_GAP))  # An extra release need bring no news.
    has_shrunk = tallies.shrunk >= MIN_DATES
    has_shrunk &= settings.kind != "value"  # Whether a value has a new date does not depend on its unit.

    def runs(news: Floats, enough: Floats) -> Bools:
        news = np.where(is_wipeout, 0, np.where(has_shrunk, np.nan, news * is_due))
        _mark_runs_below_baseline(news, is_due, days, group, enough, is_outage := np.zeros(news.shape, bool))
        return is_outage | is_wipeout

    first_reports = tallies.first_reports.copy()
    if settings.kind == "value":  # Its sizes say nothing, unless they are zero in a series that never crosses it.
        if releases.triangle.is_slow:
            first_reports += tallies.new * crosses_zero(releases.triangle)[:, None]
        has_resumed = np.logical_or.accumulate(first_reports[:, ::-1] > 0, axis=1)[:, ::-1]
        misses = ((first_reports == 0) & has_resumed & is_due).sum(axis=1)
        has_gaps = misses > MAX_GAP_RATE * is_due.sum(axis=1)
        return runs(np.sign(first_reports), np.where(has_gaps, MIN_MISSING_DATES, 1.0))

    def of_counts(enough: float) -> Bools:
        least = np.full(len(is_wipeout), float(enough))
        is_outage = runs(tallies.moved, least)
        # A week that is released as next to nothing is an outage, even while earlier weeks go on being revised.
        return is_outage | runs(first_reports, least) if settings.cadence == "week" else is_outage

    is_outage = of_counts(MIN_MISSING_CASES)
    is_common = is_outage.mean(axis=0) >= WIDESPREAD_SHARE
    return is_outage | (of_counts(MIN_MISSING_IF_WIDESPREAD) & is_common) if is_common.any() else is_outage


@compiled
def _mark_runs_below_baseline(
    news: Floats2D, is_due: Bools2D, days: Ints1D, group: Ints1D, enough: Floats1D, is_outage: Bools2D
) -> None:
    """An outage is compared with the vintages before it began. It counts once the cases that it lacks are `enough`.

    `news` is NaN where the series' past shrank, as with a new unit. Nothing before that can be compared.
    """
    series, vintages = news.shape
    for s in range(series):
        start, lacking = 0, 0.0
        for v in range(vintages):
            least, compared = np.inf, 0
            for earlier in range(start - 1, -1, -1):
                if compared == BASELINE_VINTAGES or np.isnan(news[s, earlier]):
                    break
                if group[earlier] == group[v] and is_due[s, earlier]:
                    least, compared = min(least, news[s, earlier]), compared + 1
            is_low = is_due[s, v] and compared >= 2 and news[s, v] < OUTAGE_RATIO * least
            if is_low and news[s, v] > 0 and days[v] - days[start] >= TRICKLE_DAYS:
                for since in range(start, v):
                    is_outage[s, since] = False
                start, lacking = v + 1, 0.0
            elif is_low:
                lacking += least - news[s, v]
                for since in range(start, v + 1):
                    is_outage[s, since] = lacking >= enough[s]
            elif start < v and news[s, v] == 0:  # A day on which it never reports does not end an outage.
                is_outage[s, v] = is_outage[s, v - 1]
            else:
                start, lacking = v + 1, 0.0


def backfill_chance(releases: Releases, is_outage: Bools, last_active: Ints) -> Floats:
    """(S,) that the values which an outage has given as zeros will still come. `last_active` is the vintage before.

    Zeros are taken for real where they have stayed zeros before, where first reports are hardly ever revised, and
    when the source keeps repeating them. An outage of most series at once is more likely a holiday or a fault.
    """
    triangle = releases.triangle
    latest, week = np.abs(triangle.latest_diagonal(triangle.parts[-1])), 7 // triangle.settings.step
    began = is_outage & ~np.pad(is_outage, ((0, 0), (1, 0)))[:, :-1]
    s, v = np.nonzero(began & (releases.days <= triangle.as_of - 7))
    youngest_reported = (filled(releases.at(s, v - 1)[1]) != 0).argmax(axis=1)
    t = releases.t[v, youngest_reported]  # the date that was due for its first report
    was_backfilled = (latest[s, t] > BACKFILLED_SHARE * latest[s, np.maximum(t - week, 0)])[np.isfinite(latest[s, t])]

    s, v = np.nonzero((releases.tallies.new > 0) & releases.is_followed)
    before, after = releases.at(s, v)
    is_first = (filled(after) != 0) & np.isnan(before)
    revised = (np.abs(after) != latest[s[:, None], releases.t[v]])[is_first].sum() / max(is_first.sum(), 1)
    is_widespread = (last_active == last_active[:, None]).mean(axis=1) >= 0.5
    prior = np.where(is_widespread, PRIOR_IF_WIDESPREAD, PRIOR_IF_ISOLATED * revised)
    weeks_over = np.maximum(triangle.as_of - releases.days[last_active] - 7, 0) / HALF_LIFE
    from_record = (was_backfilled.sum() + PRIOR_OUTAGES * prior) / (len(was_backfilled) + PRIOR_OUTAGES)
    return np.where(is_widespread, from_record, np.minimum(from_record, 2 * revised)) * 0.5**weeks_over
