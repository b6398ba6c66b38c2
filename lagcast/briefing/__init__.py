"""A briefing: what a nowcast says, in sentences that can be published. docs/briefing.md describes it.

`facts` is all that one is made from. `state`, `changes`, `caveats` and `tables` put that into words, and say only what
the fields of `/trend` and `/scores` say. `page` and `text` lay it out.
"""

from typing import Literal

from lagcast.briefing import caveats, changes, page, state, tables, text
from lagcast.briefing.document import Document, Section
from lagcast.briefing.facts import Facts

Format = Literal["html", "text"]

SECTIONS = {
    "Where it is growing": state.growth,
    "How high it is": state.height,
    "What has changed": changes.since_the_last_release,
    "Odd or late data": caveats.odd_data,
    "How such statements have turned out": caveats.track_record,
    "The figures": tables.figures,
    "How to read this": caveats.method,
}


def written(facts: Facts, format: Format) -> str:
    sections = [Section(heading, list(blocks(facts))) for heading, blocks in SECTIONS.items()]
    document = Document(state.headline(facts), state.dateline(facts), list(caveats.warnings(facts)), sections)
    return page.html(document) if format == "html" else text.plain(document)
