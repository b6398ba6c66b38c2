"""What `/nowcast` and `/trend` share: which nowcast is meant, waiting for it, and its headers."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

from fastapi import Request, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from app.api.bulkheads import LONG, SHORT, Limiter
from app.api.middleware import etags
from app.api.middleware.nowcast_cache import VERSION
from app.api.parameters import ResultOptions, SeriesOptions
from app.services.reads import nowcasts
from app.services.reads.nowcasts import Found, Wanted
from app.services.runtime import Runtime, Version
from lagcast.core.arrays import Floats
from lagcast.core.calendar import iso, optional_day
from lagcast.core.quantiles import parse_levels
from lagcast.core.results.nowcast import FlagCode, SeriesNowcast
from lagcast.core.signal import LABELS, Window
from lagcast.formats.options import Date, Text

FEW = 16  # series, which make a short answer


class WhichNowcast(ResultOptions, SeriesOptions):
    as_of: Date | None = Field(None, description="Use only what was published by then. Default: the newest vintage.")
    method: Text | None = Field(None, description="Default: the first of the signal's `methods`.")
    window: Window | None = Field(None, description="Default: the first of the signal's `windows`.")
    served: bool = Field(
        False, description="Give the nowcast as it was served while `as_of` was the newest vintage, and not a replay."
    )
    version: int | None = Field(
        None,
        ge=1,
        le=10**6,
        description="With `served`, if pushes changed that day's: 1 is the first. Default: the last.",
    )
    details: bool = Field(False, description="Give a CSV or Parquet file the columns `name`, `status` and `flags` too.")

    @property
    def is_worked_out(self) -> bool:
        """Whether the answer is more than stored numbers: it then depends on the history and the settings too."""
        return False

    def wanted(self, as_of: date | None, is_for_trend: bool = False) -> Wanted:
        served = (self.version or 0) - 1 if self.served or self.version else None
        day, series = optional_day(as_of), (self.location, self.stratum)
        return Wanted(self.signal, self.method, self.window, day, *series, served, is_for_trend)


@lru_cache(64)
def levels_of(words: tuple[str, ...]) -> Floats:
    """Dashboards ask for the same few. The array is shared, so it must not be changed."""
    return parse_levels(words)


class SeriesFlag(BaseModel):
    code: FlagCode
    reason: str


class Named(BaseModel):
    """A series, with what the signal's places say of its location."""

    location: str
    stratum: str
    name: str | None = None
    population: float | None = Field(None, description="Of the whole location, whatever the stratum.")


class Labelled(BaseModel):
    """A signal, with the settings that label its charts."""

    signal: str
    title: str | None = None
    unit: str | None = None
    source: str | None = None


_LABELS = [name for name in Labelled.model_fields if name in LABELS]


@dataclass(frozen=True)
class Answer:
    found: Found
    as_of: int
    headers: dict[str, str]
    head: dict[str, Any]  # the first fields of a JSON body

    def turns(self, adds_up: bool = False) -> Limiter:
        """The limiter on whose threads it is made. `adds_up` if a derived total takes the history of all its parts."""
        return LONG if len(self.found.keys) > FEW or (adds_up and self.found.derived) else SHORT

    def place(self, location: str) -> dict[str, Any]:
        """The fields of `Named` that are not a series' key."""
        place = self.found.places.get(location)
        return {"name": place and place.name, "population": place and place.population}


async def find_or_wait(
    runtime: Runtime, wanted: Wanted, options: ResultOptions, takes_stale: bool = True, version: Version | None = None
) -> Found:
    """Look a nowcast up, and wait for its job for as long as the options say."""
    found = nowcasts.recall(runtime, wanted, version) if version else None
    if found is None or (found.is_stale and (options.wait or not takes_stale)):
        found = await run_in_threadpool(nowcasts.find, runtime, wanted, version)
    if found.job and (options.wait or (options.insists and not (takes_stale and found.published))):
        await options.hold(runtime, found.job)
        return await run_in_threadpool(nowcasts.find, runtime, wanted)
    return found


async def answer(
    runtime: Runtime, request: Request, options: WhichNowcast, wanted: Wanted, hub: str | None = None
) -> Answer | Response:
    """A response already, if the nowcast is being computed or the client holds it.

    `hub` is a digest of the rules for a hub's file, which is never made from a stale nowcast.
    """
    found = await find_or_wait(runtime, wanted, options, not hub, request.scope.get(VERSION))
    if found.job and (found.published is None or hub):
        return options.not_ready(found.job)
    ready = _described(found, request, options, wanted, hub)
    return etags.not_modified(request.headers, ready.headers["ETag"]) or ready


def answer_from_memory(
    runtime: Runtime, request: Request, options: WhichNowcast, wanted: Wanted, blob: str
) -> tuple[Answer, Iterator[list[SeriesNowcast]]] | None:
    """With its series, if they are few, and there is nothing to wait for or to ask the database."""
    found = nowcasts.recall(runtime, wanted, request.scope[VERSION])
    if found is None or (found.is_stale and options.wait):
        return None
    chunks = nowcasts.stored_if_cached(runtime, found, blob)
    return None if chunks is None else (_described(found, request, options, wanted), chunks)


def _described(found: Found, request: Request, options: WhichNowcast, wanted: Wanted, hub: str | None = None) -> Answer:
    published = found.published
    assert published
    series_ids = [series.id for series in found.series]  # A removal takes a series out of a stale nowcast at once.
    asked, signal = (request.scope["path"], options.model_dump_json(exclude={"wait"}), hub), found.plan.signal
    labels = {name: getattr(signal.settings, name) for name in _LABELS}
    if options.is_worked_out:
        found.require_comparable()
    # A nowcast that is up to date stands for the history and the settings. They may be ahead of any other.
    is_up_to_date = not found.is_stale and wanted.served is None
    basis = (signal.edition, signal.settings) if options.is_worked_out and not is_up_to_date else None
    nowcast = published.id, published.published_at, found.is_stale
    tag = etags.etag(nowcast, basis, series_ids, asked, labels, found.places)
    day = iso(published.as_of)
    headers = {"Lagcast-As-Of": day, "Lagcast-Stale": str(found.is_stale).lower(), **etags.tagged(tag)}
    head = {
        "signal": options.signal,
        **labels,
        "as_of": day,
        "target_lag": published.target_lag,
        "window": found.plan.task.window,
    }
    return Answer(found, published.as_of, headers, head)
