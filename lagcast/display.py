"""What all results share: a summary for a terminal or a notebook, and a place to save a chart."""

import html
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from lagcast import plots
from lagcast.core.errors import InvalidInput
from lagcast.core.places import Place
from lagcast.core.signal import SeriesKey

File = str | os.PathLike[str] | None
"""Where a chart is also saved: a .png, .svg or .pdf file."""
Chosen = str | Sequence[str | tuple[str, str]] | None
"""Series: each a place's code or name, or a pair of that and a stratum."""
SHOWN_ROWS = 20


class Uncut(pd.DataFrame):
    """A data frame that shows its sentences whole."""

    @property
    def _constructor(self) -> type["Uncut"]:
        return Uncut

    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", None, "display.max_columns", None):
            return super().__repr__()

    def _repr_html_(self) -> Any:
        with pd.option_context("display.max_colwidth", None):
            return super()._repr_html_()  # type: ignore[misc]


class Page(str):
    """A whole HTML page. A notebook shows it in a frame, so that its style reaches nothing else."""

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 40rem; border: 0"
        return f'<iframe title="Briefing" sandbox srcdoc="{html.escape(self)}" style="{style}"></iframe>'


class Shown:
    """A heading and a small table, or a few of them, as text and as HTML."""

    def _display(self) -> tuple[str, pd.DataFrame]:
        raise NotImplementedError

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        return [self._display()]

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self, rows: int | None = SHOWN_ROWS) -> str:
        """The summary that `print` shows, with at most that many `rows` of its table, or all for None."""
        return "\n\n".join(_as_text(heading, table, rows) for heading, table in self._sections())

    def _repr_html_(self) -> str:
        return "".join(_as_html(heading, table) for heading, table in self._sections())


def _as_text(heading: str, table: pd.DataFrame, rows: int | None) -> str:
    text = table.to_string(index=False, max_rows=rows, float_format=number)
    return heading if table.empty else f"{heading}\n{text}"


def _as_html(heading: str, table: pd.DataFrame) -> str:
    shown = table.to_html(index=False, max_rows=SHOWN_ROWS, float_format=number, border=0)
    return f"<p>{html.escape(heading).replace(chr(10), '<br>')}</p>{'' if table.empty else shown}"


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def checked(path: File) -> Path | None:
    file = None if path is None else Path(path)
    plots.check(file)
    return file


def with_names(table: pd.DataFrame, places: Mapping[str, Place]) -> pd.DataFrame:
    """With a column `name` after the series' key, if any place has one."""
    names = {location: place.name for location, place in places.items() if place.name}
    if names and "location" in table:
        table.insert(table.columns.to_list().index("stratum") + 1, "name", table["location"].map(names))
    return table


def by_name(table: pd.DataFrame) -> pd.DataFrame:
    """For people to read: names stand in for codes."""
    if "name" not in table:
        return table
    return table.assign(location=table["name"].fillna(table["location"])).drop(columns="name")


def chosen(series: Chosen, keys: Iterable[SeriesKey], places: Mapping[str, Place]) -> list[SeriesKey] | None:
    """In the order in which they were asked for. A code goes before a name."""
    if series is None:
        return None
    keys, picked = list(keys), list[SeriesKey]()
    for wanted in [series] if isinstance(series, str) else series:
        place, stratum = (wanted, None) if isinstance(wanted, str) else wanted
        named = {location for location, known in places.items() if known.name == place}
        located = [key for key in keys if key.location == place] or [key for key in keys if key.location in named]
        if not (matches := [key for key in located if stratum in (None, key.stratum)]):
            remedy = "Give a list of places' codes or names, or of pairs of a place and a stratum."
            raise InvalidInput(f"There is no series {wanted!r}.", remedy)
        picked += matches
    if not 0 < len(picked := list(dict.fromkeys(picked))) <= plots.MAX_BARS:
        raise InvalidInput(f"{len(picked)} series were chosen.", f"Choose from 1 to {plots.MAX_BARS}.")
    return picked
