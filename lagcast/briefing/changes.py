"""What has changed since the release before."""

from collections.abc import Iterator

from lagcast.briefing import words
from lagcast.briefing.document import Block
from lagcast.briefing.facts import LEVELS, Facts
from lagcast.formats.writing.trends import Record, key_of

UPWARD, DOWNWARD = ("growing", "likely_growing"), ("likely_declining", "declining")


def since_the_last_release(facts: Facts) -> Iterator[Block]:
    if not facts.earlier:
        yield "This is the first release, so there is none to compare it with."
        return
    earlier = {key_of(trend): trend for trend in facts.earlier}
    yield f"This compares the release of {words.day(facts.as_of)} with that of {words.day(facts.report_dates[-2])}."
    if (whole := facts.whole) and (then := earlier.get(key_of(whole))):
        clauses = [*_words_changed(then, whole), *_estimate_revised(facts, then, whole)]
        yield f"{facts.words.name(whole)}: {'; '.join(clauses) or 'it could not be judged either time'}."
    if facts.has_parts:
        yield _moves(facts, [(earlier[key_of(now)], now) for now in facts.current if key_of(now) in earlier])


def _words_changed(then: Record, now: Record) -> Iterator[str]:
    for field, text in (("direction", words.direction), ("level", words.level)):
        old, new = (None if trend[field] in (None, "cannot_tell") else text(trend[field]) for trend in (then, now))
        if old and new:
            yield f'the {field} is still "{old}"' if old == new else f'the {field} has gone from "{old}" to "{new}"'
        elif old or new:
            yield f'the {field} was "{old}", and cannot be told now' if old else f"the {field} could not be told then"


def _estimate_revised(facts: Facts, then: Record, now: Record) -> Iterator[str]:
    """Of what was then the newest week."""
    if then["newest"] and now["newest"]:
        day = words.day_number(then["end"])
        for revised in facts.weeks_of(key_of(now)).between(day, day).at(LEVELS).quantiles.tolist():
            old, new = map(facts.words.estimate, (then["newest"], revised))
            change = f"is still {old}" if old == new else f"was {old}, and is now {new}"
            yield f"the estimate for {facts.words.period(then['end'])} {change}"


def _moves(facts: Facts, pairs: list[tuple[Record, Record]]) -> Block:
    """Among the places that could be judged both times."""
    told = [(then, now) for then, now in pairs if None not in (then["p_growing"], now["p_growing"])]
    graded = [(then, now) for then, now in pairs if now["level"] and then["level"] in now["p_levels"]]

    def turned(old: tuple[str, ...], new: tuple[str, ...]) -> list[Record]:
        return [now for then, now in told if then["direction"] in old and now["direction"] in new]

    def steps_up(then: Record, now: Record) -> int:
        names = list(now["p_levels"])
        return names.index(now["level"]) - names.index(then["level"])

    def new_level(trend: Record) -> str:
        return f"now {words.level(trend['level'])}"

    unclear = ("not_changing",)
    moves = [
        ("Newly growing or likely growing", turned(unclear + DOWNWARD, UPWARD), None),
        ("Newly declining or likely declining", turned(unclear + UPWARD, DOWNWARD), None),
        ("No longer clearly growing", turned(UPWARD, unclear), None),
        ("No longer clearly declining", turned(DOWNWARD, unclear), None),
        ("The level has risen", [now for then, now in graded if steps_up(then, now) > 0], new_level),
        ("The level has fallen", [now for then, now in graded if steps_up(then, now) < 0], new_level),
    ]
    if points := [f"{lead} in {facts.words.listed(some, note)}." for lead, some, note in moves if some]:
        return points
    if not told:
        return "No direction could be told both times."
    unmoved = "No direction has turned, and no level has changed" if graded else "No direction has turned"
    return f"{unmoved}, in the {facts.words.places(len(told))} that could be judged both times."
