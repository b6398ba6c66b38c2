"""Replaying a history vintage by vintage, exactly as the service would have seen it."""

from collections.abc import Iterator
from itertools import groupby

from app.core.arrays import Ints
from app.core.calendar import iso, today
from app.core.errors import InvalidInput
from app.core.history import History
from app.core.nowcast import SeriesNowcast
from app.core.parallel import thread_map
from app.methods import engine
from app.methods.base import Model


def vintages_between(history: History, start: int | None, end: int | None) -> Ints:
    """The report dates in an inclusive range, of which there must be one."""
    days = history.vintages
    last = max(today(), days[0]) if end is None else end  # A vintage dated in the future is a mistake.
    chosen = days[(days >= (days[0] if start is None else start)) & (days <= last)]
    if not len(chosen):
        remedy = f"The vintages run from {iso(days[0])} to {iso(days[-1])}; choose dates that include one."
        raise InvalidInput("No vintage was published in that range of dates.", remedy)
    return chosen


def replay(task: engine.Task, history: History, days: Ints) -> Iterator[tuple[int, list[SeriesNowcast]]]:
    """Each day's nowcast of every series, refitting at each cut-off."""
    for cutoff, stretch in groupby(days.tolist(), task.cutoff):
        yield from _replay_stretch(task, history, cutoff, list(stretch))


def _replay_stretch(
    task: engine.Task, history: History, cutoff: int, days: list[int]
) -> Iterator[tuple[int, list[SeriesNowcast]]]:
    known = history.known_on(cutoff)
    models = [engine.fit(task, history.only(block), cutoff) for block in task.blocks(known, known)]

    def nowcast(day: int) -> list[SeriesNowcast]:
        return [
            series
            for number, block in enumerate(task.blocks(known, history.known_on(day)))
            for series in engine.nowcast(task, models[number] if known else Model(), history.only(block), day)
        ]

    return zip(days, thread_map(nowcast, days), strict=True)
