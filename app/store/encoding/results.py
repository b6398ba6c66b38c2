"""One series' nowcast as the columns of a row. These are stored formats: what a release wrote must always be read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from app.store.encoding import earlier_results as earlier
from app.store.encoding.compact import MARK, packed, unpacked
from lagcast.core.arrays import Floats, Ints
from lagcast.core.results.joint import Basis, Dependence, Onward, Slope, Sum
from lagcast.core.results.levels import Thresholds
from lagcast.core.results.nowcast import Flag, Forecast, SeriesNowcast, Verdict
from lagcast.core.results.trend import Trend
from lagcast.core.signal import SeriesKey


def encode(nowcast: SeriesNowcast) -> dict[str, Any]:
    columns = {
        **nowcast.verdict._asdict(),
        "flags": nowcast.flags or None,
        "trained_through": nowcast.trained_through,
        "cells": packed([nowcast.references.astype(float), np.column_stack([nowcast.reported, nowcast.quantiles])]),
        "basis": _packed_basis(nowcast.basis),
        "trend": nowcast.trend and _packed_trend(nowcast.trend),
        "forecast": nowcast.forecast and _packed_forecast(nowcast.forecast),
    }
    return columns | ({"total": _packed_total(nowcast.total)} if nowcast.total else {})


def decode(key: SeriesKey, row: Mapping[Any, Any]) -> SeriesNowcast:
    """A blob that was not selected, or that an earlier release did not write, leaves its field empty."""
    return SeriesNowcast(
        key,
        Verdict(row["method"], row["status"], row["reason"]),
        row["trained_through"],
        *_cells(row.get("cells", b"")),
        tuple(Flag(*flag) for flag in row["flags"] or ()),
        _basis(blob) if (blob := row.get("basis")) else Basis(),
        _trend(blob) if (blob := row.get("trend")) else None,
        _total(blob) if (blob := row.get("total")) else None,
        forecast=_forecast(blob) if (blob := row.get("forecast")) else None,
    )


def _cells(blob: bytes) -> tuple[Ints, Floats, Floats]:
    if not blob.startswith(MARK):
        return earlier.cells(blob)
    (references, values), _ = unpacked(blob)
    return references.astype(np.int64), values[:, 0], values[:, 1:]


def _packed_basis(basis: Basis) -> bytes:
    common, local, common_fades, own_fades = basis.dependence
    dependence = np.array([common, local, *common_fades, *own_fades])
    arrays = [dependence, basis.settled_dates.astype(float), basis.settled, basis.denominators]
    onward, slope = basis.onward, basis.slope and np.array(basis.slope)
    facts = (int(onward.origin), float(onward.common), int(onward.start_days)) if onward else (None,) * 3
    return packed([*arrays, onward.shares if onward else None, slope], (*facts, basis.published))


def _basis(blob: bytes) -> Basis:
    if not blob.startswith(MARK):
        return earlier.basis(blob)
    arrays, facts = unpacked(blob)
    dependence, dates, settled, denominators, shares, slope = _at_least(6, arrays)
    origin, common, start_days, published = _at_least(4, facts or [])
    onward = None if shares is None else Onward(origin, shares, common, start_days)
    slope = None if slope is None else Slope(*slope.tolist())
    return Basis(Dependence.of(dependence), dates.astype(np.int64), settled, denominators, onward, published, slope)


def _at_least(count: int, fields: list[Any]) -> list[Any]:
    """An earlier release wrote fewer."""
    return fields + [None] * (count - len(fields))


def _packed_forecast(forecast: Forecast) -> bytes:
    of_a_total = forecast.rest, forecast.second_rest, forecast.weeks
    return packed([forecast.references.astype(float), forecast.quantiles, forecast.denominators, *of_a_total])


def _forecast(blob: bytes) -> Forecast:
    (references, *arrays), _ = unpacked(blob)
    return Forecast(references.astype(np.int64), *arrays)


def _packed_trend(trend: Trend) -> bytes:
    """The growth rate is an array of its own, because it alone has decimals in a count's trend."""
    sums, rate = (None, None) if trend.quantiles is None else (trend.quantiles[:-1], trend.quantiles[-1:])
    facts = trend.start, trend.end, trend.p_rising, trend.reason, trend.rt_method
    later = trend.p_growing, trend.published, trend.thresholds
    return packed([np.array(trend.reported), sums, rate, trend.rt_dates.astype(float), trend.rt], facts + later)


def _trend(blob: bytes) -> Trend:
    if not blob.startswith(MARK):
        return earlier.trend(blob)
    (reported, sums, rate, dates, rt), facts = unpacked(blob)
    start, end, p_rising, reason, rt_method, p_growing, published, thresholds = _at_least(8, facts)
    if thresholds:
        names, bounds, *rest = thresholds
        thresholds = Thresholds(tuple(names), tuple(bounds), *rest)
    quantiles = None if sums is None else np.concatenate([sums, rate])
    weeks = start, end, tuple(reported.tolist())
    return Trend(
        *weeks, quantiles, p_rising, reason, rt_method, dates.astype(np.int64), rt, p_growing, published, thresholds
    )


def _packed_total(total: Sum) -> bytes:
    facts = total.parts, total.second_parts, total.adjusted, total.fitted_to, total.note
    return packed([total.rest, np.array([total.remainder]), total.second_rest, total.weeks], facts)


def _total(blob: bytes) -> Sum:
    if not blob.startswith(MARK):
        return earlier.total(blob)
    (rest, [remainder], second_rest, weeks), (*lists, fitted_to, note) = unpacked(blob)
    parts, second_parts, adjusted = (tuple(map(SeriesKey._make, keys)) for keys in lists)
    fitted_to = fitted_to and SeriesKey(*fitted_to)
    return Sum(parts, rest, float(remainder), second_parts, adjusted, second_rest, fitted_to, note, weeks)
