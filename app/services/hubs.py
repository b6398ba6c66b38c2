"""Telling a signal which hub its files are for."""

import hashlib
from datetime import date
from functools import partial
from typing import NamedTuple

from pydantic import BaseModel, Field

from app.services.runtime import Runtime, Version
from app.store import hubs, signals
from lagcast.core.calendar import to_date
from lagcast.core.errors import NotFound
from lagcast.core.signal import Settings
from lagcast.formats.hubs import hub_tasks
from lagcast.formats.hubs.hub_tasks import Hub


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
    bytes: int  # about what it takes in memory


def put(runtime: Runtime, name: str, content: bytes) -> HubView:
    view = _view(name, hub_tasks.read(content))
    with runtime.database.write() as connection:
        hubs.replace(connection, signals.get(connection, name, lock=True), content)
    return view


def get(runtime: Runtime, name: str) -> HubView:
    """A parsed hub takes twenty times its file's size. So readers share one parsing, and only the view is kept."""

    def parsed() -> HubView:
        if (hub := _destination(runtime, name).hub) is None:
            raise NotFound(f"{name} has no hub.", f"Send the hub's tasks.json to PUT /signals/{name}/hub.")
        return _view(name, hub)

    with runtime.database.read() as connection:
        digest = hashlib.sha256(hubs.of(connection, signals.get(connection, name)) or b"").digest()
    return runtime.look_ups.get((name, digest), parsed, lambda view: len(view.model_dump_json()))


def delete(runtime: Runtime, name: str) -> HubView:
    view = get(runtime, name)
    with runtime.database.write() as connection:
        hubs.replace(connection, signals.get(connection, name, lock=True), None)
    return view


def destination(runtime: Runtime, name: str, version: Version | None = None) -> Destination:
    """With a version, it is looked up once."""
    load = partial(_destination, runtime, name)
    return runtime.look_ups.get((version, name, "hub"), load, lambda loaded: loaded.bytes) if version else load()


def _destination(runtime: Runtime, name: str) -> Destination:
    with runtime.database.read() as connection:
        signal = signals.get(connection, name)
        tasks, anchor = hubs.of(connection, signal) or b"", signals.first_reference(connection, signal)
    hub, digest = hub_tasks.read(tasks) if tasks else None, hashlib.sha256(tasks).hexdigest()
    return Destination(signal.settings, hub, digest, anchor, 4000 + 20 * len(tasks))


def _view(name: str, hub: Hub) -> HubView:
    every = hub.every()
    first, last = to_date(every[0].round), to_date(every[-1].round)
    return HubView(signal=name, targets=sorted({target.name for target in every}), first_round=first, last_round=last)
