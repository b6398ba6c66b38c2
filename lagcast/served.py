"""A nowcast that came from a service, which also draws its paths and gives its trends."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from lagcast import keywords, messages
from lagcast.briefing import Format
from lagcast.connection import Connection
from lagcast.core.calendar import iso, to_day
from lagcast.core.errors import InvalidInput, Unavailable
from lagcast.core.quantiles import LEVELS
from lagcast.core.results.nowcast import Flag, SeriesNowcast, Verdict
from lagcast.core.results.trend import DEFAULT_LEVELS
from lagcast.core.revisions.history import History
from lagcast.core.signal import SeriesKey
from lagcast.formats.writing.trends import Record
from lagcast.results import Nowcast, Revisions, Trends
from lagcast.sampling import paths

POLL_SECONDS = 20  # the longest that one request is held, which proxies allow


@dataclass(frozen=True, repr=False, eq=False)
class Served(Nowcast):
    connection: Connection
    query: dict[str, Any]
    timeout: float
    rows: Sequence[SeriesNowcast] = ()  # with the past and the forecast that were asked for
    said: Mapping[SeriesKey, Record] = field(default_factory=dict, kw_only=True)  # so that a summary needs no request
    whole_source: Callable[[], Revisions] | None = field(
        default=None, kw_only=True
    )  # where `source` has only recent dates

    def _said(self) -> Mapping[SeriesKey, Record]:
        return self.said

    def _rows(self) -> Sequence[SeriesNowcast]:
        return self.rows or self.series

    def sample_tables(self, count: int, seed: int = 0) -> Iterator[pa.Table]:
        paths.check(count, seed)
        query = self.query | {"ahead": self.task.settings.ahead or None}
        one_date = {"quantiles": 0.5, "start": self.as_of.isoformat(), "end": self.as_of.isoformat()}
        fresh(self.connection, "/nowcast", query | one_date, self.timeout)  # A push may have outdated it.
        query |= {"past": self.past or None, "samples": count, "seed": seed, "format": "parquet"}
        answer = self.connection.request("GET", "/nowcast", query)
        return iter([ParquetFile(pa.BufferReader(answer.content)).read()])

    @messages.public
    def trend(self, quantiles: Sequence[float] | str = DEFAULT_LEVELS) -> Trends:
        levels = keywords.levels(quantiles)
        query = self.query | {"quantiles": ",".join(map(str, levels.tolist()))}
        return Trends(self.as_of, levels, fresh(self.connection, "/trend", query, self.timeout)["series"])

    def _briefing(self, format: Format, labels: dict[str, str | None], replays: int, progress: bool) -> str:
        if any(labels.values()):
            raise InvalidInput("A service's briefing has the signal's own labels.", "Change them with `set_signal`.")
        fresh(
            self.connection, "/trend", self.query | {"rt_by_date": False}, self.timeout
        )  # A push may have outdated it.
        asked = None if self.asked_for is None else iso(self.asked_for)
        return self.connection.request("GET", "/briefing", self.query | {"as_of": asked, "format": format}).text

    def _history(self, years: int) -> History:
        return (self.whole_source if years and self.whole_source else self.source)().history


def fresh(connection: Connection, route: str, query: dict[str, Any], timeout: float) -> dict[str, Any]:
    """The route's answer, once it is neither being computed nor stale."""
    began = time.monotonic()
    while True:
        asked = time.monotonic()
        wait = max(min(POLL_SECONDS, began + timeout - asked), 0)
        body: dict[str, Any] = connection.json("GET", route, query | {"wait": round(wait, 3)})
        if not body.get("stale", True):
            return body
        if (spent := time.monotonic() - began) >= timeout:
            cause = f"The nowcast of {query['signal']} was not ready after {timeout:g} s."
            raise Unavailable(cause, "Ask again with a longer `timeout`. The service's /jobs and /ready say why.")
        connection.warn(f"Waiting for the nowcast of {query['signal']}: {spent:.0f} s so far.")
        time.sleep(max(asked + min(wait, 2) - time.monotonic(), 0))  # No job may be there to wait for.


def series_of(one: dict[str, Any]) -> SeriesNowcast:
    rows, through = one["rows"], one["trained_through"]
    return SeriesNowcast(
        key=SeriesKey(one["location"], one["stratum"]),
        verdict=Verdict(one["method"], one["status"], one["reason"]),
        trained_through=through and to_day(date.fromisoformat(through)),
        references=np.array([row["reference_date"] for row in rows], dtype="datetime64[D]").astype(np.int64),
        reported=np.array([row["reported"] for row in rows], dtype=float),
        quantiles=np.array([row["values"] for row in rows], dtype=float).reshape(-1, len(LEVELS)),
        flags=tuple(Flag(flag["code"], flag["reason"]) for flag in one.get("flags", ())),
    )
