"""The headline, where it is growing, and how high it is."""

from collections import Counter
from collections.abc import Iterator

from lagcast.briefing import words
from lagcast.briefing.document import Block, Chart
from lagcast.briefing.facts import LEVELS, Facts
from lagcast.formats.writing.trends import Record, is_current, key_of

LEADS = {
    "growing": "Growing",
    "likely_growing": "Likely growing",
    "not_changing": "Not changing, or not clearly,",
    "likely_declining": "Likely declining",
    "declining": "Declining",
    "cannot_tell": "It cannot be told",
}
UNSURE = 0.75  # Under this chance of the likeliest level, the next likeliest is named too.


def headline(facts: Facts) -> str:
    """The overview's has the same rule."""
    said, title = Counter(trend["direction"] for trend in facts.current), facts.settings.title or facts.name
    if said["cannot_tell"] == len(facts.current):
        return f"{title}: the direction cannot be told"
    if len(facts.parts) == 1:
        return f"{title}: {words.direction(facts.current[0]['direction'])}"
    up, down = (said[way] + said[f"likely_{way}"] for way in ("growing", "declining"))
    which = facts.words.places(len(facts.current)) + (" with current data" if facts.current != facts.parts else "")
    if not (up or down):
        return f"{title}: no clear direction in any of {which}"
    way = "growing" if up else "declining"
    either = f"{way} or likely {way}" if said[f"likely_{way}"] else way
    return f"{title}: {either} in {up or down:,} of {which}"


def dateline(facts: Facts) -> str:
    end = max((trend["end"] for trend in facts.trends if is_current(trend)), default=None)
    about = f"For {facts.words.period(end)}. " if end else ""
    source = f" Source: {facts.settings.source}" if facts.settings.source else ""
    return f"{about}Data as of {words.day(facts.as_of)}.{source}"


def growth(facts: Facts) -> Iterator[Block]:
    if whole := facts.whole:
        yield _direction_of(facts, whole)
    if facts.has_parts:
        by_direction = {name: [trend for trend in facts.current if trend["direction"] == name] for name in LEADS}
        points = [f"{LEADS[name]} in {facts.words.listed(some)}." for name, some in by_direction.items() if some]
        yield points or "None has current data."


def _direction_of(facts: Facts, trend: Record) -> str:
    name = facts.words.name(trend)
    if trend["p_growing"] is None:
        return f"{name}: the direction cannot be told. {trend['reason'] or ''}".strip()
    when = "" if is_current(trend) else f" in {facts.words.period(trend['end'])}"
    chance = words.chance(trend["p_growing"])
    return f"{name}: {words.direction(trend['direction'])}{when}. The chance of growth is {chance}."


def height(facts: Facts) -> Iterator[Block]:
    if (whole := facts.whole) and whole["newest"]:
        yield " ".join([_value_of(facts, whole), *_level_of(facts, whole)])
    if facts.settings.thresholds is None:
        yield "No thresholds have been set, so this briefing does not say what is high and what is low."
    elif facts.has_parts:
        yield [*_by_level(facts), *_without_a_level(facts)]
    yield from _chart(facts, facts.whole or facts.parts[0])


def _value_of(facts: Facts, trend: Record) -> str:
    value = " ".join(filter(None, [facts.words.estimate(trend["newest"]), facts.settings.unit]))
    sentence = f"{facts.words.name(trend)}: {value} in {facts.words.period(trend['end'])}"
    if trend["reported_newest"] is None or trend["newest"][0] == trend["newest"][-1]:
        return f"{sentence}."
    return (
        f"{sentence} once late reports are in, against {facts.words.amount(trend['reported_newest'])} reported so far."
    )


def _level_of(facts: Facts, trend: Record) -> Iterator[str]:
    if likeliest := trend["level"]:
        chances = trend["p_levels"]
        yield f"The level is {words.level(likeliest)}, with a chance of {words.chance(chances[likeliest])}."
        if chances[likeliest] < UNSURE:
            other = max((name for name in chances if name != likeliest), key=chances.__getitem__)
            yield f"It may be {words.level(other)} ({words.chance(chances[other])})."
    elif facts.settings.thresholds:
        is_said_below = facts.has_parts and any(part["level_reason"] == trend["level_reason"] for part in facts.current)
        yield "It has no level." if is_said_below else f"It has no level. {trend['level_reason']}"


def _by_level(facts: Facts) -> Iterator[str]:
    graded = [trend for trend in facts.current if trend["level"]]
    for name in reversed(graded[0]["p_levels"] if graded else {}):
        if some := [trend for trend in graded if trend["level"] == name]:
            yield f"The likeliest level is {words.level(name)} in {facts.words.listed(some)}."


def _without_a_level(facts: Facts) -> Iterator[str]:
    """By reason. A series that has thresholds lacks a level because of its data."""
    lacking: dict[str, list[Record]] = {}
    for trend in facts.current:
        if not trend["level"]:
            why = "See the odd data below." if trend["thresholds"] else trend["level_reason"]
            lacking.setdefault(why, []).append(trend)
    for why, some in lacking.items():
        yield f"There is no level for {'any place' if some == facts.current else facts.words.listed(some)}. {why}"


def _chart(facts: Facts, trend: Record) -> Iterator[Chart]:
    if not trend["end"]:
        return
    weeks, span = facts.weeks_of(key_of(trend)).between(None, words.day_number(trend["end"])), facts.words.span
    bounds = [(words.level(name), bound) for name, bound in (trend["thresholds"] or {}).items()]
    caption = (
        f"{facts.words.name(trend)}, {'over' if span[0].isdigit() else 'by'} {span}. The solid line is the estimate, "
        "with its 95% interval, and the dotted line is what has been reported."
    )
    caption += " A dashed line is where a level begins." if bounds else ""
    if len(weeks.references) > 1:
        yield Chart(caption, weeks.at(LEVELS), bounds, facts.settings.kind == "fraction")
