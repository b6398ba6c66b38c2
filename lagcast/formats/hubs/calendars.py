"""Which date each of a hub's horizons stands for, and which vintage and how much forecast a round needs."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagcast.core.calendar import WEEKDAYS, iso, optional_day, to_date, to_day, weekday
from lagcast.core.errors import InvalidInput
from lagcast.core.signal import MAX_AHEAD, MONTHS, STEPS, Settings
from lagcast.formats.hubs.hub_tasks import END_DATES, Hub, Terms
from lagcast.formats.hubs.hubverse import HubOptions

WEEK = 7
MIDWEEK = 3  # days after a week's end. Europe's hubs meet then, and call that week horizon 1, as it has no data yet.
WEEKLY_DUE_DAYS = 3
"""Weekly hubs name a round by a Saturday, and close it on the Wednesday before. Daily ones close on the day."""


class Step(NamedTuple):
    """One date that a hub asks about."""

    date: int  # our reference date
    horizon: int | None
    end_date: int  # as the hub names it


@dataclass(frozen=True)
class Calendar:
    """Of one model task in one round, for one signal. A daily signal serves a weekly target by its weekly sums."""

    terms: Terms
    settings: Settings
    window: int
    anchor: int  # any reference date
    horizon_zero: int | None = None  # days from the round to the date of horizon 0, if the user has said

    @cached_property
    def steps(self) -> list[Step]:
        """A task with no horizons asks about its end dates, and one with neither about the period of its round."""
        ends = {self._ours(day): day for day in self._end_dates}
        if horizons := self.terms.task.horizons:
            steps = [(self.date_of(horizon), horizon) for horizon in horizons]
            return [Step(day, horizon, ends.get(day, day)) for day, horizon in steps if day in ends or not ends]
        return [Step(day, None, end) for day, end in sorted(ends.items()) or [(self.date_of(0), self.terms.round)]]

    def date_of(self, horizon: int) -> int:
        return int(self.settings.shifted(self._zero, horizon * self._periods_in_a_step))

    @cached_property
    def remark(self) -> str | None:
        """What a user should check, where the hub's dates allow more than one reading."""
        if self.horizon_zero is not None or self.settings.months or self._zero == self.terms.round:
            return None
        if not self.terms.task.horizons or self._gives_the_listed_dates(self._zero - self.terms.round):
            return None
        cause = f"The hub's dates were taken to mean that horizon 1 is the week to {iso(self.date_of(1))}."
        return f"{cause} If it is another, set the option `horizon_zero`."

    @cached_property
    def _periods_in_a_step(self) -> int:
        unit, cadence = self.terms.target.time_unit, self.settings.cadence
        if (unit, cadence, self.window) == ("week", "day", WEEK):
            return WEEK
        if unit not in (None, cadence):
            remedy = "Use a signal of that cadence, or for weeks from days set the option `window` to 7."
            raise InvalidInput(f"The hub's target is by {unit}, and the signal by {cadence}.", remedy)
        return 1

    @cached_property
    def _end_dates(self) -> list[int]:
        days = set()
        for item in (item for name in END_DATES for item in self.terms.task.choice(name).allowed):
            with suppress(ValueError):
                days.add(to_day(date.fromisoformat(str(item))))
        return sorted(days)

    def _ours(self, end_date: int) -> int:
        """A hub may name a month by any of its days."""
        return int(self.settings.shifted(end_date, 0))

    @cached_property
    def _zero(self) -> int:
        """Our date of horizon 0. It is the round's, unless the hub's weeks end on another weekday than its rounds."""
        round, is_weekly = self.terms.round, self.settings.step * self._periods_in_a_step == WEEK
        if self.horizon_zero is not None:
            zero = round + self.horizon_zero
        elif is_weekly and self._end_dates and (since := (round - self._week_end) % WEEK):
            # Horizon 1 is the week that the round lies in, or the one before, whichever gives just the listed dates.
            readings = (-since - WEEK, -since) if since == MIDWEEK else (-since, -since - WEEK)
            zero = round + next(filter(self._gives_the_listed_dates, readings), readings[0])
        elif self.settings.cadence == "week" and not self._end_dates:
            since = (round - self.anchor) % WEEK  # A round on a week's first day begins the week of horizon 1.
            zero = round - since if since == 1 or not self.terms.task.horizons else round
        else:
            zero = round
        if self.settings.cadence == "week" and (zero - self.anchor) % WEEK:
            theirs, ours = (WEEKDAYS[day] for day in weekday(np.array([zero, self.anchor])))
            cause = f"The hub names its weeks by a {theirs}, and not a {ours}, as the signal does."
            remedy = (
                f"Push the weeks under their {theirs}s. For a hub with no end dates, set the option `horizon_zero`."
            )
            raise InvalidInput(cause, remedy)
        return self._ours(zero)

    @cached_property
    def _week_end(self) -> int:
        """Any day that is on the weekday of most end dates."""
        return int(np.bincount(np.array(self._end_dates) % WEEK).argmax())

    def _gives_the_listed_dates(self, zero: int) -> bool:
        """Whether the end dates are those of all rounds and horizons, if horizon 0 is so many days after a round."""
        task = self.terms.task
        rounds = [self.terms.round]
        for item in task.choice(self.terms.round_column or "").allowed:
            with suppress(ValueError):
                rounds.append(to_day(date.fromisoformat(str(item))))
        implied = np.add.outer(np.unique(rounds), zero + WEEK * np.array(task.horizons, dtype=np.int64))
        return not len(np.setxor1d(implied, self._end_dates))


def due_date(options: HubOptions, settings: Settings, signal: str, hub: Hub | None) -> date | None:
    """The last day whose vintage a file for `options.round` uses, unless it is told another."""
    if (day := optional_day(options.round)) is None:
        return None
    if options.due_days is not None:
        return to_date(day - options.due_days)
    closes = hub.terms(options.target, signal, day).closes if hub else None
    return to_date(_usual_due(day, settings) if closes is None else closes)


def _usual_due(round: int, settings: Settings) -> int:
    return round - WEEKLY_DUE_DAYS if settings.cadence == "week" else round


def days_needed(hub: Hub, settings: Settings) -> int:
    """The `ahead` that reaches the hub's last horizon, from any vintage of the week or period up to a due date."""
    needed = 0
    for terms in hub.every():
        closes = _usual_due(terms.round, settings) if terms.closes is None else terms.closes
        needed = max(needed, _days_to_last(terms, settings, closes - max(_step(terms, settings), WEEK) + 1))
    return min(needed, MAX_AHEAD[settings.cadence])


def reach(hub: Hub, options: HubOptions, settings: Settings, signal: str, as_of: int) -> int:
    """The `ahead` that reaches a round's last horizon from one vintage."""
    round = hub.terms(options.target, signal, optional_day(options.round), as_of).round
    last = max(options.asked_horizons, default=None)
    days = max(_days_to_last(terms, settings, as_of, last) for terms in hub.in_round(round))
    return int(np.clip(days + max(options.horizon_zero or 0, 0), 0, MAX_AHEAD[settings.cadence]))


def _days_to_last(terms: Terms, settings: Settings, as_of: int, last: int | None = None) -> int:
    """Horizon 0 is never after the round. A task with end dates alone implies no forecast."""
    if not (horizons := terms.task.horizons) and terms.task.is_dated:
        return 0
    steps = max(horizons, default=0) if last is None else last
    if settings.months and terms.target.time_unit in (None, *MONTHS):
        return int(settings.shifted(terms.round, steps)) - as_of
    return terms.round + steps * _step(terms, settings) - as_of


def _step(terms: Terms, settings: Settings) -> int:
    return STEPS.get(terms.target.time_unit or "", settings.step)
