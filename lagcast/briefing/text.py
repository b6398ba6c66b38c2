"""A briefing as plain text, for an e-mail or a terminal."""

import re
import textwrap
from collections.abc import Iterator

from lagcast.briefing.document import Document, Table

WIDTH = 78
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]+")
"""A place's name could otherwise start a line of its own, steer a terminal, or reverse what follows it."""


def plain(document: Document) -> str:
    return "\n\n".join(_blocks(document)) + "\n"


def _blocks(document: Document) -> Iterator[str]:
    yield _heading(document.headline, "=")
    yield from map(_wrapped, (document.dateline, *document.warnings))
    for heading, blocks in document.sections:
        yield _heading(heading, "-")
        for block in blocks:
            if isinstance(block, str):
                yield _wrapped(block)
            elif isinstance(block, list) and block:
                yield "\n".join(_wrapped(point, "* ") for point in block)
            elif isinstance(block, Table):
                yield _table(block)


def _heading(text: str, underline: str) -> str:
    line = CONTROLS.sub(" ", text)
    return f"{line}\n{underline * min(len(line), WIDTH)}"


def _wrapped(text: str, lead: str = "") -> str:
    line, indent = CONTROLS.sub(" ", text), " " * len(lead)
    return textwrap.fill(
        line, WIDTH, initial_indent=lead, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _table(table: Table) -> str:
    rows = [[CONTROLS.sub(" ", cell) for cell in row] for row in (table.headers, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
