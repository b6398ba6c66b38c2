"""A briefing's facts from a history in memory. What the service would have stored is replayed."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cache

import numpy as np

from lagcast.briefing.facts import LEVELS, SPAN_DAYS, Facts, TrackRecord, record_span, spread_over
from lagcast.core.places import Place, parents_of
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.revisions.history import History
from lagcast.core.signal import SeriesKey
from lagcast.evaluation import backtest, statements
from lagcast.evaluation.scores import Targets
from lagcast.formats.writing import trends
from lagcast.pipeline.task import Task
from lagcast.sampling import past, settled, trend
from lagcast.sampling.paths import SUMMARY_SAMPLES, Paths

Progress = Callable[[Mapping[str, int]], AbstractContextManager[Callable[[str], None]]]


def facts(
    name: str,
    task: Task,
    history: History,
    nowcasts: Sequence[SeriesNowcast],
    places: Mapping[str, Place],
    days: tuple[int, int],
    replays: int,
    progress: Progress,
) -> Facts:
    """`days` are the nowcasts' vintage and the day that it is read on. So many `replays` make its track record."""
    (as_of, read_on), settings = days, task.settings
    vintages, (first, last) = history.vintages[history.vintages <= as_of], record_span(settings, as_of)
    scored = spread_over(vintages[(vintages >= first) & (vintages <= last)].tolist(), replays)
    replayed = np.unique([*scored, *vintages[-2:-1]]).astype(np.int64)
    tally, targets = statements.Tally(), Targets(history.until(as_of), settings, task.window)
    earlier: Sequence[SeriesNowcast] = ()
    with progress(backtest.steps_by_kind(task, history, replayed)) as advance:
        for day, earlier in backtest.replay_by_kind(task, history, replayed, advance, parents_of(places.values())):
            tally = tally.plus(statements.score(targets, earlier if day in scored else (), places))

    def records(some: Sequence[SeriesNowcast]) -> list[trends.Record]:
        signal = trends.SignalFacts.of(some, settings, places)
        return [trends.record(nowcast, LEVELS, False, signal) for nowcast in some]

    @cache
    def weeks_of(key: SeriesKey) -> SeriesNowcast:
        return _by_week(key, task, history, nowcasts, as_of)

    record = TrackRecord(tally, scored, len(scored))
    return Facts(name, task, vintages, read_on, records(nowcasts), records(earlier), places, record, weeks_of)


def _by_week(
    key: SeriesKey, task: Task, history: History, nowcasts: Sequence[SeriesNowcast], as_of: int
) -> SeriesNowcast:
    """As `/nowcast` gives it with `past` and `weekly`."""
    settings, standing = task.settings, settled.Standing.in_history(history, nowcasts, task.settings, as_of)
    nowcast, is_daily = standing.nowcasts[key], trend.week_span(settings, task.window)[0] > 1
    first = settled.first_shown(as_of, settings.target_lag, SPAN_DAYS[settings.cadence])
    reach = past.WEEK if is_daily else task.window
    dates = settled.dates(settings, history.anchor, standing.earliest, first, as_of - settings.target_lag, reach)
    before = past.Settled(dates, standing.of(key, dates)).summed(task.window)
    if not is_daily:
        return past.with_past(nowcast, before).between(first, None)
    weeks = past.open_weeks(nowcast, Paths(standing.nowcasts, settings, as_of, SUMMARY_SAMPLES).of(key), settings)
    return past.by_week(nowcast, weeks, before, settings).between(first, None)
