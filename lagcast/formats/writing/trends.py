"""Trends as JSON records, and those as tables."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso, iso_list
from lagcast.core.quantiles import at_levels
from lagcast.core.results.nowcast import SeriesNowcast
from lagcast.core.results.trend import QUANTITIES, Trend

Record = dict[str, Any]

_DAY, _TEXT, _NUMBER = pa.date32(), pa.string(), pa.float64()
FACTS = {
    **{"location": _TEXT, "stratum": _TEXT, "as_of": _DAY, "start": _DAY, "end": _DAY, "category": _TEXT},
    **dict.fromkeys(("p_rising", "doubling_days", "halving_days", "reported_newest", "reported_before"), _NUMBER),
}
BY_LEVEL = (*QUANTITIES, "rt")
COLUMNS = {**FACTS, **dict.fromkeys(("quantile", *BY_LEVEL), _NUMBER), "reason": _TEXT}


def record(one: SeriesNowcast, levels: Floats, rt_by_date: bool = True) -> Record:
    trend = one.trend or Trend(reason="This nowcast was stored before Lagcast gave trends.")
    rows = [] if trend.quantiles is None else _at(trend.quantiles, levels)
    rt = _at(trend.rt if rt_by_date else trend.rt[-1:], levels) if len(trend.rt) else []
    dated = zip(iso_list(trend.rt_dates), rt, strict=True) if rt_by_date else ()
    newest, before = (None if np.isnan(value) else value for value in trend.reported)
    return {
        **one.key._asdict(),
        "status": one.verdict.status,
        "flags": [flag._asdict() for flag in one.flags],
        "start": None if trend.start is None else iso(trend.start),
        "end": None if trend.end is None else iso(trend.end),
        "category": trend.category,
        "reason": trend.reason,
        "p_rising": trend.p_rising,
        "doubling_days": trend.days_to(2),
        "halving_days": trend.days_to(0.5),
        "reported_newest": newest,
        "reported_before": before,
        **dict.fromkeys(QUANTITIES),
        **dict(zip(QUANTITIES, rows, strict=False)),
        "rt": rt[-1] if rt else None,
        "rt_method": trend.rt_method,
        "rt_by_date": [{"reference_date": day, "values": row} for day, row in dated],
    }


def _at(quantiles: Floats, levels: Floats) -> list[list[float] | None]:
    if not (is_missing := np.isnan(quantiles[:, 0])).any():
        return list(at_levels(quantiles, levels).tolist())
    rows = at_levels(np.nan_to_num(quantiles), levels).tolist()
    return [None if missing else row for row, missing in zip(rows, is_missing, strict=True)]


def table(records: Sequence[Record], as_of: int, levels: Floats) -> pa.Table:
    """A row for each series and level."""
    rows = []
    for trend in records:
        days = {"as_of": iso(as_of), "start": trend["start"], "end": trend["end"]}
        facts = trend | {name: day and date.fromisoformat(day) for name, day in days.items()}
        for at, level in enumerate(levels.tolist()):
            rows.append(facts | {"quantile": level} | {name: trend[name] and trend[name][at] for name in BY_LEVEL})
    return pa.Table.from_pylist(rows, pa.schema(COLUMNS))
