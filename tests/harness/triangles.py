"""Triangles that are written out by hand, for tests whose results can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from lagcast.anomalies.detection import Anomalies
from lagcast.core.calendar import cutoff
from lagcast.core.quantiles import LEVELS
from lagcast.core.results.joint import Dependence
from lagcast.core.results.nowcast import Verdict
from lagcast.core.revisions.history import History, Rows
from lagcast.core.signal import SeriesKey, Settings
from lagcast.core.triangle import Triangle
from lagcast.methods.base import Model
from lagcast.pipeline.context import Context
from lagcast.pipeline.curves import Forecaster
from lagcast.pipeline.task import Task

MONDAY = 20_003  # 7 October 2024
CADENCES = {1: "day", 7: "week"}
CUTOFF = cutoff(20_000, 14)
TODAY = CUTOFF + 3


def report_days(periods, lags, step=1):
    """(T, K) counted from the first."""
    return np.arange(periods)[:, None] * step + np.arange(lags)


def triangle_of(
    values, step=1, vintages=None, first_reports=None, locations="abcdef", start=MONDAY, later=0, **settings
):
    """From (S, T, K) values, or a fraction's (2, S, T, K), as known `later` days after the last period ends.

    `vintages` and `first_reports` are days from `start`, the first report date. By default each day has a vintage.
    A week's lags begin at -6, so its lag 0 is at position 6.
    """
    parts = np.array(values, dtype=float, ndmin=4)
    _, series, periods, lags = parts.shape
    settings = Settings(cadence=CADENCES[step], **settings)
    days = periods * step + later
    vintages = np.arange(days) if vintages is None else np.array(vintages)
    first_reports = np.full(series, vintages[0]) if first_reports is None else np.array(first_reports)
    parts[:, :, report_days(periods, lags, step) >= days] = np.nan
    keys = tuple(SeriesKey(locations[s], str(s)) for s in range(series))
    references = start - settings.min_lag + step * np.arange(periods)
    return Triangle(settings, start + days - 1, keys, start + first_reports, start + vintages, references, parts)


def by_hand(values, denominators=None, newest_lag=0, cadence="day", **settings):
    """The same as of `TODAY`, with the series' numbers as their locations."""
    parts, step = [values] if denominators is None else [values, denominators], Settings(cadence=cadence).step
    start = TODAY + 1 - newest_lag - step * len(values[0])
    triangle = triangle_of(parts, step, locations="a" * len(values), start=start, later=newest_lag, **settings)
    return replace(triangle, series=tuple(SeriesKey(key.stratum, "all") for key in triangle.series))


def never_revised(values, lags=20, **settings):
    """From (S, T) values."""
    return by_hand(np.array(values, float)[..., None].repeat(lags, axis=2), **settings)


def history_of(triangle):
    """With a row for each value in the triangle."""
    s, t, k = np.nonzero(np.isfinite(triangle.parts[0]))
    rows = Rows(s, triangle.references[t], triangle.reports[t, k], triangle.parts[:, s, t, k].T)
    return History(triangle.series, triangle.first_report, triangle.vintages, int(triangle.references[0]), rows)


def context_of(triangle, quantiles, window=1, predict=None, verdicts=(), **anomalies):
    """What a stage is given. Its model of the curve is fitted on the triangle's own values."""
    found = replace(Anomalies.none(triangle), **{name: np.array(array) for name, array in anomalies.items()})
    task, dependence = Task(triangle.settings, "auto", window), [Dependence()] * len(triangle.series)
    forecaster = Forecaster(
        task, history_of(triangle), triangle.as_of, triangle, Model(), found.last_active_vintage, dependence
    )
    verdicts = verdicts or [Verdict("auto")] * len(triangle.series)
    return Context(triangle, window, found, quantiles, verdicts, predict, forecaster)


def certain(values):
    """(..., LEVELS) with that value at every level."""
    return np.array(values, float)[..., None].repeat(len(LEVELS), axis=-1)


def close(expected, **tolerance):
    """Equal but for rounding, in shape too. NaN equals NaN."""
    return pytest.approx(np.array(expected, float), nan_ok=True, **(tolerance or {"rel": 1e-9, "abs": 1e-12}))
