"""Pictures of a nowcast and of a backtest."""

import io
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from app.cli import output
from app.core.arrays import Ints
from app.core.calendar import iso
from app.core.errors import InvalidInput
from app.core.history import History
from app.core.nowcast import LEVELS, MEDIAN, SeriesNowcast
from app.core.signal import SeriesKey
from app.methods.engine import Task

if TYPE_CHECKING:
    import pandas as pd

    from app.evaluation.scores import Targets

FORMATS = ("png", "svg", "pdf")
MAX_PANELS, FANS = 12, 6
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#555555"  # Okabe and Ito's, which colour-blind readers can tell apart


def check(path: Path | None) -> None:
    """Before the work, not after it."""
    if path and (path.suffix[1:].lower() not in FORMATS or not path.parent.is_dir()):
        raise InvalidInput(
            f"A plot cannot be written to {path}.", "Name a .png, .svg or .pdf file in a folder that exists."
        )


def sample(days: Ints) -> list[int]:
    """The vintages of a backtest that are drawn."""
    return list(np.unique(days[np.linspace(0, len(days) - 1, FANS).round().astype(int)]).tolist())


def nowcast(path: Path, task: Task, history: History, as_of: int, nowcasts: Sequence[SeriesNowcast]) -> None:
    from app.evaluation.scores import Targets

    targets, shown = Targets(history, task.settings, task.window), _largest(nowcasts)
    figure, panels = _figure(len(shown), f"Nowcast as of {iso(as_of)}", len(nowcasts), len(shown))
    dates = _dates(targets, as_of - max(2 * task.settings.target_lag, 16 * task.settings.step), as_of)
    for panel, one in zip(panels, shown, strict=True):
        _fan(panel, one.between(dates[0], None))
        panel.plot(_when(dates), targets.reported([one.key] * len(dates), dates, as_of), color=ORANGE, label="reported")
        _finish(panel, one.key)
    _save(figure, path)


def backtest(
    path: Path, task: Task, targets: "Targets", drawn: Mapping[int, Sequence[SeriesNowcast]], by_lag: "pd.DataFrame"
) -> None:
    first, last = min(drawn), max(drawn)
    keys = [one.key for one in _largest(drawn[last])][: MAX_PANELS - 2]
    figure, (error, cover, *panels) = _figure(
        len(keys) + 2, f"Backtest, {iso(first)} to {iso(last)}", len(drawn[last]), len(keys)
    )
    error.plot(by_lag["wis"], color=BLUE, label=task.method)
    error.plot(by_lag["uncorrected_error"], color=ORANGE, linestyle="--", label="uncorrected")
    error.set(title="Weighted interval score", xlabel="lag", ylim=(0, None))
    error.legend(frameon=False)
    for level, style in ((95, "-"), (50, "-.")):
        cover.plot(100 * by_lag[f"cover_{level}"], color=BLUE, linestyle=style, label=f"{level}% interval")
        cover.axhline(level, color=GREY, linestyle=":")
    cover.set(title="Coverage", xlabel="lag", ylabel="% of targets inside", ylim=(0, 102))
    cover.legend(frameon=False)
    for panel in (error, cover):
        panel.locator_params("x", integer=True)
    reach = max((last - first) // FANS, 3 * task.settings.step)
    dates = _dates(targets, first - reach, last)
    for panel, key in zip(panels, keys, strict=True):
        for day, nowcasts in drawn.items():
            for one in (one.between(max(day - reach, dates[0]), None) for one in nowcasts if one.key == key):
                _fan(panel, one)
                panel.plot(_when(one.references), one.reported, color=ORANGE, linestyle="--", label="reported")
        panel.plot(
            _when(dates), targets.of(np.full(len(dates), targets.numbers[key]), dates), "k", lw=0.8, label="target"
        )
        _finish(panel, key)
    _save(figure, path)


def _largest(nowcasts: Sequence[SeriesNowcast]) -> list[SeriesNowcast]:
    return sorted(nowcasts, key=lambda one: -np.abs(one.quantiles[:, MEDIAN]).sum())[:MAX_PANELS]


def _dates(targets: "Targets", first: int, last: int) -> Ints:
    first, step = max(first, int(targets.history.rows.reference.min(initial=last))), targets.settings.step
    first += (targets.history.anchor - first) % step
    return np.arange(first, max(first, last) + 1, step)


def _when(days: Ints) -> Any:
    return days.astype("datetime64[D]")


def _figure(count: int, title: str, series: int, shown: int) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    columns = min(count, 2 if count <= 4 else 3)
    rows = -(-count // columns)
    figure = Figure((max(5 * columns, 8), 3 * rows + 1), layout="constrained")
    figure.suptitle(title + (f": the {shown} largest of {series} series" if shown < series else ""))
    places = [*range(1, count), (count, rows * columns)]  # The last takes what is left of its row.
    return figure, [figure.add_subplot(rows, columns, place) for place in places]


def _fan(panel: Any, one: SeriesNowcast) -> None:
    for tail, opacity in ((0.025, 0.18), (0.25, 0.35)):
        low, high = (one.quantiles[:, np.abs(LEVELS - level).argmin()] for level in (tail, 1 - tail))
        panel.fill_between(
            _when(one.references), low, high, color=BLUE, alpha=opacity, lw=0, label=f"{1 - 2 * tail:.0%} interval"
        )
    panel.plot(_when(one.references), one.quantiles[:, MEDIAN], color=BLUE, label="median")


def _finish(panel: Any, key: SeriesKey) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    panel.set_title(key.location + ("" if key.stratum == "all" else f", {key.stratum}"), parse_math=False)
    panel.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=7))
    panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _save(figure: Any, path: Path) -> None:
    handles = {label: handle for handle, label in zip(*figure.axes[-1].get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles), frameon=False)
    with warnings.catch_warnings(action="ignore"):  # A name may have letters that the font lacks.
        figure.savefig(picture := io.BytesIO(), format=path.suffix[1:].lower(), dpi=110)
    output.write([picture.getvalue()], path)
