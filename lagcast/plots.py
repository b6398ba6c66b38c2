"""Charts of the results. Each returns its figure, and saves it too if it is given a path."""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lagcast.briefing import words
from lagcast.core.arrays import Floats, Ints, last_true
from lagcast.core.calendar import iso
from lagcast.core.errors import InvalidInput
from lagcast.core.places import Place
from lagcast.core.quantiles import LEVELS, MEDIAN, parse_levels
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.results.trend import DEFAULT_LEVELS, LIKELY, SURE
from lagcast.core.revisions.history import History
from lagcast.core.signal import SeriesKey, Settings
from lagcast.formats import disk
from lagcast.formats.writing.trends import Record, key_of
from lagcast.pipeline.task import Task
from lagcast.sampling.trend import week_span

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from matplotlib.figure import Figure

    from lagcast.evaluation.scores import Targets

FORMATS = ("png", "svg", "pdf")
MAX_PANELS, MAX_BARS, FANS = 12, 40, 6
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"  # Okabe and Ito's, which colour-blind readers can tell apart
GREY = "#555555"
FORECAST_ROOM = 0.6  # above and below all else in a panel, as a share of its height, for a forecast's intervals


class Selection(NamedTuple):
    """Which series are drawn, and what they are called."""

    keys: Sequence[SeriesKey] | None = None  # None takes the largest
    places: Mapping[str, Place] = {}

    def name(self, key: SeriesKey) -> str:
        place = self.places.get(key.location)
        return ((place and place.name) or key.location) + ("" if key.stratum == "all" else f", {key.stratum}")

    def of(self, sizes: Mapping[SeriesKey, float], most: int) -> list[SeriesKey]:
        if self.keys is not None:
            return [key for key in self.keys if key in sizes]
        return sorted(sizes, key=lambda key: -sizes[key])[:most]

    def title(self, title: str, shown: int, series: int) -> str:
        return title + (f": the {shown} largest of {series} series" if self.keys is None and shown < series else "")


LARGEST = Selection()


def check(path: Path | None) -> None:
    """Before the work, not after it."""
    if path and (path.suffix[1:].lower() not in FORMATS or not path.parent.is_dir()):
        remedy = "Name a .png, .svg or .pdf file in a folder that exists."
        raise InvalidInput(f"A plot cannot be written to {path}.", remedy)


def sample(days: Ints) -> list[int]:
    """The vintages of a backtest that are drawn."""
    return list(np.unique(days[np.linspace(0, len(days) - 1, FANS).round().astype(int)]).tolist())


def nowcast(
    path: Path | None,
    task: Task,
    history: History,
    as_of: int,
    nowcasts: Sequence[SeriesNowcast],
    past: int = 0,
    selection: Selection = LARGEST,
    trends: Mapping[SeriesKey, Record] | None = None,
    seasons: int = 0,
) -> "Figure":
    from lagcast.evaluation.scores import Targets

    targets, by_key = Targets(history, task.settings, task.window), {series.key: series for series in nowcasts}
    shown = [by_key[key] for key in selection.of(_sizes(nowcasts), MAX_PANELS)]
    title = f"Nowcast{' and forecast' if task.settings.ahead else ''} as of {iso(as_of)}"
    figure, panels = _figure(len(shown), selection.title(title, len(shown), len(nowcasts)))
    dates = _dates(targets, as_of - max(2 * task.settings.target_lag, 16 * task.settings.step, past), as_of)
    for panel, series in zip(panels, shown, strict=True):
        forecast = _nowcast_fan(panel, series.between(dates[0], None))
        if series.key in targets.numbers:
            shown_dates, reported = dates, targets.reported([series.key] * len(dates), dates, as_of)
        else:  # a derived total
            shown_dates, reported = series.references, series.reported
        panel.plot(_as_dates(shown_dates), reported, color=ORANGE, label="reported")
        _forecast_fans(panel, [forecast])
        if len(forecast.references) and np.isfinite(forecast.reported[0]):
            panel.axvline(_as_dates(forecast.references[0]), color=GREY, linestyle=":", lw=1, label="newest report")
        _earlier_years(panel, targets, series.key, np.union1d(dates, forecast.references), as_of, seasons)
        trend = (trends or {}).get(series.key, {})
        if week_span(task.settings, task.window)[0] == 1:
            _thresholds(panel, trend.get("thresholds") or {})
        flags = ", ".join(flag.code for flag in series.flags)
        _finish(panel, selection.name(series.key) + (f" (flagged: {flags})" if flags else "") + _verdict(trend))
    return _saved(figure, path)


def _verdict(trend: Record) -> str:
    """A title's second line."""
    said = [
        trend.get("p_growing") is not None and words.direction(trend["direction"]),
        trend.get("level") and f"level {words.level(trend['level'])}",
        trend.get("weeks_behind") and f"{words.counted(trend['weeks_behind'], 'week')} behind",
    ]
    return "\n" + ", ".join(text for text in said if text) if any(said) else ""


def _earlier_years(panel: Any, targets: "Targets", key: SeriesKey, dates: Ints, as_of: int, years: int) -> None:
    """Each is moved on by whole weeks or months, so that weekdays and reference dates line up."""
    settings = targets.settings
    periods = 12 // settings.months if settings.months else 364 // settings.step
    for year in range(1, years + 1):
        values = targets.reported([key] * len(dates), settings.shifted(dates, -year * periods), as_of)
        if np.isfinite(values).any():
            label = f"{words.counted(year, 'year')} earlier"
            panel.plot(
                _as_dates(dates),
                values,
                color=GREY,
                lw=0.8,
                alpha=0.8**year,
                linestyle=(0, (8 / year, year - 1)),
                label=label,
            )


def _thresholds(panel: Any, bounds: Mapping[str, float]) -> None:
    """Those that the curve has reached, and the next, unless that would flatten the curve."""
    bottom, top = panel.get_ylim()
    following = min((bound for bound in bounds.values() if bound > top), default=top)
    top = 1.05 * following if top < following < 2 * top else top
    where, shown = panel.get_yaxis_transform(), [(name, bound) for name, bound in bounds.items() if bound <= top]
    for (name, bound), (_, above) in pairwise([*shown, ("", np.inf)]):
        panel.axhline(bound, color=GREY, linestyle="--", lw=0.6, label="where a level begins")
        if above - bound > 0.05 * (top - bottom):  # Else its name would lie on that of the next.
            style = {"va": "bottom", "size": "small", "color": GREY, "parse_math": False}
            panel.text(0.01, bound, words.level(name), transform=where, **style)
    if bounds:
        panel.set_ylim(min(bottom, *bounds.values()), top)


def backtest(
    path: Path | None,
    task: Task,
    targets: "Targets",
    drawn: Mapping[int, Sequence[SeriesNowcast]],
    by_lag: "pd.DataFrame",
    by_horizon: "pd.DataFrame | None" = None,
    selection: Selection = LARGEST,
) -> "Figure":
    first, last = min(drawn), max(drawn)
    by_horizon = by_horizon if task.settings.ahead else None
    scored = 2 if by_horizon is None else 4
    keys = selection.of(
        _sizes([series for series in drawn[last] if series.key in targets.numbers]), MAX_PANELS - scored
    )
    title = f"Backtest, {iso(first)} to {iso(last)}"
    figure, panels = _figure(len(keys) + scored, selection.title(title, len(keys), len(drawn[last])))
    _scores(
        panels[:2],
        by_lag,
        BLUE,
        {"median_error": f"median of {task.method}", "uncorrected_error": "uncorrected"},
        "lag",
    )
    if by_horizon is not None:
        names, unit = {"wis": "Forecast", "baseline_wis": "flat baseline"}, f"horizon in {task.settings.cadence}s"
        _scores(panels[2:4], by_horizon, GREEN, names, unit, " of the forecasts")
    reach = max((last - first) // FANS, 3 * task.settings.step)
    dates = _dates(targets, first - reach, last + task.settings.ahead)
    for panel, key in zip(panels[scored:], keys, strict=True):
        forecasts = []
        for day, nowcasts in drawn.items():
            for whole in (series for series in nowcasts if series.key == key):
                series = whole.with_forecast(day + task.settings.ahead).between(max(day - reach, dates[0]), None)
                forecasts.append(_nowcast_fan(panel, series))
                panel.plot(
                    _as_dates(series.references), series.reported, color=ORANGE, linestyle="--", label="reported"
                )
        final = targets.of(np.full(len(dates), targets.numbers[key]), dates)
        panel.plot(_as_dates(dates), final, "k", lw=0.8, label="target")
        _forecast_fans(panel, forecasts)
        _finish(panel, selection.name(key))
    return _saved(figure, path)


def _scores(
    panels: Sequence[Any], table: "pd.DataFrame", color: str, names: Mapping[str, str], unit: str, whose: str = ""
) -> None:
    """Error and coverage. `names` are those of the column of the errors, and of the one that it is compared with."""
    (error, cover), marker = panels, "o" if len(table) == 1 else None
    for (column, name), shade, style in zip(names.items(), (color, ORANGE), ("-", "--"), strict=True):
        error.plot(table[column], color=shade, linestyle=style, marker=marker, label=name)
    error.set(
        title=f"Weighted interval score{whose}" if "wis" in names else "Mean absolute error",
        xlabel=unit,
        ylim=(0, None),
    )
    for level, style in ((95, "-"), (50, "-.")):
        held = 100 * table[f"cover_{level}"]
        cover.plot(held, color=color, linestyle=style, marker=marker, label=f"{level}% interval")
        cover.axhline(level, color=GREY, linestyle=":")
    cover.set(title=f"Coverage{whose}", xlabel=unit, ylabel="% of targets inside", ylim=(0, 102))
    for panel in panels:
        panel.legend(frameon=False)
        panel.locator_params("x", integer=True)


def vintages(path: Path | None, history: History, settings: Settings, selection: Selection = LARGEST) -> "Figure":
    from lagcast.evaluation.scores import Targets

    targets, rows, last = Targets(history, settings, 1), history.rows, int(history.vintages.max(initial=0))
    sizes = np.bincount(rows.series, np.abs(np.nan_to_num(rows.values[:, 0])), len(history.series))
    keys = selection.of(dict(zip(history.series, sizes, strict=True)), MAX_PANELS)
    figure, panels = _figure(
        len(keys), selection.title("The values as vintages had them", len(keys), len(history.series))
    )
    dates = _dates(targets, int(rows.reference.min(initial=last)), last)
    for panel, key in zip(panels, keys, strict=True):
        for day in sample(history.vintages):
            color, label = (BLUE, "newest vintage") if day == last else (ORANGE, "earlier vintages")
            panel.plot(
                _as_dates(dates), targets.reported([key] * len(dates), dates, day), color=color, lw=1, label=label
            )
        _finish(panel, selection.name(key))
    return _saved(figure, path)


def completeness(path: Path | None, by_lag: "pd.DataFrame", target_lag: int) -> "Figure":
    figure, [panel] = _figure(1, "The share of the final value that is reported")
    lag, shares = by_lag["lag"].to_numpy(float), 100 * by_lag.astype(float)
    panel.fill_between(lag, shares["q10"], shares["q90"], color=BLUE, alpha=0.18, lw=0, label="80% of single values")
    panel.plot(lag, shares["share"], color=BLUE, label="all values together")
    panel.axvline(target_lag, color=GREY, linestyle=":", label="target lag")
    panel.set(xlabel="lag in days", ylabel="%")
    return _saved(figure, path)


def delays(path: Path | None, as_of: date, table: "pa.Table", selection: Selection = LARGEST) -> "Figure":
    """A table of delays does not say how large its series are, so unless some are chosen, it draws the first."""
    by_series: dict[SeriesKey, dict[str, list[list[float]]]] = {}
    for row in table.to_pylist():
        points = by_series.setdefault(SeriesKey(row["location"], row["stratum"]), {}).setdefault(row["part"], [])
        points.append([row[name] for name in ("lag", "share", "low_95", "high_95")])
    shown = selection.of(dict.fromkeys(by_series, 0), MAX_PANELS)
    some = f": the first {len(shown)} of {len(by_series)} series" if len(shown) < len(by_series) else ""
    figure, panels = _figure(
        len(shown), f"The share that is reported by each lag, as of {as_of}{'' if selection.keys else some}"
    )
    for panel, key in zip(panels, shown, strict=True):
        for color, (part, points) in zip((BLUE, ORANGE), by_series[key].items(), strict=False):
            lag, share, low, high = np.transpose(points)
            panel.fill_between(lag, 100 * low, 100 * high, color=color, alpha=0.18, lw=0, label="95% interval")
            panel.plot(lag, 100 * share, color=color, marker=".", label="share" if part == "value" else part)
        panel.set(xlabel="lag in days", ylabel="%", ylim=(0, max(panel.get_ylim()[1], 105)))
        panel.set_title(selection.name(key), parse_math=False)
    return _saved(figure, path)


def factors(path: Path | None, by_round: "pd.DataFrame") -> "Figure":
    figure, [panel] = _figure(1, "The largest share of a correction that was made")
    for model, rounds in by_round.groupby("model"):
        panel.plot(rounds["round"], rounds["factor"], marker="o", label=" " + str(model).replace("$", r"\$"))
    panel.set(ylim=(-0.02, 1.02))
    _finish(panel, "")
    return _saved(figure, path)


def growth(
    path: Path | None,
    as_of: date,
    records: Sequence[Mapping[str, Any]],
    levels: Floats | None = None,
    selection: Selection = LARGEST,
) -> "Figure":
    """`levels` are those of the records' quantiles."""
    levels = parse_levels(DEFAULT_LEVELS) if levels is None else levels
    trends = {
        key_of(trend): trend
        for trend in records
        if trend["newest"] and (selection.keys or trend["p_rising"] is not None)
    }
    if not (keys := selection.of({key: trend["newest"][-1] for key, trend in trends.items()}, MAX_BARS)):
        raise InvalidInput("No series has a trend to draw.", "The column `reason` says why.")
    shown = sorted((trends[key] for key in keys), key=lambda trend: trend.get("p_growing") or 0)
    figure, (chance, change) = _figure(2, selection.title(f"Growth as of {as_of}", len(shown), len(records)))
    figure.set_figheight(2.2 + 0.25 * len(shown))
    rows = np.arange(len(shown))

    chance.plot(100 * np.array([trend.get("p_growing") for trend in shown], dtype=float), rows, "D", color=BLUE)
    for bound in (1 - SURE, 1 - LIKELY, LIKELY, SURE):
        chance.axvline(100 * bound, color=GREY, linestyle=":", lw=0.8)
    names = [
        selection.name(key_of(trend)) + (_verdict(dict(trend)).replace("\n", ": ") or ": cannot tell")
        for trend in shown
    ]
    chance.set_yticks(rows, names, parse_math=False)
    chance.set(title="The chance that it is growing", xlabel="%", xlim=(-3, 103), ylim=(-0.7, len(shown) - 0.3))

    rates = [trend["growth_rate"] if trend["p_rising"] is not None else None for trend in shown]
    percents, middle = 100 * np.array([rate or np.nan * levels for rate in rates]), int(np.abs(levels - 0.5).argmin())
    if len(levels) > 1:
        low, high = 100 * levels[[0, -1]]
        label = f"{high - low:g}% interval" if math.isclose(low + high, 100) else f"{low:g}% to {high:g}% quantiles"
        change.hlines(rows, percents[:, 0], percents[:, -1], color=BLUE, alpha=0.4, lw=4, label=label)
    change.plot(
        percents[:, middle],
        rows,
        "o",
        color=BLUE,
        label="median" if levels[middle] == 0.5 else f"{100 * levels[middle]:g}% quantile",
    )
    change.axvline(0, color=GREY, linestyle=":")
    change.set(title="The newest period against the last", xlabel="% a day", yticks=[], ylim=chance.get_ylim())
    return _saved(figure, path)


def _sizes(nowcasts: Sequence[SeriesNowcast]) -> dict[SeriesKey, float]:
    return {series.key: float(np.abs(series.quantiles[:, MEDIAN]).sum()) for series in nowcasts}


def _dates(targets: "Targets", first: int, last: int) -> Ints:
    first = max(first, int(targets.history.rows.reference.min(initial=last)))
    return targets.settings.dates(targets.history.anchor, first, max(first + targets.settings.step - 1, last))


def _as_dates(days: Ints) -> Any:
    return days.astype("datetime64[D]")


def _figure(count: int, title: str) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    if not count:
        raise InvalidInput("There is no series to draw.", "Check that the signal holds data.")

    class Chart(Figure):
        def _repr_png_(self) -> bytes:
            """So that a notebook shows it without pyplot, whose global state a library should leave alone."""
            return picture(self, "png")

    columns = min(count, 2 if count <= 4 else 3)
    rows = math.ceil(count / columns)
    figure = Chart((max(5 * columns, 8), 3 * rows + 1), layout="constrained")
    figure.suptitle(title)
    places = [*range(1, count), (count, rows * columns)]  # The last takes what is left of its row.
    return figure, [figure.add_subplot(rows, columns, place) for place in places]


def _nowcast_fan(panel: Any, series: SeriesNowcast) -> SeriesNowcast:
    """Draws it up to its newest report. The rest is returned, from that date on so that the two join, or is empty."""
    count = 1 + int(last_true(np.isfinite(series.reported)))
    newest = int(series.references[count - 1]) if count else None
    if newest is not None:
        _fan(panel, series.between(None, newest), BLUE, "-", "median", "{} interval")
    return series.between(newest, None if count < len(series.references) else (newest or 0) - 1)


def _forecast_fans(panel: Any, forecasts: Sequence[SeriesNowcast]) -> None:
    """Drawn last. The axis holds their medians, and of their intervals only so much that the rest can still be read."""
    if not (forecasts := [series for series in forecasts if len(series.references)]):
        return
    held = np.concatenate([panel.dataLim.intervaly, *(series.quantiles[:, MEDIAN] for series in forecasts)])
    low, high = held[np.isfinite(held)].min(), held[np.isfinite(held)].max()
    for series in forecasts:
        _fan(panel, series, GREEN, "--", "Forecast", "Forecast, {} interval")
    if room := FORECAST_ROOM * (high - low):
        bottom, top = panel.get_ylim()
        panel.set_ylim(max(bottom, low - room), min(top, high + room))


def _fan(panel: Any, series: SeriesNowcast, color: str, style: str, median: str, interval: str) -> None:
    dates = _as_dates(series.references)
    for tail, opacity in ((0.025, 0.18), (0.25, 0.35)):
        low, high = (series.quantiles[:, np.abs(LEVELS - level).argmin()] for level in (tail, 1 - tail))
        label = interval.format(f"{1 - 2 * tail:.0%}")
        panel.fill_between(dates, low, high, color=color, alpha=opacity, lw=0, label=label)
    marker = "o" if len(dates) == 1 else None
    panel.plot(dates, series.quantiles[:, MEDIAN], color=color, linestyle=style, marker=marker, label=median)


def _finish(panel: Any, title: str) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    panel.set_title(title, parse_math=False)
    locator = AutoDateLocator(maxticks=7)
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _saved(figure: "Figure", path: Path | None) -> "Figure":
    entries = (panel.get_legend_handles_labels() for panel in figure.axes if not panel.get_legend())
    handles = {label: handle for entry in entries for handle, label in zip(*entry, strict=True)}
    columns = len(handles) if len(handles) <= 6 else 4
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns, frameon=False)
    if path:
        disk.write([picture(figure, path.suffix[1:].lower())], path)
    return figure


def picture(figure: "Figure", format: str) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # A name may have letters that the font lacks.
        figure.savefig(file, format=format, dpi=110)
    return file.getvalue()
