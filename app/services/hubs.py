"""Telling a signal which hub its files are for."""

import hashlib
from datetime import date
from typing import NamedTuple

from pydantic import BaseModel, Field

from app.services.runtime import Runtime
from app.store import hubs, signals
from lagcast.core.calendar import to_date
from lagcast.core.errors import NotFound
from lagcast.core.signal import Settings
from lagcast.formats import hub_tasks
from lagcast.formats.hub_tasks import Hub


class HubView(BaseModel):
    signal: str
    targets: list[str] = Field(description="Those that take quantiles or samples.")
    first_round: date
    last_round: date


class Destination(NamedTuple):
    settings: Settings
    hub: Hub | None
    digest: str
    anchor: int | None  # any reference date


def put(runtime: Runtime, name: str, content: bytes) -> HubView:
    view = _view(name, hub_tasks.read(content))
    with runtime.database.write() as connection:
        hubs.replace(connection, signals.get(connection, name, lock=True), content)
    return view


def get(runtime: Runtime, name: str) -> HubView:
    if (hub := destination(runtime, name).hub) is None:
        raise NotFound(f"{name} has no hub.", f"Send the hub's tasks.json to PUT /signals/{name}/hub.")
    return _view(name, hub)


def delete(runtime: Runtime, name: str) -> HubView:
    view = get(runtime, name)
    with runtime.database.write() as connection:
        hubs.replace(connection, signals.get(connection, name, lock=True), None)
    return view


def destination(runtime: Runtime, name: str) -> Destination:
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        tasks, series = hubs.of(connection, signal), signals.series(connection, signal)
    hub, digest = hub_tasks.read(tasks) if tasks else None, hashlib.sha256(tasks or b"").hexdigest()
    return Destination(signal.settings, hub, digest, series[0].first_reference if series else None)


def _view(name: str, hub: Hub) -> HubView:
    every = hub.every()
    first, last = to_date(every[0].round), to_date(every[-1].round)
    return HubView(signal=name, targets=sorted({one.name for one in every}), first_round=first, last_round=last)
