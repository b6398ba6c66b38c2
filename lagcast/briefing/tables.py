"""The figures behind the sentences."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from lagcast.briefing import words
from lagcast.briefing.document import Block, Table
from lagcast.briefing.facts import Facts
from lagcast.formats.writing.trends import Record, is_current

MOST_ROWS = 60


def figures(facts: Facts) -> Iterator[Block]:
    if len(facts.parts) > MOST_ROWS:
        yield f"Of {facts.words.places(len(facts.parts))}, these {MOST_ROWS} matter most by level and growth."
    whole = [facts.whole] if facts.whole and facts.has_parts else []
    yield _table(facts, [*whole, *facts.parts[:MOST_ROWS]], "Place")
    if facts.groups:
        yield _table(facts, facts.groups[:MOST_ROWS], "Group")


def _table(facts: Facts, trends: Sequence[Record], first_header: str) -> Table:
    """Without the columns that are empty."""
    columns: dict[str, Callable[[Record], str]] = {
        first_header: facts.words.name,
        "Direction": lambda trend: words.direction(trend["direction"]),
        "Chance of growth": lambda trend: "" if trend["p_growing"] is None else words.chance(trend["p_growing"]),
        "Level (chance)": _level,
        f"Newest {facts.words.span}": lambda trend: facts.words.estimate(trend["newest"]) if trend["newest"] else "",
        "Note": partial(_note, facts),
    }
    cells = {header: list(map(cell, trends)) for header, cell in columns.items()}
    cells = {header: column for header, column in cells.items() if any(column)}
    return Table(list(cells), list(zip(*cells.values(), strict=True)))


def _level(trend: Record) -> str:
    name = trend["level"]
    return f"{words.level(name)} ({words.chance(trend['p_levels'][name])})" if name else ""


def _note(facts: Facts, trend: Record) -> str:
    notes = ["flagged"] if trend["flags"] else []
    if not is_current(trend):
        notes.insert(0, f"for {facts.words.period(trend['end'])}" if trend["end"] else "too few reports")
    return ", ".join(notes)
