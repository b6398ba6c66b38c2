"""Simulated epidemics with the reporting faults of real ones. The demo, tests and benchmarks run on these."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np

from lagcast.core.arrays import Floats, Ints, divide
from lagcast.core.calendar import month_number, month_start, to_day, weekday
from lagcast.core.revisions.history import Rows
from lagcast.core.revisions.push import Push
from lagcast.core.signal import Cadence, Kind, SeriesKey, Settings

CASE_WEEKDAYS = np.array([1.15, 1.1, 1.05, 1.05, 1.0, 0.85, 0.8])
REPORT_WEEKDAYS = np.array([0.7, 1.25, 1.25, 1.2, 1.15, 0.95, 0.5])


@dataclass(frozen=True)
class Scenario:
    """Days in the fields below count from `start`."""

    series: int = 3
    days: int = 240
    start: date = date(2024, 1, 1)
    kind: Kind = "count"
    cadence: Cadence = "day"
    seed: int = 0
    size: float = 200.0  # a typical series' count in a typical period
    mean_delay: float = 6.0  # days
    max_lag: int = 75  # nothing is revised after this
    weekdays: bool = True  # fewer cases, and slower reporting, at weekends
    drift: float = 0.15  # how far reporting speed wanders, on the log scale
    retracted: float = 0.02  # the share of cases that is reported and later removed
    skipped: float = 0.02  # the chance that a day has no vintage
    outages: tuple[range, ...] = ()  # days with no vintage
    backlogs: tuple[range, ...] = ()  # days on which most reports are held back, to be dumped on the next
    holidays: tuple[int, ...] = ()  # days on which little is processed
    holiday_effort: float = 0.15
    release_weekday: int | None = None  # Unless told, weeks come out on Thursdays, and longer periods on each 15th.
    speed_changes: dict[int, float] = field(default_factory=dict)  # from that day on, reporting is this much faster

    def settings(self, **changes: object) -> Settings:
        return Settings.checked(kind=self.kind, cadence=self.cadence, **changes)

    def hazard(self) -> Floats:
        """(lags,) the chance that a case not yet reported is reported at each lag, on an ordinary day."""
        waiting = 1 - self.share_reported()
        return np.asarray(1 - divide(waiting, np.append(1, waiting[:-1]), 0))

    def share_reported(self) -> Floats:
        """(lags,) the delay curve: a quick majority and a slow tail."""
        lags = np.arange(self.max_lag + 1) + 0.5
        quick, slow = np.exp(-lags / (0.6 * self.mean_delay)), np.exp(-lags / (2.6 * self.mean_delay))
        return 1 - 0.8 * quick - 0.2 * slow


def simulate(scenario: Scenario) -> Push:
    """The whole history, with every vintage stating each reference date of the last `max_lag` days."""
    random = np.random.default_rng(scenario.seed)
    first = to_day(scenario.start)
    step = scenario.settings().step
    references = scenario.settings().dates(first, first, first + scenario.days - 1) - first
    sizes = scenario.size * np.exp(random.normal(0, 0.7, (scenario.series, 1)))
    wave = _waves(random, scenario.series, references * min(step, 7) // step)
    if scenario.weekdays and step == 1:
        sizes = sizes * CASE_WEEKDAYS[weekday(first + references)]
    effort = _effort(random, scenario)

    def reported(expected: Floats, slowness: float = 1) -> Floats:
        return _report(random, scenario, expected, references, effort / slowness)

    if scenario.kind == "count":
        parts = [reported(sizes * wave)]
    else:  # Positive results come in more slowly than the rest, so early shares are too low.
        share = 0.08 * wave / (1 + 0.08 * wave)
        positive = reported(5 * sizes * share, slowness=1.4)
        tests = positive + reported(5 * sizes * (1 - share))
        percent = np.round(100 * positive / np.maximum(tests, 1), 4)
        parts = [positive, tests] if scenario.kind == "fraction" else [percent]

    report = references[:, None] + np.arange(scenario.max_lag + 1)
    t, lag = np.nonzero(np.isin(report, _release_days(random, scenario)))
    series = np.repeat(np.arange(scenario.series), len(t))
    t, lag = np.tile(t, scenario.series), np.tile(lag, scenario.series)
    values = np.column_stack([part[series, t, lag] for part in parts]).astype(float)
    digits = max(2, len(str(scenario.series)))
    keys = tuple(SeriesKey(f"{number + 1:0{digits}}", "all") for number in range(scenario.series))
    return Push(keys, Rows(series, first + references[t], first + report[t, lag], values))


def _waves(random: np.random.Generator, series: int, days: Ints) -> Floats:
    """(series, T) two overlapping cycles that all series share, each a little early or late, with noise."""
    shifted = days + random.normal(0, 8, (series, 1))
    phases = random.uniform(0, 2 * np.pi, 2)
    cycles = 0.9 * np.sin(2 * np.pi * shifted / 140 + phases[0]) + 0.4 * np.sin(2 * np.pi * shifted / 83 + phases[1])
    return np.asarray(np.exp(cycles + random.normal(0, 0.05, shifted.shape)))


def _effort(random: np.random.Generator, scenario: Scenario) -> Floats:
    """(series, days) how hard reports are processed on each day, where 1 is ordinary."""
    days = np.arange(scenario.days + scenario.max_lag + 1)
    wander = np.zeros((scenario.series + 1, len(days)))
    wander[:, 0] = random.normal(size=len(wander))
    for day in days[1:]:
        wander[:, day] = 0.98 * wander[:, day - 1] + 0.2 * random.normal(size=len(wander))
    effort = np.exp(scenario.drift * (wander[0] + wander[1:] + random.normal(size=(scenario.series, 1))) / np.sqrt(2))
    if scenario.weekdays:
        effort *= REPORT_WEEKDAYS[weekday(to_day(scenario.start) + days)]
    for day, speed in scenario.speed_changes.items():
        effort[:, day:] *= speed
    effort[:, list(scenario.holidays)] *= scenario.holiday_effort
    return np.asarray(effort)


def _report(
    random: np.random.Generator, scenario: Scenario, expected: Floats, references: Ints, effort: Floats
) -> Floats:
    """(series, T, lags) totals so far."""
    waiting = random.poisson(expected)
    mistaken, published, held = np.zeros((3, *waiting.shape), dtype=np.int64)
    totals = np.empty((*waiting.shape, scenario.max_lag + 1), dtype=np.float32)
    backlog_days = [day for backlog in scenario.backlogs for day in backlog]
    for lag, hazard in enumerate(scenario.hazard()):
        arriving = random.binomial(waiting, 1 - (1 - hazard) ** effort[:, references + lag])
        waiting -= arriving
        in_backlog = np.isin(references + lag, backlog_days)
        held += arriving
        released = np.where(in_backlog, random.binomial(arriving, 0.15), held)
        held -= released
        published += released
        mistaken += random.poisson(scenario.retracted * released) - random.binomial(mistaken, 0.12)
        totals[:, :, lag] = published + mistaken
    return totals.astype(float)


def _release_days(random: np.random.Generator, scenario: Scenario) -> Ints:
    days = np.arange(scenario.days)
    dates = to_day(scenario.start) + days
    released = (random.random(scenario.days) >= scenario.skipped) | (days == days[-1])
    release_weekday = 3 if scenario.release_weekday is None and scenario.cadence == "week" else scenario.release_weekday
    if release_weekday is not None:
        released &= weekday(dates) == release_weekday
    elif scenario.settings().months:
        released &= dates == month_start(month_number(dates)) + 14
    return days[released & ~np.isin(days, [day for outage in scenario.outages for day in outage])]
