"""Whole histories in which the reports depart from the epidemic's course, each with the cell that is at stake.

The first series is the one that is struck. Reporting keeps its speed and nothing is retracted, so the truth is what a
nowcaster who understood the incident would expect.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagcast.core.calendar import to_day
from lagcast.core.revisions.history import pack
from lagcast.core.revisions.push import Push
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from tests.harness import incidents
from tests.harness.data import nowcast, until

STEADY = Scenario(drift=0, retracted=0, skipped=0, weekdays=False)
START = to_day(STEADY.start)


class Departure(NamedTuple):
    push: Push  # which goes on until the target is in
    settings: Settings
    as_of: int
    reference: int

    def value(self, on):
        return self.push.rows.on(pack(np.array([0]), np.array([self.reference])), np.array([on])).item()

    @property
    def truth(self):
        return self.value(self.reference + self.settings.target_lag)

    def nowcasts(self):
        """Of every series, by `auto`, from what had been published by `as_of`."""
        return nowcast(until(self.push, self.as_of).history(), self.settings, "auto")


def _scenario(cadence, days, target_lag, **fields):
    """With room after `days` for the targets to come in."""
    scenario = replace(STEADY, cadence=cadence, days=days + target_lag + 14, max_lag=target_lag + 7, **fields)
    return scenario, scenario.settings(target_lag=target_lag)


def _vintage(push, day):
    """The first on that day or after it."""
    return int(push.vintages[np.searchsorted(push.vintages, day)])


def _at_newest_date(push, settings, as_of):
    return Departure(push, settings, as_of, int(push.rows.reference[push.rows.report <= as_of].max()))


def _grown(push, day, doubling, seed):
    """An outbreak that doubles every `doubling` days, and levels off around that day. Cases are left out at random."""
    rows = push.rows
    is_first = np.diff(rows.cells, prepend=-1) != 0
    new = np.where(is_first, rows.values[:, 0], np.diff(rows.values[:, 0], prepend=0)).astype(int)
    kept = np.random.default_rng(seed).binomial(new, 1 / (1 + 2 ** ((day - rows.reference) / doubling)))
    before = (kept.cumsum() - kept)[np.searchsorted(rows.cells, rows.cells)]
    return replace(push, rows=replace(rows, values=(kept.cumsum() - before)[:, None].astype(float)))


def late_outbreak(size=40, cadence="day", series=1, seed=0, unnoticed=14, catch_up=3, since=7, mean_delay=4):
    """It goes unnoticed for some periods, and is nowcast `since` vintages after the first that shows it.

    As in a line list, a day on which no case came in has no vintage.
    """
    step = Settings(cadence=cadence).step
    fields = {"size": size, "series": series, "seed": seed, "mean_delay": mean_delay}
    scenario, settings = _scenario(cadence, (unnoticed + since) * step, 14 if step == 1 else 35, **fields)
    push = simulate(scenario)
    day = _vintage(push, START + unnoticed * step)
    push = incidents.found_late(_grown(push, day - 3 * step, 2 * step, seed), day, catch_up=catch_up)
    push = replace(push, rows=push.rows[np.isin(push.rows.report, push.history().rows.nonzero().report)])
    return _at_newest_date(push, settings, day + since * step)


def resumed_releases(
    size=400,
    cadence="week",
    series=1,
    seed=0,
    before=182,
    pause=140,
    since=0,
    first_lag=0,
    target_lag=84,
    mean_delay=25,
):
    """Releases for `before` days, none for `pause` days, and then `since` more after the first.

    No release shows a date until it is `first_lag` days old.
    """
    step = Settings(cadence=cadence).step
    fields = {"size": size, "series": series, "seed": seed, "mean_delay": mean_delay}
    scenario, settings = _scenario(cadence, before + pause + since * step, target_lag, **fields)
    push = incidents.first_shown_late(simulate(scenario), first_lag)
    day = _vintage(push, START + before + pause)
    return _at_newest_date(incidents.paused(push, day, pause), settings, day + since * step)


def partial_in_a_surge(size=600, cadence="week", series=6, seed=0, share=0.3, mean_delay=1.5):
    """On the date of the steepest rise after 40 periods, one series sends only a share of its first report."""
    step = Settings(cadence=cadence).step
    fields = {"size": size, "series": series, "seed": seed, "mean_delay": mean_delay}
    scenario, settings = _scenario(cadence, 40 * step + 140, 28 if step == 7 else 14, **fields)
    push = simulate(scenario)
    final = push.rows.standing(push.vintages[-1])
    dates, curves = np.unique(final.reference), np.log1p(final.values.reshape(series, -1))
    periods = np.arange(40, 40 + 140 // step)
    rise = curves[:, periods - 1] - curves[:, periods - 1 - 14 // step]
    day = _vintage(push, dates[periods[(rise[0] + rise.mean(axis=0)).argmax()]])
    return _at_newest_date(incidents.partial_report(push, day, share), settings, day)


def backlog_on_one_date(size=100, cadence="day", series=1, seed=0, factor=10, since=0, mean_delay=3):
    """At stake is the newest date `since` vintages later, which is an ordinary one unless that is 0."""
    step = Settings(cadence=cadence).step
    days, fields = 80 if step == 1 else 280, {"size": size, "series": series, "seed": seed, "mean_delay": mean_delay}
    scenario, settings = _scenario(cadence, days + since * step, 14 if step == 1 else 28, **fields)
    push = simulate(scenario)
    day = _vintage(push, START + days)
    return _at_newest_date(incidents.spike(push, day, factor), settings, day + since * step)


def daily_turns_weekly(size=100, series=1, seed=0, daily=63, weeks=3, lag=0, mean_delay=3):
    """`daily` days of daily counts, and then some weekly totals, of which the newest is `lag` days old."""
    fields = {"size": size, "series": series, "seed": seed, "mean_delay": mean_delay}
    scenario, settings = _scenario("day", daily + 7 * weeks, 14, **fields)
    reference = START + daily + 7 * weeks - 1
    return Departure(incidents.turned_weekly(simulate(scenario), START + daily), settings, reference + lag, reference)


def never_revised(size=300, cadence="week", series=3, seed=0, jump=4):
    """Every first report is final, and the newest is `jump` times what the curve would have had."""
    step = Settings(cadence=cadence).step
    days = 90 if step == 1 else 350
    scenario, settings = _scenario(cadence, days, 14 if step == 1 else 28, size=size, series=series, seed=seed)
    push = simulate(scenario)
    rows, at_stake = push.rows, _at_newest_date(push, settings, _vintage(push, START + days))
    final = rows.on(rows.cells, rows.reference + scenario.max_lag)
    has_jumped = (rows.series == 0) & (rows.reference >= at_stake.reference)
    values = np.where(has_jumped[:, None], np.round(jump * final), final)
    return at_stake._replace(push=replace(push, rows=replace(rows, values=values)))
