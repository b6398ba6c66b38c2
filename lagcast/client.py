"""A running service, from Python."""

import gzip
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from typing import Any, Self, Unpack
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from lagcast import keywords, messages, pushing, sources
from lagcast.connection import LOCAL, Connection
from lagcast.core.arrays import Ints
from lagcast.core.calendar import iso, to_day
from lagcast.core.errors import InvalidInput, NotFound
from lagcast.core.places import Place
from lagcast.core.revisions.history import History, Rows
from lagcast.core.signal import SeriesKey, Settings
from lagcast.delay_tables import Delays
from lagcast.evaluation.delays import COLUMNS as DELAY_COLUMNS
from lagcast.fetching.versions import Label, Version, as_whole, table_id
from lagcast.formats import frames
from lagcast.formats.disk import Release
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.places import PlaceOptions
from lagcast.formats.writing.tables import history_table
from lagcast.formats.writing.trends import key_of
from lagcast.keywords import Day, Past, Reading, ScoresBy, Serving
from lagcast.pipeline.task import Task
from lagcast.results import Nowcast, Revisions
from lagcast.served import Served, fresh, series_of

PACKED = (b"\x1f\x8b", b"PK", b"PAR1")
SWITCHES = ("replace", "strict", "dry_run", "wait", "remember")  # of a push
SCORES: dict[ScoresBy | None, tuple[str, list[str]]] = {  # each one's field in `/scores`, and what names its rows
    None: ("overall", []),
    "lag": ("by_lag", ["lag"]),
    "series": ("by_series", ["location", "stratum"]),
    "unreported": ("unreported", ["lag"]),
    "horizon": ("by_horizon", ["horizon"]),
    "trend": ("trend", []),
    "direction": ("direction", []),
}


class Answer(dict[str, Any]):
    """A JSON answer, such as a receipt. Its fields are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Client:
    """A connection to a running service. `url` and `key` default to `LAGCAST_URL` and `LAGCAST_KEY`.

    A request that is safe to repeat is tried `retries` more times while the service is away or busy. Unless
    that is 0, a file that has to wait for its turn is sent again for up to an hour.
    """

    def __init__(self, url: str | None = None, key: str | None = None, *, retries: int = 5) -> None:
        url, key = url or os.environ.get("LAGCAST_URL") or LOCAL, key or os.environ.get("LAGCAST_KEY")
        self.connection = Connection(url, key, retries, lambda text: print(f"lagcast: {text}", file=sys.stderr))

    def __repr__(self) -> str:
        return f"lagcast.Client({self.connection.url.rpartition('@')[2]!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. A `with` block does so at its end."""
        self.connection.http.close()

    @messages.public
    def signals(self) -> pd.DataFrame:
        """A row for each signal, with its settings and freshness."""
        items = self.connection.json("GET", "/signals", {})["items"]
        columns = ["name", *Settings.model_fields, "vintages", "first_report_date", "last_report_date", "received_at"]
        return pd.DataFrame([item | item["settings"] for item in items], columns=columns)

    @messages.public
    def signal(self, name: str) -> Answer:
        """One signal's settings, series and report dates."""
        return Answer(self.connection.json("GET", _path(name), {}))

    @messages.public
    def set_signal(self, name: str, **settings: Unpack[Serving]) -> Answer:
        """Create a signal, or change the settings that are given and keep the rest. `created` says which it was."""
        keywords.check(settings, Serving)
        checked = keywords.options(Settings, sources.with_prior_read(settings)).model_dump(mode="json")
        changes = {setting: None if value is None else checked[setting] for setting, value in settings.items()}
        try:
            return Answer(self.connection.json("PATCH", _path(name), {}, json=changes), created=False)
        except NotFound:
            given = {setting: value for setting, value in changes.items() if value is not None}
            return Answer(self.connection.json("PUT", _path(name), {}, json=given), created=True)

    @messages.public
    def set_places(
        self, signal: str, places: sources.Table, *, columns: Mapping[str, str] | str | None = None
    ) -> Answer:
        """Replace a signal's places with a table of `location`, `name`, `population` and `parent`, or with GeoJSON."""
        query = keywords.options(PlaceOptions, {"columns": columns}).model_dump(mode="json")
        content, _ = sources.content(places)
        return _warned(self.connection.json("PUT", f"{_path(signal)}/places", query, content=content))

    @messages.public
    def places(self, signal: str) -> pd.DataFrame:
        """A row for each of a signal's places, with its `location`, `name`, `population` and `parent`."""
        items = self.connection.json("GET", f"{_path(signal)}/places", {})["items"]
        return pd.DataFrame(items, columns=["location", "name", "population", "parent"])

    @messages.public
    def set_hub(self, signal: str, tasks: str | os.PathLike[str] | bytes) -> Answer:
        """Have the signal's hubverse files follow a hub's tasks.json."""
        return Answer(self.connection.json("PUT", f"{_path(signal)}/hub", {}, content=sources.content(tasks)[0]))

    @messages.public
    def delete_signal(self, name: str, *, confirm: str | None = None) -> Answer:
        """Remove a signal with all that it holds, for good. `confirm` is its name again."""
        return Answer(self.connection.json("DELETE", _path(name), {"confirm": confirm}, once=True))

    @messages.public
    def push(
        self,
        signal: str,
        data: sources.Table | Revisions,
        *,
        replace: bool = False,
        strict: bool = False,
        dry_run: bool = False,
        wait: float = 0,
        remember: bool = False,
        **options: Unpack[Reading],
    ) -> Answer:
        """Store a frame or a file, and return the receipt. Its `push` is the id that `undo` takes.

        `replace` corrects a stored vintage, and `strict` refuses data that would draw a warning. `wait` is the seconds
        to wait for the nowcasts that the push starts; `nowcast` waits for them anyway. With `remember`, the signal
        keeps the reading options for later pushes.
        """
        keywords.check(options, Reading)
        if options.get("git") is not None:
            raise InvalidInput("A file's git history is many pushes.", "Give it to push_all.")
        content, name = (
            (_restated(data), None) if isinstance(data, Revisions) else sources.content(data, options.get("time_zone"))
        )
        reading = keywords.options(ReadOptions, options, filename=name)
        switches = {"replace": replace, "strict": strict, "dry_run": dry_run, "wait": wait, "remember": remember}
        reading = as_whole(reading) if Label.of(reading.filename) else reading
        return _warned(ingest(self.connection, signal, content, reading, switches))

    @messages.public
    def push_all(self, signal: str, data: sources.Table | Sequence[sources.Table], **options: Any) -> list[Answer]:
        """Several files, a folder or a zip archive, oldest first, with the keywords of `push`. Each is one push.

        With `git`, it pushes those versions of one file that the signal lacks. One that is refused is skipped,
        and one that was taken back is sent again only with `replace`.
        """
        if options.get("git") is not None:
            receipts = []
            for version, receipt, refusal, _ in commits_pushed(self, signal, data, options):
                messages.warn([f"{version.name}: It was skipped. {refusal.cause}"] if refusal else [])
                receipts += [_warned(receipt)] if receipt else []
            return receipts
        files = releases_for(self, signal, data, options)
        asked: list[dict[str, Any]] = [{"filename": file.name or None} | options for file in files]
        return [self.push(signal, file.read(), **given) for file, given in zip(files, asked, strict=True)]

    @messages.public
    def pushes(self, signal: str | None = None, *, limit: int = 100) -> list[Answer]:
        """The log of pushes and removals, newest first."""
        return list(map(Answer, self.connection.json("GET", "/pushes", {"signal": signal, "limit": limit})["items"]))

    @messages.public
    def undo(self, push: int | Answer, *, dry_run: bool = False) -> Answer:
        """Take back a push or a removal, given its id or its receipt. The answer says what changed."""
        number = push.get("push", push.get("id")) if isinstance(push, dict) else push
        if number is None:
            raise InvalidInput("That was a dry run, which stored nothing.", "There is nothing to take back.")
        return _warned(self.connection.json("DELETE", f"/pushes/{int(number)}", {"dry_run": dry_run}))

    @messages.public
    def remove(
        self,
        signal: str,
        *,
        report_date: Day | None = None,
        location: str | None = None,
        stratum: str | None = None,
        dry_run: bool = False,
    ) -> Answer:
        """Remove a vintage or some series. It is logged like a push, and `undo` takes it back."""
        query = {"signal": signal, "location": location, "stratum": stratum, "dry_run": dry_run}
        query["report_date"] = _iso(report_date, "report_date")
        return _warned(self.connection.json("DELETE", "/history", query, once=True))

    @messages.public
    def history(
        self,
        signal: str,
        *,
        location: str | None = None,
        stratum: str | None = None,
        start: Day | None = None,
        end: Day | None = None,
    ) -> Revisions:
        """Every revision, of the reference dates from `start` to `end`. The functions take it as their data."""
        query = {"signal": signal, "location": location, "stratum": stratum, "format": "parquet"}
        query |= {"start": _iso(start, "start"), "end": _iso(end, "end")}
        answer = self.connection.request("GET", "/history", query)
        table, view = ParquetFile(pa.BufferReader(answer.content)).read(), self.signal(signal)
        chosen = [item for item in view.series if location in (None, item["location"])]
        chosen = [item for item in chosen if stratum in (None, item["stratum"])]
        numbers = {SeriesKey(item["location"], item["stratum"]): number for number, item in enumerate(chosen)}
        keys = zip(table["location"].to_pylist(), table["stratum"].to_pylist(), strict=True)
        series = np.array([numbers.get(SeriesKey(*key), -1) for key in keys], dtype=np.int64)
        settings = _settings(view)
        values = np.column_stack([table[name].to_numpy() for name in settings.value_columns])
        rows = Rows(series, _days(table["reference_date"]), _days(table["report_date"]), values)[series >= 0]
        first_report = _days([item["first_report_date"] for item in chosen])
        anchor = int(_days(chosen[0]["first_reference_date"])) if chosen else 0
        history = History(tuple(numbers), first_report, _days(view.report_dates), anchor, rows)
        return Revisions(history, settings, signal)

    @messages.public
    def nowcast(
        self,
        signal: str,
        *,
        as_of: Day | None = None,
        method: str | None = None,
        window: int | None = None,
        ahead: int = 0,
        past: Past = None,
        quantiles: Sequence[float] | str | None = None,
        location: str | None = None,
        stratum: str | None = None,
        timeout: float = 3600,
    ) -> Nowcast:
        """The nowcast of the newest vintage up to `as_of`. It waits up to `timeout` seconds, and is never stale.

        `ahead` and `past` add rows as in `lagcast.nowcast`. Up to the signal's setting `ahead`, a forecast is ready.
        """
        levels, past_days = keywords.levels(quantiles), keywords.past_days(past)
        query = {"signal": signal, "as_of": _iso(as_of, "as_of"), "method": method, "window": window}
        query |= {"location": location, "stratum": stratum}
        body = fresh(self.connection, "/nowcast", query | {"ahead": ahead or None, "past": past_days or None}, timeout)
        settings = _settings(self.signal(signal)).model_copy(update={"ahead": int(ahead or 0)})
        task, day = Task(settings, method or settings.methods[0], body["window"]), date.fromisoformat(body["as_of"])
        start = None if past_days else iso(to_day(day) - 2 * task.max_lag - 16 * settings.step)
        is_derived = any(item.get("total") for item in body["series"])  # It may have no history of its own.
        filters = {} if is_derived else {"location": location, "stratum": stratum}
        source = cache(lambda: self.history(signal, start=start, **filters))
        query |= {"as_of": body["as_of"], "method": task.method, "window": task.window}
        rows, begun = list(map(series_of, body["series"])), to_day(day) - settings.min_lag
        series = [nowcast.between(to_day(day) - body["target_lag"] + 1, begun) for nowcast in rows]
        trends = fresh(self.connection, "/trend", query | {"rt_by_date": False}, timeout)["series"]
        more: dict[str, Any] = {
            "said": {key_of(trend): trend for trend in trends},
            "places": {one["location"]: Place(one["location"], one["name"], one["population"]) for one in trends},
            "asked_for": keywords.day(as_of, "as_of"),
            "whole_source": cache(lambda: self.history(signal, **filters)),
        }
        return Served(task, day, series, levels, source, self.connection, query, timeout, rows, past=past_days, **more)

    @messages.public
    def delays(
        self, signal: str, *, as_of: Day | None = None, location: str | None = None, stratum: str | None = None
    ) -> Delays:
        """Each series' current delay distribution. `set_signal` takes it as another signal's `delay_prior`."""
        query = {"signal": signal, "as_of": _iso(as_of, "as_of"), "location": location, "stratum": stratum}
        body = _warned(self.connection.json("GET", "/delays", query))
        return Delays(date.fromisoformat(body.as_of), pa.Table.from_pylist(body.rows, DELAY_COLUMNS), body.warnings)

    @messages.public
    def scores(
        self,
        signal: str,
        by: ScoresBy | None = None,
        *,
        method: str | None = None,
        window: int | None = None,
        start: Day | None = None,
        end: Day | None = None,
        location: str | None = None,
        stratum: str | None = None,
    ) -> pd.DataFrame:
        """How the stored nowcasts and forecasts of the vintages from `start` to `end` did, as `Backtest.scores` has it.

        It is empty if none has reached its target. Forecasts are scored as far as the setting `ahead` kept them ready.
        """
        keywords.check_scores_by(by)
        query = {"signal": signal, "method": method or self.signal(signal).settings["methods"][0], "window": window}
        query |= {"start": _iso(start, "start"), "end": _iso(end, "end"), "location": location, "stratum": stratum}
        field, index = SCORES[by]
        methods = self.connection.json("GET", "/scores", query)["methods"]
        if not (rows := methods and methods[0].get(field)):
            return pd.DataFrame()
        return pd.DataFrame(rows).set_index(index) if index else pd.DataFrame([rows], [0 if by else "all"])


def ingest(
    connection: Connection,
    signal: str,
    content: bytes,
    reading: ReadOptions,
    switches: Mapping[str, Any],
    once: bool = False,
) -> dict[str, Any]:
    """The receipt. A switch that is off is left out, since an earlier release of the service may not know it."""
    if len(content) > 2**20 and not content.startswith(PACKED):
        content = gzip.compress(content, 1)
    query = reading.model_dump(mode="json") | {"signal": signal} | {name: on for name, on in switches.items() if on}
    return connection.json("POST", "/ingest", query, once, content=content)


def commits_pushed(client: Client, signal: str, path: object, options: Mapping[str, Any]) -> Iterator[pushing.Outcome]:
    """`options` are those of `push`. If the signal is left with no version at all, the last refusal is raised."""
    keywords.check({name: value for name, value in options.items() if name not in SWITCHES}, Reading)
    reading = keywords.options(ReadOptions, options)
    used = as_whole(reading.over(client.signal(signal).settings["reading"]))
    reading, table = reading.model_copy(update={"snapshot": used.snapshot}), table_id(used)
    versions, warnings = sources.committed(path, options)
    messages.warn(warnings)

    def send(version: Version, switches: Mapping[str, bool]) -> dict[str, Any]:
        own = {name: options.get(name) for name in SWITCHES if name != "wait" or version.id == versions[-1].id}
        named = reading.model_copy(update={"filename": version.name})
        return ingest(client.connection, signal, version.read(), named, own | dict(switches))

    log, refusal = pushing.PushLog.of(client.connection, signal, table, with_undone=not options.get("replace")), None
    for outcome in pushing.push_new(versions, log, send):
        refusal = outcome.refusal
        yield outcome
    if refusal and not log.by_day:
        raise refusal


def releases_for(client: Client, signal: str, data: Any, options: Mapping[str, Any]) -> list[Release]:
    """The files to push. The service sees them one by one, so what shows only between them is checked here."""

    def settings() -> Settings:
        stated = client.signal(signal)["settings"]
        return Settings(**{name: stated[name] for name in ("kind", "cadence", "reading")})

    files, warnings = sources.of_one_table(data, options, signal, settings)
    messages.warn(warnings)
    return files


def _warned(answer: dict[str, Any]) -> Answer:
    messages.warn(answer["warnings"])
    return Answer(answer)


def _path(name: str) -> str:
    return f"/signals/{quote(name, safe='')}"


def _iso(when: Day | None, name: str) -> str | None:
    return None if (day := keywords.day(when, name)) is None else iso(day)


def _days(dates: Any) -> Ints:
    return np.array(dates, dtype="datetime64[D]").astype(np.int64)


def _settings(view: Answer) -> Settings:
    """A later release of the service may have more of them."""
    return Settings(**{name: value for name, value in view.settings.items() if name in Settings.model_fields})


def _restated(revisions: Revisions) -> bytes:
    """The history's changes, and a repeated row for each vintage that changed nothing, since that is evidence too."""
    history = revisions.history
    pieces = [history.rows]
    for day in np.setdiff1d(history.vintages, history.rows.report).tolist():
        last = history.rows.standing(day)[-1:]
        pieces.append(replace(last, report=np.full(len(last), day)))
    return frames.as_parquet(history_table(history.series, Rows.join(pieces), revisions.settings))
