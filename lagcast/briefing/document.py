"""A briefing's content, apart from its layout. All of it is plain text."""

from collections.abc import Sequence
from typing import NamedTuple

from lagcast.core.results.nowcast import SeriesNowcast


class Table(NamedTuple):
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


class Chart(NamedTuple):
    caption: str
    weeks: SeriesNowcast  # at the levels 0.025, 0.5 and 0.975
    thresholds: Sequence[tuple[str, float]]
    is_percent: bool


Block = str | list[str] | Table | Chart
"""Text is a paragraph, and a list of texts is a list of points."""


class Section(NamedTuple):
    heading: str
    blocks: Sequence[Block]


class Document(NamedTuple):
    headline: str
    dateline: str
    warnings: Sequence[str]
    sections: Sequence[Section]
