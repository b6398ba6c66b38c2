"""The library's functions. The commands call these, and the service runs the same engine, so all give the same numbers.

Each takes a data frame, a path or an address, in any shape that docs/files.md describes, or the result of `read`. Other
keywords are the signal's settings, such as `cadence="week"`, and reading options, such as `form` and `git`.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from lagcast import keywords, messages, plots, sources
from lagcast.core.calendar import iso, to_date
from lagcast.core.errors import InvalidInput
from lagcast.core.places import parents_of
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.signal import Cadence, Kind
from lagcast.evaluation import scores, simulator, statements
from lagcast.evaluation.backtest import replay_by_kind, steps_by_kind, vintages_among, vintages_between
from lagcast.evaluation.diagnostics import of_signal
from lagcast.evaluation.fallbacks import Fallbacks, flagged
from lagcast.formats import disk
from lagcast.formats.hubs.forecasts import aligned
from lagcast.keywords import Day, Describing, Keywords, Past
from lagcast.pipeline.task import Task
from lagcast.results import Backtest, Diagnostics, Nowcast, Refined, Revisions
from lagcast.sampling import paths
from lagcast.sources import Source, Table
from lagcast.working import working


@messages.public
def read(data: Source, *, signal: str | None = None, **options: Unpack[Describing]) -> Revisions:
    """Read a revision history, to look at it or to use it several times.

    In a table with a `signal` column, `signal` picks one, and `auto` and `b2f` read the others as its companions.
    """
    keywords.check(options, Describing)
    return sources.revisions(data, sources.settings(data, options), signal, options, with_companions=True)


@messages.public
def nowcast(
    data: Source,
    *,
    as_of: Day | None = None,
    method: str = "auto",
    window: int = 1,
    ahead: int = 0,
    past: Past = None,
    quantiles: Sequence[float] | str | None = None,
    signal: str | None = None,
    places: Table | None = None,
    progress: bool = True,
    **options: Unpack[Keywords],
) -> Nowcast:
    """Quantiles of what each recent value will be at the target lag, from what had been published by `as_of`.

    `as_of` defaults to the newest vintage, and `quantiles` to the 23 levels that hubs use. With a `window` of 7, the
    value is the sum over the last seven periods. `places` has each location's `name`, `population` and `parent`.

    `ahead` adds a forecast of every date that has no report yet, up to that many days after the vintage. Its rows have
    an empty `reported`. It may be at most 8 weeks, or 4 months or quarters, and it changes no other row.

    `past` adds the settled dates, from that many days before the vintage, or with `"all"` from the first. Each has the
    value that stood then, at every level, so the rows are the whole corrected series.
    """
    levels, last = keywords.levels(quantiles), keywords.day(as_of, "as_of")
    named_places, past_days = sources.named_places(places), keywords.past_days(past)
    parents = parents_of(named_places.values())
    task, source = _prepared(data, method, window, signal, options, progress, ahead)
    days = vintages_between(source.history, None, last)[-1:]
    with working(task, "Nowcasting", steps_by_kind(task, source.history, days), progress) as advance:
        [(day, series)] = replay_by_kind(task, source.history, days, advance, parents)
    fallbacks = Fallbacks()
    fallbacks.add(day, series)
    messages.warn([*fallbacks.summary(), *flagged(series)])
    return Nowcast(
        task, to_date(day), series, levels, lambda: source, past=past_days, places=named_places, asked_for=last
    )


@messages.public
def backtest(
    data: Source,
    *,
    start: Day | None = None,
    end: Day | None = None,
    dates: Sequence[Day] | None = None,
    method: str = "auto",
    window: int = 1,
    ahead: int = 0,
    past: Past = None,
    quantiles: Sequence[float] | str | None = None,
    signal: str | None = None,
    out: str | os.PathLike[str] | None = None,
    keep: bool = True,
    samples: int | None = None,
    seed: int = 0,
    places: Table | None = None,
    progress: bool = True,
    **options: Unpack[Keywords],
) -> Backtest:
    """Nowcast past vintages as they were known at the time, and score them against what the values became.

    It replays the vintages from `start` to `end`, or only those in `dates`, which get the numbers of a full replay.
    `out` names a CSV or Parquet file for every nowcast. With `keep=False` they are not also held in memory.
    With `samples`, both hold that many joint paths in place of quantiles. `ahead` and `past` add rows as in
    `nowcast`. The forecasts are scored apart from the nowcasts, and the settled dates are not scored.
    """
    levels, first, last = keywords.levels(quantiles), keywords.day(start, "start"), keywords.day(end, "end")
    if dates is not None and (start or end):
        remedy = "Leave out either the option `dates`, or the range."
        raise InvalidInput("Both a range and single dates were given.", remedy)
    if samples is not None:
        paths.check(samples, seed)
    named_places, past_days = sources.named_places(places), keywords.past_days(past)
    parents = parents_of(named_places.values())
    task, source = _prepared(data, method, window, signal, options, progress, ahead)
    history, named = source.history, [dates] if isinstance(dates, str) else dates
    if named is None:
        days = vintages_between(history, first, last)
    else:
        days = vintages_among(history, np.array([keywords.day(when, "dates") for when in named], dtype=np.int64))
    targets, fallbacks = scores.Targets(history, task.settings, window), Fallbacks()
    record, kept = scores.ScoreSums(targets), list[pa.Table]()
    said: list[statements.Tally] = []
    drawn: dict[int, list[SeriesNowcast]] = {day: [] for day in plots.sample(days)}

    def tables(advance: Callable[[str], None]) -> Iterator[pa.Table]:
        for day, series in replay_by_kind(task, history, days, advance, parents):
            fallbacks.add(day, series)
            record.add(day, series)
            said.append(statements.score(targets, series, named_places))
            if day in drawn:
                drawn[day] = series
            if out or keep:
                result = Nowcast(task, to_date(day), series, levels, lambda: source, past=past_days)
                for table in result.sample_tables(samples, seed) if samples else [result.to_arrow()]:
                    if keep:
                        kept.append(table)
                    yield table

    with working(task, "Replaying vintages", steps_by_kind(task, history, days), progress) as advance:
        if out:
            disk.write_tables(tables(advance), Path(out))
        else:
            list(tables(advance))
    messages.warn(fallbacks.summary())
    return Backtest(
        task,
        list(map(to_date, days)),
        record,
        drawn,
        kept if keep else None,
        said=statements.Tally.sum(said),
        places=named_places,
    )


@messages.public
def diagnostics(
    data: Source,
    *,
    as_of: Day | None = None,
    signal: str | None = None,
    totals: Mapping[str, str] | None = None,
    places: Table | None = None,
    **options: Unpack[Describing],
) -> Diagnostics:
    """How a history backfills, when its values settle, and what went wrong with its reporting.

    The sums that `totals` and `places` name are left out of what is pooled over series.
    """
    keywords.check(options, Describing)
    parents = sources.parents(places)
    source = sources.revisions(data, sources.settings(data, {**options, "totals": totals}), signal, options)
    day = int(vintages_between(source.history, None, keywords.day(as_of, "as_of"))[-1])
    series = source.history.known_on(day)
    return Diagnostics(of_signal(partial(source.history.in_chunks, series), series, source.settings, day, parents))


@messages.public
def refine(
    data: Source,
    forecasts: Table,
    *,
    start: Day | None = None,
    end: Day | None = None,
    due_days: int = 3,
    target: str | None = None,
    signal: str | None = None,
    progress: bool = True,
    **options: Unpack[Keywords],
) -> Refined:
    """Correct hub forecasts' medians and spread, each round from what was known when it was due.

    `forecasts` is a hub's model output: a frame, a file or a folder. Rounds before `start` are only learned from. A
    round is due `due_days` before its date, and `target` picks among several. With `combine=False`, they are corrected
    for backfill and bias, and not moved toward Lagcast's own forecast. It needs the extra `b2f`.
    """
    from lagcast.evaluation.refinement import Refining

    first, last = keywords.day(start, "start"), keywords.day(end, "end")
    if not 0 <= due_days <= 60:
        raise InvalidInput(f"The option `due_days` cannot be {due_days}.", "Give from 0 to 60 days.")
    task, source = _prepared(data, "b2f", 1, signal, options, progress)
    entries = sources.hub_entries(forecasts, source, {**options, "target": target})
    submissions = [entries[key].submission() for key in sorted(entries) if last is None or key[0] <= last]
    if not (wanted := [sent for sent in submissions if first is None or sent.round >= first]):
        remedy = f"The rounds run from {iso(min(entries)[0])} to {iso(max(entries)[0])}."
        raise InvalidInput("No round is dated in that range.", remedy)
    tables, made = [], {}
    refining = Refining(task.settings, source.history, submissions, due_days)
    with working(task, "Refining rounds", len(wanted), progress) as advance:
        for sent, adjustment in refining.refine(wanted):
            entry, made[sent.model, to_date(sent.round)] = entries[sent.round, sent.model], adjustment
            tables.append((entry, entry.with_quantiles(adjustment.quantiles)))
            advance()
    return Refined(
        pa.concat_tables(aligned(lambda: tables)),
        {key: adjustment.factor for key, adjustment in made.items()},
        {key: adjustment.reason for key, adjustment in made.items()},
        {key: adjustment.shares for key, adjustment in made.items()},
    )


@messages.public
def simulate(
    *,
    series: int = 3,
    days: int = 240,
    start: Day = "2024-01-01",
    kind: Kind = "count",
    cadence: Cadence = "day",
    size: float = 200,
    mean_delay: float = 6,
    seed: int = 0,
    **more: Any,
) -> Revisions:
    """A simulated epidemic with late reports, to try the other functions on. It is no real data.

    `size` is a typical count, and `mean_delay` the days until a typical case is reported. Further keywords, such as
    `outages=[range(100, 104)]`, are the fields of `lagcast.evaluation.simulator.Scenario`, which is private.
    """
    keywords.check(more, simulator.Scenario)
    if series < 1 or days < 7 or size <= 0 or mean_delay <= 0:
        remedy = "Give a series, 7 days or more, and a positive size and delay."
        raise InvalidInput("The simulation would be empty.", remedy)
    began = to_date(keywords.day(start, "start") or 0)
    scenario = simulator.Scenario(series, days, began, kind, cadence, seed, size, mean_delay, **more)
    return Revisions(simulator.simulate(scenario).history(), scenario.settings(), "simulated")


def _prepared(
    data: Source, method: str, window: int, signal: str | None, options: Keywords, progress: bool, ahead: int = 0
) -> tuple[Task, Revisions]:
    """All that can be refused is checked before the data is read.

    A history from a service brings the signal's setting `ahead`, which says what to keep ready and not what to give.
    """
    keywords.check(options, Keywords)
    task = Task(sources.settings(data, {**options, "ahead": ahead or 0}, window), method, window)
    task.spec.require()
    return task, sources.revisions(data, task.settings, signal, options, task.spec.reads_companions, progress)
