"""A briefing: what a nowcast says, in sentences that can be published. docs/briefing.md describes it.

`facts` is all that one is made from, `sections` puts that into words, and `page` and `text` lay those out.
"""

from typing import Literal

from lagcast.briefing import page, sections, text
from lagcast.briefing.facts import Facts

Format = Literal["html", "text"]


def written(facts: Facts, format: Format) -> str:
    document = sections.document(facts)
    return page.html(document) if format == "html" else text.plain(document)
