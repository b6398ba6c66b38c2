"""The briefing's chart, as inline SVG. It is written directly, so that the API need not load a plotting library."""

import math
from collections.abc import Iterator
from html import escape

import numpy as np

from lagcast.briefing import words
from lagcast.briefing.document import Chart
from lagcast.core.arrays import Floats
from lagcast.core.calendar import month_number, month_start

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 720, 230, 64, 84, 10, 24
BLUE, ORANGE, GREY = "#0072b2", "#c45200", "#566170"
LABEL_HEIGHT = 12


def svg(chart: Chart) -> str:
    head = f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(chart.caption)}" font-size="12">'
    return "\n".join([head, *_marks(chart), "</svg>"])


def ticks(low: float, high: float) -> Floats:
    """Three to six round numbers that span the range."""
    rough = (high - low or 1) / 4
    unit = 10 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    return step * np.arange(math.floor(low / step), max(math.ceil(high / step), math.floor(low / step) + 1) + 1.0)


def _marks(chart: Chart) -> Iterator[str]:
    dates, reported, (low, median, high) = chart.weeks.references, chart.weeks.reported, chart.weeks.quantiles.T
    least, most = np.nanmin([*low, *reported, 0]), np.nanmax([*high, *reported, 0])
    next_level = min((bound for _, bound in chart.thresholds if bound > most), default=most)
    grid = ticks(least, min(next_level, 2 * most) if most else next_level)  # A distant level would flatten the curve.

    def x(days: Floats) -> Floats:
        return np.interp(days, dates[[0, -1]], [LEFT, WIDTH - RIGHT])

    def y(values: Floats) -> Floats:
        return np.interp(values, grid[[0, -1]], [HEIGHT - BOTTOM, TOP])

    def points(values: Floats) -> list[str]:
        return [f"{a:.1f},{b:.1f}" for a, b in zip(x(dates.astype(float)), y(values), strict=True) if np.isfinite(b)]

    for tick, height in zip(grid, y(grid), strict=True):
        yield _rule(height, 'stroke="#e4e7eb"')
        yield _label(
            LEFT - 6, height + 4, "end", f"{words.number(100 * tick)}%" if chart.is_percent else words.number(tick)
        )
    months = np.arange(int(month_number(dates[0] - 1)), int(month_number(dates[-1]))) + 1
    for day in month_start(months[:: len(months) // 7 + 1]):
        yield _label(float(x(day)), HEIGHT - 6, "middle", words.day(int(day)).removeprefix("1 "))
    labelled = float(HEIGHT)
    for name, bound in chart.thresholds:
        if grid[0] <= bound <= grid[-1]:
            yield _rule(height := float(y(np.array(bound))), f'stroke="{GREY}" stroke-dasharray="5 4"')
            labelled = min(height + 4, labelled - LABEL_HEIGHT)
            yield _label(WIDTH - RIGHT + 6, labelled, "start", name)
    yield f'<polygon points="{" ".join(points(low) + points(high)[::-1])}" fill="{BLUE}" fill-opacity="0.2"/>'
    yield f'<polyline points="{" ".join(points(median))}" fill="none" stroke="{BLUE}" stroke-width="2"/>'
    dotted = f'stroke="{ORANGE}" stroke-width="1.5" stroke-dasharray="2 3"'
    yield f'<polyline points="{" ".join(points(reported))}" fill="none" {dotted}/>'


def _rule(height: float, stroke: str) -> str:
    return f'<path d="M{LEFT},{height:.1f}H{WIDTH - RIGHT}" {stroke}/>'


def _label(x: float, y: float, anchor: str, text: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{GREY}">{escape(text)}</text>'
