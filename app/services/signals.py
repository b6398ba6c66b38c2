"""Creating, changing, deleting and describing signals."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.services.background import plans
from app.services.runtime import Runtime
from app.store import places, signals
from app.store.jobs import Job
from app.store.revisions import log
from app.store.signals import Signal
from lagcast.core.calendar import optional_date, to_date
from lagcast.core.errors import Conflict, InvalidInput
from lagcast.core.places import parents_of
from lagcast.core.signal import SeriesKey, Settings, Totals
from lagcast.formats.options import ReadOptions
from lagcast.pipeline import registry
from lagcast.sampling import hierarchy


class SeriesView(BaseModel):
    location: str
    stratum: str
    name: str | None = Field(None, description="Of its place.")
    first_reference_date: date
    last_reference_date: date
    first_report_date: date
    last_report_date: date


class TotalView(BaseModel):
    location: str
    stratum: str
    name: str | None
    locations: int = Field(description="How many locations it is the sum of.")
    strata: int = Field(description="How many strata it is the sum of.")
    derived: bool = Field(description="It was not pushed, so it is not among the `series`.")


class SignalSummary(BaseModel):
    name: str
    settings: Settings
    vintages: int
    first_report_date: date | None
    last_report_date: date | None
    received_at: datetime | None = Field(description="When a push last changed the history.")


class SignalView(SignalSummary):
    series: list[SeriesView]
    totals: list[TotalView] = Field(description="Each comes after all of its parts.")
    shapes: int = Field(description="How many of its places have a shape.")
    report_dates: list[date]


class Deleted(BaseModel):
    """How much went with a signal."""

    name: str
    series: int
    vintages: int
    revisions: int
    pushes: int
    models: int = Field(description="Blocks of fitted models.")
    nowcasts: int
    forecasts: int


def put(runtime: Runtime, name: str, settings: Settings) -> tuple[SignalView, bool]:
    """Create a signal or replace its settings, and say whether it is new."""
    settings = _completed(runtime, settings)
    with runtime.database.write() as connection:
        created = signals.create(connection, name, settings)
        view, started = _configure(connection, signals.get(connection, name, lock=True), settings)
    runtime.announce(started)
    return view, created


def patch(runtime: Runtime, name: str, changes: Mapping[str, Any]) -> SignalView:
    """Change some settings and keep the rest. None puts a setting back to its default."""
    with runtime.database.write() as connection:
        signal = signals.get(connection, name, lock=True)
        merged = {key: value for key, value in {**dict(signal.settings), **changes}.items() if value is not None}
        settings = _completed(runtime, Settings.checked(**merged))
        view, started = _configure(connection, signal, settings, states_reading="reading" in changes)
    runtime.announce(started)
    return view


def delete(runtime: Runtime, name: str, confirm: str | None) -> Deleted:
    with runtime.database.write() as connection:
        signal = signals.get(connection, name, lock=True)
        if confirm != name:
            cause = f"Deleting {name} removes its history, log, nowcasts and forecasts, and cannot be taken back."
            raise InvalidInput(cause, f"To go ahead, set the option `confirm` to {name}.")
        return Deleted(name=name, **signals.delete(connection, signal))


def _completed(runtime: Runtime, settings: Settings) -> Settings:
    settings = settings.model_copy(update={"methods": settings.methods or runtime.config.default_methods(settings)})
    ReadOptions().over(settings.reading)
    for method in settings.methods:
        registry.lookup(method, settings)
    return settings


def _configure(
    connection: sa.Connection, signal: Signal, settings: Settings, states_reading: bool = True
) -> tuple[SignalView, list[Job]]:
    before, signal = signal.settings, replace(signal, settings=settings)
    is_reshaped = (before.cadence, before.value_columns) != (settings.cadence, settings.value_columns)
    if is_reshaped and log.holds_anything(connection, signal):
        cause = f"{signal.name} already holds data of kind {before.kind} and cadence {before.cadence}."
        remedy = "Keep those two settings, or first take its pushes back with `lagcast undo`, or delete the signal."
        raise Conflict(cause, remedy)
    signals.configure(connection, signal, settings)
    if states_reading:
        signals.state_reading(connection, signal)
    return _view(connection, signal), plans.follow_settings(connection, signal)


def stored(runtime: Runtime, name: str) -> Signal:
    with runtime.database.read() as connection:
        return signals.get(connection, name)


def get(runtime: Runtime, name: str) -> SignalView:
    with runtime.database.read() as connection:
        return _view(connection, signals.get(connection, name))


def every(runtime: Runtime) -> list[SignalSummary]:
    with runtime.database.read() as connection:
        return [_summary(connection, signal) for signal in signals.every(connection)]


def _summary(connection: sa.Connection, signal: Signal) -> SignalSummary:
    vintages = signals.vintages(connection, signal)
    return SignalSummary(
        name=signal.name,
        settings=signal.settings,
        vintages=vintages.total,
        first_report_date=optional_date(vintages.first),
        last_report_date=optional_date(vintages.last),
        received_at=vintages.received_at,
    )


def _view(connection: sa.Connection, signal: Signal) -> SignalView:
    pushed, known = signals.series(connection, signal), places.of(connection, signal)
    names = {place.location: place.name for place in known}
    series = [
        SeriesView(
            **record.key._asdict(),
            name=names.get(record.key.location),
            first_reference_date=to_date(record.first_reference),
            last_reference_date=to_date(record.last_reference),
            first_report_date=to_date(record.first_report),
            last_report_date=to_date(record.last_report),
        )
        for record in pushed
    ]
    return SignalView(
        **dict(_summary(connection, signal)),
        series=series,
        totals=_totals(signal.settings, {record.key for record in pushed}, parents_of(known), names),
        shapes=places.with_shapes(connection, signal),
        report_dates=[to_date(day) for day in signals.report_dates(connection, signal)],
    )


def _totals(
    settings: Settings, pushed: set[SeriesKey], parents: Mapping[str, str], names: Mapping[str, str | None]
) -> list[TotalView]:
    if not hierarchy.applies(settings, bool(parents)):
        return []
    return [
        TotalView(
            **key._asdict(),
            name=names.get(key.location),
            locations=len(parts.by_location),
            strata=len(parts.by_stratum),
            derived=key not in pushed,
        )
        for key, parts in hierarchy.divisions(sorted(pushed), settings.totals or Totals(), parents).items()
    ]
