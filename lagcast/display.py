"""What all results share: a summary for a terminal or a notebook, and a place to save a chart."""

import html
import os
from pathlib import Path

import pandas as pd

from lagcast import plots

File = str | os.PathLike[str] | None
"""Where a chart is also saved: a .png, .svg or .pdf file."""
SHOWN_ROWS = 20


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
