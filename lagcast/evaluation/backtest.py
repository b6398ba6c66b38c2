"""Replaying a history vintage by vintage, exactly as the service would have seen it."""

from collections.abc import Callable, Iterator, Mapping
from itertools import groupby

import numpy as np

from lagcast.core.arrays import Ints
from lagcast.core.calendar import iso, today
from lagcast.core.errors import InvalidInput
from lagcast.core.parallel import thread_map
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions.history import History
from lagcast.methods.base import Model
from lagcast.pipeline import engine
from lagcast.pipeline.task import Task
from lagcast.sampling import seasons, totals
from lagcast.sampling.settled import Standing


def vintages_between(history: History, start: int | None, end: int | None) -> Ints:
    """The report dates in an inclusive range, of which there must be one."""
    days = history.vintages
    last = max(today(), days[0]) if end is None else end  # A vintage dated in the future is a mistake.
    chosen = days[(days >= (days[0] if start is None else start)) & (days <= last)]
    if not len(chosen):
        remedy = f"The vintages run from {iso(days[0])} to {iso(days[-1])}; choose dates that include one."
        raise InvalidInput("No vintage was published in that range of dates.", remedy)
    return chosen


def vintages_among(history: History, dates: Ints) -> Ints:
    """The dates, sorted and each once. All must be report dates."""
    if not len(dates):
        raise InvalidInput("No date was given.", "Name one or more in the option `dates`.")
    if len(missing := np.setdiff1d(dates, history.vintages)):
        day = missing[0]
        nearest = history.vintages[np.abs(history.vintages - day).argmin()]
        raise InvalidInput(f"No vintage was published on {iso(day)}.", f"The nearest is that of {iso(nearest)}.")
    return np.unique(dates)


def steps_by_kind(task: Task, history: History, days: Ints) -> dict[str, int]:
    """How often a replay will call `advance`: after each block's fit, and after each block's nowcast."""
    fits = (task.blocks(known, known) for known in map(history.known_on, set(map(task.cutoff, days.tolist()))))
    nowcasts = (task.blocks(history.known_on(task.cutoff(day)), history.known_on(day)) for day in days.tolist())
    return {"fit": sum(map(len, fits)), "nowcast": sum(map(len, nowcasts))}


def replay(
    task: Task,
    history: History,
    days: Ints,
    advance: Callable[[], None] = lambda: None,
    parents: Mapping[str, str] | None = None,
) -> Iterator[tuple[int, list[SeriesNowcast]]]:
    """Each day's nowcast of every series, refitting at each cut-off. No day depends on which others are replayed."""
    return replay_by_kind(task, history, days, lambda _: advance(), parents or {})


def replay_by_kind(
    task: Task, history: History, days: Ints, advance: Callable[[str], None], parents: Mapping[str, str]
) -> Iterator[tuple[int, list[SeriesNowcast]]]:
    """`advance` is told which kind of step has ended."""
    for cutoff, stretch in groupby(days.tolist(), task.cutoff):
        yield from _replay_stretch(task, history, cutoff, list(stretch), advance, parents)


def _replay_stretch(
    task: Task,
    history: History,
    cutoff: int,
    days: list[int],
    advance: Callable[[str], None],
    parents: Mapping[str, str],
) -> Iterator[tuple[int, list[SeriesNowcast]]]:
    known, models = history.known_on(cutoff), []
    for block in task.blocks(known, known):
        models.append(engine.fit(task, history.only(block), cutoff))
        advance("fit")

    def nowcast(day: int) -> list[SeriesNowcast]:
        nowcasts = []
        for number, block in enumerate(task.blocks(known, history.known_on(day))):
            nowcasts += engine.nowcast(task, models[number] if known else Model(), history.only(block), day)
            advance("nowcast")
        nowcasts = totals.reconciled(nowcasts, task.settings, task.window, day, parents)
        if task.settings.thresholds != "seasons":
            return nowcasts
        standing = Standing.in_history(history, nowcasts, task.settings, day)
        return seasons.with_thresholds(nowcasts, standing, task.window)

    return zip(days, thread_map(nowcast, days), strict=True)
