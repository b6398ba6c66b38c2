"""How far to trust the rest: what is odd or late, how such statements have turned out, and what the words mean."""

import math
from collections.abc import Iterator

from lagcast.briefing import words
from lagcast.briefing.document import Block
from lagcast.briefing.facts import Facts
from lagcast.briefing.words import counted
from lagcast.core.calendar import overdue_after
from lagcast.formats.writing.trends import Record
from lagcast.sampling.trend import MIN_CASES

MOST_FLAGS = 8
FEW_STATEMENTS, FEW_RELEASES = 30, 8  # Fewer say little about how often such statements are right.
VERY_UNCERTAIN = 4  # times the median, from which the top of an interval is pointed out
STATUSES = {
    "cold_start": "The history is short, so the intervals are wide",
    "insufficient_history": "The history is too short to correct for late reports",
    "failed": "The nowcast failed",
}


def warnings(facts: Facts) -> Iterator[str]:
    if facts.is_stale:
        yield "Newer data is in, and its nowcast is being made. This is the last one."
    elif facts.read_on > (due := overdue_after(facts.report_dates)):
        yield (
            f"The data is overdue. A release was expected by {words.day(due)}, and none had come by "
            f"{words.day(facts.read_on)}. What follows describes that earlier time."
        )


def odd_data(facts: Facts) -> Iterator[Block]:
    yield [*_late(facts), *_flagged(facts), *_weak(facts)] or "No series is behind the others, and none is flagged."


def _late(facts: Facts) -> Iterator[str]:
    if behind := [trend for trend in facts.trends if trend["weeks_behind"]]:
        names = facts.words.names(behind, lambda trend: counted(trend["weeks_behind"], "week"))
        yield f"Behind the others, and so not counted above: {names}."
    if ended := [trend for trend in facts.trends if trend["end"] is None and not trend["weeks_behind"]]:
        yield f"Too few recent reports, and so not counted above: {facts.words.names(ended)}."


def _flagged(facts: Facts) -> Iterator[str]:
    """The largest series come first, and those with the same reason share it."""
    by_reason: dict[str, list[Record]] = {}
    for trend in sorted(facts.trends, key=lambda trend: -abs((trend["before"] or [0, 0])[1])):
        for flag in trend["flags"]:
            by_reason.setdefault(flag["reason"], []).append(trend)
    points = [(f"{facts.words.names(some)}: {reason}", len(some)) for reason, some in by_reason.items()]
    yield from (point for point, _ in points[:MOST_FLAGS])
    if more := sum(count for _, count in points[MOST_FLAGS:]):
        yield f"The dashboard and the API give {counted(more, 'more flag')}."


def _weak(facts: Facts) -> Iterator[str]:
    for status, lead in STATUSES.items():
        if some := [trend for trend in facts.trends if trend["status"] == status]:
            yield f"{lead}: {facts.words.names(some) if len(some) < len(facts.trends) else 'all series'}."
    if facts.task.method == "uncorrected":
        yield "The values are as reported, so the newest are probably too low."
        return
    plain = [trend for trend in facts.current if trend["status"] == "ok" and not trend["flags"]]
    if few := [trend for trend in plain if trend["p_rising"] is None]:
        yield f"Too few cases to tell a direction: {facts.words.names(few)}."
    least = MIN_CASES if facts.settings.kind == "count" else 0
    if wide := [trend for trend in plain if trend["p_rising"] is not None and _is_wide(trend["newest"], least)]:
        names = facts.words.names(wide, lambda trend: f"up to {facts.words.amount(trend['newest'][-1])}")
        yield f"The newest value may yet grow to several times its estimate: {names}."


def _is_wide(quantiles: list[float], least: float) -> bool:
    low, median, high = quantiles
    return low >= 0 and high > VERY_UNCERTAIN * max(median, least)


def track_record(facts: Facts) -> Iterator[Block]:
    tally, days, replayed = facts.record
    if not (tally.directions or tally.levels):
        yield "That is not known yet: no earlier statement about this signal has been checked against final values."
        return
    first, last = words.day(days[0]), words.day(days[-1])
    releases = f"the release of {last}" if len(days) == 1 else f"{len(days)} releases between {first} and {last}"
    how = ""
    if replayed:
        which = "They" if replayed == len(days) else f"Those of {counted(replayed, 'release')}"
        how = f" {which} were made afterwards, from the data as it stood at the time."
    yield f"Statements from {releases} were checked against the final values.{how}"
    sorts = (
        ('"Growing" or "declining"', tally.firm_right, tally.firm),
        ('"Likely growing" or "likely declining"', tally.likely_right, tally.likely),
        ("The likeliest level", tally.levels_right, tally.levels),
    )
    yield [f"{lead} was right {_how_often(right, count)}." for lead, right, count in sorts if count]
    if len(days) < FEW_RELEASES and tally.directions >= FEW_STATEMENTS:
        yield "Places move together, so these few releases say less than those numbers suggest."
    if not tally.firm + tally.likely:
        yield "None of them said that it was growing or declining."


def _how_often(right: float, count: float) -> str:
    """The share is rounded down, so that it is 100% only if all were right."""
    share = f" ({math.floor(100 * right / count)}%)" if count >= FEW_STATEMENTS else ", which is too few to go by"
    return f"{right:,.0f} of {counted(count, 'time')}{share}"


def method(facts: Facts) -> Iterator[Block]:
    settings, step = facts.settings, facts.words.step
    yield (
        f"Recent reports are incomplete, so each figure is an estimate of the value once it is {settings.target_lag} "
        f"days old, by Lagcast's method {facts.task.method}. Its 95% interval is in brackets."
    )
    yield (
        f"The chance of growth is the chance that the final values of five {step}s slope upward: the newest, the two "
        "before it, and the two to come. From 90% on it is called growing, and from 75% likely growing. Likely "
        'declining and declining are at 25% and 10%. Between them, "not changing" means that no direction is clear.'
    )
    if not any(trend["level"] for trend in facts.trends):
        return
    if settings.thresholds == "seasons":
        yield (
            "Levels compare each series with its own past seasons, by the Moving Epidemic Method. Baseline is under "
            "the threshold at which its epidemics have begun."
        )
    elif settings.thresholds:
        per = f" per {settings.thresholds_per:,} people" if settings.thresholds_per else ""
        as_text = facts.words.amount if settings.kind == "fraction" else "{:,.10g}".format
        bounds = words.joined([f"{name} at {as_text(bound)}" for name, bound in settings.thresholds.items()])
        yield f"Levels begin at stated thresholds{per}, for one {step}: {bounds}."
