"""Telling a signal which hub its files are for."""

import hashlib
from datetime import date
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.services.cache import SizedCache
from app.services.runtime import Runtime, Version
from app.store import hubs, signals
from app.store.outputs import nowcasts
from app.store.signals import Signal
from lagcast.core.calendar import optional_day, to_date, to_day
from lagcast.core.errors import NotFound
from lagcast.core.signal import Settings
from lagcast.formats.hubs import calendars, hub_tasks
from lagcast.formats.hubs.hub_tasks import Hub
from lagcast.formats.hubs.hubverse import HubOptions, check_weekday

_DAYS_NEEDED = SizedCache()  # by the digest of a tasks.json and a cadence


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
    _replace(runtime, name, content)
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
    _replace(runtime, name, None)
    return view


def _replace(runtime: Runtime, name: str, tasks: bytes | None) -> None:
    with runtime.database.write() as connection:
        signal = signals.get(connection, name, lock=True)
        hubs.replace(connection, signal, tasks)
        nowcasts.drop_half_made(connection, signal)  # All of a nowcast's blocks must reach equally far.


def days_needed(connection: sa.Connection, signal: Signal) -> int:
    """How far ahead the horizons of a signal's hub lie. It is 0 without one."""
    if not (tasks := hubs.of(connection, signal)):
        return 0
    key = hashlib.sha256(tasks).digest(), signal.settings.cadence
    return _DAYS_NEEDED.get(key, lambda: calendars.days_needed(hub_tasks.read(tasks), signal.settings), lambda _: 0)


def destination(runtime: Runtime, name: str, version: Version | None = None) -> Destination:
    """With a version, it is looked up once."""
    load = partial(_destination, runtime, name)
    return runtime.look_ups.get((version, name, "hub"), load, lambda loaded: loaded.bytes) if version else load()


def vintage_and_reach(
    runtime: Runtime, name: str, options: HubOptions, as_of: date | None, version: Version | None = None
) -> tuple[date | None, int]:
    """The last day whose data a round's file uses, and how many days ahead of that vintage its horizons lie."""
    settings, hub, _, anchor, _ = destination(runtime, name, version)
    as_of = as_of or calendars.due_date(options, settings, name, hub)
    if hub is None:
        if options.round and anchor is not None:
            check_weekday(to_day(options.round), anchor, settings)
        return as_of, 0
    with runtime.database.read() as connection:
        signal, day = signals.get(connection, name), optional_day(as_of)
        vintage = signals.vintages(connection, signal, day).last if day else signals.newest_vintage(connection, signal)
    return as_of, 0 if vintage is None else calendars.reach(hub, options, settings, name, vintage)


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
