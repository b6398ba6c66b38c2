"""Trends as JSON records, and those as tables."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple, get_args

import numpy as np
import pyarrow as pa

from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso, iso_list
from lagcast.core.places import Place
from lagcast.core.quantiles import at_levels
from lagcast.core.results.levels import Thresholds
from lagcast.core.results.nowcast import SeriesNowcast, newest_published
from lagcast.core.results.trend import QUANTITIES, Direction, Trend
from lagcast.core.signal import SeriesKey, Settings

Record = dict[str, Any]

NO_THRESHOLDS = Thresholds(reason="The signal has no `thresholds`. Set them to `seasons`, or state them.")
_DAY, _TEXT, _NUMBER = pa.date32(), pa.string(), pa.float64()
FACTS = {
    **{"location": _TEXT, "stratum": _TEXT, "as_of": _DAY, "start": _DAY, "end": _DAY, "category": _TEXT},
    **dict.fromkeys(("p_rising", "doubling_days", "halving_days", "reported_newest", "reported_before"), _NUMBER),
}
BY_LEVEL = (*QUANTITIES, "rt")
COLUMNS = {**FACTS, **dict.fromkeys(("quantile", *BY_LEVEL), _NUMBER), "reason": _TEXT}
DETAILS = dict.fromkeys(("name", "status", "flags"), _TEXT) | {
    "direction": _TEXT,
    "p_growing": _NUMBER,
    "level": _TEXT,
    "p_level": _NUMBER,
    "weeks_behind": pa.int64(),
}
"""Further columns, for whoever asks. `p_level` is the chance of that `level`."""
GROWTH_IN_LEVELS = dict(zip(get_args(Direction), (1, 0.5, 0, -0.5, -1, -1), strict=True))


class SignalFacts(NamedTuple):
    """What a record takes from outside its own series."""

    are_counts: bool = False
    published: int | None = None  # the signal's newest date
    places: Mapping[str, Place] = {}

    @classmethod
    def of(cls, nowcasts: Sequence[SeriesNowcast], settings: Settings, places: Mapping[str, Place]) -> "SignalFacts":
        """From all of a signal's series."""
        return cls(settings.kind == "count", newest_published(nowcasts), places)


def record(one: SeriesNowcast, levels: Floats, rt_by_date: bool = True, signal: SignalFacts | None = None) -> Record:
    signal = signal or SignalFacts()
    place = signal.places.get(one.key.location) or Place(one.key.location)
    trend = one.trend or Trend(reason="This nowcast was stored before Lagcast gave trends.")
    rows = [] if trend.quantiles is None else _at(trend.quantiles, levels)
    rt = _at(trend.rt if rt_by_date else trend.rt[-1:], levels) if len(trend.rt) else []
    dated = zip(iso_list(trend.rt_dates), rt, strict=True) if rt_by_date else ()
    newest, before = (None if np.isnan(value) else value for value in trend.reported)
    how_high = level(one, signal)
    behind = None if trend.published is None or signal.published is None else (signal.published - trend.published) // 7
    return {
        **one.key._asdict(),
        "name": place.name,
        "population": place.population,
        "status": one.verdict.status,
        "flags": [flag._asdict() for flag in one.flags],
        "start": None if trend.start is None else iso(trend.start),
        "end": None if trend.end is None else iso(trend.end),
        "weeks_behind": behind,
        "direction": trend.direction,
        "p_growing": trend.p_growing,
        **how_high,
        "priority": priority(trend.direction, how_high["level"], how_high["p_levels"]),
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


def level(one: SeriesNowcast, signal: SignalFacts) -> Record:
    """The fields that say how high its newest week is. Of two levels that are equally likely, it takes the higher."""
    trend, place = one.trend or Trend(), signal.places.get(one.key.location)
    thresholds = (trend.thresholds or NO_THRESHOLDS).for_population(place and place.population)
    reason = thresholds.reason or one.doubt or (trend.reason if trend.quantiles is None else None)
    chances = None
    if trend.quantiles is not None and not reason:
        shares = thresholds.chances(trend.quantiles[0], signal.are_counts).round(3)
        chances = dict(zip(thresholds.names, shares.tolist(), strict=True))
    return {
        "level": chances and max(reversed(chances), key=chances.__getitem__),
        "p_levels": chances,
        "level_reason": reason,
        "thresholds": dict(zip(thresholds.names[1:], thresholds.bounds, strict=True)) or None,
        "seasons": thresholds.seasons,
    }


def priority(direction: Direction, name: str | None, names: Iterable[str] | None) -> float:
    """The level's number, from 0 for the lowest or for none. Growth counts for one more, and decline for one less.

    So what is high comes before what is low, unless the one is falling and the other rising to meet it. A direction
    that cannot be told counts as a decline, since that is mostly for want of cases.
    """
    return ([*names].index(name) if name and names else 0) + GROWTH_IN_LEVELS[direction]


def by_priority(trend: Record) -> tuple[bool, float, int, float]:
    """A key that sorts the series with current data first, and then by priority, by level, and by size."""
    number = [*trend["p_levels"]].index(trend["level"]) if trend["level"] else -1
    return not is_current(trend), -trend["priority"], -number, -np.median(trend["newest"] or -np.inf)


def key_of(trend: Mapping[str, Any]) -> SeriesKey:
    return SeriesKey(trend["location"], trend["stratum"])


def is_current(trend: Record) -> bool:
    """Whether it is about the signal's newest week."""
    return trend["end"] is not None and not trend["weeks_behind"]


def is_raised(trend: Record) -> bool:
    """Whether its level is above the lowest."""
    return trend["level"] is not None and trend["level"] in trend["thresholds"]


def _at(quantiles: Floats, levels: Floats) -> list[list[float] | None]:
    if not (is_missing := np.isnan(quantiles[:, 0])).any():
        return list(at_levels(quantiles, levels).tolist())
    rows = at_levels(np.nan_to_num(quantiles), levels).tolist()
    return [None if missing else row for row, missing in zip(rows, is_missing, strict=True)]


def table(records: Sequence[Record], as_of: int, levels: Floats, details: bool = False) -> pa.Table:
    """A row for each series and level."""
    rows = []
    for trend in records:
        days = {"as_of": iso(as_of), "start": trend["start"], "end": trend["end"]}
        facts = trend | {name: day and date.fromisoformat(day) for name, day in days.items()}
        if details:
            facts["flags"] = " ".join(flag["code"] for flag in trend["flags"])
            facts["p_level"] = trend.get("level") and trend["p_levels"][trend["level"]]
        for at, quantile in enumerate(levels.tolist()):
            rows.append(facts | {"quantile": quantile} | {name: trend[name] and trend[name][at] for name in BY_LEVEL})
    return pa.Table.from_pylist(rows, pa.schema(COLUMNS | DETAILS if details else COLUMNS))
