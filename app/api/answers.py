"""What `/nowcast` and `/trend` share: which nowcast is meant, waiting for it, and its headers."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from fastapi import Request, Response
from pydantic import BaseModel, Field

from app.api.middleware import etags
from app.api.parameters import Accepted, SeriesOptions, Wait, awaited_nowcast
from app.services import nowcasts
from app.services.runtime import Runtime
from lagcast.core.calendar import iso, optional_day
from lagcast.core.nowcast import FlagCode
from lagcast.core.signal import Window
from lagcast.formats.options import Date, Text


class WhichNowcast(SeriesOptions):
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
    wait: Wait = 0

    def wanted(self, as_of: date | None, is_for_trend: bool = False) -> nowcasts.Wanted:
        served = (self.version or 0) - 1 if self.served or self.version else None
        return nowcasts.Wanted(
            self.signal,
            self.method,
            self.window,
            optional_day(as_of),
            self.location,
            self.stratum,
            served,
            is_for_trend,
        )


class SeriesFlag(BaseModel):
    code: FlagCode
    reason: str


@dataclass(frozen=True)
class Answer:
    found: nowcasts.Found
    as_of: int
    headers: dict[str, str]
    head: dict[str, Any]  # the first fields of a JSON body


async def answer(
    runtime: Runtime, request: Request, options: WhichNowcast, wanted: nowcasts.Wanted, hub: str | None = None
) -> Answer | Response:
    """A response already, if the nowcast is being computed or the client holds it.

    `hub` is a digest of the rules for a hub's file, which is never made from a stale nowcast.
    """
    found = await awaited_nowcast(runtime, wanted, options.wait)
    if found.job and (found.published is None or hub):
        return Accepted(job=found.job).response()
    published = found.published
    assert published
    series_ids = [one.id for one in found.series]  # A removal takes a series out of a stale nowcast at once.
    asked = request.url.path, options.model_dump(exclude={"wait"}), hub
    tag = etags.etag(published.id, published.published_at, found.is_stale, series_ids, asked)
    if unchanged := etags.not_modified(request.headers, tag):
        return unchanged
    day = iso(published.as_of)
    headers = {"Lagcast-As-Of": day, "Lagcast-Stale": str(found.is_stale).lower(), **etags.tagged(tag)}
    head = {
        "signal": options.signal,
        "as_of": day,
        "target_lag": published.target_lag,
        "window": found.plan.task.window,
    }
    return Answer(found, published.as_of, headers, head)
